"""All that a service, which keeps its studies in a database, may ask of the solver.

None of it is part of the public interface.
"""

import copy
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, get_args

from lipgrad.hybrid import upgrade
from lipgrad.paper import views
from lipgrad.paper.lattice import Lattice, pack, unpack
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Point
from lipgrad.solver import Solver, Trial
from lipgrad.trials import revision
from lipgrad.trials.order import Standing
from lipgrad.trials.records import (
    STATE_VERSION,
    BoxRecord,
    Changes,
    Exclusion,
    Mark,
    Source,
    Status,
    VertexRecord,
)
from lipgrad.trials.revision import Freed, exclusion, fixed_for, without_placeholders

__all__ = [
    "BoxRecord",
    "Changes",
    "Exclusion",
    "Freed",
    "Lattice",
    "Mark",
    "Source",
    "Status",
    "StoredSolver",
    "VertexRecord",
    "exclusion",
    "fixed_for",
    "freed_in",
    "pack",
    "unpack",
    "without_placeholders",
]


def freed_in(state: Mapping[str, Any]) -> list[Freed]:
    return [Freed(*entry) for entry in state.get("freed", ())]


class StoredSolver(Solver):
    """Points and results come already checked, by `problem`."""

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def dimension(self) -> int:
        """The number of parameters that are not fixed."""
        return self._space.dimension

    @property
    def trial_count(self) -> int:
        return len(self._vertices)

    @property
    def box_count(self) -> int:
        return len(self._partition)

    @property
    def counts(self) -> Mapping[Status, int]:
        """Of all trials, whether they count or not."""
        counts = dict(self._vertices.counts)
        for (_, status), count in self._vertices.excluded_counts.items():
            counts[status] += count
        return counts

    @property
    def result_count(self) -> int:
        """Of the results that count."""
        return self._vertices.counts["completed"]

    @property
    def excluded_results(self) -> dict[Exclusion, int]:
        counts = self._vertices.excluded_counts
        return {why: counts[why, "completed"] for why in get_args(Exclusion)}

    @property
    def best_id(self) -> int:
        """0 before the first result."""
        return self._vertices.best

    @property
    def can_propose(self) -> bool:
        return not self._target_reached() and not self._limit_reached()

    @property
    def why_no_minima(self) -> str:
        best = self._vertices.best
        if not self._hybrid:
            return "the paper's method runs no descents, and only those find minima"
        if not best:
            return "no result counts" if self.counts["completed"] else "there is no result yet"
        if not self._hybrid.has_samples:
            return "no result has all of its derivatives, which descents need"
        if self.standing(best).violation:
            return "no result is feasible"
        if self._audit.warnings():
            return "no descent converges, since the gradients contradict the values"
        if self._hybrid.is_best_on_a_rim:
            return "the best point lies on the rim of a region where the simulator fails"
        since = " on a result that still counts" if any(self.excluded_results.values()) else " yet"
        return f"no descent has converged{since}: it takes more trials"

    def ask(self, is_over: Callable[[], bool] = lambda: False) -> Trial | None:
        """None while it `can_propose` means that time was over in a long run of known points."""
        return self._ask(is_over)

    def status(self, trial_id: int) -> Status:
        return self._vertices.status[trial_id]

    def is_excluded(self, trial_id: int) -> bool:
        return trial_id in self._vertices.excluded

    def problem_for(self, trial_id: int) -> Problem:
        """To read a trial's result by: it may lack derivatives by what has been freed since."""
        if not (fixed := self._vertices.fixed_for(trial_id)):
            return self._problem
        problem = copy.copy(self._problem)
        problem.fixed = problem.fixed | {problem.inputs.flat[j] for j in fixed}
        return problem

    def standing(self, trial_id: int) -> Standing:
        """The lesser is the better result."""
        return self._vertices.standing[trial_id]

    def record(self, trial_id: int) -> VertexRecord:
        return self._vertices.record(trial_id)

    def trial_at(self, point: Point) -> int:
        """0 if there is none."""
        return self._vertices.at_point.get(point, 0)

    def corrects(self, point: Point, result: Evaluation | None) -> bool:
        """Whether a given result has new values for a point whose own was retracted."""
        old = self.record(self.trial_at(point))
        if not (result and old.result and old.is_retracted):
            return False
        return (result.f, result.constraints) != (old.result.f, old.result.constraints)

    def cut(self, across: list[int], most: int) -> tuple[Point, list[views.Cell]]:
        """The best point, and the boxes in the plane through it along two parameters."""
        through = self._vertices.x[self.best_id] or self._space.to_user([0.5] * self.dimension)
        return through, views.cut(self._partition, through, across, most)

    def diagram(self) -> list[views.DiagramDot]:
        return views.diagram(self._partition)

    def complete(self, where: int | Point, result: Evaluation) -> int:
        """Record the result of a trial, or of a given point. Returns the trial."""
        if not isinstance(where, int):
            if self.corrects(where, result):
                self._vertices.append(where, "known")
            return self._add_result(where, result)
        self._complete(where, result)
        return where

    def admit(self, point: Point) -> int:
        """Like `suggest`, for a caller that hands out pending trials itself."""
        return self._admit(self._problem.runnable(point), "suggested")[0]

    def touch(self, trial_id: int) -> None:
        """Have a trial among the next changes."""
        self._vertices.touch(trial_id)

    def reopen(self, trial_id: int) -> None:
        """Make a failed trial pending again."""
        self._vertices.reopen(trial_id)

    def take_changes(self) -> Changes:
        """What changed since the last call of this method or of `apply_changes`."""
        return Changes(self._vertices.take_changes(), self._partition.take_changes(), self._state())

    def _state(self) -> dict[str, Any]:
        return {
            "version": STATE_VERSION,
            "suggested": list(self._suggested),
            "unimproved": self._unimproved,
            "phases": self._phases.save(),
            "audit": self._audit.save(),
            "hybrid": self._hybrid.save() if self._hybrid else None,
            "freed": list(map(list, self._vertices.freed)),
        }

    def apply_changes(self, changes: Changes) -> None:
        """Catch up with another solver of the same study, from scratch or from any earlier step."""
        state = changes.state
        if state["version"] > STATE_VERSION:
            raise ValueError(
                f"the study has state version {state['version']}, and this release reads "
                f"up to version {STATE_VERSION}: upgrade lipgrad"
            )
        self._vertices.freed = freed_in(state)
        for record in changes.vertices:
            is_new = self._vertices.restore(record)
            if self.is_excluded(record.id):
                continue
            if is_new:
                self._take_result(record.id)
            elif record.result is not None:
                self._partition.take_result(record.id)  # It may have joined the lattice since.
            if self._hybrid:
                self._hybrid.take_mark(record.id)
        for box in changes.boxes:
            self._partition.restore(box)
        self._vertices.mark_saved()
        self._partition.mark_saved()
        self._suggested, self._unimproved = deque(state["suggested"]), state["unimproved"]
        self._phases.load(state["phases"])
        self._audit.load(state["audit"])
        if self._hybrid:
            hybrid = state["hybrid"]
            if state["version"] == 1:
                hybrid = upgrade.from_version_1(hybrid, self._vertices.value)
            self._hybrid.load(hybrid)

    def take_over(
        self,
        old: "StoredSolver",
        arrivals: Iterable[int],
        retracted: Collection[int] = (),
        repeated: Iterable[int] = (),
    ) -> bool:
        """As a new solver, go on from the trials of one whose problem may have had other limits.

        The search starts afresh from the results that count. It keeps the local minima that still
        hold, and the partition if the region is the same, which is what this returns. Stored marks
        are void from here on, and so are lattice points and boxes if the partition is not kept:
        the next changes have only those that replace them.

        Args:
            arrivals: The trials that have results, in the order in which those came.
            retracted: Trials whose results stop counting.
            repeated: Retracted trials whose points each get a new one.
        """
        vertices, was = self._vertices, old._vertices
        keeps_partition = revision.has_same_region(old.problem, self.problem)
        vertices.freed = revision.freed_after(was.freed, old.problem, self.problem, len(was))
        records = self._inherited(old, retracted, repeated, keeps_partition)
        boxes = map(old._partition.record, range(1, old.box_count + 1)) if keeps_partition else ()
        self.apply_changes(Changes(records, boxes, self._state()))
        self._audit_anew(arrivals)
        is_same_problem = keeps_partition and old.problem.constraints == self.problem.constraints
        if is_same_problem and self.best_id == old.best_id:
            self._unimproved = old._unimproved
        vertices.mark_saved_as(was)
        for vertex, mark in enumerate(vertices.mark):
            if mark == "minimum":
                vertices.touch(vertex)
        self._partition.mark_saved_as(old._partition if keeps_partition else None)
        return keeps_partition

    def _inherited(
        self, old: "StoredSolver", retracted: Collection[int], repeated: Iterable[int], placed: bool
    ) -> Iterator[VertexRecord]:
        for record in map(old.record, range(1, old.trial_count + 1)):
            record = record._replace(is_retracted=record.is_retracted or record.id in retracted)
            is_minimum = record.mark == "minimum" and revision.stays_minimum(
                record, old.problem, self.problem, self._space.sign
            )
            yield record._replace(
                lattice=record.lattice if placed else None,
                mark="minimum" if is_minimum else "unexamined",
            )
        for trial, record in enumerate(map(old.record, repeated), start=old.trial_count + 1):
            lattice = record.lattice if placed else None
            yield VertexRecord(trial, record.x, "suggested", "pending", None, lattice, "unexamined")

    def _audit_anew(self, arrivals: Iterable[int]) -> None:
        best = 0
        for vertex in arrivals:
            if not self.is_excluded(vertex):
                self._audit.compare(vertex, best)
                best = vertex if self._vertices.is_better(vertex, best) else best

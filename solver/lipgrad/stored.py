"""All that a service, which keeps its studies in a database, may ask of the solver.

None of it is part of the public interface.
"""

from collections import deque
from collections.abc import Mapping

from lipgrad.hybrid import upgrade
from lipgrad.paper import views
from lipgrad.paper.lattice import Lattice, pack, unpack
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Point
from lipgrad.solver import Solver
from lipgrad.trials.order import Standing
from lipgrad.trials.records import (
    STATE_VERSION,
    BoxRecord,
    Changes,
    Mark,
    Source,
    Status,
    VertexRecord,
)

__all__ = [
    "BoxRecord",
    "Changes",
    "Lattice",
    "Mark",
    "Source",
    "Status",
    "StoredSolver",
    "VertexRecord",
    "pack",
    "unpack",
]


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
        return self._vertices.counts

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
            return "there is no result yet"
        if not self._hybrid.has_samples:
            return "no result has all of its derivatives, which descents need"
        if self.standing(best).violation:
            return "no result is feasible"
        if self._audit.warnings():
            return "no descent converges, since the gradients contradict the values"
        if self._hybrid.is_best_on_a_rim:
            return "the best point lies on the rim of a region where the simulator fails"
        return "no descent has converged yet: it takes more trials"

    def status(self, trial_id: int) -> Status:
        return self._vertices.status[trial_id]

    def standing(self, trial_id: int) -> Standing:
        """The lesser is the better result."""
        return self._vertices.standing[trial_id]

    def record(self, trial_id: int) -> VertexRecord:
        return self._vertices.record(trial_id)

    def trial_at(self, point: Point) -> int:
        """0 if there is none."""
        return self._vertices.at_point.get(point, 0)

    def cut(self, across: list[int], most: int) -> tuple[Point, list[views.Cell]]:
        """The best point, and the boxes in the plane through it along two parameters."""
        through = self._vertices.x[self.best_id] or self._space.to_user([0.5] * self.dimension)
        return through, views.cut(self._partition, through, across, most)

    def diagram(self) -> list[views.DiagramDot]:
        return views.diagram(self._partition)

    def complete(self, where: int | Point, result: Evaluation) -> int:
        """Record the result of a trial, or of a given point. Returns the trial."""
        if not isinstance(where, int):
            return self._add_result(where, result)
        self._complete(where, result)
        return where

    def runnable(self, point: Point) -> Point:
        """The point that `admit` makes of a given one."""
        return self._runnable(point)

    def admit(self, point: Point) -> int:
        """Like `suggest`, for a caller that hands out pending trials itself."""
        return self._admit(self._runnable(point), "suggested")[0]

    def touch(self, trial_id: int) -> None:
        """Have a trial among the next changes."""
        self._vertices.touch(trial_id)

    def reopen(self, trial_id: int) -> None:
        """Make a failed trial pending again."""
        self._vertices.reopen(trial_id)

    def take_changes(self) -> Changes:
        """What changed since the last call of this method or of `apply_changes`."""
        state = {
            "version": STATE_VERSION,
            "suggested": list(self._suggested),
            "unimproved": self._unimproved,
            "phases": self._phases.save(),
            "audit": self._audit.save(),
            "hybrid": self._hybrid.save() if self._hybrid else None,
        }
        return Changes(self._vertices.take_changes(), self._partition.take_changes(), state)

    def apply_changes(self, changes: Changes) -> None:
        """Catch up with another solver of the same study, from scratch or from any earlier step."""
        state = changes.state
        if state["version"] > STATE_VERSION:
            raise ValueError(
                f"the study has state version {state['version']}, and this release reads "
                f"up to version {STATE_VERSION}: upgrade lipgrad"
            )
        for record in changes.vertices:
            if self._vertices.restore(record):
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

"""A study in memory: its solver, its open trials and leases, and what is not yet saved."""

import dataclasses
import time
from bisect import bisect_left
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.values import Point
from lipgrad.stored import StoredSolver, VertexRecord
from lipgrad_service import states
from lipgrad_service.queue.arrivals import Arrivals
from lipgrad_service.queue.fair_share import usage_after
from lipgrad_service.queue.outdated import CANNOT_SERVE, Outdated
from lipgrad_service.queue.reputation import Reputation, Streak
from lipgrad_service.records import Improvement, Lease, Revision, StudyChanges, StudyRecord

LIMITS = ("max_trials", "target", "patience", "lipschitz", "gap")
OPTIONS = ("constraints", "linear", "method", "direction", "corner")


class Rebuilt(NamedTuple):
    solver: StoredSolver
    keeps_partition: bool


class Study:
    """A copy of the database's study at `record.version`, ahead of it only during a turn."""

    def __init__(self, record: StudyRecord) -> None:
        self.clear(record)
        self.reputation = Reputation()
        self.streak = Streak()
        self.outdated = Outdated()
        self.unsaved_leases: dict[tuple[int, str], Lease] = {}
        self._improvements: list[Improvement] = []
        self._results: list[tuple[int, Evaluation]] = []
        self._revisions: list[Revision] = []
        self.dirty = False
        # How its turns have gone on this server.
        self.is_slow = False
        self.contested_until = 0.0
        self.gathered_at = -2  # The last version that an ask made trials for, and was not done.

    def clear(self, record: StudyRecord) -> None:
        """Forget all that the database holds, so as to read it from the start."""
        self.record, self.solver = record, _new_solver(record)
        self.live: dict[int, Lease] = {}  # By trial.
        self.queued: list[int] = []  # Pending trials that count and have no live lease, in order.
        self.attempts: dict[int, int] = {}  # Used up, by trial, where not 0.
        self._arrivals = Arrivals()
        self._extra_bytes = 0

    @property
    def is_contested(self) -> bool:
        """Another server has changed it lately."""
        return time.monotonic() < self.contested_until

    @property
    def size(self) -> int:
        """Roughly the bytes that it takes."""
        problem = self.solver.problem
        N, rows = len(problem.parameters), len(problem.constraints) + len(problem.linear)
        trials, boxes = self.solver.trial_count, self.solver.box_count
        fixed = 30_000 + 600 * N * (N + 30) + (1000 + 100 * N) * rows
        return fixed + (500 + 130 * N) * trials + 90 * boxes + self._extra_bytes

    def set_queued(self, trial: int, queued: bool) -> None:
        queued = queued and not self.solver.is_excluded(trial)
        place = bisect_left(self.queued, trial)
        present = self.queued[place : place + 1] == [trial]
        if queued and not present:
            self.queued.insert(place, trial)
        elif present and not queued:
            del self.queued[place]

    def set_attempts(self, trial: int, attempts: int) -> None:
        self.attempts[trial] = attempts
        self.touch_trial(trial)

    def give_back(self, trial: int, attempts: int) -> None:
        """Let a trial without a result have so many of its attempts again."""
        status = self.solver.status(trial)
        if states.allows("trial", status, "retry"):
            self.solver.reopen(trial)
        if states.allows("trial", status, "complete"):
            self.set_attempts(trial, max(self.attempts.get(trial, 0) - attempts, 0))
            self.set_queued(trial, trial not in self.live)

    def touch_trial(self, trial: int) -> None:
        self.solver.touch(trial)
        self.dirty = True

    def touch_lease(self, lease: Lease) -> None:
        """Note a lease's new state. Other servers learn that it closed from its trial's row."""
        self.unsaved_leases[lease.trial, lease.secret] = lease
        self.dirty = True
        if lease.state == "live":
            self.live[lease.trial] = lease
            self.set_queued(lease.trial, False)
        elif self.live.get(lease.trial) is lease:
            del self.live[lease.trial]
            self.set_queued(lease.trial, self.solver.status(lease.trial) == "pending")
            self.touch_trial(lease.trial)

    def complete(self, where: int | Point, result: Evaluation, now: float) -> int:
        """Record the result of a trial, or of a given point, if it has none. Returns the trial."""
        solver = self.solver
        before, count = solver.standing(solver.best_id), solver.counts["completed"]
        trial = solver.complete(where, result)
        if solver.counts["completed"] > count:
            self._results.append((trial, result))
            self._arrivals.note(trial, now)
            self._extra_bytes += _extra_bytes(result)
        if solver.standing(trial) < before:
            at = self._arrivals[trial]
            self._improvements.append(Improvement(solver.result_count, trial, result.f, at))
        return trial

    def rebuilt(
        self, record: StudyRecord, retracted: Collection[int] = (), repeated: Iterable[int] = ()
    ) -> Rebuilt:
        """The search as it would go on under another record. This changes nothing."""
        solver = _new_solver(record)
        _ = solver.problem.region  # It raises if the linear constraints leave no point.
        order = self._arrivals.in_order()
        return Rebuilt(solver, solver.take_over(self.solver, order, retracted, repeated))

    def adopt(self, rebuilt: Rebuilt) -> None:
        record, solver = self.record, rebuilt.solver
        self.solver = solver
        record.rebuilt_in = record.version + 1
        if not rebuilt.keeps_partition:
            record.restarted_in = record.rebuilt_in
        self.queued = []
        for trial in range(1, solver.trial_count + 1):
            if solver.status(trial) == "pending":
                self.set_queued(trial, trial not in self.live)
        self._improvements, best = [], 0
        counting = (trial for trial in self._arrivals.in_order() if not solver.is_excluded(trial))
        for count, trial in enumerate(counting, start=1):
            if solver.standing(trial) < solver.standing(best):
                best, result = trial, solver.record(trial).result
                assert result is not None
                self._improvements.append(
                    Improvement(count, trial, result.f, self._arrivals[trial])
                )

    def note(self, revision: Revision) -> None:
        self._revisions.append(revision)
        self.record.revisions, self.dirty = revision.number, True

    def settle(self) -> None:
        """Let the study's state follow the solver's."""
        record = self.record
        record.stop_reason = self.solver.stop_reason
        if record.stop_reason:
            record.state = states.after("study", record.state, "stop")
        elif record.state == "finished":
            record.state = states.after("study", record.state, "reopen")

    @property
    def available(self) -> int:
        record, solver = self.record, self.solver
        if record.state != "running":
            return 0
        new = record.max_trials - solver.trial_count if solver.can_propose else 0
        trials = len(self.queued) + new
        seats = trials if record.max_leases is None else record.max_leases - len(self.live)
        return max(0, min(trials, seats))

    def take_changes(self, now: float) -> StudyChanges:
        """Close the books on a transaction, as the next version."""
        self.settle()
        record, counts = self.record, self.solver.counts
        record.usage = usage_after(record.usage, record.leased, now - record.updated_at)
        record.version, record.updated_at = record.version + 1, now
        record.completed, record.failed = counts["completed"], counts["failed"]
        record.pending, record.leased = counts["pending"], len(self.live)
        record.available = self.available
        record.next_expiry = min((lease.expires_at for lease in self.live.values()), default=None)
        record.summary = self._summary()
        solver = self.solver.take_changes()
        # A changed trial tells other servers to forget its live lease, so that must follow it.
        for vertex in solver.vertices:
            if lease := self.live.get(vertex.id):
                self.unsaved_leases[lease.trial, lease.secret] = lease
        leases = list(self.unsaved_leases.values())
        arrivals = {vertex.id: self._arrivals[vertex.id] for vertex in solver.vertices}
        news = self._improvements, self._results, self._revisions
        self._improvements, self._results, self._revisions = [], [], []
        self.unsaved_leases, self.dirty = {}, False
        return StudyChanges(record, solver, self.attempts, arrivals, leases, *news)

    def apply_changes(self, changes: StudyChanges) -> None:
        """Catch up with the database."""
        self.record = changes.record
        self.solver.set_limits(**limits_of(self.record))
        pending = []

        def reset(vertex: Any) -> Any:
            self.live.pop(vertex.id, None)
            self.attempts.pop(vertex.id, None)
            self.set_queued(vertex.id, False)
            if vertex.status == "pending":
                pending.append(vertex.id)
            elif vertex.result:
                self._arrivals[vertex.id] = changes.arrivals.pop(vertex.id)
            is_known = vertex.id <= self.solver.trial_count and self.solver.record(vertex.id).result
            if vertex.result and not is_known:
                self._extra_bytes += _extra_bytes(vertex.result)
            return vertex

        vertices = map(reset, changes.solver.vertices)
        self.solver.apply_changes(dataclasses.replace(changes.solver, vertices=vertices))
        for trial in pending:
            self.set_queued(trial, True)
        self.attempts |= changes.attempts
        for lease in changes.leases:
            self.live[lease.trial] = lease
            self.set_queued(lease.trial, False)

    def _summary(self) -> dict[str, Any]:
        solver = self.solver
        best, bound = solver.record(solver.best_id), solver.bound
        warnings = solver.warnings
        if not best.id and (excuse := self.reputation.excuse):
            warnings.append(f"the pool's workers have failed every attempt so far: {excuse}")
        elif alarm := self.streak.warning(solver.counts["completed"]):
            warnings.append(alarm)
        if not best.id and self.outdated.latest is not None:
            warnings.append(f"the worker {self.outdated.latest!r} {CANNOT_SERVE}")
        return {
            "best": _noted(best),
            "no_minima": solver.why_no_minima,
            "phase": solver.phase,
            "bound": dataclasses.asdict(bound) if bound else None,
            "warnings": warnings,
            "boxes": solver.box_count,
            "excluded": solver.excluded_results,
            "workers": len({(lease.user_id, lease.worker) for lease in self.live.values()}),
        }


def _new_solver(record: StudyRecord) -> StoredSolver:
    options = {name: record.definition[name] for name in OPTIONS}
    return StoredSolver(record.definition["parameters"], **options, **limits_of(record))


def limits_of(record: StudyRecord) -> dict[str, Any]:
    return {name: getattr(record, name) for name in LIMITS}


def _noted(best: VertexRecord) -> dict[str, Any] | None:
    """Every transaction writes this, so a result that may be large is only named."""
    if not (result := best.result):
        return None
    is_small = not result.constraints and result.hessian is None
    return {"id": best.id, "x": best.x, **(result.plain() if is_small else {})}


def _extra_bytes(result: Evaluation) -> int:
    """Beyond f and its gradient. The search may keep a copy in its own units."""
    matrices = (result.constraint_gradients, result.hessian)
    return 48 * len(result.constraints) + sum(200 + 2 * m.nbytes for m in matrices if m is not None)

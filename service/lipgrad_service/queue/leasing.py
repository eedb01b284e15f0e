"""The rules for leases: offering trials, and taking results, failures and heartbeats."""

import math
import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any, Literal, NamedTuple

from lipgrad.problem.evaluation import BadResult, Evaluation, read_result
from lipgrad_service import states
from lipgrad_service.errors import Conflict, Invalid
from lipgrad_service.queue.outdated import CANNOT_SERVE
from lipgrad_service.queue.reputation import SECOND_CHANCE, Worker
from lipgrad_service.queue.study import Study
from lipgrad_service.queue.turn import Turn
from lipgrad_service.queue.uptime import Uptime
from lipgrad_service.records import Lease, Principal

# How `Evaluation.fault` words a value that is not finite, and how workers do in their errors.
_NOT_FINITE = re.compile(r"(Error: )?(f|constraint .+) is -?(nan|inf|infinity)$", re.I | re.M)
EXPIRIES_PER_TURN = 500


@dataclass(frozen=True)
class Asker:
    principal: Principal
    worker: str
    key: str | None  # From the token and the Idempotency-Key header.
    is_first_release: bool = False  # That Python worker can read neither constraints nor arrays.

    @property
    def identity(self) -> Worker:
        return self.principal.user_id, self.worker


class Outcome(NamedTuple):
    status: Literal["accepted", "duplicate", "failed", "released", "rejected"]
    detail: str | None = None


class Offer(NamedTuple):
    leases: list[Lease]
    # If the turn was over first: how many trials the ask has yet to make, in its next one.
    owed: int | None = None


def unfitness(turn: Turn, asker: Asker) -> str | None:
    """Why a worker cannot serve this study, or None if it can."""
    problem = turn.study.solver.problem
    if asker.is_first_release and (problem.constraints or problem.inputs.arrays):
        feature = "constraints" if problem.constraints else "arrays of parameters"
        return f"the study has {feature}, which this worker is too old for: upgrade lipgrad on it"
    if turn.study.outdated.is_barred(asker.identity, asker.key, turn.now):
        return f"this worker {CANNOT_SERVE}"
    return None


def require_fit(turn: Turn, asker: Asker) -> None:
    if cause := unfitness(turn, asker):
        turn.study.outdated.note_refusal(asker.identity, asker.key)
        raise Conflict(cause)


def offer(turn: Turn, asker: Asker, count: int, owed: int | None = None) -> Offer:
    """Lease up to `count` trials, or return the leases that this same ask got before.

    An ask that needs several turns only queues new trials until its last, and then leases them all.
    So its leases start together, and one that is cut short leaves only trials, for its repeat.
    """
    study = turn.study
    if asker.key and count and (earlier := turn.leases_asked(asker.key)):
        for lease in earlier:
            if lease.state == "live":  # The bounds may have changed since.
                (release if study.solver.is_excluded(lease.trial) else extend)(turn, lease)
        return Offer(earlier)
    study.settle()
    standing = study.reputation.of(asker.identity)
    if turn.now < standing.benched_until or unfitness(turn, asker):
        return Offer([])
    count = turn.leases_allowed(min(count, study.available))
    avoided = standing.failed_at if standing.is_suspect else {}
    trials = list(islice((trial for trial in study.queued if trial not in avoided), count))
    if owed is None:  # Whoever takes the trials that another ask is gathering must replace them.
        owed = count if study.record.version <= study.gathered_at + 1 else 0
    if owed := _propose(turn, trials, max(min(owed, count), count - len(trials))):
        study.gathered_at = study.record.version
        return Offer([], owed)
    if len(trials) < count and not study.live:  # As a last resort, those that a suspect failed.
        due = turn.now - SECOND_CHANCE
        trials += (trial for trial in study.queued if avoided.get(trial, math.inf) <= due)
    user_id, expires_at = asker.principal.user_id, turn.now + study.record.lease_seconds
    leases = [
        Lease(trial, secrets.token_hex(8), user_id, asker.worker, asker.key, turn.now, expires_at)
        for trial in sorted(trials[:count])
    ]
    for lease in leases:
        study.touch_lease(lease)
    return Offer(leases)


def _propose(turn: Turn, trials: list[int], count: int) -> int:
    """Queue new trials, and add them to `trials`. Returns how many there was no time for."""
    study = turn.study
    for made in range(count):
        if made and turn.is_over:
            return count - made
        if not (new := study.solver.ask(lambda: turn.is_over)):
            if study.solver.can_propose:
                study.dirty = True
                return count - made
            study.dirty |= study.available != study.record.available  # It has run out of points.
            break
        study.set_queued(new.id, True)
        study.dirty = True
        trials.append(new.id)
    return 0


def tell(turn: Turn, lease: Lease, given: Mapping[str, Any]) -> Outcome:
    study, problem = turn.study, turn.study.solver.problem_for(lease.trial)
    if given.get("x") is not None:
        _require_own_point(study, lease, given["x"])
    try:
        result = read_result(given, problem)
    except BadResult as error:
        if error.key == "constraints" and given.get("constraints") is None:
            _excuse(turn, lease)
        raise Invalid(error.cause, error.key) from None
    if fault := result.fault(problem):
        return _tell_non_finite(turn, lease, fault, result.info)
    study.outdated.lift((lease.user_id, lease.worker))
    if not states.allows("lease", lease.state, "win"):
        return Outcome("duplicate", "this lease has already delivered a result")
    lease.info, result = result.info, result._replace(info=None)
    if not states.allows("trial", study.solver.status(lease.trial), "complete"):
        lease.result = result
        _close(turn, lease, "lose")
        return Outcome("duplicate", "the trial already has a result; this one stays on its lease")
    study.complete(lease.trial, result, turn.now)
    _close(turn, lease, "win")
    withdraw(turn, lease.trial)
    study.reputation.succeeded((lease.user_id, lease.worker))
    if lease.expires_at > lease.opened_at:  # Nobody knows how long a revived one took.
        _time_evaluation(study, turn.now - lease.opened_at)
    return Outcome("accepted", _dropped(given, result))


def _require_own_point(study: Study, lease: Lease, x: Any) -> None:
    solver, own = study.solver, study.solver.record(lease.trial).x
    try:
        if solver.problem.inputs.numbers(x, "it") == own:  # It may lie outside by now.
            return
        point = solver.problem.point(x, "it")
    except (TypeError, ValueError) as error:
        raise Invalid(str(error), "x") from None
    if own not in (point, solver.problem.runnable(point)):
        raise Invalid("this is not the point of the lease's trial", "x")


def _excuse(turn: Turn, lease: Lease) -> None:
    """The one change that a refusal makes.

    A worker that has delivered constraints before is not outdated, and a result from a spool, on a
    lease that has ended, says nothing of the worker that has that name today.
    """
    study, worker = turn.study, (lease.user_id, lease.worker)
    if lease.state == "live" and not lease.excused_at and not study.reputation.of(worker).proven:
        lease.excused_at = turn.now
        study.touch_lease(lease)
        study.outdated.bar(worker, turn.now)


def _dropped(given: Mapping[str, Any], result: Evaluation) -> str | None:
    """Names the first derivative that was sent, and could not be kept."""
    rows = result.constraint_gradients
    has_rows = not result.constraints or (rows is not None and not math.isnan(rows[:, 0].max()))
    for key, is_kept, label in (
        ("gradient", result.gradient is not None, "the gradient is not finite"),
        ("jacobian", result.gradient is not None, "the Jacobian is not finite"),
        ("constraint_gradients", has_rows, "a constraint's gradient is absent or not finite"),
        ("hessian", result.hessian is not None, "the Hessian is not finite"),
    ):
        if given.get(key) is not None and not is_kept:
            return f"{label}, and was recorded as missing"
    return None


def _tell_non_finite(turn: Turn, lease: Lease, fault: str, info: Any) -> Outcome:
    if lease.state != "live":
        delivered = not states.allows("lease", lease.state, "win")
        detail = f"{fault}, and the lease is already {lease.state}"
        return Outcome("duplicate" if delivered else "failed", detail)
    sequel = fail(turn, lease, fault, retry=True, info=info).detail
    return Outcome("failed", f"{fault}, which was recorded as a failed attempt; {sequel}")


def fail(turn: Turn, lease: Lease, error: str, retry: bool, info: Any = None) -> Outcome:
    if lease.state == "failed":
        return Outcome("failed", "this was already recorded")
    _require_live(lease)
    study = turn.study
    is_not_finite = bool(_NOT_FINITE.match(error))
    is_certain = not retry or (is_not_finite and _was_not_finite(turn, lease.trial))
    lease.error, lease.info = error, info
    _close(turn, lease, "fail")
    if lease.excused_at is not None:
        return Outcome("failed", "this worker reports no constraints, so its attempts do not count")
    if not (is_certain or is_not_finite):
        study.streak.note(lease.trial, error, study.solver.counts["completed"])
    worker, has_results = (lease.user_id, lease.worker), study.solver.best_id > 0
    if lease.user_id != study.record.owner_id and (
        refunds := study.reputation.failed(worker, lease.trial, turn.now, has_results)
    ):
        study.reputation.excuse = error.partition("\n")[0][:200]
        for trial, attempts in refunds.items():
            study.give_back(trial, attempts)
        return Outcome("failed", "this worker keeps failing, so its attempts do not count")
    if not _use_attempt(study, lease.trial, retry=not is_certain):
        return Outcome("failed", "the trial has failed, and the search goes on")
    left = f"{study.attempts[lease.trial]} of {study.record.max_attempts} attempts used"
    left += "; another value that is not finite ends it" * is_not_finite
    return Outcome("failed", f"the trial will be offered again ({left})")


def _was_not_finite(turn: Turn, trial: int) -> bool:
    """In an attempt that still counts: a retry of the trial gives the earlier ones back."""
    if not (used := turn.study.attempts.get(trial, 0)):
        return False
    errors = [old.error for old in turn.leases_of(trial) if old.error and old.excused_at is None]
    return any(map(_NOT_FINITE.match, errors[-used:]))


def release(turn: Turn, lease: Lease) -> Outcome:
    if lease.state != "released":
        _require_live(lease)
        _close(turn, lease, "release")
    return Outcome("released")


def extend(turn: Turn, lease: Lease) -> None:
    _require_live(lease)
    lease.state = states.after("lease", lease.state, "extend")
    lease.expires_at = turn.now + turn.study.record.lease_seconds
    turn.study.touch_lease(lease)


def expire(turn: Turn, cutoff: float, uptime: Uptime) -> None:
    """End the leases that ran out before `cutoff`, not counting the time of outages and stalls."""
    study, period = turn.study, turn.study.record.lease_seconds
    serving_since = uptime.serving_since(turn.now)
    if (study.record.next_expiry or math.inf) >= cutoff or serving_since + period >= cutoff:
        return

    @cache
    def is_overdue(expires_at: float) -> bool:
        return expires_at + uptime.stalled(study.record.id, turn.now - expires_at + period) < cutoff

    late = (lease for lease in study.live.values() if lease.expires_at < cutoff)
    for lease in [lease for lease in late if is_overdue(lease.expires_at)][:EXPIRIES_PER_TURN]:
        lease.error = "the lease expired: its worker stopped sending heartbeats"
        _close(turn, lease, "expire")
        if lease.excused_at is None:
            _use_attempt(study, lease.trial, retry=True)


def withdraw(turn: Turn, trial: int) -> None:
    """Stop offering a trial that has its result."""
    turn.study.set_queued(trial, False)
    if rival := turn.study.live.get(trial):
        _close(turn, rival, "supersede")


def _require_live(lease: Lease) -> None:
    if lease.state != "live":
        welcome = states.allows("lease", lease.state, "win")
        hint = ", but a result for it is still welcome" if welcome else ""
        raise Conflict(f"it is no longer live ({lease.state}){hint}", "lease")


def _close(turn: Turn, lease: Lease, event: str) -> None:
    lease.state, lease.closed_at = states.after("lease", lease.state, event), turn.now
    turn.study.touch_lease(lease)


def _use_attempt(study: Study, trial: int, retry: bool) -> bool:
    """Whether the trial will be offered again."""
    used = study.attempts.get(trial, 0) + 1
    study.set_attempts(trial, used)
    if retry and used < study.record.max_attempts:
        return True
    study.solver.fail(trial)
    study.set_queued(trial, False)
    return False


def _time_evaluation(study: Study, seconds: float) -> None:
    mean = study.record.evaluation_seconds
    weight = max(0.02, 1 / study.solver.counts["completed"])
    study.record.evaluation_seconds = seconds if mean is None else mean + weight * (seconds - mean)

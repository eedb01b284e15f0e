"""The rules for studies: creating, changing, seeding and retrying."""

import secrets
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection

from lipgrad.problem.evaluation import Evaluation, read_result
from lipgrad.problem.values import Point
from lipgrad_service import states
from lipgrad_service.errors import Conflict, Forbidden, Invalid
from lipgrad_service.queue import leasing
from lipgrad_service.queue.study import LIMITS, OPTIONS, Study
from lipgrad_service.queue.turn import Turn
from lipgrad_service.records import Principal, StudyRecord
from lipgrad_service.storage import accounts, database, journal, studies

SETTINGS = (*LIMITS, "lease_seconds", "max_attempts", "priority", "max_leases")
DEFINITION = ("parameters", *OPTIONS, "context")


class Seed(NamedTuple):
    """A point to try first, or a result that is already known."""

    label: str  # Where it stands in the request.
    x: Any
    result: Mapping[str, Any] | None = None


def create(
    connection: Connection,
    principal: Principal,
    request: Mapping[str, Any],
    seeds: Sequence[Seed],
    digest: str,
) -> tuple[StudyRecord, bool]:
    """Returns the study, and whether it is new. Equal requests have an equal `digest`."""
    owner = accounts.lock_user(connection, principal.user_id)
    if existing := studies.named(connection, owner.id, request["name"]):
        if existing.request_digest != digest:
            _require_same(existing, request, seeds)
        return existing, False
    shared = accounts.all_shared_queues(connection).get(request["queue"])
    if (
        shared
        and principal.role != "admin"
        and owner.name not in (shared.provider, *shared.members)
    ):
        raise Forbidden(f"{owner.name} may not submit to the shared queue {shared.name}", "queue")
    _require_room(connection, owner)
    now = database.now(connection)
    record = StudyRecord(
        key=0,
        id=secrets.token_hex(6),
        owner_id=owner.id,
        name=request["name"],
        queue=request["queue"],
        definition={name: request[name] for name in DEFINITION},
        request_digest=digest,
        created_at=now,
        updated_at=now,
        **{name: request[name] for name in SETTINGS},
    )
    try:
        study = Study(record)
    except ValueError as error:
        raise Invalid(str(error)) from None
    seed(Turn(study, journal.Head(0, now, None, None), connection), seeds)
    record.key = studies.add(connection, record)
    journal.write(connection, study.take_changes(now), study.solver.dimension)
    return record, True


def _require_same(study: StudyRecord, request: Mapping[str, Any], seeds: Sequence[Seed]) -> None:
    """A request that differs from the first may still describe the study as it is now."""
    current = study.definition | {name: getattr(study, name) for name in ("queue", *SETTINGS)}
    different = [name for name, value in current.items() if request[name] != value]
    if different or seeds:
        raise Conflict(
            f"a study named {study.name!r} exists, and differs in "
            f"{', '.join(different) or 'x0 or known'}",
            "name",
        )


def _require_room(connection: Connection, owner: accounts.User) -> None:
    cap = owner.max_active_studies
    if cap is not None and studies.count_active(connection, owner.id) >= cap:
        raise Forbidden(
            f"{owner.name} may have {cap} unfinished studies at a time, and has that many"
        )


def _require_room_to_reopen(turn: Turn) -> None:
    if turn.study.record.state == "finished":
        owner = accounts.lock_user(turn.connection, turn.study.record.owner_id)
        _require_room(turn.connection, owner)


def change(turn: Turn, values: Mapping[str, Any]) -> None:
    study, record = turn.study, turn.study.record
    study.settle()
    trials = study.solver.trial_count
    if values.get("max_trials", trials) < trials:
        raise Conflict(f"the study already has {trials} trials", "max_trials")
    before = {name: getattr(record, name) for name in LIMITS}
    try:
        study.solver.set_limits(**{name: values[name] for name in LIMITS if name in values})
        state = record.state
        if state == "finished" and not study.solver.finished:
            _require_room_to_reopen(turn)
            state = states.after("study", state, "reopen")
        if wanted := values.get("state"):
            if state == "finished":
                raise Conflict(
                    f"the study has finished ({study.solver.stop_reason}); "
                    "only a change of that limit makes it go on",
                    "state",
                )
            state = states.after("study", state, "pause" if wanted == "paused" else "resume")
    except Exception as error:
        study.solver.set_limits(**before)
        if isinstance(error, ValueError):
            raise Invalid(str(error)) from None
        raise
    for name in SETTINGS:
        setattr(record, name, values.get(name, getattr(record, name)))
    record.state, study.dirty = state, True


def seed(turn: Turn, seeds: Sequence[Seed]) -> list[int]:
    """Add all of these points or none, and return their trials' ids."""
    study, solver = turn.study, turn.study.solver
    checked = [_check(study, entry) for entry in seeds]
    new = {x for x, _ in checked if not solver.trial_at(x)}
    if solver.trial_count + len(new) > study.record.max_trials:
        raise Conflict(
            f"it is {study.record.max_trials}, and these points would make "
            f"{solver.trial_count + len(new)} trials: raise it first",
            "max_trials",
        )
    if new and study.record.stop_reason != "target":
        _require_room_to_reopen(turn)
    ids = []
    for x, result in checked:
        if result is None:
            is_new = not solver.trial_at(x)
            ids.append(solver.admit(x))
            if is_new:
                study.set_queued(ids[-1], True)
        else:
            ids.append(study.complete(x, result, turn.now))
            leasing.withdraw(turn, ids[-1])
    study.dirty = True
    return ids


def _check(study: Study, entry: Seed) -> tuple[Point, Evaluation | None]:
    problem, given = study.solver.problem, entry.result
    try:
        x = problem.point(entry.x)
        if not given:
            return study.solver.runnable(x), None
        if given.keys().isdisjoint(("f", "residuals", "jacobian")):
            key = next(iter(given))
            raise ValueError(f"{'a gradient' if key == 'gradient' else repr(key)} needs its f")
        result = read_result(given, problem)
        if fault := result.fault(problem):
            raise ValueError(f"{fault}, and a known result must be finite")
    except (TypeError, ValueError) as error:
        raise Invalid(str(error), entry.label) from None
    return x, result


def retry(turn: Turn, trial_ids: Sequence[int] | None) -> list[int]:
    """Queue the given trials again, even if they are out, or else all that have failed."""
    study, solver = turn.study, turn.study.solver
    if unknown := [trial for trial in trial_ids or () if trial > solver.trial_count]:
        raise Invalid(f"there is no trial {unknown[0]}", "trials")
    wanted = range(1, solver.trial_count + 1) if trial_ids is None else sorted(set(trial_ids))
    failed = [trial for trial in wanted if states.allows("trial", solver.status(trial), "retry")]
    if failed:
        _require_room_to_reopen(turn)
    for trial in failed:
        study.give_back(trial, study.attempts.get(trial, 0))
    out = study.live.keys() & set(trial_ids or ())
    for trial in out:
        leasing.release(turn, study.live[trial])
    return sorted({*failed, *out})

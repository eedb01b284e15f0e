"""The rules for studies: creating, seeding and retrying."""

import asyncio
import secrets
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from sqlalchemy import Connection

from lipgrad.problem.evaluation import Evaluation, read_result
from lipgrad.problem.values import Point
from lipgrad.stored import StoredSolver
from lipgrad_service import states
from lipgrad_service.aside import aside
from lipgrad_service.errors import Conflict, Forbidden, Invalid
from lipgrad_service.queue import leasing
from lipgrad_service.queue.study import LIMITS, OPTIONS, Study
from lipgrad_service.queue.turn import Aside, Turn
from lipgrad_service.records import Lease, Principal, StudyRecord
from lipgrad_service.storage import accounts, database, journal, pages, studies

SETTINGS = (*LIMITS, "lease_seconds", "max_attempts", "priority", "max_leases")
DEFINITION = ("parameters", *OPTIONS, "context")
RETRIES_PER_TURN = 500


class Seed(NamedTuple):
    """A point to try first, or a result that is already known."""

    label: str  # Where it stands in the request.
    x: Any
    result: Mapping[str, Any] | None = None


async def create(
    db: database.Database,
    principal: Principal,
    request: Mapping[str, Any],
    seeds: Sequence[Seed],
    digest: str,
) -> tuple[StudyRecord, bool]:
    """Returns the study, and whether it is new. Equal requests have an equal `digest`."""

    def look(connection: Connection, owner: accounts.User) -> StudyRecord | None:
        if existing := studies.named(connection, owner.id, request["name"]):
            if existing.request_digest != digest:
                _require_same(connection, existing, request, seeds)
        else:
            require_may_submit(connection, principal, owner, request["queue"])
            if _room(connection, owner) < 1:
                raise _no_room(owner)
        return existing

    def look_first(connection: Connection) -> tuple[StudyRecord | None, float]:
        owner = accounts.user(connection, principal.user_id)
        return look(connection, owner), database.now(connection)

    def commit(connection: Connection) -> tuple[StudyRecord, bool]:
        if existing := look(connection, accounts.lock_user_first(connection, principal.user_id)):
            return existing, False
        record.key = studies.add(connection, record)
        # Other servers' watches look for recent changes.
        rows.study["updated_at"] = record.updated_at = database.now(connection)
        journal.write(connection, record.key, rows)
        return record, True

    existing, now = await db.read(look_first)
    if existing:
        return existing, False
    record = _new_record(principal, request, digest, now)
    rows = await aside(_first_turn, record, seeds, Aside(db, asyncio.get_running_loop()))
    return await db.write(commit)


def _new_record(
    principal: Principal, request: Mapping[str, Any], digest: str, now: float
) -> StudyRecord:
    return StudyRecord(
        key=0,
        id=secrets.token_hex(6),
        owner_id=principal.user_id,
        name=request["name"],
        queue=request["queue"],
        definition={name: request[name] for name in DEFINITION},
        request_digest=digest,
        created_at=now,
        updated_at=now,
        **{name: request[name] for name in SETTINGS},
    )


def _first_turn(record: StudyRecord, seeds: Sequence[Seed], reach: Aside) -> journal.Rows:
    try:
        study = Study(record)
        _ = study.solver.problem.region  # It raises if the linear constraints leave no point.
    except (TypeError, ValueError) as error:
        raise Invalid(str(error)) from None
    seed(Turn(study, journal.Head(0, record.created_at, None, None), reach), seeds)
    return journal.rows(study.take_changes(record.created_at), study.solver.dimension)


def _require_same(
    connection: Connection, study: StudyRecord, request: Mapping[str, Any], seeds: Sequence[Seed]
) -> None:
    """A request that differs from the first may still describe the study as it is now."""
    current = study.definition | {name: getattr(study, name) for name in ("queue", *SETTINGS)}
    different = [name for name, value in current.items() if request[name] != value]
    if different or (seeds and not (study.revisions and _has_all(connection, study, seeds))):
        raise Conflict(
            f"a study named {study.name!r} exists, and differs in "
            f"{', '.join(different) or 'x0 or known'}",
            "name",
        )


def _has_all(connection: Connection, study: StudyRecord, seeds: Sequence[Seed]) -> bool:
    """An edited study file keeps the points that the study began with."""
    inputs = study.problem.inputs
    try:
        points = [inputs.numbers(entry.x, "x") for entry in seeds]
    except (TypeError, ValueError):
        return False
    held = pages.values_at(connection, study, points)
    return all(
        x in held and (entry.result or {}).get("f") in (None, held[x])
        for x, entry in zip(points, seeds, strict=True)
    )


def require_may_submit(
    connection: Connection, principal: Principal, owner: accounts.User, queue: str
) -> None:
    shared = accounts.all_shared_queues(connection).get(queue)
    if (
        shared
        and principal.role != "admin"
        and owner.name not in (shared.provider, *shared.members)
    ):
        raise Forbidden(f"{owner.name} may not submit to the shared queue {shared.name}", "queue")


def _room(connection: Connection, owner: accounts.User) -> int:
    """For further unfinished studies."""
    cap = owner.max_active_studies
    return 1 if cap is None else cap - studies.count_active(connection, owner.id)


def _no_room(owner: accounts.User) -> Forbidden:
    cap = owner.max_active_studies
    return Forbidden(f"{owner.name} may have {cap} unfinished studies at a time, and has that many")


def require_room_to_reopen(turn: Turn) -> None:
    record = turn.study.record
    if record.state == "finished" and not turn.reach.claim(record.owner_id, _room, 1):
        raise _no_room(turn.reach.read(accounts.user, record.owner_id))


def seed(turn: Turn, seeds: Iterable[Seed]) -> list[int]:
    """Add all of these points or none, and return their trials' ids."""
    study, solver = turn.study, turn.study.solver
    checked = [_check(study, entry) for entry in seeds]
    new = {x for x, result in checked if not solver.trial_at(x) or solver.corrects(x, result)}
    if solver.trial_count + len(new) > study.record.max_trials:
        raise Conflict(
            f"it is {study.record.max_trials}, and these points would make "
            f"{solver.trial_count + len(new)} trials: raise it first",
            "max_trials",
        )
    if new and study.record.stop_reason != "target":
        require_room_to_reopen(turn)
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


def revive(asker: leasing.Asker, secret: str, given: Mapping[str, Any], turn: Turn) -> Lease:
    """A lease for a result whose own was lost to a restore: one that has ended, at its point."""
    turn.require(asker.principal, "evaluate")
    x, _ = _check(turn.study, Seed("x", given["x"], given))
    [trial] = seed(turn, [Seed("x", x)])
    user_id, now = asker.principal.user_id, turn.now
    new = Lease(trial, secret, user_id, asker.worker, None, now, now, "expired", now)
    return next((lease for lease in turn.leases_of(trial) if lease.secret == secret), new)


def _check(study: Study, entry: Seed) -> tuple[Point, Evaluation | None]:
    problem, given = study.solver.problem, entry.result
    try:
        x = problem.point(entry.x)
        if not given:
            return problem.runnable(x), None
        if given.keys().isdisjoint(("f", "residuals", "jacobian")):
            key = next(iter(given))
            raise ValueError(f"{'a gradient' if key == 'gradient' else repr(key)} needs its f")
        result = read_result(given, problem)
        if fault := result.fault(problem):
            raise ValueError(f"{fault}, and a known result must be finite")
    except (TypeError, ValueError) as error:
        raise Invalid(str(error), entry.label) from None
    return x, result


def retry(turn: Turn, trial_ids: Sequence[int]) -> list[int]:
    """Queue these trials again if they have failed, and also if they are out."""
    study, solver = turn.study, turn.study.solver
    if unknown := [trial for trial in trial_ids if trial > solver.trial_count]:
        raise Invalid(f"there is no trial {unknown[0]}", "trials")
    failed = [trial for trial in sorted(set(trial_ids)) if _may_retry(solver, trial)]
    if failed:
        require_room_to_reopen(turn)
    for trial in failed:
        study.give_back(trial, study.attempts.get(trial, 0))
    out = study.live.keys() & set(trial_ids)
    for trial in out:
        leasing.release(turn, study.live[trial])
    return sorted({*failed, *out})


def retry_failed(turn: Turn, after: int) -> list[int]:
    """Queue a turn's worth of the failed trials beyond an id."""
    solver = turn.study.solver
    failed = (t for t in range(after + 1, solver.trial_count + 1) if _may_retry(solver, t))
    return retry(turn, list(islice(failed, RETRIES_PER_TURN)))


def _may_retry(solver: StoredSolver, trial: int) -> bool:
    return states.allows("trial", solver.status(trial), "retry") and not solver.is_excluded(trial)

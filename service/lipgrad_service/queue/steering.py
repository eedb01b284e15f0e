"""The rules that change a study: its settings, its problem, and which of its results count."""

import dataclasses
from collections.abc import Collection, Mapping
from itertools import zip_longest
from typing import Any

from sqlalchemy import Connection

from lipgrad.stored import StoredSolver
from lipgrad_service import states
from lipgrad_service.errors import Conflict, Invalid
from lipgrad_service.queue import managing
from lipgrad_service.queue.study import limits_of
from lipgrad_service.queue.turn import Turn
from lipgrad_service.records import Principal, Revision, StudyRecord
from lipgrad_service.states import StudyState
from lipgrad_service.storage import accounts, journal, studies

PROBLEM = ("parameters", "constraints", "linear")
FIELDS = ("name", "queue", *managing.SETTINGS)


def change(turn: Turn, author: Principal, values: Mapping[str, Any]) -> None:
    """All of these values or none. Those of the problem rebuild the search."""
    study = turn.study
    study.settle()
    old = study.record
    new = dataclasses.replace(
        old,
        definition=old.definition | {key: values[key] for key in PROBLEM if key in values},
        **{key: values[key] for key in FIELDS if key in values},
    )
    _check(turn, author, new)
    changed = _differences(old, new)
    try:
        rebuilt = study.rebuilt(new) if changed.keys() & PROBLEM else None
        solver = rebuilt.solver if rebuilt else study.solver
        solver.set_limits(**limits_of(new))
    except (TypeError, ValueError) as error:
        raise Invalid(str(error)) from None
    try:
        new.state = _state(turn, solver, values.get("state"))
    except Exception:
        study.solver.set_limits(**limits_of(old))
        raise
    study.record, study.dirty = new, True
    if rebuilt:
        study.adopt(rebuilt)
    if changed:
        study.note(Revision(old.revisions + 1, turn.now, author.user, changed))


def retract(
    turn: Turn, author: Principal, which: Collection[int] | str, again: bool, most_trials: int
) -> tuple[list[int], list[int]]:
    """Retract some trials' results, or a worker's. Returns those trials, and any repeats of them.

    The repeats use the budget, which grows if it has no room for them.
    """
    study, solver = turn.study, turn.study.solver
    study.settle()
    ids = _delivered_by(turn, which) if isinstance(which, str) else _completed(solver, which)
    retracted = [trial for trial in ids if not solver.record(trial).is_retracted]
    latest = [solver.trial_at(solver.record(trial).x) for trial in ids]
    repeated = [trial for trial, last in zip(ids, latest, strict=True) if again and trial == last]
    if retracted or repeated:
        old, trials = study.record, solver.trial_count + len(repeated)
        if trials > max(old.max_trials, most_trials):
            raise Conflict(f"this server allows a study at most {most_trials} trials", "again")
        new = dataclasses.replace(old, max_trials=max(old.max_trials, trials))
        rebuilt = study.rebuilt(new, set(retracted), repeated)
        new.state = _state(turn, rebuilt.solver, None)
        study.record = new
        study.adopt(rebuilt)
        worker = which if isinstance(which, str) else None
        repeats = list(range(solver.trial_count + 1, trials + 1))
        event = (_differences(old, new), retracted, worker, repeats)
        study.note(Revision(old.revisions + 1, turn.now, author.user, *event))
    latest = [study.solver.trial_at(solver.record(trial).x) for trial in ids if again]
    return ids, sorted(set(latest) - set(ids))


def _completed(solver: StoredSolver, trials: Collection[int]) -> list[int]:
    for trial in trials:
        if trial > solver.trial_count:
            raise Invalid(f"there is no trial {trial}", "trials")
        if (status := solver.status(trial)) != "completed":
            raise Conflict(f"trial {trial} has no result to retract: it is {status}", "trials")
    return sorted(set(trials))


def _delivered_by(turn: Turn, worker: str) -> list[int]:
    study = turn.study
    trials = set(turn.reach.read(journal.delivered_by, study.record.key, worker))
    unsaved = study.unsaved_leases.values()
    trials |= {new.trial for new in unsaved if (new.state, new.worker) == ("accepted", worker)}
    if not trials:
        raise Invalid(f"the study has no result from a worker named {worker!r}", "worker")
    return sorted(trials)


def _check(turn: Turn, author: Principal, new: StudyRecord) -> None:
    old, trials = turn.study.record, turn.study.solver.trial_count
    if new.max_trials < trials:
        raise Conflict(f"the study already has {trials} trials", "max_trials")
    for key in ("parameters", "constraints"):
        _require_same_names(key, old.definition[key], new.definition[key])
    if new.queue != old.queue:
        owner = turn.reach.read(accounts.user, old.owner_id)
        turn.reach.read(managing.require_may_submit, author, owner, new.queue)

    def room_for_name(connection: Connection, owner: accounts.User) -> int:
        holder = studies.named(connection, owner.id, new.name)
        return holder is None or holder.id == old.id

    if new.name != old.name and not turn.reach.claim(old.owner_id, room_for_name, 1):
        raise Conflict(f"a study named {new.name!r} exists", "name")


def _require_same_names(key: str, old: list[dict[str, Any]], new: list[dict[str, Any]]) -> None:
    """Results are stored by position, and have nothing for a name that is new."""

    def label(entry: dict[str, Any] | None) -> str:
        if entry is None:
            return "nothing"
        return repr(entry["name"]) + (f" of size {entry['size']}" if "size" in entry else "")

    for place, (was, now) in enumerate(zip_longest(old, new)):
        if label(was) != label(now):
            raise Invalid(
                f"this is {label(now)}, where the study has {label(was)}: names, sizes and their "
                "order cannot change. For that, create a study and import this one's export",
                f"{key}[{place}]",
            )


def _differences(old: StudyRecord, new: StudyRecord) -> dict[str, Any]:
    pairs = {key: (old.definition[key], new.definition[key]) for key in PROBLEM}
    pairs |= {key: (getattr(old, key), getattr(new, key)) for key in FIELDS}
    return {key: {"old": was, "new": now} for key, (was, now) in pairs.items() if was != now}


def _state(turn: Turn, solver: StoredSolver, wanted: str | None) -> StudyState:
    """The study's state once it has this solver."""
    state = turn.study.record.state
    if state == "finished" and not solver.finished:
        managing.require_room_to_reopen(turn)
        state = states.after("study", state, "reopen")
    if not wanted:
        return state
    if state == "finished":
        raise Conflict(
            f"the study has finished ({solver.stop_reason}); "
            "only a change of that limit makes it go on",
            "state",
        )
    return states.after("study", state, "pause" if wanted == "paused" else "resume")

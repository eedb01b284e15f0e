"""Queries on `studies`. They read its counters, and never the trials."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    bindparam,
    case,
    delete,
    func,
    insert,
    or_,
    select,
    update,
)

from lipgrad_service.records import Principal, StudyRecord
from lipgrad_service.storage import codec
from lipgrad_service.storage.database import Now
from lipgrad_service.storage.journal import PROVIDER
from lipgrad_service.storage.prepared import Prepared
from lipgrad_service.storage.schema import (
    boxes,
    improvements,
    leases,
    studies,
    study_constraints,
    trials,
    users,
)
from lipgrad_service.storage.waiting import RowLock

BOXES_PER_TRIAL = 10  # That are removed in the same transaction.

_DELETED = "deleted"  # As a `stop_reason`, while the study's rows are being removed.
_EXISTS = studies.c.stop_reason.is_distinct_from(_DELETED)
_OWNED = select(*codec.STUDY_COLUMNS, users.c.name.label("owner")).join(users).where(_EXISTS)
_BY_KEY = RowLock(select(studies.c.key).where(studies.c.key == bindparam("key")))
_SIBLING = studies.alias()
_HELD = select(func.sum(_SIBLING.c.leased)).where(_SIBLING.c.owner_id == users.c.id)
_CLAIMS: Any = (
    select(
        *studies.c["id", "queue", "owner_id"],
        *users.c["name", "weight"],
        *studies.c["priority", "state", "leased", "available", "usage"],
        Now() - studies.c.updated_at,
        case((users.c.max_leases.is_not(None), users.c.max_leases - _HELD.scalar_subquery())),
    )
    .join_from(studies, users)
    .where(or_(studies.c.state == "running", studies.c.leased > 0))
    .order_by(studies.c.key)
)
_KEYS_ASKED = select(leases.c.study_key).where(leases.c.ask_key == bindparam("ask_key"))
_ASKED = Prepared(
    select(studies.c.id).where(studies.c.key.in_(_KEYS_ASKED)).order_by(studies.c.key)
)


class Owned(NamedTuple):
    record: StudyRecord
    owner: str


class Claim(NamedTuple):
    """A study's standing in the contest for a pool's workers."""

    study_id: str
    queue: str
    owner_id: int
    owner: str
    weight: float
    priority: int
    state: str
    leased: int
    available: int
    usage: float
    age: float  # Seconds since `usage` was brought up to date.
    lease_room: int | None  # Leases left under the owner's cap.


class Pulse(NamedTuple):
    id: str
    queue: str
    version: int
    state: str
    available: int
    next_expiry: float | None
    lease_seconds: float


def _visible(principal: Principal, *, serving: bool = False) -> list[ColumnElement[bool]]:
    """`access.require_on`, as conditions."""
    conditions = []
    if principal.role != "admin":
        owns = studies.c.owner_id == principal.user_id
        conditions.append(or_(owns, PROVIDER == principal.user_id) if serving else owns)  # noqa: SIM300
    if principal.study_id is not None:
        conditions.append(studies.c.id == principal.study_id)
    if principal.queues is not None:
        conditions.append(studies.c.queue.in_(principal.queues))
    return conditions


def _owned(connection: Connection, query: Any) -> list[Owned]:
    return [Owned(codec.study_from(row), row.owner) for row in connection.execute(query)]


def get(connection: Connection, study_id: str) -> Owned | None:
    return next(iter(_owned(connection, _OWNED.where(studies.c.id == study_id))), None)


def named(connection: Connection, owner_id: int, name: str) -> StudyRecord | None:
    query = _OWNED.where(studies.c.owner_id == owner_id, studies.c.name == name)
    return next((found.record for found in _owned(connection, query)), None)


def matching(connection: Connection, principal: Principal, reference: str) -> list[Owned]:
    """The studies with this id or name that a token may serve."""
    match = or_(studies.c.id == reference, studies.c.name == reference)
    return _owned(connection, _OWNED.where(match, *_visible(principal, serving=True)))


def page(
    connection: Connection, principal: Principal, name: str | None, after: int, limit: int
) -> list[Owned]:
    query = _OWNED.where(studies.c.key > after, *_visible(principal))
    if name is not None:
        query = query.where(studies.c.name == name)
    return _owned(connection, query.order_by(studies.c.key).limit(limit))


def add(connection: Connection, record: StudyRecord) -> int:
    """Insert a study, whose first changes must follow in the same transaction. Returns its key."""
    row = {name: getattr(record, name) for name in StudyRecord.__slots__ if name != "key"}
    definition, declared = codec.definition_texts(record.definition)
    row |= {"definition": definition, "summary": "{}", "solver_state": "{}"}
    connection.execute(insert(studies), row)  # RETURNING needs SQLite 3.35.
    key: int = connection.execute(select(studies.c.key).filter_by(id=record.id)).scalar_one()
    if declared:
        connection.execute(insert(study_constraints), {"study_key": key, "declared": declared})
    return key


def mark_deleted(connection: Connection, record: StudyRecord) -> None:
    """The study is gone at once: no request can name it, and its name is free."""
    _BY_KEY.take(connection, {"key": record.key})
    unnamed = f"\x7f{record.id}"  # No name or id has a control character.
    gone = {"id": unnamed, "name": unnamed, "state": "finished", "stop_reason": _DELETED}
    idle = {"leased": 0, "available": 0, "next_expiry": None}
    connection.execute(update(studies).where(studies.c.key == record.key).values(gone | idle))


def deleted(connection: Connection) -> Sequence[int]:
    return connection.scalars(select(studies.c.key).where(studies.c.stop_reason == _DELETED)).all()


def remove_some(connection: Connection, study_key: int, count: int) -> bool:
    """Remove about `count` trials' worth of a deleted study. Returns whether any of it is left."""
    own = studies.c.key == study_key
    _BY_KEY.take(connection, {"key": study_key})
    for column, most in (
        (boxes.c.id, BOXES_PER_TRIAL * count),
        (improvements.c.results, BOXES_PER_TRIAL * count),
        (trials.c.id, count),
    ):
        its = column.table.c.study_key == study_key
        if (last := connection.scalar(select(func.max(column)).where(its)) or 0) > most:
            connection.execute(delete(column.table).where(its, column > last - most))
            return True
    connection.execute(delete(studies).where(own))
    return False


def count_active(connection: Connection, owner_id: int) -> int:
    active = (studies.c.owner_id == owner_id, studies.c.state != "finished")
    return connection.execute(select(func.count()).where(*active)).scalar_one()


def leased_elsewhere(connection: Connection, record: StudyRecord) -> int:
    """The live leases of the owner's other studies."""
    others = (studies.c.owner_id == record.owner_id, studies.c.key != record.key)
    return connection.execute(select(func.sum(studies.c.leased)).where(*others)).scalar() or 0


def claims(
    connection: Connection, principal: Principal | None, queues: Sequence[str] | None
) -> list[Claim]:
    """The studies in play that a token may serve, oldest first; all of them without a token."""
    query = _CLAIMS
    if principal is not None:
        query = query.where(*_visible(principal, serving=True))
    if queues is not None:
        query = query.where(studies.c.queue.in_(queues))
    return list(map(Claim._make, connection.execute(query).all()))


def asked_with(connection: Connection, ask_key: str) -> list[str]:
    """The studies in which an earlier ask with this key got leases."""
    return [study for (study,) in _ASKED.run(connection, {"ask_key": ask_key}).fetchall()]


def pulses(connection: Connection, changed_since: float, now: float) -> list[Pulse]:
    """The studies that have changed lately, or have a lease that may be overdue."""
    query = select(*studies.c[Pulse._fields]).where(
        or_(studies.c.updated_at >= changed_since, studies.c.next_expiry < now)
    )
    return [Pulse(*row) for row in connection.execute(query)]


def totals(connection: Connection) -> Sequence[Any]:
    """Per queue and state: studies, then completed, failed, pending and leased trials."""
    sums = [func.sum(column) for column in studies.c["completed", "failed", "pending", "leased"]]
    groups = studies.c["queue", "state"]
    query = select(*groups, func.count(), *sums).where(_EXISTS)
    return connection.execute(query.group_by(*groups)).all()

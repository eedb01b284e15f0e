"""Writing what a transaction changed in a study, and reading what others have changed.

Each takes a fixed number of statements, over rows that do not grow in number with the study.
"""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Table, any_, bindparam, select, text, update

from lipgrad.stored import BoxRecord, Changes, VertexRecord
from lipgrad_service.records import Lease, StudyChanges, StudyRecord
from lipgrad_service.storage import codec
from lipgrad_service.storage.database import Now
from lipgrad_service.storage.prepared import Prepared, Row, Write
from lipgrad_service.storage.schema import (
    boxes,
    details,
    improvements,
    leases,
    queue_members,
    shared_queues,
    studies,
    trials,
    users,
)
from lipgrad_service.storage.waiting import RowLock

# What is read at a time, so that loading a study takes little more memory than it keeps.
CHUNK = 5000  # Rows, or fewer trials if they could hold more numbers than this:
CHUNK_NUMBERS = 2_000_000

_FIXED = {"key", "id", "owner_id", "name", "queue", "definition", "request_digest", "created_at"}
_CHANGING = [name for name in codec.STUDY_FIELDS if name not in _FIXED]
_WRITE = Write(
    [trials, details, boxes, leases, improvements],
    update(studies)
    .where(studies.c.key == bindparam("study_key"))
    .values({name: bindparam(name) for name in [*_CHANGING, "solver_state"]}),
)

PROVIDER = (
    select(shared_queues.c.provider_id)
    .join(queue_members)
    .where(shared_queues.c.name == studies.c.queue, queue_members.c.user_id == studies.c.owner_id)
    .scalar_subquery()
)
_LEASE_CAP = select(users.c.max_leases).where(users.c.id == studies.c.owner_id).scalar_subquery()
_TRIALS = studies.c.completed + studies.c.failed + studies.c.pending
_HEAD = select(studies.c.version, Now(), PROVIDER, _LEASE_CAP, _TRIALS, studies.c.completed).where(
    studies.c.id == bindparam("id")
)
_LOOK, _LOCK = Prepared(_HEAD), RowLock(_HEAD, of=studies, key_share=True)
_LEASES = select(*codec.LEASE_COLUMNS).where(leases.c.study_key == bindparam("study_key"))
_LEASE = _LEASES.where(leases.c.trial == bindparam("trial"), leases.c.secret == bindparam("secret"))
_ASKED = select(leases.c.study_key, *codec.LEASE_COLUMNS)
_ASKED_WITH_ONE = Prepared(_ASKED.where(leases.c.ask_key == bindparam("key")))
_ASKED_WITH_ANY = Prepared(_ASKED.where(leases.c.ask_key == any_(bindparam("keys"))))


class Head(NamedTuple):
    """What a turn learns of its study as it begins."""

    version: int
    now: float
    provider_id: int | None  # The user whose workers serve its shared queue.
    lease_cap: int | None  # The owner's, over all studies.
    trials: int = 0
    completed: int = 0


class Rows(NamedTuple):
    """Changes that are ready to be written. A table's rows leave out the study's key."""

    tables: Sequence[Sequence[Row]]
    study: dict[str, Any]


def head(connection: Connection, study_id: str) -> Head | None:
    row = _LOOK.run(connection, {"id": study_id}).fetchone()
    return Head(*row) if row else None


def lock(connection: Connection, study_id: str) -> Head | None:
    row = _LOCK.take(connection, {"id": study_id})
    return Head(*row) if row else None


def rows(changes: StudyChanges, dimension: int) -> Rows:
    """This takes longer than the writing, and needs no transaction."""
    record, attempts, version = changes.record, changes.attempts, changes.record.version
    trial_rows = [
        codec.vertex_row(vertex, dimension, attempts.get(vertex.id, 0), version)
        for vertex in changes.solver.vertices
    ]
    detail_rows = [row for new in changes.results if (row := codec.details_row(*new))]
    box_rows = [codec.box_row(box, dimension) for box in changes.solver.boxes]
    # A trial's old lease must close before the index allows its new one.
    ordered = sorted(changes.leases, key=lambda lease: lease.state == "live")
    lease_rows = [codec.lease_row(lease, version) for lease in ordered]
    values = {name: getattr(record, name) for name in _CHANGING}
    values["summary"] = codec.to_json(record.summary)
    values["solver_state"] = codec.to_json(changes.solver.state)
    return Rows((trial_rows, detail_rows, box_rows, lease_rows, changes.improvements), values)


def write(connection: Connection, study_key: int, changes: Rows) -> None:
    tables = [[(study_key, *row) for row in table] for table in changes.tables]
    _WRITE.run(connection, tables, changes.study | {"study_key": study_key})


def read(
    connection: Connection, study_id: str, version: int, box_count: int
) -> StudyChanges | None:
    """The changes since a copy had this version and this many boxes; all of it from version 0.

    Trials and boxes stream from the connection, and `attempts` fills as the trials are read.
    """
    query = select(*codec.STUDY_COLUMNS, studies.c.solver_state).where(studies.c.id == study_id)
    row = connection.execute(query).first()
    if row is None:
        return None
    record = codec.study_from(row)
    # A literal condition lets both planners see that the partial index applies.
    live = _LEASES.where(text("leases.state = 'live'"), leases.c.version > version)
    changed = [codec.lease_from(r) for r in connection.execute(live, {"study_key": record.key})]
    attempts: dict[int, int] = {}
    vertices = _vertices(connection, record, version, attempts)
    solver = Changes(vertices, _boxes(connection, record, box_count), json.loads(row.solver_state))
    return StudyChanges(record, solver, attempts, changed)


def _vertices(
    connection: Connection, record: StudyRecord, version: int, attempts: dict[int, int]
) -> Iterator[VertexRecord]:
    query = select(*codec.VERTEX_COLUMNS, trials.c.attempts).where(trials.c.study_key == record.key)
    size = min(CHUNK, CHUNK_NUMBERS // record.numbers_per_trial + 1)
    if not version:
        found: Iterable[Any] = _in_chunks(connection, query, trials, 0, size)
    elif size == CHUNK:  # Sorting here keeps the planner on the index of versions.
        found = sorted(connection.execute(query.where(trials.c.version > version)))
    else:
        newer = (trials.c.study_key == record.key, trials.c.version > version)
        ids = connection.scalars(select(trials.c.id).where(*newer)).all()
        found = _with_ids(connection, query, trials, ids, size)
    for row in found:
        if row[-1]:
            attempts[row[0]] = row[-1]
        yield codec.vertex_from(row)


def _boxes(connection: Connection, record: StudyRecord, known: int) -> Iterator[BoxRecord]:
    query = select(*codec.BOX_COLUMNS).where(boxes.c.study_key == record.key)
    # An older box changes only by a split, which makes it the parent of a new one.
    split = set()
    for box in map(codec.box_from, _in_chunks(connection, query, boxes, known, CHUNK)):
        if 0 < box.parent <= known:
            split.add(box.parent)
        yield box
    yield from map(codec.box_from, _with_ids(connection, query, boxes, split, CHUNK))


def _in_chunks(
    connection: Connection, query: Any, table: Table, after: int, size: int
) -> Iterator[Any]:
    """Ids have no gaps, so a range of ids is a page, whatever plan the database picks."""
    while True:
        page = query.where(table.c.id.between(after + 1, after + size)).order_by(table.c.id)
        found = connection.execute(page).all()
        yield from found
        if len(found) < size:
            return
        after += size


def _with_ids(
    connection: Connection, query: Any, table: Table, ids: Collection[int], size: int
) -> Iterator[Any]:
    ids = sorted(ids)
    for start in range(0, len(ids), size):
        some = query.where(table.c.id.in_(ids[start : start + size]))
        yield from connection.execute(some.order_by(table.c.id)).all()


def find_lease(connection: Connection, study_key: int, trial: int, secret: str) -> Lease | None:
    key = {"study_key": study_key, "trial": trial, "secret": secret}
    row = connection.execute(_LEASE, key).first()
    return codec.lease_from(row) if row else None


def leases_of(connection: Connection, study_key: int, trial: int) -> list[Lease]:
    found = connection.execute(_LEASES.where(leases.c.trial == trial), {"study_key": study_key})
    return [codec.lease_from(row) for row in found]


def leases_asked(connection: Connection, study_key: int, ask_keys: Collection[str]) -> list[Lease]:
    if connection.dialect.name == "postgresql":
        found = _ASKED_WITH_ANY.run(connection, {"keys": list(ask_keys)}).fetchall()
    else:
        found = [row for key in ask_keys for row in _ASKED_WITH_ONE.run(connection, {"key": key})]
    return [codec.lease_from(row[1:]) for row in found if row[0] == study_key]

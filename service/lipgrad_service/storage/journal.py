"""Writing what a transaction changed in a study, and reading what others have changed.

Each takes a fixed number of statements, over rows that do not grow in number with the study.
"""

import json
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from sqlalchemy import Connection, Table, any_, bindparam, select, text, update

from lipgrad.stored import BoxRecord, Changes, VertexRecord
from lipgrad_service.records import Lease, StudyChanges, StudyRecord
from lipgrad_service.storage import codec
from lipgrad_service.storage.database import Now
from lipgrad_service.storage.prepared import Prepared, Write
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

CHUNK = 5000  # Rows read at a time, so that loading a study takes little more memory than it keeps.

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
_LOCK = Prepared(
    select(studies.c.version, Now(), PROVIDER, _LEASE_CAP)
    .where(studies.c.id == bindparam("id"))
    .with_for_update(of=studies, key_share=True)
)
_LEASES = select(*codec.LEASE_COLUMNS).where(leases.c.study_key == bindparam("study_key"))
_LEASE = _LEASES.where(leases.c.trial == bindparam("trial"), leases.c.secret == bindparam("secret"))
_ASKED = select(leases.c.study_key, *codec.LEASE_COLUMNS)
_ASKED_WITH_ONE = Prepared(_ASKED.where(leases.c.ask_key == bindparam("key")))
_ASKED_WITH_ANY = Prepared(_ASKED.where(leases.c.ask_key == any_(bindparam("keys"))))


class Head(NamedTuple):
    """What a transaction learns as it locks a study."""

    version: int
    now: float
    provider_id: int | None  # The user whose workers serve its shared queue.
    lease_cap: int | None  # The owner's, over all studies.


def lock(connection: Connection, study_id: str) -> Head | None:
    row = _LOCK.run(connection, {"id": study_id}).fetchone()
    return Head(*row) if row else None


def write(connection: Connection, changes: StudyChanges, dimension: int) -> None:
    record, attempts = changes.record, changes.attempts
    key, version = record.key, record.version
    trial_rows = [
        (key, *codec.vertex_row(vertex, dimension, attempts.get(vertex.id, 0), version))
        for vertex in changes.solver.vertices
    ]
    detail_rows = [(key, *row) for new in changes.results if (row := codec.details_row(*new))]
    box_rows = [(key, *codec.box_row(box, dimension)) for box in changes.solver.boxes]
    # A trial's old lease must close before the index allows its new one.
    ordered = sorted(changes.leases, key=lambda lease: lease.state == "live")
    lease_rows = [(key, *codec.lease_row(lease, version)) for lease in ordered]
    values = {name: getattr(record, name) for name in _CHANGING}
    values["summary"] = codec.to_json(record.summary)
    values["solver_state"] = codec.to_json(changes.solver.state)
    steps = [(key, *step) for step in changes.improvements]
    rows = (trial_rows, detail_rows, box_rows, lease_rows, steps)
    _WRITE.run(connection, rows, values | {"study_key": key})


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
    if version:  # Sorting here keeps the planner on the index of versions.
        rows: Any = sorted(connection.execute(query.where(trials.c.version > version)))
    else:
        rows = _in_chunks(connection, query, trials, after=0)
    for row in rows:
        if row[-1]:
            attempts[row[0]] = row[-1]
        yield codec.vertex_from(row)


def _boxes(connection: Connection, record: StudyRecord, known: int) -> Iterator[BoxRecord]:
    query = select(*codec.BOX_COLUMNS).where(boxes.c.study_key == record.key)
    # An older box changes only by a split, which makes it the parent of a new one.
    split = set()
    for box in map(codec.box_from, _in_chunks(connection, query, boxes, after=known)):
        if 0 < box.parent <= known:
            split.add(box.parent)
        yield box
    parents = sorted(split)
    for start in range(0, len(parents), CHUNK):
        some = query.where(boxes.c.id.in_(parents[start : start + CHUNK]))
        yield from map(codec.box_from, connection.execute(some).all())


def _in_chunks(connection: Connection, query: Any, table: Table, after: int) -> Iterator[Any]:
    """Ids have no gaps, so a range of ids is a page, whatever plan the database picks."""
    while True:
        page = query.where(table.c.id.between(after + 1, after + CHUNK)).order_by(table.c.id)
        rows = connection.execute(page).all()
        yield from rows
        if len(rows) < CHUNK:
            return
        after += CHUNK


def find_lease(connection: Connection, study_key: int, trial: int, secret: str) -> Lease | None:
    key = {"study_key": study_key, "trial": trial, "secret": secret}
    row = connection.execute(_LEASE, key).first()
    return codec.lease_from(row) if row else None


def leases_of(connection: Connection, study_key: int, trial: int) -> list[Lease]:
    rows = connection.execute(_LEASES.where(leases.c.trial == trial), {"study_key": study_key})
    return [codec.lease_from(row) for row in rows]


def leases_asked(connection: Connection, study_key: int, ask_keys: Collection[str]) -> list[Lease]:
    if connection.dialect.name == "postgresql" and ask_keys:
        rows = _ASKED_WITH_ANY.run(connection, {"keys": list(ask_keys)}).fetchall()
    else:
        rows = [row for key in ask_keys for row in _ASKED_WITH_ONE.run(connection, {"key": key})]
    return [codec.lease_from(row[1:]) for row in rows if row[0] == study_key]

"""Writing what a transaction changed in a study, and reading what others have changed.

Each takes a fixed number of statements, over rows that do not grow in number with the study.
"""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from sqlalchemy import Connection, Table, any_, bindparam, delete, insert, select, text, update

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
    retractions,
    revisions,
    shared_queues,
    studies,
    study_constraints,
    trials,
    users,
)
from lipgrad_service.storage.waiting import RowLock

# What is read at a time, so that loading a study takes little more memory than it keeps.
CHUNK = 5000  # Rows, or fewer trials if they could hold more numbers than this:
CHUNK_NUMBERS = 2_000_000

_FIXED = ("key", "id", "owner_id", "request_digest", "created_at")
_REVISED = ("name", "queue", "definition", "revisions", "rebuilt_in", "restarted_in")
_CHANGING = [name for name in codec.STUDY_FIELDS if name not in (*_FIXED, *_REVISED)]
_UPDATE = update(studies).where(studies.c.key == bindparam("study_key"))
_WRITE = Write(
    [trials, details, boxes, leases, improvements],
    _UPDATE.values({name: bindparam(name) for name in [*_CHANGING, "solver_state"]}),
)
_REVISE = Write(
    [revisions, retractions], _UPDATE.values({name: bindparam(f"new_{name}") for name in _REVISED})
)

PROVIDER = (
    select(shared_queues.c.provider_id)
    .join(queue_members)
    .where(shared_queues.c.name == studies.c.queue, queue_members.c.user_id == studies.c.owner_id)
    .scalar_subquery()
)
_LEASE_CAP = select(users.c.max_leases).where(users.c.id == studies.c.owner_id).scalar_subquery()
_TRIALS = studies.c.completed + studies.c.failed + studies.c.pending
_HEAD = select(
    studies.c.version, Now(), PROVIDER, _LEASE_CAP, _TRIALS, *studies.c["completed", "rebuilt_in"]
).where(studies.c.id == bindparam("id"))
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
    rebuilt_in: int = 0


class Rows(NamedTuple):
    """Changes that are ready to be written. A table's rows leave out the study's key."""

    tables: Sequence[Sequence[Row]]
    study: dict[str, Any]
    revised: "_Revised | None" = None


class _Revised(NamedTuple):
    tables: Sequence[Sequence[Row]]
    study: dict[str, Any]
    declared: str | None  # For `study_constraints`.
    is_rebuilt: bool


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
        codec.vertex_row(v, dimension, attempts.get(v.id, 0), version, changes.arrivals[v.id])
        for v in changes.solver.vertices
    ]
    detail_rows = [row for new in changes.results if (row := codec.details_row(*new))]
    box_rows = [codec.box_row(box, dimension) for box in changes.solver.boxes]
    # A trial's old lease must close before the index allows its new one.
    ordered = sorted(changes.leases, key=lambda lease: lease.state == "live")
    lease_rows = [codec.lease_row(lease, version) for lease in ordered]
    values = {name: getattr(record, name) for name in _CHANGING}
    values["summary"] = codec.to_json(record.summary)
    values["solver_state"] = codec.to_json(changes.solver.state)
    tables = (trial_rows, detail_rows, box_rows, lease_rows, changes.improvements)
    return Rows(tables, values, _revised(changes) if changes.revisions else None)


def _revised(changes: StudyChanges) -> _Revised:
    record, made = changes.record, changes.revisions
    values = {f"new_{name}": getattr(record, name) for name in _REVISED}
    values["new_definition"], declared = codec.definition_texts(record.definition)
    retracted = [(trial, revision.number) for revision in made for trial in revision.retracted]
    tables = (list(map(codec.revision_row, made)), retracted)
    return _Revised(tables, values, declared, record.rebuilt_in == record.version)


def write(connection: Connection, study_key: int, changes: Rows) -> None:
    def run(statement: Write, part: Rows | _Revised) -> None:
        tables = [[(study_key, *row) for row in table] for table in part.tables]
        statement.run(connection, tables, part.study | {"study_key": study_key})

    revised = changes.revised
    if revised and revised.is_rebuilt:
        for table in (improvements, study_constraints):
            connection.execute(delete(table).where(table.c.study_key == study_key))
        if revised.declared:
            row = {"study_key": study_key, "declared": revised.declared}
            connection.execute(insert(study_constraints), row)
    run(_WRITE, changes)
    if revised:
        run(_REVISE, revised)


def read(
    connection: Connection, study_id: str, version: int, box_count: int
) -> StudyChanges | None:
    """The changes since a copy had this version and this many boxes; all of it from version 0.

    Trials and boxes stream from the connection, and `attempts` and `arrivals` fill meanwhile.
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
    arrivals: dict[int, float] = {}

    def vertices() -> Iterator[VertexRecord]:
        for found in _trial_rows(connection, record, version):
            vertex, (used, written_in, completed_at) = codec.vertex_from(found), found[-3:]
            if used:
                attempts[vertex.id] = used
            if vertex.result:
                arrivals[vertex.id] = completed_at or record.created_at
            if written_in < record.rebuilt_in:
                lattice = None if written_in < record.restarted_in else vertex.lattice
                vertex = vertex._replace(lattice=lattice, mark="unexamined")
            yield vertex

    solver = Changes(
        vertices(), _boxes(connection, record, box_count), json.loads(row.solver_state)
    )
    return StudyChanges(record, solver, attempts, arrivals, changed)


def _trial_rows(connection: Connection, record: StudyRecord, version: int) -> Iterable[Any]:
    query = select(*codec.VERTEX_COLUMNS, *trials.c["attempts", "version", "completed_at"])
    query = query.where(trials.c.study_key == record.key)
    size = min(CHUNK, CHUNK_NUMBERS // record.numbers_per_trial + 1)
    if not version:
        return _in_chunks(connection, query, trials, 0, size)
    if size == CHUNK:  # Sorting here keeps the planner on the index of versions.
        return sorted(connection.execute(query.where(trials.c.version > version)))
    newer = (trials.c.study_key == record.key, trials.c.version > version)
    ids = connection.scalars(select(trials.c.id).where(*newer)).all()
    return _with_ids(connection, query, trials, ids, size)


def _boxes(connection: Connection, record: StudyRecord, known: int) -> Iterator[BoxRecord]:
    query = select(*codec.BOX_COLUMNS).where(boxes.c.study_key == record.key)
    # An older box changes only by a split, which makes it the parent of a new one.
    split = set()
    new = islice(_in_chunks(connection, query, boxes, known, CHUNK), record.box_count - known)
    for box in map(codec.box_from, new):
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


def delivered_by(connection: Connection, study_key: int, worker: str) -> Sequence[int]:
    """The trials whose results came from workers of this name."""
    which = (leases.c.study_key == study_key, leases.c.state == "accepted")
    return connection.scalars(select(leases.c.trial).where(*which, leases.c.worker == worker)).all()


def leases_asked(connection: Connection, study_key: int, ask_keys: Collection[str]) -> list[Lease]:
    if connection.dialect.name == "postgresql":
        found = _ASKED_WITH_ANY.run(connection, {"keys": list(ask_keys)}).fetchall()
    else:
        found = [row for key in ask_keys for row in _ASKED_WITH_ONE.run(connection, {"key": key})]
    return [codec.lease_from(row[1:]) for row in found if row[0] == study_key]

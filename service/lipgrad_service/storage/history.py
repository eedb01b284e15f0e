"""A study's past: its revisions, and what its charts need. Only improvements are unbounded."""

from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, select, text

from lipgrad.stored import Freed, VertexRecord, freed_in
from lipgrad_service.records import Improvement, Lease, Revision, StudyRecord
from lipgrad_service.storage import codec
from lipgrad_service.storage.schema import improvements, leases, revisions, studies, trials


def all_improvements(connection: Connection, study: StudyRecord) -> list[Improvement]:
    query = select(*improvements.c[Improvement._fields]).where(
        improvements.c.study_key == study.key
    )
    return [Improvement(*row) for row in connection.execute(query.order_by(improvements.c.results))]


def latest_improved(connection: Connection, study: StudyRecord, count: int) -> Sequence[int]:
    """The trials of the latest improvements."""
    query = select(improvements.c.trial).where(improvements.c.study_key == study.key)
    return connection.scalars(query.order_by(improvements.c.results.desc()).limit(count)).all()


def vertices(connection: Connection, study: StudyRecord, ids: Sequence[int]) -> list[VertexRecord]:
    """Without the matrices of their results."""
    which = (trials.c.study_key == study.key, trials.c.id.in_(ids))
    query = select(*codec.OUTLINE_COLUMNS).where(*which).order_by(trials.c.id)
    return [codec.vertex_from(row) for row in connection.execute(query)]


def freed(connection: Connection, study: StudyRecord) -> list[Freed]:
    state = connection.scalar(select(studies.c.solver_state).where(studies.c.key == study.key))
    return freed_in(codec.from_json(state) or {})


def infos(
    connection: Connection, study: StudyRecord, ids: Sequence[int]
) -> Iterator[tuple[int, Any]]:
    """What came with the results of these trials."""
    which = (trials.c.study_key == study.key, trials.c.id.in_(ids))
    for trial, info in connection.execute(select(trials.c.id, codec.RESULT_INFO).where(*which)):
        yield trial, codec.from_json(info)


def latest_leases(connection: Connection, study: StudyRecord, count: int) -> list[Lease]:
    """Those of the newest trials, and any that are live."""
    query = select(*codec.LEASE_COLUMNS).where(leases.c.study_key == study.key)
    newest = connection.execute(query.order_by(leases.c.trial.desc()).limit(count)).all()
    live = connection.execute(query.where(text("leases.state = 'live'")).limit(count)).all()
    found = {(row.trial, row.secret): codec.lease_from(row) for row in (*newest, *live)}
    return sorted(found.values(), key=lambda lease: lease.opened_at)


def revision_page(
    connection: Connection, study: StudyRecord, after: int, limit: int
) -> list[Revision]:
    query = select(revisions).where(revisions.c.study_key == study.key, revisions.c.number > after)
    found = connection.execute(query.order_by(revisions.c.number).limit(limit))
    return [codec.revision_from(row) for row in found]


def queues_left(connection: Connection, study: StudyRecord, since: float) -> Sequence[str]:
    query = select(revisions.c.queue_left).where(
        revisions.c.study_key == study.key,
        revisions.c.at >= since,
        revisions.c.queue_left.is_not(None),
    )
    return connection.scalars(query).all()

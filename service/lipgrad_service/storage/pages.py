"""Pages of a study's trials and boxes. Each is a range of an index."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, or_, select, text, union_all

from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.values import Point
from lipgrad.stored import BoxRecord, VertexRecord
from lipgrad_service.records import Lease, StudyRecord
from lipgrad_service.storage import codec
from lipgrad_service.storage.schema import boxes, details, leases, studies, trials

_LAST_ID = 2**31 - 1
# Literal conditions, so that both planners see that the partial indexes apply.
_OPEN = text("trials.state <> 'completed'")
_MINIMUM = text("trials.mark = 'minimum'")

_HISTORY = select(*codec.VERTEX_COLUMNS, trials.c.attempts, codec.GIVEN_INFO)


class TrialHistory(NamedTuple):
    vertex: VertexRecord
    attempts: int
    leases: list[Lease]  # Oldest first.
    info: Any  # What came with a given result.


def trial_page(
    connection: Connection,
    study: StudyRecord,
    after: int,
    limit: int,
    state: str | None = None,
    newest_first: bool = False,
) -> list[TrialHistory]:
    own = trials.c.study_key == study.key
    order = trials.c.id.desc() if newest_first else trials.c.id.asc()
    wanted = [trials.c.id < (after or _LAST_ID) if newest_first else trials.c.id > after]
    if state is not None:
        wanted.append(trials.c.state == state)
    if state in ("pending", "failed"):  # SQLite takes their index only if it covers the query.
        ids = select(trials.c.id).where(own, _OPEN, *wanted).order_by(order).limit(limit)
        return trials_by_id(connection, study, connection.scalars(ids).all())
    return _histories(connection, study, _HISTORY.where(*wanted).order_by(order).limit(limit))


def trials_by_id(
    connection: Connection, study: StudyRecord, ids: Sequence[int]
) -> list[TrialHistory]:
    """In the order given."""
    found = _histories(connection, study, _HISTORY.where(trials.c.id.in_(ids)))
    return sorted(found, key=lambda history: ids.index(history.vertex.id))


def _histories(connection: Connection, study: StudyRecord, query: Any) -> list[TrialHistory]:
    rows = connection.execute(query.where(trials.c.study_key == study.key)).all()
    history = _leases_of(connection, study, [row.id for row in rows])
    return [
        TrialHistory(
            codec.vertex_from(row), row.attempts, history[row.id], codec.from_json(row.info)
        )
        for row in rows
    ]


def infos(connection: Connection, study: StudyRecord, after: int, limit: int) -> Iterator[Any]:
    """What came with the results of a range of trials, and with the attempts at the others."""
    reported = (
        select(leases.c.trial, leases.c.info)
        .join_from(leases, trials)
        .where(or_(leases.c.state == "accepted", _OPEN))
    )
    parts = [
        query.where(
            table.c.study_key == study.key,
            table.c.trial.between(after + 1, after + limit),
            table.c.info.is_not(None),
        )
        for table, query in ((leases, reported), (details, select(*details.c["trial", "info"])))
    ]
    for _, info in connection.execute(union_all(*parts).order_by("trial")):
        yield codec.from_json(info)


def best(connection: Connection, study: StudyRecord) -> Evaluation | None:
    """The study's row holds the best result, unless that is more than f and a gradient."""
    noted = study.summary["best"]
    if not noted or "f" in noted:
        return Evaluation.from_plain(noted) if noted else None
    which = (trials.c.study_key == study.key, trials.c.id == noted["id"])
    row = connection.execute(select(*codec.VERTEX_COLUMNS).where(*which)).first()
    return codec.vertex_from(row).result if row else None  # The study may just have been deleted.


def values_at(
    connection: Connection, study: StudyRecord, points: Sequence[Point]
) -> dict[Point, float | None]:
    """The first f of each of these points that has a trial. It reads all of the study's."""
    texts = {codec.to_json(x): x for x in points}
    which = (trials.c.study_key == study.key, trials.c.x.in_(texts))
    query = select(*trials.c["x", "f"]).where(*which).order_by(trials.c.id.desc())
    return {texts[x]: f for x, f in connection.execute(query)}


def _leases_of(
    connection: Connection, study: StudyRecord, ids: list[int]
) -> dict[int, list[Lease]]:
    history = defaultdict(list)
    if ids:
        low, high = min(ids), max(ids)
        gapless = high - low < len(ids)
        which = leases.c.trial.between(low, high) if gapless else leases.c.trial.in_(ids)
        query = select(*codec.LEASE_COLUMNS).where(leases.c.study_key == study.key, which)
        found = [codec.lease_from(row) for row in connection.execute(query)]
        for lease in sorted(found, key=lambda lease: (lease.opened_at, lease.closed_at or 1e300)):
            history[lease.trial].append(lease)
    return history


def _now(column: Any, study: StudyRecord) -> Any:
    return select(column).where(studies.c.key == study.key).scalar_subquery()


def minima(connection: Connection, study: StudyRecord, limit: int) -> list[VertexRecord]:
    order: Any = trials.c.f if study.definition["direction"] == "minimize" else trials.c.f.desc()
    query = select(*codec.OUTLINE_COLUMNS).where(trials.c.study_key == study.key, _MINIMUM)
    # As a difference, so that no planner takes the index of versions instead.
    query = query.where(trials.c.version - _now(studies.c.rebuilt_in, study) >= 0)
    rows = connection.execute(query.order_by(order, trials.c.id).limit(limit))
    return [codec.vertex_from(row) for row in rows]


def box_page(
    connection: Connection, study: StudyRecord, after: int, limit: int
) -> Sequence[tuple[BoxRecord, VertexRecord]]:
    """Boxes with their trial vertices; none if the partition has been restarted meanwhile."""
    page = (
        boxes.c.id > after,
        boxes.c.id <= min(after + limit, study.box_count),
        _now(studies.c.restarted_in, study) == study.restarted_in,
    )
    query = select(*codec.BOX_COLUMNS).where(boxes.c.study_key == study.key, *page)
    found = [codec.box_from(row) for row in connection.execute(query.order_by(boxes.c.id))]
    wanted = trials.c.id.in_({box.vertex for box in found})
    rows = connection.execute(
        select(*codec.OUTLINE_COLUMNS).where(trials.c.study_key == study.key, wanted)
    )
    vertices = {row.id: codec.vertex_from(row) for row in rows}
    return [(box, vertices[box.vertex]) for box in found]

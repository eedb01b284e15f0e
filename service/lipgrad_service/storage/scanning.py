"""A few columns of a range of trials, for orders and conditions that no index serves."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, exists, select

from lipgrad.stored import VertexRecord
from lipgrad_service.records import StudyRecord
from lipgrad_service.storage import codec
from lipgrad_service.storage.schema import leases, trials

Column = Literal["id", "f", "x", "constraints", "info"]


class Conditions(NamedTuple):
    """None lets all trials pass."""

    state: str | None = None
    source: str | None = None
    worker: str | None = None  # It has made an attempt.


def scan(
    connection: Connection,
    study: StudyRecord,
    ids: range,
    conditions: Conditions,
    column: Column,
    with_vertex: bool,
) -> Iterator[tuple[int, Any, VertexRecord | None]]:
    """Each trial's id and `column`. Its vertex takes several times as long to read."""
    wanted = [trials.c.study_key == study.key, trials.c.id.between(ids[0], ids[-1])]
    for name in ("state", "source"):
        if (value := getattr(conditions, name)) is not None:
            wanted.append(trials.c[name] == value)
    if conditions.worker is not None:
        wanted.append(exists().where(*codec.OWN_LEASES, leases.c.worker == conditions.worker))
    chosen = codec.RESULT_INFO if column == "info" else trials.c[column]
    query = select(*(codec.OUTLINE_COLUMNS if with_vertex else [trials.c.id]), chosen.label("held"))
    for row in connection.execute(query.where(*wanted)).all():
        held = row[-1] if column in ("id", "f") else codec.from_json(row[-1])
        yield row[0], held, codec.vertex_from(row) if with_vertex else None

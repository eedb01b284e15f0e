"""A few columns of a range of trials, for orders and conditions that no index serves."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, exists, null, select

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
    with_constraints: bool,
) -> Iterator[tuple[int, Any, list[float] | None]]:
    """Each trial's id and `column`, and its constraints if it has a result and they are wanted."""
    wanted = [trials.c.study_key == study.key, trials.c.id.between(ids[0], ids[-1])]
    for name in ("state", "source"):
        if (value := getattr(conditions, name)) is not None:
            wanted.append(trials.c[name] == value)
    if conditions.worker is not None:
        wanted.append(exists().where(*codec.OWN_LEASES, leases.c.worker == conditions.worker))
    chosen = codec.RESULT_INFO if column == "info" else trials.c[column]
    outputs = (trials.c.f, trials.c.constraints) if with_constraints else (null(), null())
    rows = connection.execute(select(trials.c.id, chosen, *outputs).where(*wanted)).all()
    for trial, value, f, constraints in rows:
        value = value if column in ("id", "f") else codec.from_json(value)
        yield trial, value, None if f is None else codec.from_json(constraints) or []

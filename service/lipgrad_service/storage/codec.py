"""Records as rows, and back. Floats survive exactly, since JSON text holds their `repr`."""

import json
import sys
from collections.abc import Sequence
from dataclasses import fields
from functools import lru_cache
from typing import Any

from lipgrad import lattice
from lipgrad.records import VertexRecord
from lipgrad_service.records import Lease, StudyRecord
from lipgrad_service.storage.schema import leases, studies, trials

STUDY_COLUMNS = [studies.c[field.name] for field in fields(StudyRecord)]
LEASE_COLUMNS = [leases.c[field.name] for field in fields(Lease)]
VERTEX_COLUMNS = list(trials.c["id", "x", "source", "state", "f", "gradient", "lattice", "mark"])

_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
_intern: Any = sys.intern  # A million trials then share a few strings.


def to_json(value: Any) -> str | None:
    return None if value is None else _encode(value)


def from_json(text: str | None) -> Any:
    return None if text is None else json.loads(text)


def study_from(row: Any) -> StudyRecord:
    record = StudyRecord(*row[: len(STUDY_COLUMNS)])
    record.definition, record.summary = json.loads(row.definition), json.loads(row.summary)
    return record


def lease_from(row: Sequence[Any]) -> Lease:
    *plain, info, f, gradient = row
    lease = Lease(*plain)
    lease.info, lease.f, lease.gradient = from_json(info), f, from_json(gradient)
    return lease


def lease_row(lease: Lease) -> dict[str, Any]:
    row = {name: getattr(lease, name) for name in Lease.__slots__}
    row["info"], row["gradient"] = to_json(lease.info), to_json(lease.gradient)
    return row


def vertex_from(row: Any) -> VertexRecord:
    trial, x, source, state, f, gradient, point, mark = row[:8]
    return VertexRecord(
        trial,
        tuple(json.loads(x)),
        _intern(source),
        state,
        f,
        None if gradient is None else tuple(json.loads(gradient)),
        None if point is None else lattice.pack(json.loads(point)),
        _intern(mark),
    )


def vertex_row(vertex: VertexRecord, dimension: int) -> dict[str, Any]:
    point = None if vertex.lattice is None else lattice.unpack(vertex.lattice, dimension)
    return {
        "id": vertex.id,
        "x": to_json(vertex.x),
        "source": vertex.source,
        "state": vertex.status,
        "f": vertex.f,
        "gradient": to_json(vertex.gradient),
        "lattice": to_json(point),
        "mark": vertex.mark,
    }


@lru_cache(maxsize=4096)
def orientation_text(orientation: int, dimension: int) -> str:
    """A sign per free parameter: "+" if the box extends away from the starting corner."""
    return "".join("+-"[orientation >> axis & 1] for axis in range(dimension))


@lru_cache(maxsize=4096)
def orientation_from(signs: str) -> int:
    return sum(1 << axis for axis, sign in enumerate(signs) if sign == "-")

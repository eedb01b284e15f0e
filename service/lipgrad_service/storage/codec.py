"""Records as rows, and back. Floats survive exactly, as JSON text."""

import sys
from collections.abc import Sequence
from dataclasses import fields
from functools import lru_cache
from operator import attrgetter
from typing import Any

from lipgrad.problem.evaluation import Evaluation
from lipgrad.stored import BoxRecord, VertexRecord, pack, unpack
from lipgrad_service.json_codec import dumps, loads
from lipgrad_service.records import Lease, StudyRecord
from lipgrad_service.storage.schema import boxes, leases, studies, trials

STUDY_COLUMNS = [studies.c[field.name] for field in fields(StudyRecord)]
LEASE_COLUMNS = list(leases.c[*Lease.__slots__[:-1], "f", "gradient"])
VERTEX_COLUMNS = list(trials.c["id", "x", "source", "state", "f", "gradient", "lattice", "mark"])
BOX_COLUMNS = list(boxes.c["id", "parent", "trial", "orientation", "depth"])

_plain_fields = attrgetter(*Lease.__slots__[:-2])
_intern: Any = sys.intern  # A million trials then share a few strings.


def to_json(value: Any) -> str | None:
    return None if value is None else dumps(value).decode()


def from_json(text: str | None) -> Any:
    return None if text is None else loads(text)


def study_from(row: Any) -> StudyRecord:
    record = StudyRecord(*row[: len(STUDY_COLUMNS)])
    record.definition, record.summary = loads(row.definition), loads(row.summary)
    return record


def _result_from(f: float | None, gradient: str | None) -> Evaluation | None:
    if f is None:
        return None
    return Evaluation(f, None if gradient is None else tuple(loads(gradient)))


def _result_row(result: Evaluation | None) -> tuple[Any, ...]:
    return (result.f, to_json(result.gradient)) if result else (None, None)


def lease_from(row: Sequence[Any]) -> Lease:
    *plain, info, f, gradient = row
    lease = Lease(*plain)
    lease.info, lease.result = from_json(info), _result_from(f, gradient)
    return lease


def lease_row(lease: Lease) -> tuple[Any, ...]:
    return *_plain_fields(lease), to_json(lease.info), *_result_row(lease.result)


def vertex_from(row: Any) -> VertexRecord:
    trial, x, source, state, f, gradient, point, mark = row[:8]
    return VertexRecord(
        trial,
        tuple(loads(x)),
        _intern(source),
        state,
        _result_from(f, gradient),
        None if point is None else pack(loads(point)),
        _intern(mark),
    )


def vertex_row(vertex: VertexRecord, dimension: int) -> tuple[Any, ...]:
    trial, x, source, state, result, point, mark = vertex
    place = None if point is None else to_json(unpack(point, dimension))
    return trial, to_json(x), source, state, *_result_row(result), place, mark


def box_from(row: Sequence[Any]) -> BoxRecord:
    box, parent, trial, signs, depth = row
    return BoxRecord(box, parent, trial, _orientation_from(signs), depth)


def box_row(box: BoxRecord, dimension: int) -> tuple[Any, ...]:
    return box.id, box.parent, box.vertex, _orientation_text(box.orientation, dimension), box.depth


@lru_cache(maxsize=4096)
def _orientation_text(orientation: int, dimension: int) -> str:
    """A sign per free parameter: "+" if the box extends away from the starting corner."""
    return "".join("+-"[orientation >> axis & 1] for axis in range(dimension))


@lru_cache(maxsize=4096)
def _orientation_from(signs: str) -> int:
    return sum(1 << axis for axis, sign in enumerate(signs) if sign == "-")

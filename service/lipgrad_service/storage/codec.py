"""Records as rows, and back. Floats survive exactly, as JSON text."""

import sys
from collections.abc import Sequence
from dataclasses import fields
from functools import lru_cache
from operator import attrgetter
from typing import Any

from sqlalchemy import exists, func, null, select, text

from lipgrad.problem.evaluation import Evaluation
from lipgrad.stored import BoxRecord, VertexRecord, pack, unpack
from lipgrad_service.json_codec import dumps, loads
from lipgrad_service.records import Lease, Revision, StudyRecord
from lipgrad_service.storage.schema import (
    boxes,
    details,
    leases,
    retractions,
    studies,
    study_constraints,
    trials,
)

_CONSTRAINTS = select(study_constraints.c.declared).where(
    study_constraints.c.study_key == studies.c.key
)
_OWN_DETAILS = (details.c.study_key == trials.c.study_key, details.c.trial == trials.c.id)
_DERIVATIVES = select(details.c.derivatives).where(*_OWN_DETAILS).scalar_subquery()
_VERTEX = trials.c["id", "x", "source", "state", "f", "gradient", "lattice", "mark", "constraints"]
_RETRACTED = exists().where(
    retractions.c.study_key == trials.c.study_key, retractions.c.trial == trials.c.id
)

STUDY_FIELDS = [field.name for field in fields(StudyRecord)]
STUDY_COLUMNS = [*studies.c[*STUDY_FIELDS], _CONSTRAINTS.scalar_subquery().label("declared")]
LEASE_COLUMNS = list(leases.c[*Lease.__slots__[:-1], "f", "gradient", "more"])
VERTEX_COLUMNS = [*_VERTEX, _RETRACTED, _DERIVATIVES]
OUTLINE_COLUMNS = [*_VERTEX, _RETRACTED, null()]  # For readers that need no matrices.
GIVEN_INFO = select(details.c.info).where(*_OWN_DETAILS).scalar_subquery().label("info")
OWN_LEASES = (leases.c.study_key == trials.c.study_key, leases.c.trial == trials.c.id)
_ACCEPTED_INFO = select(leases.c.info).where(*OWN_LEASES, text("leases.state = 'accepted'"))
RESULT_INFO = func.coalesce(GIVEN_INFO, _ACCEPTED_INFO.scalar_subquery())
BOX_COLUMNS = list(boxes.c["id", "parent", "trial", "orientation", "depth"])

_APART = ("constraints", "linear")  # The keys of a definition that are in `study_constraints`.
_plain_fields = attrgetter(*Lease.__slots__[:-3])
_intern: Any = sys.intern  # A million trials then share a few strings.


def to_json(value: Any) -> str | None:
    return None if value is None else dumps(value).decode()


def from_json(stored: str | None) -> Any:
    return None if stored is None else loads(stored)


def study_from(row: Any) -> StudyRecord:
    record = StudyRecord(*row[: len(STUDY_FIELDS)])
    declared = from_json(row.declared) or {key: [] for key in _APART}
    record.definition, record.summary = loads(row.definition) | declared, loads(row.summary)
    return record


def definition_texts(definition: dict[str, Any]) -> tuple[str | None, str | None]:
    """For `studies`, and for `study_constraints` if the study has any."""
    declared = {key: definition[key] for key in _APART}
    rest = {key: value for key, value in definition.items() if key not in _APART}
    return to_json(rest), to_json(declared) if any(declared.values()) else None


def _result_from(
    f: float | None, gradient: str | None, constraints: str | None, more: str | None
) -> Evaluation | None:
    if f is None:
        return None
    if constraints is None and more is None:
        return Evaluation(f, None if gradient is None else tuple(loads(gradient)))
    plain = {"f": f, "gradient": from_json(gradient), "constraints": from_json(constraints)}
    return Evaluation.from_plain(plain | (from_json(more) or {}))


def _result_row(result: Evaluation | None) -> tuple[Any, ...]:
    return (result.f, to_json(result.gradient)) if result else (None, None)


def _rest_of(result: Evaluation | None, *stored: str) -> str | None:
    plain = result.plain() if result else {}
    return to_json({key: value for key, value in plain.items() if key not in stored} or None)


def lease_from(row: Sequence[Any]) -> Lease:
    *plain, info, f, gradient, more = row
    lease = Lease(*plain)
    lease.info, lease.result = from_json(info), _result_from(f, gradient, None, more)
    return lease


def lease_row(lease: Lease, version: int) -> tuple[Any, ...]:
    report = (to_json(lease.info), *_result_row(lease.result))
    more = _rest_of(lease.result, "f", "gradient")
    return *_plain_fields(lease), *report, version, more, lease.excused_at


def vertex_from(row: Any) -> VertexRecord:
    trial, x, source, state, f, gradient, point, mark, constraints, retracted, derivatives = row[
        :11
    ]
    return VertexRecord(
        trial,
        tuple(loads(x)),
        _intern(source),
        state,
        _result_from(f, gradient, constraints, derivatives),
        None if point is None else pack(loads(point)),
        _intern(mark),
        bool(retracted),
    )


def vertex_row(
    vertex: VertexRecord, dimension: int, attempts: int, version: int, arrival: float
) -> tuple[Any, ...]:
    trial, x, source, state, result, point, mark, _ = vertex
    place = None if point is None else to_json(unpack(point, dimension))
    constraints = to_json(result.constraints) if result and result.constraints else None
    first = (trial, to_json(x), source, state, *_result_row(result))
    return *first, place, mark, attempts, version, constraints, arrival or None


def details_row(trial: int, result: Evaluation) -> tuple[Any, ...] | None:
    parts = (to_json(result.info), _rest_of(result, "f", "gradient", "constraints"))
    return (trial, *parts) if any(parts) else None


def revision_from(row: Any) -> Revision:
    return Revision(row.number, row.at, row.author, **loads(row.change))


def revision_row(revision: Revision) -> tuple[Any, ...]:
    change = dict(zip(Revision._fields[3:], revision[3:], strict=True))
    return *revision[:3], to_json(change), revision.changed.get("queue", {}).get("old")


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

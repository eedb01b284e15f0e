"""Routes for the dashboard's charts. Large studies are thinned, but no improvement is dropped."""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import Annotated, TypeVar

from fastapi import Query, Response
from sqlalchemy import Connection
from typing_extensions import TypedDict

from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.influence import STEP, Influence, Sample, influence
from lipgrad.problem.values import Point
from lipgrad.stored import Source, VertexRecord, exclusion, fixed_for, without_placeholders
from lipgrad_service.api import describing, rendering, replies
from lipgrad_service.api.problems import Json
from lipgrad_service.api.routing import Call, router
from lipgrad_service.aside import aside
from lipgrad_service.errors import Invalid
from lipgrad_service.export import numbers_in
from lipgrad_service.queue.turn import Turn
from lipgrad_service.records import Improvement as Step
from lipgrad_service.records import Lease, StudyRecord
from lipgrad_service.states import LeaseState, TrialState
from lipgrad_service.storage import database, history, pages

T = TypeVar("T")
routes = router("charts")

SAMPLED = 1500  # Trials, apart from the improvements and the newest.
NEWEST = 100
LEASES = 400
CELLS = 1500
MINIMA = 20
INFO_NUMBERS = 50  # Of each trial.
AROUND_BEST = 200  # Improvements up to the best trial, and trials on each side of it.
AT_ONCE = 400  # Trials in one read.

Place = Annotated[int, Query(ge=0, description="A parameter's place in `x`, from 0.")]


class Improvement(TypedDict):
    results: int
    trial: int
    f: float
    at: str | None
    feasible: bool | None
    violation: float  # In tolerances, summed over the constraints.


class Dot(replies.Feasibility):
    id: int
    x: Sequence[float]
    f: float | None
    state: TrialState
    source: Source
    info: dict[str, float]  # Its first top-level numbers.


class Span(TypedDict):
    trial: int
    worker: str
    state: LeaseState
    started_at: str | None
    finished_at: str | None


class History(TypedDict):
    now: str | None
    improvements: list[Improvement]
    trials: list[Dot]
    is_sample: bool
    leases: list[Span]


class Effects(TypedDict):
    gradients: int
    step: float
    overall: list[float] | None
    near_best: list[float] | None


class Rectangle(TypedDict):
    x: list[float]
    y: list[float]
    divided: bool


class DiagramDot(TypedDict):
    d: float
    F: float
    on_hull: bool


class Slice(TypedDict):
    through: Sequence[float]
    boxes: list[Rectangle]
    diagram: list[DiagramDot]


@routes.get("/v1/studies/{study_id}/history", response_model=History)
async def get_history(call: Call, study_id: str) -> Response:
    """Every improvement of the best value, a sample of the trials, and the latest leases."""
    record = (await call.study(study_id, "read")).record
    read = call.service.database.read
    found = await read(history.all_improvements, record)
    minima = {vertex.id for vertex in await read(pages.minima, record, MINIMA)}
    ids = _sample(record.trial_count) | {step.trial for step in found} | minima
    vertices = await _counting(call, record, ids)
    infos = dict(await _in_parts(call, _info_numbers, record, ids))
    leases, now = await read(history.latest_leases, record, LEASES), await read(database.now)
    document = await aside(_history, record, found, vertices, infos, leases, now)
    return await rendering.document(document)


async def _counting(call: Call, study: StudyRecord, ids: set[int]) -> list[VertexRecord]:
    """Those of these trials that count."""

    def sift(vertices: list[VertexRecord]) -> list[VertexRecord]:
        problem = study.problem
        return [vertex for vertex in vertices if not exclusion(vertex, problem)]

    return await aside(sift, await _in_parts(call, history.vertices, study, ids))


async def _in_parts(
    call: Call,
    read: Callable[[Connection, StudyRecord, Sequence[int]], list[T]],
    study: StudyRecord,
    ids: set[int],
) -> list[T]:
    ordered, found = sorted(ids), []
    for start in range(0, len(ordered), AT_ONCE):
        found += await call.service.database.read(read, study, ordered[start : start + AT_ONCE])
    return found


def _info_numbers(
    connection: Connection, study: StudyRecord, ids: Sequence[int]
) -> list[tuple[int, dict[str, float]]]:
    return [
        (trial, dict(islice(numbers_in(info).items(), INFO_NUMBERS)))
        for trial, info in history.infos(connection, study, ids)
    ]


def _history(
    study: StudyRecord,
    found: list[Step],
    vertices: list[VertexRecord],
    infos: dict[int, dict[str, float]],
    leases: list[Lease],
    now: float,
) -> History:
    problem = study.problem
    dots = {
        v.id: Dot(
            id=v.id,
            x=v.x,
            f=v.result.f if v.result else None,
            state=v.status,
            source=v.source,
            info=infos.get(v.id, {}),
            **describing.feasibility(v.result, problem),
        )
        for v in vertices
    }
    results = {v.id: v.result for v in vertices if v.result}
    return History(
        now=describing.timestamp(now),
        improvements=[
            Improvement(
                results=count,
                trial=trial,
                f=f,
                at=describing.timestamp(at),
                feasible=dots[trial]["feasible"],
                violation=sum(problem.violations(results[trial].constraints)),
            )
            for count, trial, f, at in found
            if trial in results  # The study may just have been revised or deleted.
        ],
        trials=list(dots.values()),
        is_sample=study.trial_count > SAMPLED,
        leases=[
            Span(
                trial=lease.trial,
                worker=lease.worker,
                state=lease.state,
                started_at=describing.timestamp(lease.opened_at),
                finished_at=describing.timestamp(lease.closed_at),
            )
            for lease in leases
        ],
    )


def _sample(trials: int) -> set[int]:
    """One id from each run of `stride`. Its place varies, as the method's sources take turns."""
    stride = 1 << (trials // (SAMPLED + 1)).bit_length()
    spread = (start + (start * 2654435761 >> 16) % stride for start in range(1, trials + 1, stride))
    return {*spread, *range(max(trials - NEWEST, 0) + 1, trials + 1)}


@routes.get("/v1/studies/{study_id}/influence", response_model=Effects)
async def get_influence(call: Call, study_id: str) -> Response:
    """How far f changes with each parameter, from the `gradients` of a sample of the trials.

    `overall` is its typical rise and fall along the parameter's range. `near_best` is its change
    when that parameter alone leaves the best point by the part `step` of its range.
    """
    record = (await call.study(study_id, "read")).record
    read = call.service.database.read
    ids, noted = _sample(record.trial_count), record.summary["best"]
    if best := await read(pages.best, record):
        ids.update(range(noted["id"] - AROUND_BEST, noted["id"] + AROUND_BEST))
        ids.update(await read(history.latest_improved, record, AROUND_BEST))
    vertices, freed = await _counting(call, record, ids), await read(history.freed, record)

    def sample(trial: int, x: Point, result: Evaluation) -> Sample:
        return x, without_placeholders(result, fixed_for(trial, x, freed, record.problem))

    def measure() -> Influence:
        samples = [sample(v.id, v.x, v.result) for v in vertices if v.result]
        centre = sample(noted["id"], tuple(noted["x"]), best) if best else None
        return influence(record.problem, samples, centre)

    found = await aside(measure)
    return Json(vars(found) | {"step": STEP})


@routes.get("/v1/studies/{study_id}/slice", response_model=Slice)
async def get_slice(call: Call, study_id: str, x: Place = 0, y: Place = 0) -> Response:
    """The partition along two parameters through the best point, and its (d, F) diagram."""
    record = (await call.study(study_id, "read")).record
    parameters = await aside(lambda: record.problem.parameters)
    for name, place in (("x", x), ("y", y)):
        if place >= len(parameters):
            raise Invalid(f"the study has only {len(parameters)} parameters", name)

    def look(turn: Turn) -> Slice:
        through, cells = turn.study.solver.cut([x, y], CELLS)
        boxes = [
            Rectangle(x=sorted((a[x], b[x])), y=sorted((a[y], b[y])), divided=divided)
            for a, b, divided in cells
        ]
        dots = [DiagramDot(d=d, F=F, on_hull=on) for d, F, on in turn.study.solver.diagram()]
        return Slice(through=through, boxes=boxes, diagram=dots)

    return Json(await call.service.lanes.run(study_id, look, is_long=True))

"""Routes that read a study's trials, minima and partition."""

import asyncio
from collections.abc import AsyncIterator
from functools import partial
from typing import Annotated, Literal

from fastapi import Query, Response
from fastapi.responses import StreamingResponse
from sqlalchemy import Connection

from lipgrad.problem.space import Space
from lipgrad.problem.statement import Problem
from lipgrad.stored import BoxRecord, Lattice, Source, VertexRecord
from lipgrad_service import export
from lipgrad_service.api import describing, rendering, replies
from lipgrad_service.api.fields import Name
from lipgrad_service.api.routing import Call, router
from lipgrad_service.api.selecting import Selection, select
from lipgrad_service.api.studies import PAGE, After, Limit, check_limit
from lipgrad_service.aside import aside
from lipgrad_service.records import StudyRecord
from lipgrad_service.service import Service
from lipgrad_service.states import TrialState
from lipgrad_service.storage import pages
from lipgrad_service.storage.pages import TrialHistory
from lipgrad_service.storage.scanning import Conditions

routes = router("results")

PART_NUMBERS = 500_000  # That the trials of one read for a page could hold.
BOXES_AT_ONCE = 250
# An export goes in small pages, and makes way for workers' requests between them.
EXPORT_PAGE = 40  # Trials, or fewer if their matrices could hold more numbers than this:
EXPORT_NUMBERS = 40_000
INFO_PAGE = 500  # Trials, in the pass that finds the columns.
EXPORT_PAUSE = 0.005  # Seconds.
MEDIA_TYPES = {"csv": "text/csv", "jsonl": "application/x-ndjson"}

_Placed = tuple[BoxRecord, VertexRecord]


@routes.get("/v1/studies/{study_id}/trials", response_model=replies.Page[replies.Trial])
async def list_trials(
    call: Call,
    study_id: str,
    after: After = 0,
    limit: Limit = PAGE,
    state: TrialState | None = None,
    order: Literal["oldest", "newest", "ascending", "descending"] = "oldest",
    sort: Annotated[str, Query(description="id, f, x.NAME, constraint.NAME or info.NAME")] = "id",
    feasible: bool | None = None,
    excluded: bool | None = None,
    source: Source | None = None,
    worker: Annotated[Name | None, Query(description="One that has made an attempt.")] = None,
) -> Response:
    """Trials that lack the value to `sort` by come last, in either order."""
    record = await _readable(call, study_id, limit)
    problem, descending = await _problem(record), order in ("newest", "descending")
    selection = Selection(sort, descending, Conditions(state, source, worker), feasible, excluded)
    ids = None
    if not selection.is_indexed:
        ids = await select(call.service.database, record, problem, selection, after, limit + 1)

    def read(connection: Connection, after: int, limit: int) -> list[tuple[int, TrialHistory]]:
        if ids is None:
            found = pages.trial_page(connection, record, after, limit, state, descending)
        else:
            start = ids.index(after) + 1 if after in ids else 0
            found = pages.trials_by_id(connection, record, ids[start : start + limit])
        return [(history.vertex.id, history) for history in found]

    describe = partial(describing.trial, problem=problem)
    part = min(PART_NUMBERS // record.numbers_per_trial + 1, PAGE)
    return await rendering.page(call.service.database, read, describe, after, limit, part)


@routes.get("/v1/studies/{study_id}/minima", response_model=replies.Minima)
async def list_minima(call: Call, study_id: str, limit: Limit = 20) -> Response:
    """The distinct local optima that descents converged to, best first, or why there are none."""
    record = await _readable(call, study_id, limit)
    found = await call.service.database.read(pages.minima, record, limit)
    problem = await _problem(record)
    items = (describing.result(vertex.id, vertex.x, vertex.result, problem) for vertex in found)
    reason = None if found else record.summary.get("no_minima")
    if not found and reason is None:  # The first release's summaries do not have it.
        reason = await call.service.lanes.run(study_id, lambda t: t.study.solver.why_no_minima)
    return await rendering.document({"items": items, "next": None, "reason": reason})


@routes.get("/v1/studies/{study_id}/partition", response_model=replies.Page[replies.Box])
async def list_boxes(call: Call, study_id: str, after: After = 0, limit: Limit = PAGE) -> Response:
    """The boxes, in the user's units. Pause the study for pages that fit together exactly."""
    record = await _readable(call, study_id, limit)
    parameters = (await _problem(record)).parameters
    lattice = Lattice(Space(parameters, "minimize", record.definition["corner"]))

    def read(connection: Connection, after: int, limit: int) -> list[tuple[int, _Placed]]:
        return [(found[0].id, found) for found in pages.box_page(connection, record, after, limit)]

    def describe(found: _Placed) -> replies.Box:
        box, vertex = found
        near = lattice.corner(vertex.lattice or 0)
        far = lattice.far_corner(vertex.lattice or 0, box.orientation, box.depth)
        low, high = list(map(min, near, far)), list(map(max, near, far))
        return replies.Box(id=box.id, trial=box.vertex, depth=box.depth, low=low, high=high)

    return await rendering.page(call.service.database, read, describe, after, limit, BOXES_AT_ONCE)


@routes.get(
    "/v1/studies/{study_id}/export",
    response_class=StreamingResponse,
    responses={200: {"content": {media_type: {} for media_type in MEDIA_TYPES.values()}}},
)
async def export_trials(
    call: Call, study_id: str, format: Literal["csv", "jsonl"] = "csv"
) -> Response:
    """Every trial, streamed at full precision."""
    record = await _readable(call, study_id)
    headers = {"Content-Disposition": f'attachment; filename="{record.id}.{format}"'}
    chunks = _export(call.service, record, format)
    return StreamingResponse(chunks, media_type=MEDIA_TYPES[format], headers=headers)


async def _export(service: Service, record: StudyRecord, format: str) -> AsyncIterator[str]:
    problem, write = await _problem(record), export.json_lines
    if format == "csv":
        table = export.Table(problem, may_exclude=record.rebuilt_in > 0)

        def note_infos(connection: Connection, after: int) -> None:
            table.add_columns(pages.infos(connection, record, after, INFO_PAGE))

        async for after in _in_pages(service, record, INFO_PAGE):
            await service.database.read(note_infos, after)
        yield await aside(table.header)
        write = table.rows
    size = min(EXPORT_NUMBERS // record.numbers_per_trial + 1, EXPORT_PAGE)
    async for after in _in_pages(service, record, size):
        page = await service.database.read(pages.trial_page, record, after, size)
        # Breaking off tells the client that its file is not whole.
        if len(page) < min(size, record.trial_count - after):
            raise RuntimeError(f"study {record.id} was deleted during its export")
        yield await aside(write, (describing.trial(history, problem) for history in page))


async def _in_pages(service: Service, record: StudyRecord, size: int) -> AsyncIterator[int]:
    for after in range(0, record.trial_count, size):
        if service.lanes.is_busy:
            await asyncio.sleep(EXPORT_PAUSE)
        yield after


async def _problem(record: StudyRecord) -> Problem:
    return await aside(Problem.described, record.definition)


async def _readable(call: Call, study_id: str, limit: int = 0) -> StudyRecord:
    record = (await call.study(study_id, "read")).record
    check_limit(call, limit)
    return record

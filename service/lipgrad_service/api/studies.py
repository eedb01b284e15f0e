"""Routes that create, read, change and delete studies."""

import hashlib
import json
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, TypeVar

from fastapi import Query, Response
from sqlalchemy import Connection

from lipgrad.problem.evaluation import Evaluation
from lipgrad_service import access
from lipgrad_service.api import describing, rendering, replies, requests, unserved
from lipgrad_service.api.fields import MAX_INT, Name, at_most, storable, user_data
from lipgrad_service.api.problems import Json
from lipgrad_service.api.routing import Call, router
from lipgrad_service.aside import aside
from lipgrad_service.errors import Invalid, Unavailable
from lipgrad_service.queue import managing, steering, sweeping
from lipgrad_service.queue.managing import Seed
from lipgrad_service.queue.signals import study_topic
from lipgrad_service.queue.turn import Turn
from lipgrad_service.records import Revision, StudyRecord
from lipgrad_service.settings import Settings
from lipgrad_service.storage import history, pages, studies

T = TypeVar("T")
log = logging.getLogger(__name__)
routes = router("studies")

After = Annotated[int, Query(ge=0, le=MAX_INT, description="The `next` of the page before.")]
_Shown = tuple[StudyRecord, str, Evaluation | None]
Limit = Annotated[int, Query(ge=1, le=MAX_INT)]
PAGE = 100
STUDIES_AT_ONCE = 20  # Read for a page. Each may have a megabyte of matrices.
REVISIONS_AT_ONCE = 5  # Likewise, of linear constraints.


def check_limit(call: Call, limit: int) -> None:
    at_most(limit, max(call.service.settings.max_batch, PAGE), "limit")


@routes.post(
    "/v1/studies",
    status_code=201,
    response_model=replies.Study,
    responses={200: {"model": replies.Study, "description": "This very study exists already"}},
)
async def create_study(call: Call, body: requests.NewStudy) -> Response:
    service = call.service
    request, seeds, digest = await call.compute(_read_study, body, service.settings)
    record, is_new = await managing.create(service.database, call.principal, request, seeds, digest)
    if is_new:
        facts = {"study": record.id, "name": record.name, "user": call.principal.user}
        log.info("study created", extra={"facts": facts})
        service.signals.study_changed(record.id, record.queue, record.state, record.available)
    reply = await _described(call, studies.Owned(record, call.principal.user))
    return Json(reply, 201 if is_new else 200)


def _read_study(
    body: requests.NewStudy, settings: Settings
) -> tuple[dict[str, Any], list[Seed], str]:
    at_most(body.max_trials, settings.max_trials, "max_trials")
    at_most(len(body.x0) + len(body.known), settings.max_batch, "x0 and known", " points")
    context = user_data(body.context, "context", settings, keep_non_finite=False)
    request = body.model_dump(exclude={"x0", "known", "context"}) | {"context": context}
    _check_problem(request, settings)
    seeds = seeds_of("known", body.known, settings)
    seeds += [Seed(f"x0[{i}]", x) for i, x in enumerate(body.x0)]
    # Defaults do not count, so that a later release's new options leave it the same request.
    stated, digest = body.model_dump(exclude_defaults=True), hashlib.sha256()
    for piece in json.JSONEncoder(sort_keys=True).iterencode(stated):  # `dumps` keeps the GIL.
        digest.update(piece.encode())
    return request, seeds, digest.hexdigest()


def _check_problem(request: dict[str, Any], settings: Settings) -> None:
    """Arrays are counted before anything spreads them. Options that are not given are dropped."""
    limits = {"parameters": settings.max_parameters, "constraints": settings.max_constraints}
    for field, most in limits.items():
        entries = request.get(field, ())
        at_most(sum(entry["size"] or 1 for entry in entries), most, field)
        for entry in entries:
            for option in ("size", "tolerance"):
                if entry.get(option) is None:
                    entry.pop(option, None)


@routes.get("/v1/studies", response_model=replies.Page[replies.Study])
async def list_studies(
    call: Call, name: Name | None = None, after: After = 0, limit: Limit = PAGE
) -> Response:
    access.require(call.principal, "read")
    check_limit(call, limit)

    def read(connection: Connection, after: int, limit: int) -> list[tuple[int, _Shown]]:
        found = studies.page(connection, call.principal, name, after, limit)
        found = [unserved.warned(connection, study) for study in found]
        return [(s.record.key, (*s, pages.best(connection, s.record))) for s in found]

    database = call.service.database
    return await rendering.page(
        database, read, lambda shown: describing.study(*shown), after, limit, STUDIES_AT_ONCE
    )


@routes.get("/v1/studies/{study_id}", response_model=replies.Study)
async def get_study(call: Call, study_id: str) -> Response:
    return Json(await _described(call, await call.study(study_id, "read")))


@routes.patch("/v1/studies/{study_id}", response_model=replies.Study)
async def change_study(call: Call, study_id: str, body: requests.StudyChange) -> Response:
    """Pause or resume a study, or change its limits. Raising a limit resumes a finished one.

    New bounds, scales or constraint limits rebuild the search from the results that still count.
    """
    values = await call.compute(lambda: body.model_dump(include=body.model_fields_set))
    at_most(values.get("max_trials", 0), call.service.settings.max_trials, "max_trials")
    _check_problem(values, call.service.settings)
    await _manage(call, study_id, lambda turn: steering.change(turn, call.principal, values))
    return await get_study(call, study_id)


@routes.post("/v1/studies/{study_id}/retract", response_model=replies.Retracted)
async def retract_results(call: Call, study_id: str, body: requests.Retraction) -> Response:
    """Have results stop counting. They stay on record."""
    if (body.trials is None) == (body.worker is None):
        raise Invalid("give either trials or worker", "trials")
    which = body.trials or storable(body.worker or "", 200)
    most = call.service.settings.max_trials

    def rule(turn: Turn) -> tuple[list[int], list[int]]:
        return steering.retract(turn, call.principal, which, body.again, most)

    ids, again = await _manage(call, study_id, rule)
    return Json({"ids": ids, "again": again})


@routes.get("/v1/studies/{study_id}/revisions", response_model=replies.Page[replies.Revision])
async def list_revisions(
    call: Call, study_id: str, after: After = 0, limit: Limit = PAGE
) -> Response:
    """Who has changed the study or retracted results, and when; oldest first."""
    record = (await call.study(study_id, "read")).record
    check_limit(call, limit)

    def read(connection: Connection, after: int, limit: int) -> list[tuple[int, Revision]]:
        return [(r.number, r) for r in history.revision_page(connection, record, after, limit)]

    database = call.service.database
    return await rendering.page(
        database, read, describing.revision, after, limit, REVISIONS_AT_ONCE
    )


@routes.delete("/v1/studies/{study_id}", status_code=204)
async def delete_study(call: Call, study_id: str) -> Response:
    """Delete a study with all of its results."""
    record = (await call.study(study_id, "manage")).record
    await call.service.database.write(studies.mark_deleted, record)
    call.service.lanes.forget(study_id)
    call.service.signals.wake(study_topic(study_id))
    log.info("study deleted", extra={"facts": {"study": study_id, "user": call.principal.user}})
    with suppress(Unavailable):  # The watch then finishes it.
        await sweeping.remove_study(call.service.database, record.key)
    return Response(status_code=204)


@routes.post("/v1/studies/{study_id}/trials", response_model=replies.TrialIds)
async def add_trials(call: Call, study_id: str, body: requests.GivenTrials) -> Response:
    """Add points to try first, and earlier results: all or none. No point is doubled."""
    seeds = await call.compute(seeds_of, "trials", body.trials, call.service.settings)
    return Json({"ids": await _manage(call, study_id, lambda turn: managing.seed(turn, seeds))})


@routes.post("/v1/studies/{study_id}/retry", response_model=replies.TrialIds)
async def retry_trials(call: Call, study_id: str, body: requests.Retry | None = None) -> Response:
    """Queue failed trials again, with fresh attempts. A named trial that is out is taken back."""
    if body and body.trials is not None:
        ids = await _manage(call, study_id, partial(managing.retry, trial_ids=body.trials))
        return Json({"ids": ids})
    ids = []
    while True:
        rule = partial(managing.retry_failed, after=ids[-1] if ids else 0)
        ids += (more := await _manage(call, study_id, rule))
        if len(more) < managing.RETRIES_PER_TURN:
            return Json({"ids": ids})


async def _manage(call: Call, study_id: str, rule: Callable[[Turn], T]) -> T:
    await call.study(study_id, "manage")
    return await call.service.lanes.run(study_id, rule, is_long=True)


async def _described(call: Call, found: studies.Owned) -> replies.Study:
    """Multipliers and standard errors are worked out here."""
    found = await call.service.database.read(unserved.warned, found)
    best = await call.service.database.read(pages.best, found.record)
    return await aside(describing.study, *found, best)


def seeds_of(
    field: str, trials: Sequence[requests.GivenTrial], settings: Settings, first: int = 0
) -> list[Seed]:
    seeds = []
    for i, trial in enumerate(trials, first):
        info = user_data(trial.info, f"{field}[{i}].info", settings, keep_non_finite=True)
        given = vars(trial) | {"x": None, "info": info}
        result = {key: value for key, value in given.items() if value is not None}
        seeds.append(Seed(f"{field}[{i}]", trial.x, result))
    return seeds

"""Routes that create, read, change and delete studies."""

import asyncio
import hashlib
import json
import logging
from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeVar

from fastapi import Query, Response
from sqlalchemy import Connection

from lipgrad.problem.statement import Problem
from lipgrad_service import access
from lipgrad_service.api import replies, requests
from lipgrad_service.api.fields import MAX_INT, Name, at_most, user_data
from lipgrad_service.api.problems import Json
from lipgrad_service.api.routing import Call, router
from lipgrad_service.errors import Invalid
from lipgrad_service.queue import managing
from lipgrad_service.queue.managing import Seed
from lipgrad_service.queue.signals import study_topic
from lipgrad_service.queue.turn import Turn
from lipgrad_service.settings import Settings
from lipgrad_service.storage import pages, studies

T = TypeVar("T")
log = logging.getLogger(__name__)
routes = router("studies")

After = Annotated[int, Query(ge=0, le=MAX_INT, description="The `next` of the page before.")]
Limit = Annotated[int, Query(ge=1, le=MAX_INT)]
PAGE = 100


def check_limit(call: Call, limit: int) -> None:
    at_most(limit, max(call.service.settings.max_batch, PAGE), "limit")


@routes.post(
    "/v1/studies",
    status_code=201,
    response_model=replies.Study,
    responses={200: {"model": replies.Study, "description": "This very study exists already"}},
)
async def create_study(call: Call, body: requests.NewStudy) -> Response:
    access.require(call.principal, "manage")
    service, settings = call.service, call.service.settings
    at_most(body.max_trials, settings.max_trials, "max_trials")
    at_most(len(body.x0) + len(body.known), settings.max_batch, "x0 and known", " points")
    request = body.model_dump(exclude={"x0", "known", "context"})
    await _check_problem(request, settings)
    request["context"] = user_data(body.context, "context", settings, keep_non_finite=False)
    seeds = _seeds("known", body.known, settings)
    seeds += [Seed(f"x0[{i}]", x) for i, x in enumerate(body.x0)]
    # Defaults do not count, so that a later release's new options leave it the same request.
    stated = json.dumps(body.model_dump(exclude_defaults=True), sort_keys=True)
    digest = hashlib.sha256(stated.encode()).hexdigest()
    record, is_new = await service.database.write(
        managing.create, call.principal, request, seeds, digest
    )
    if is_new:
        facts = {"study": record.id, "name": record.name, "user": call.principal.user}
        log.info("study created", extra={"facts": facts})
        service.signals.study_changed(record.id, record.queue, record.state, record.available)
    [reply] = await _described(call, [studies.Owned(record, call.principal.user)])
    return Json(reply, 201 if is_new else 200)


async def _check_problem(request: dict[str, Any], settings: Settings) -> None:
    """Arrays are counted before anything spreads them. Options that are not given are dropped."""
    limits = {"parameters": settings.max_parameters, "constraints": settings.max_constraints}
    for field, most in limits.items():
        at_most(sum(entry["size"] or 1 for entry in request[field]), most, field)
        for entry in request[field]:
            for option in ("size", "tolerance"):
                if entry.get(option) is None:
                    entry.pop(option, None)
    at_most(len(request["linear"]), settings.max_linear, "linear")
    try:
        if request["linear"]:  # Slow, so not in the transaction, which then finds it in a cache.
            await asyncio.to_thread(lambda: Problem.described(request).region)
    except (TypeError, ValueError) as error:
        raise Invalid(str(error)) from None


@routes.get("/v1/studies", response_model=replies.Page[replies.Study])
async def list_studies(
    call: Call, name: Name | None = None, after: After = 0, limit: Limit = PAGE
) -> Response:
    access.require(call.principal, "read")
    check_limit(call, limit)
    found = await call.service.database.read(studies.page, call.principal, name, after, limit + 1)
    items = await _described(call, found[:limit])
    return Json({"items": items, "next": found[limit - 1].record.key if found[limit:] else None})


@routes.get("/v1/studies/{study_id}", response_model=replies.Study)
async def get_study(call: Call, study_id: str) -> Response:
    [reply] = await _described(call, [await call.study(study_id, "read")])
    return Json(reply)


@routes.patch("/v1/studies/{study_id}", response_model=replies.Study)
async def change_study(call: Call, study_id: str, body: requests.StudyChange) -> Response:
    """Pause or resume a study, or change its limits. Raising a limit resumes a finished one."""
    values = body.model_dump(exclude_unset=True)
    at_most(values.get("max_trials", 0), call.service.settings.max_trials, "max_trials")
    await _manage(call, study_id, lambda turn: managing.change(turn, values))
    return await get_study(call, study_id)


@routes.delete("/v1/studies/{study_id}", status_code=204)
async def delete_study(call: Call, study_id: str) -> Response:
    """Delete a study with all of its results."""
    await call.study(study_id, "manage")
    await call.service.database.write(studies.remove, study_id)
    call.service.lanes.forget(study_id)
    call.service.signals.wake(study_topic(study_id))
    log.info("study deleted", extra={"facts": {"study": study_id, "user": call.principal.user}})
    return Response(status_code=204)


@routes.post("/v1/studies/{study_id}/trials", response_model=replies.TrialIds)
async def add_trials(call: Call, study_id: str, body: requests.GivenTrials) -> Response:
    """Add points to try first, and earlier results: all or none. No point is doubled."""
    at_most(len(body.trials), call.service.settings.max_batch, "trials")
    seeds = _seeds("trials", body.trials, call.service.settings)
    return Json({"ids": await _manage(call, study_id, lambda turn: managing.seed(turn, seeds))})


@routes.post("/v1/studies/{study_id}/retry", response_model=replies.TrialIds)
async def retry_trials(call: Call, study_id: str, body: requests.Retry | None = None) -> Response:
    """Queue failed trials again, with fresh attempts. A named trial that is out is taken back."""
    ids = body.trials if body else None
    at_most(len(ids or ()), call.service.settings.max_batch, "trials")
    return Json({"ids": await _manage(call, study_id, lambda turn: managing.retry(turn, ids))})


async def _manage(call: Call, study_id: str, rule: Callable[[Turn], T]) -> T:
    await call.study(study_id, "manage")
    return await call.service.lanes.run(study_id, rule)


async def _described(call: Call, found: Sequence[studies.Owned]) -> list[replies.Study]:
    """Multipliers and standard errors are worked out here, on a reader's thread."""

    def describe(connection: Connection) -> list[replies.Study]:
        return [replies.study(*study, pages.best(connection, study.record)) for study in found]

    return await call.service.database.read(describe)


def _seeds(field: str, trials: Sequence[requests.GivenTrial], settings: Settings) -> list[Seed]:
    seeds = []
    for i, trial in enumerate(trials):
        info = user_data(trial.info, f"{field}[{i}].info", settings, keep_non_finite=True)
        given = vars(trial) | {"x": None, "info": info}
        result = {key: value for key, value in given.items() if value is not None}
        seeds.append(Seed(f"{field}[{i}]", trial.x, result))
    return seeds

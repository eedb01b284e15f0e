"""Routes for operators: health checks and metrics."""

import asyncio

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.responses import PlainTextResponse
from typing_extensions import TypedDict

from lipgrad_service import access
from lipgrad_service.api import problems
from lipgrad_service.api.routing import Call, router
from lipgrad_service.errors import Unavailable
from lipgrad_service.records import ADMIN_USER_ID
from lipgrad_service.storage import database, studies

READY_SECONDS = 3

open_routes = APIRouter(tags=["operations"])
routes = router("operations")


class Health(TypedDict):
    status: str


@open_routes.get("/healthz")
async def health() -> Health:
    """The process is alive."""
    return Health(status="ok")


@open_routes.get("/readyz", response_model=Health)
async def readiness(request: Request) -> Response:
    """The database answers, and is not read-only."""
    try:
        async with asyncio.timeout(READY_SECONDS):
            await request.app.state.service.database.read(database.require_writable)
    except TimeoutError:
        return problems.unavailable(Unavailable(), with_cause=False)
    except Unavailable as error:
        return problems.unavailable(error, with_cause=False)
    return problems.Json(Health(status="ok"))


@routes.get("/metrics", response_class=PlainTextResponse)
async def metrics(call: Call) -> Response:
    """For Prometheus. It takes an admin token, or an unlimited viewer token of the user `admin`."""
    me, service = call.principal, call.service
    if (me.role, me.user_id, me.study_id, me.queues) != ("viewer", ADMIN_USER_ID, None, None):
        access.require(me, "administer")
    totals = await service.database.read(studies.totals)
    text = service.metrics.render(totals, service.signals.waiting, service.lanes.cached_bytes)
    return Response(text, media_type=CONTENT_TYPE_LATEST)

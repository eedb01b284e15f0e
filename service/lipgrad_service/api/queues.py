"""Routes for queues: who holds their workers, and who may submit to them."""

import logging
from collections import defaultdict

from fastapi import Response
from sqlalchemy import Connection
from typing_extensions import TypedDict

from lipgrad_service import access
from lipgrad_service.api import paging, requests
from lipgrad_service.api.accounts import find_user
from lipgrad_service.api.fields import Name
from lipgrad_service.api.problems import Json
from lipgrad_service.api.routing import Call, router
from lipgrad_service.errors import NotFound
from lipgrad_service.records import Principal
from lipgrad_service.storage import accounts, studies

log = logging.getLogger(__name__)
routes = router("queues")


class Share(TypedDict):
    user: str
    weight: float
    studies: int
    leased: int


class Queue(TypedDict):
    name: str
    provider: str | None
    members: list[str]
    shares: list[Share]


class SharedQueue(Queue):
    dropped: list[str]


@routes.get("/v1/queues", response_model=paging.NamedPage[Queue])
async def list_queues(
    call: Call, after: paging.AfterName = None, limit: paging.Limit = None
) -> Response:
    """The queues in use, with each user's workers. Members of a shared queue see each other's."""
    access.require(call.principal, "read")
    found = await call.service.database.read(_queues, call.principal)
    found = [queue for queue in found if queue["name"] > (after or "")]
    return paging.page(found, limit, lambda queue: queue["name"], dict)


@routes.put("/v1/queues/{name:path}", response_model=SharedQueue)
async def share_queue(call: Call, name: Name, body: requests.Sharing) -> Response:
    """Let the provider's workers serve the members' studies in this queue, and no others'."""
    access.require(call.principal, "administer")
    database = call.service.database
    provider = await find_user(call, body.provider or call.principal.user, "provider")
    ids = await database.read(accounts.user_ids, body.members)
    if unknown := [member for member in body.members if member not in ids]:
        raise NotFound(f"there is no user {unknown[0]!r}", "members")
    dropped = await database.write(accounts.share_queue, name, provider.id, set(ids.values()))
    _log("queue shared", call, name, dropped)
    shared = Queue(name=name, provider=provider.name, members=body.members, shares=[])
    return Json({**shared, "dropped": dropped})


@routes.delete("/v1/queues/{name:path}", status_code=204)
async def unshare_queue(call: Call, name: Name) -> Response:
    """Its studies stay, and are served by their owners' workers only."""
    access.require(call.principal, "administer")
    dropped = await call.service.database.write(accounts.unshare_queue, name)
    _log("queue unshared", call, name, dropped)
    return Response(status_code=204)


def _log(event: str, call: Call, name: str, dropped: list[str]) -> None:
    facts = {"queue": name, "dropped": dropped, "user": call.principal.user}
    log.info(event, extra={"facts": facts})


def _queues(connection: Connection, me: Principal) -> list[Queue]:
    is_admin = me.role == "admin"
    shared = {
        name: queue
        for name, queue in accounts.all_shared_queues(connection).items()
        if is_admin or (me.user in (queue.provider, *queue.members) and me.study_id is None)
    }
    shares: dict[str, dict[str, Share]] = defaultdict(dict, {name: {} for name in shared})
    for claim in studies.claims(connection, None, None):
        own = claim.owner_id == me.user_id and me.study_id in (None, claim.study_id)
        fellow = claim.queue in shared and claim.owner in shared[claim.queue].members
        if is_admin or own or fellow:
            blank = Share(user=claim.owner, weight=claim.weight, studies=0, leased=0)
            share = shares[claim.queue].setdefault(claim.owner, blank)
            share["studies"] += 1
            share["leased"] += claim.leased
    return [
        Queue(
            name=name,
            provider=shared[name].provider if name in shared else None,
            members=shared[name].members if name in shared else [],
            shares=list(by_user.values()),
        )
        for name, by_user in sorted(shares.items())
        if me.queues is None or name in me.queues
    ]

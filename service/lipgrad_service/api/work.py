"""Routes for workers: asking for trials, and reporting on leases."""

import hashlib
import re
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from fastapi import Response
from pydantic import ValidationError

from lipgrad_service.api import describing, problems, rendering, replies, requests
from lipgrad_service.api.fields import at_most, storable, user_data
from lipgrad_service.api.problems import Json
from lipgrad_service.api.routing import Call, router
from lipgrad_service.errors import Conflict, Invalid, Refusal, Unauthenticated, no_such_study
from lipgrad_service.queue import leasing, managing
from lipgrad_service.queue.dispatch import Answer, Ask, Grant, Report
from lipgrad_service.queue.leasing import Asker, Outcome
from lipgrad_service.queue.turn import Turn
from lipgrad_service.records import Lease, LeaseId
from lipgrad_service.storage import studies

routes = router("work", takes_turns=True)
pool_routes = router("work")

Rule = Callable[[Turn, Lease], Outcome]
SHORT_REPLY = 100_000  # Numbers.
# The first release's Python worker has keys of this form, and is alone in sending no User-Agent.
FIRST_RELEASE_KEY = re.compile(r"[0-9a-f]{32}/[0-9]+")
# Described by hand and read in `_ask`, since FastAPI is slow at reading headers.
KEYED = {
    "parameters": [
        {
            "name": "Idempotency-Key",
            "in": "header",
            "schema": {"type": "string"},
            "description": "An ask repeated with the same key gets the same leases.",
        }
    ]
}


@routes.post("/v1/studies/{study_id}/ask", response_model=replies.Offer, openapi_extra=KEYED)
async def ask_study(call: Call, study_id: str, body: requests.StudyAsk | None = None) -> Response:
    """Report any `results`, then lease trials of this study."""
    find = partial(call.service.dispatcher.ask_study, study_id)
    return await _ask(call, body or requests.StudyAsk(), find)


@pool_routes.post("/v1/ask", response_model=replies.Offer, openapi_extra=KEYED)
async def ask_pool(call: Call, body: requests.PoolAsk | None = None) -> Response:
    """Report any `results`, then lease trials by fair share from the token's studies."""
    body = body or requests.PoolAsk()
    if body.study is None:
        find = partial(call.service.dispatcher.ask_pool, body.queues)
        return await _ask(call, body, find)
    if body.queues is not None:
        raise Invalid("give either study or queues", "study")
    return await ask_study(call, await resolve(call, body.study), body)


@routes.post("/v1/leases/{lease}/tell", response_model=replies.Receipt)
async def tell(call: Call, lease: str, body: requests.LeaseTell) -> Response:
    """Report a result. It is on disk before the reply, and welcome even if the lease has ended."""
    return await _report(call, _told(call, lease, body))


@routes.post("/v1/leases/{lease}/fail", response_model=replies.Receipt)
async def fail(call: Call, lease: str, body: requests.Fail | None = None) -> Response:
    """Report that the attempt failed."""
    return await _report(
        call, Report(LeaseId.parse(lease), _fail_rule(call, body or requests.Fail()))
    )


@routes.post("/v1/leases/{lease}/release", response_model=replies.Receipt)
async def release(call: Call, lease: str) -> Response:
    """Give the trial back, at no cost in attempts."""
    return await _report(call, Report(LeaseId.parse(lease), leasing.release))


@routes.post("/v1/leases/{lease}/heartbeat", response_model=replies.Heartbeat)
async def heartbeat(call: Call, lease: str) -> Response:
    """Extend a live lease by a full period."""

    def rule(turn: Turn, held: Lease) -> replies.Heartbeat:
        leasing.extend(turn, held)
        record = turn.study.record
        return replies.Heartbeat(expires_in=record.lease_seconds, state=record.state)

    return Json(await call.service.dispatcher.on_lease(call.principal, LeaseId.parse(lease), rule))


async def resolve(call: Call, reference: str, owner_id: int | None = None) -> str:
    """The id of a study given by id or name. Among equal names, the caller's own comes first."""
    owned = await call.service.database.read(studies.matching, call.principal, reference)
    found = [study.record for study in owned]
    own = [study for study in found if study.owner_id == (owner_id or call.principal.user_id)]
    found = [study for study in found if study.id == reference] or own or found
    if not found:
        raise no_such_study(reference)
    if len(found) > 1:
        raise Conflict(f"several users have a study named {reference!r}: give its id", "study")
    return found[0].id


async def _ask(
    call: Call, body: requests.StudyAsk, find: Callable[[Ask], Awaitable[Answer]]
) -> Response:
    settings = call.service.settings
    at_most(body.count, settings.max_batch, "count")
    at_most(body.wait, settings.max_wait, "wait", " seconds")
    asker = _asker(call, body)
    entries = await call.compute(lambda: [_read_entry(call, raw, asker) for raw in body.results])
    reports = [entry for entry in entries if isinstance(entry, Report)]
    wait = min(body.wait, 0.9 * settings.max_wait)  # Proxies too give up after 60 seconds.
    answer = await find(Ask(asker, body.count, wait, reports, partial(_still_wanted, call)))
    recorded = iter(answer.outcomes)
    receipts = [
        _receipt(call, next(recorded) if isinstance(entry, Report) else entry)
        | {"lease": _lease_in(raw)}
        for raw, entry in zip(body.results, entries, strict=True)
    ]
    trials = (describing.leased_trial(grant, body.with_parameters) for grant in answer.grants)
    reply: dict[str, Any] = {"state": answer.state, "trials": trials, "results": receipts}
    reply["progress"] = answer.progress
    if sum(map(_size, answer.grants)) > SHORT_REPLY:
        return await rendering.document(reply)
    return Json(reply | {"trials": list(trials)})


def _size(grant: Grant) -> int:
    """Roughly the numbers in a leased trial. A context is taken to be large."""
    problem, has_context = grant.problem, grant.definition["context"] is not None
    return len(grant.x) * (2 + len(problem.linear)) + len(problem.constraints) + 2000 * has_context


def _asker(call: Call, body: requests.StudyAsk) -> Asker:
    is_first_release = False
    if key := call.headers.get("idempotency-key"):
        is_first_release = "user-agent" not in call.headers and bool(FIRST_RELEASE_KEY.match(key))
        key = hashlib.sha256(f"{call.principal.token_id} {key}".encode()).hexdigest()[:24]
    return Asker(call.principal, storable(body.worker or "", 200), key, is_first_release)


async def _still_wanted(call: Call) -> bool:
    try:
        await call.identify()
    except Unauthenticated:  # The reply still has to acknowledge the results that came with it.
        return False
    return not await call.is_disconnected()


def _read_entry(call: Call, raw: Any, asker: Asker) -> Report | Outcome:
    try:
        if isinstance(raw, dict) and "error" in raw and raw.keys().isdisjoint(("f", "residuals")):
            failure = requests.FailEntry.model_validate(raw)
            return Report(LeaseId.parse(failure.lease), _fail_rule(call, failure))
        result = requests.TellEntry.model_validate(raw)
        return _told(call, result.lease, result, asker.worker)
    except ValidationError as invalid:
        return Outcome("rejected", problems.describe(problems.field_errors(invalid.errors())))
    except Refusal as refusal:
        return Outcome("rejected", str(refusal))


def _lease_in(raw: Any) -> str | None:
    lease = raw.get("lease") if isinstance(raw, dict) else None
    return lease[:200] if isinstance(lease, str) else None


def _told(call: Call, lease: str, body: requests.LeaseTell, worker: str = "") -> Report:
    lease_id = LeaseId.parse(lease)
    info = user_data(body.info, "info", call.service.settings, keep_non_finite=True)
    given = vars(body) | {"info": info}
    revive = partial(managing.revive, Asker(call.principal, worker, None), lease_id.secret, given)
    rule = partial(leasing.tell, given=given)
    return Report(lease_id, rule, call.is_long, None if body.x is None else revive)


def _fail_rule(call: Call, body: requests.Fail) -> Rule:
    settings = call.service.settings
    info = user_data(body.info, "info", settings, keep_non_finite=True)
    error = storable(body.error, settings.max_error_chars)
    return partial(leasing.fail, error=error, retry=body.retry, info=info)


async def _report(call: Call, report: Report) -> Response:
    report = report._replace(is_long=call.is_long)
    outcome = await call.service.dispatcher.on_lease(call.principal, *report)
    return Json(_receipt(call, outcome))


def _receipt(call: Call, outcome: Outcome) -> dict[str, Any]:
    call.service.metrics.reports.labels(outcome.status).inc()
    return outcome._asdict()

"""What every route shares: the token, a bounded body, errors as problems, logs and metrics."""

import logging
import time
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar, get_args, get_type_hints

from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from pydantic import ValidationError
from starlette.requests import ClientDisconnect

from lipgrad_service import access, json_codec
from lipgrad_service.api import problems
from lipgrad_service.api.fields import Body
from lipgrad_service.aside import aside
from lipgrad_service.errors import Refusal, TooLarge, Unavailable, no_such_study
from lipgrad_service.records import STUDY_ID, LeaseId, Principal
from lipgrad_service.service import Service
from lipgrad_service.storage import studies

T = TypeVar("T")
log = logging.getLogger(__name__)

LONG_BODY = 2**16  # Bytes, above which a body is worked on aside.

Handler = Callable[[Request], Coroutine[Any, Any, Response]]


class Call(Request):
    """A request with a valid token."""

    principal: Principal
    _raw = b""
    _parsed: Any = None

    @property
    def service(self) -> Service:
        service: Service = self.app.state.service
        return service

    @property
    def is_long(self) -> bool:
        return len(self._raw) > LONG_BODY

    async def compute(self, work: Callable[..., T], *args: Any) -> T:
        """Do work that grows with the body."""
        return await aside(work, *args) if self.is_long else work(*args)

    async def _require(self, action: access.Action) -> None:
        """What the token cannot see is not found, whatever its role."""
        if action not in access.RIGHTS[self.principal.role]:
            if study_id := self.path_params.get("study_id"):
                await self.study(study_id, action)
            if lease := self.path_params.get("lease"):
                on_lease = self.service.dispatcher.on_lease
                await on_lease(self.principal, LeaseId.parse(lease), lambda *_: None)
            access.require(self.principal, action)

    async def _read_body(self) -> None:
        limit = self.service.settings.max_request_bytes
        declared = self.headers.get("content-length", "")
        too_large = TooLarge(f"a request may have at most {limit} bytes")
        if declared.isdecimal() and int(declared) > limit:
            raise too_large
        chunks, size = [], 0
        async for chunk in self.stream():
            if (size := size + len(chunk)) > limit:
                raise too_large
            chunks.append(chunk)
        self._raw = b"".join(chunks).strip()

    def _parse(self, kind: type[Body]) -> Any:
        """FastAPI takes a checked body as it is, so it does nothing slow on the event loop."""
        try:
            data = (json_codec.loads_long if self.is_long else json_codec.loads)(self._raw)
        except ValueError as error:
            raise Refusal(f"this is not valid JSON: {error}", "body") from None
        except RecursionError:
            raise Refusal("this is nested too deeply", "body") from None
        if data is None:
            return None
        try:
            kind.check_lengths(data, self.service.settings)
            return kind.model_validate(data)
        except ValidationError as invalid:
            errors = invalid.errors(include_input=False, include_url=False)
            raise RequestValidationError(
                [error | {"loc": ("body", *error["loc"])} for error in errors]
            ) from None
        finally:
            del data  # An error's traceback would keep it.

    async def run(
        self, handle: Handler, kind: type[Body] | None, *, checks_token: bool
    ) -> Response:
        """The token and its role come first, so that a stranger's body is never read."""
        header = self.headers.get("authorization")
        if recalled := checks_token and self.service.authenticator.recall(header):
            self.principal = recalled
        else:
            await self.identify()
        try:
            if kind:
                await self._require(kind.action)
            await self._read_body()
            if kind and self._raw:
                self._parsed = await self.compute(self._parse, kind)
            return await handle(self)
        except (Refusal, RequestValidationError):
            if recalled:  # A revoked token learns nothing else.
                await self.identify()
            raise

    async def identify(self) -> None:
        self.principal = await self.service.authenticator.identify(
            self.headers.get("authorization")
        )

    async def body(self) -> bytes:
        return self._raw

    async def json(self) -> Any:
        return self._parsed

    async def study(self, study_id: str, action: access.Action) -> studies.Owned:
        """A study's row, if the token may do this to it."""
        read = self.service.database.read
        found = await read(studies.get, study_id) if STUDY_ID.fullmatch(study_id) else None
        if found is None:
            raise no_such_study(study_id)
        access.require_on(self.principal, action, found.record)
        return found


class _Route(APIRoute):
    checks_token = False
    takes_code = False

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()
        body = get_type_hints(self.endpoint).get("body")
        kind = (get_args(body) or [body])[0]  # It may be optional.

        async def guarded(request: Request) -> Response:
            started = time.perf_counter()
            # Every body is JSON, whatever it is labelled: `curl -d` calls it a form.
            headers = [pair for pair in request.scope["headers"] if pair[0] != b"content-type"]
            request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
            call = Call(request.scope, request.receive)
            if self.takes_code:
                response = await _answer(handle(call), call)
            else:
                running = call.run(handle, kind, checks_token=self.checks_token)
                response = await _answer(running, call)
            response.headers["cache-control"] = "no-store"
            seconds, status = time.perf_counter() - started, response.status_code
            call.service.metrics.observe(call.method, self.path, status, seconds)
            level = logging.INFO if status >= 400 else logging.DEBUG
            if log.isEnabledFor(level):
                user = call.principal.user if hasattr(call, "principal") else None
                facts = {"method": call.method, "route": self.path, "status": status, "user": user}
                log.log(level, "request", extra={"facts": facts | {"seconds": round(seconds, 4)}})
            return response

        return guarded


class _TurnRoute(_Route):
    checks_token = True


class _CodeRoute(_Route):
    takes_code = True


async def _answer(running: Awaitable[Response], call: Call) -> Response:
    try:
        return await running
    except Refusal as refusal:
        return problems.refused(refusal)
    except RequestValidationError as invalid:
        errors = problems.field_errors(invalid.errors())
        return problems.problem(422, problems.describe(errors), errors)
    except Unavailable as error:
        log.warning("a request found the database unusable", extra={"facts": {"cause": str(error)}})
        return problems.unavailable(error, with_cause=hasattr(call, "principal"))
    except ClientDisconnect:
        return problems.problem(400, "the request was cut off")
    except Exception:
        log.exception("a request failed")
        return problems.problem(500, "the server failed; its log has the cause")


def router(tag: str, *, takes_turns: bool = False, takes_code: bool = False) -> APIRouter:
    """A router whose routes all need a token.

    Routes that succeed only through a study's turn are spared a look-up, as that checks the token.
    Those that take a sign-in code in its place check it themselves, and have no body.
    """
    kind = _TurnRoute if takes_turns else _CodeRoute if takes_code else _Route
    return APIRouter(route_class=kind, tags=[tag], default_response_class=problems.Json)

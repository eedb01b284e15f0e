"""Errors as RFC 9457 problem documents. They name the field and the cause, and echo no values."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from starlette.responses import JSONResponse, Response
from typing_extensions import TypedDict

from lipgrad_service import json_codec
from lipgrad_service.errors import Refusal, Unavailable

RETRY_AFTER = "1"
_CAUSES = {
    "missing": "this is required",
    "model_attributes_type": "must be a JSON object",
    "model_type": "must be a JSON object",
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "string_type": "must be text",
    "list_type": "must be a list",
    "finite_number": "must be a finite number",
}


class FieldError(TypedDict):
    field: str
    cause: str


class Problem(TypedDict):
    type: str
    title: str
    status: int
    detail: str
    errors: list[FieldError]


class Json(JSONResponse):
    """It can carry any text that came in, lone surrogates included."""

    def render(self, content: Any) -> bytes:
        return json_codec.dumps(content)


def problem(
    status: int,
    detail: str,
    errors: Sequence[FieldError] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    title = HTTPStatus(status).phrase
    body = Problem(type="about:blank", title=title, status=status, detail=detail, errors=[*errors])
    return Json(body, status, headers, media_type="application/problem+json")


def refused(refusal: Refusal) -> Response:
    errors = [FieldError(field=refusal.field, cause=refusal.cause)] if refusal.field else []
    headers = {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else None
    return problem(refusal.status, str(refusal), errors, headers)


def unavailable(error: Unavailable, *, with_cause: bool) -> Response:
    cause = f" ({error})" if with_cause else ""
    detail = f"the database cannot be used just now{cause}; repeat the request"
    return problem(503, detail, headers={"Retry-After": RETRY_AFTER})


def field_errors(errors: Sequence[Mapping[str, Any]]) -> list[FieldError]:
    """Pydantic's errors in our words, the first few only."""
    found = []
    for error in errors[:10]:
        path = list(error["loc"])
        if len(path) > 1 and path[0] in ("body", "query", "path", "header"):
            del path[0]
        if key := error.get("ctx", {}).get("key"):
            path = [key] if path == ["body"] else [*path, key]
        field = "".join(f"[{part}]" if isinstance(part, int) else f".{part[:80]}" for part in path)
        cause = _CAUSES.get(error["type"], error["msg"])
        cause = cause.removeprefix("Value error, ").replace("Input should", "must", 1)
        found.append(FieldError(field=field.removeprefix(".") or "body", cause=cause))
    return found


def describe(errors: Sequence[FieldError]) -> str:
    return "; ".join(f"{error['field']}: {error['cause']}" for error in errors)

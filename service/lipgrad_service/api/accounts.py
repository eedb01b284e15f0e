"""Routes for users and tokens."""

import logging
import secrets
from typing import Any

from fastapi import Response
from sqlalchemy import Connection
from typing_extensions import TypedDict

from lipgrad_service import access, tokens
from lipgrad_service.api import describing, paging, replies, requests
from lipgrad_service.api.fields import Name
from lipgrad_service.api.problems import Json
from lipgrad_service.api.routing import Call, router
from lipgrad_service.api.studies import After
from lipgrad_service.api.work import resolve
from lipgrad_service.errors import Conflict, Forbidden, Invalid, NotFound, invalid_token
from lipgrad_service.records import ADMIN, Role
from lipgrad_service.storage import accounts, database

log = logging.getLogger(__name__)
routes = router("accounts")


class Caller(TypedDict):
    user: str
    role: Role
    study: str | None
    queues: list[str] | None
    expires_at: str | None


class User(TypedDict):
    name: str
    weight: float
    max_active_studies: int | None
    max_leases: int | None
    disabled: bool


class Token(Caller):
    id: str
    label: str | None
    created_at: str | None
    revoked_at: str | None
    issued_by: str | None
    suspended_at: str | None


class IssuedToken(Token):
    token: str


@routes.get("/v1/me", response_model=Caller)
async def whoami(call: Call) -> Response:
    """Whose token this is, and what it may do."""
    me = call.principal
    expires_at = describing.timestamp(me.expires_at)
    return Json(
        Caller(
            user=me.user, role=me.role, study=me.study_id, queues=me.queues, expires_at=expires_at
        )
    )


@routes.post(
    "/v1/users",
    status_code=201,
    response_model=User,
    responses={200: {"model": User, "description": "This very user exists already"}},
)
async def create_user(call: Call, body: requests.NewUser) -> Response:
    access.require(call.principal, "administer")
    is_new = await call.service.database.write(accounts.add_user, body.model_dump())
    user = _user(await find_user(call, body.name, "name"))
    if not is_new and user != body.model_dump():
        raise Conflict(f"a user named {body.name!r} exists, with other settings", "name")
    return Json(user, 201 if is_new else 200)


@routes.get("/v1/users", response_model=replies.Page[User])
async def list_users(call: Call, after: After = 0, limit: paging.Limit = None) -> Response:
    access.require(call.principal, "administer")
    users = await call.service.database.read(accounts.list_users, after, limit and limit + 1)
    return paging.page(users, limit, lambda user: user.id, _user)


@routes.patch("/v1/users/{name:path}", response_model=User)
async def change_user(call: Call, name: Name, body: requests.UserChange) -> Response:
    """Only the keys that are present change. Null removes a cap."""
    access.require(call.principal, "administer")
    if body.disabled and name == ADMIN.user:
        raise Invalid("the user admin cannot be disabled; revoke its tokens instead", "disabled")
    changes = body.model_dump(exclude_unset=True)
    await call.service.database.write(accounts.change_user, name, changes)
    user = await find_user(call, name, "name")
    facts = changes | {"for": name, "user": call.principal.user}
    log.info("user changed", extra={"facts": facts})
    return Json(_user(user))


@routes.post("/v1/tokens", status_code=201, response_model=IssuedToken)
async def create_token(call: Call, body: requests.NewToken) -> Response:
    """The token is shown only here. It ends no later than the token that asks for it."""
    secret = tokens.new_token()
    token = await issue_token(call, body, tokens.digest(secret))
    return Json(_token(token) | {"token": secret}, 201)


async def issue_token(call: Call, body: requests.NewToken, digest: str) -> accounts.Token:
    me = call.principal
    access.require(me, "manage")
    if me.role != "admin" and (body.user not in (None, me.user) or body.role == "admin"):
        raise Forbidden("a user issues only its own tokens, and no admin token")
    if body.role in ("admin", "user") and (body.study or body.queues):
        raise Invalid("only worker and viewer tokens can be limited to a study or queues", "role")
    user = await find_user(call, body.user or me.user, "user")
    study_id = await resolve(call, body.study, user.id) if body.study else None

    def issue(connection: Connection) -> accounts.Token:
        accounts.lock_access(connection)
        if me is not ADMIN and not accounts.is_valid(connection, me.token_id):
            raise invalid_token()
        if (holder := accounts.find_user(connection, user.name)) and holder.disabled_at:
            raise Conflict(f"{user.name} is disabled", "user")
        now = database.now(connection)
        ends = [end for end in (me.expires_at, body.expires_in and now + body.expires_in) if end]
        scope = (body.role, body.label, study_id, body.queues)
        times = (now, min(ends, default=None))
        token = accounts.Token(secrets.token_hex(6), user.name, *scope, *times, None, me.token_id)
        accounts.add_token(connection, token, user.id, digest)
        return token

    token = await call.service.database.write(issue)
    facts = {"token_id": token.id, "role": token.role, "for": user.name, "user": me.user}
    log.info("token issued", extra={"facts": facts})
    return token


@routes.get("/v1/tokens", response_model=paging.NamedPage[Token])
async def list_tokens(
    call: Call, after: paging.AfterName = None, limit: paging.Limit = None
) -> Response:
    read = call.service.database.read
    found = await read(accounts.list_tokens, _whose_tokens(call), after, limit and limit + 1)
    return paging.page(found, limit, lambda token: token.id, _token)


@routes.delete("/v1/tokens/{token_id}", status_code=204)
async def revoke_token(call: Call, token_id: Name) -> Response:
    """Revoke a token and all that were issued with it, through any depth."""
    if not await call.service.database.write(accounts.revoke_token, token_id, _whose_tokens(call)):
        raise NotFound("there is no such token", "token_id")
    log.info("token revoked", extra={"facts": {"token_id": token_id, "user": call.principal.user}})
    return Response(status_code=204)


async def find_user(call: Call, name: str, field: str) -> accounts.User:
    if user := await call.service.database.read(accounts.find_user, name):
        return user
    raise NotFound(f"there is no user {name!r}", field)


def _whose_tokens(call: Call) -> int | None:
    access.require(call.principal, "manage")
    return None if call.principal.role == "admin" else call.principal.user_id


def _user(user: accounts.User) -> dict[str, Any]:
    shown = user._asdict()
    del shown["id"]
    shown["disabled"] = shown.pop("disabled_at") is not None
    return shown


def _token(token: accounts.Token) -> dict[str, Any]:
    shown = token._asdict()
    shown["study"] = shown.pop("study_id")
    times = ("created_at", "expires_at", "revoked_at", "suspended_at")
    return shown | {name: describing.timestamp(shown[name]) for name in times}

"""Routes that sign a browser in, so that no lasting token has to stand in its address bar.

A code is a token that does not work yet: its row has a digest that no bearer token can have.
Redeeming it swaps that digest for a new token's. So it works once, on any server, and falls with
the token that asked for it like any other that this one has issued.
"""

from fastapi import Response
from typing_extensions import TypedDict

from lipgrad_service import tokens
from lipgrad_service.api import requests
from lipgrad_service.api.accounts import issue_token
from lipgrad_service.api.problems import Json
from lipgrad_service.api.routing import Call, router
from lipgrad_service.errors import Unauthenticated
from lipgrad_service.storage import accounts

CODE_SECONDS = 120
SESSION_SECONDS = 12 * 3600

routes = router("accounts")
code_routes = router("accounts", takes_code=True)


class Code(TypedDict):
    code: str
    expires_in: float


class Session(TypedDict):
    id: str
    token: str


@routes.post("/v1/sign-in-codes", status_code=201, response_model=Code)
async def create_sign_in_code(call: Call) -> Response:
    """A code that can be exchanged once, within two minutes, for a token like the caller's."""
    code = tokens.new_code()
    wanted = requests.NewToken(
        role=call.principal.role, label="dashboard", expires_in=SESSION_SECONDS
    )
    await issue_token(call, wanted, tokens.code_digest(code))
    return Json(Code(code=code, expires_in=CODE_SECONDS), 201)


@code_routes.post("/v1/sign-in", response_model=Session)
async def sign_in(call: Call) -> Response:
    """Send a code in the place of the token. The token that it brings lasts up to 12 hours."""
    code = tokens.code_digest(tokens.bearer(call.headers.get("authorization")))
    database, secret = call.service.database, tokens.new_token()
    # A stranger gets no further than a read.
    token_id = await database.read(accounts.find_code, code, CODE_SECONDS)
    if not token_id or not await database.write(accounts.swap_digest, code, tokens.digest(secret)):
        raise Unauthenticated(
            "the link has been used or has expired: run `lipgrad dashboard` again"
        )
    return Json(Session(id=token_id, token=secret))

"""Making and recognising tokens. Only their digests are stored."""

import hashlib
import hmac
import secrets

from lipgrad_service.errors import Unauthenticated
from lipgrad_service.records import ADMIN_USER_ID, Principal
from lipgrad_service.storage import accounts
from lipgrad_service.storage.database import Database

_ADMIN = Principal("admin", ADMIN_USER_ID, "admin", "admin")


def new_token() -> str:
    return f"lg_{secrets.token_urlsafe(32)}"


def digest(token: str) -> str:
    """A fast hash is enough: 256 random bits cannot be guessed as a password can."""
    return hashlib.sha256(token.encode()).hexdigest()


class Authenticator:
    def __init__(self, database: Database, admin_token: str) -> None:
        self._database, self._admin_digest = database, digest(admin_token)

    async def identify(self, authorization: str | None) -> Principal:
        """Nothing is cached, so a revocation holds at once on every server."""
        scheme, _, token = (authorization or "").partition(" ")
        if scheme.lower() != "bearer" or not token.strip():
            raise Unauthenticated("send the header 'Authorization: Bearer TOKEN'")
        presented = digest(token.strip())
        if hmac.compare_digest(presented, self._admin_digest):
            return _ADMIN
        if principal := await self._database.read(accounts.find_principal, presented):
            return principal
        raise Unauthenticated("the token is unknown, expired or revoked")

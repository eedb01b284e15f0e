"""Making and recognising tokens. Only their digests are stored."""

import hashlib
import hmac
import secrets

from lipgrad_service.errors import Unauthenticated, invalid_token
from lipgrad_service.records import ADMIN, Principal
from lipgrad_service.storage import accounts
from lipgrad_service.storage.database import Database

REMEMBERED = 10_000  # Tokens.


def new_token() -> str:
    return f"lg_{secrets.token_urlsafe(32)}"


def new_code() -> str:
    return secrets.token_urlsafe(32)


def code_digest(code: str) -> str:
    """No token has such a digest, so a code is good for nothing but signing in."""
    return f"code:{digest(code)}"


def digest(token: str) -> str:
    """A fast hash is enough: 256 random bits cannot be guessed as a password can."""
    return hashlib.sha256(token.encode()).hexdigest()


class Authenticator:
    def __init__(self, database: Database, admin_token: str) -> None:
        self._database, self._admin_digest = database, digest(admin_token)
        self._seen: dict[str, Principal] = {}

    async def identify(self, authorization: str | None) -> Principal:
        """By the database, so a revocation holds at once on every server."""
        presented = digest(bearer(authorization))
        if hmac.compare_digest(presented, self._admin_digest):
            return ADMIN
        principal = await self._database.read(accounts.find_principal, presented)
        self._seen.pop(presented, None)
        if principal is None:
            raise invalid_token()
        self._seen[presented] = principal
        if len(self._seen) > REMEMBERED:
            del self._seen[next(iter(self._seen))]
        return principal

    def recall(self, authorization: str | None) -> Principal | None:
        """Whose token this was when last seen. The caller must check that it is still valid."""
        return self._seen.get(digest(bearer(authorization)))


def bearer(authorization: str | None) -> str:
    scheme, _, token = (authorization or "").partition(" ")
    if scheme.lower() != "bearer" or not token.strip():
        raise Unauthenticated("send the header 'Authorization: Bearer TOKEN'")
    return token.strip()

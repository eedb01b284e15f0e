"""Errors, by who is at fault."""


class Refusal(Exception):
    """A request that is turned down before it has changed anything."""

    status = 400

    def __init__(self, cause: str, field: str | None = None) -> None:
        super().__init__(f"{field}: {cause}" if field else cause)
        self.cause, self.field = cause, field


class Unauthenticated(Refusal):
    status = 401


class Forbidden(Refusal):
    status = 403


class NotFound(Refusal):
    """Also what another user's study or lease looks like."""

    status = 404


class Conflict(Refusal):
    status = 409


class TooLarge(Refusal):
    status = 413


class Invalid(Refusal):
    status = 422


class Unavailable(Exception):
    """The database cannot be used just now. The request is safe to repeat."""


class Locked(Unavailable):
    """Another session holds the row that a transaction begins with. The database itself is well."""

    def __init__(self) -> None:
        super().__init__("another session holds a lock that this request needs")


class SetupError(Exception):
    """The operator has to put something right before the server or command can run."""


def invalid_token() -> Unauthenticated:
    return Unauthenticated("the token is unknown, expired or revoked, or its user is disabled")


def no_such_study(reference: str) -> NotFound:
    return NotFound(f"there is no study {reference[:200]!r}")


def no_such_lease() -> NotFound:
    return NotFound("there is no such lease; its study may have been deleted", "lease")

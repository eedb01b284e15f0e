"""Queries on users, tokens and shared queues."""

from collections.abc import Collection
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    bindparam,
    case,
    delete,
    func,
    insert,
    literal,
    or_,
    select,
    tuple_,
    update,
)

from lipgrad_service.records import Principal, Role
from lipgrad_service.storage.codec import from_json, to_json
from lipgrad_service.storage.database import Now
from lipgrad_service.storage.prepared import Prepared
from lipgrad_service.storage.schema import (
    former_members,
    queue_members,
    shared_queues,
    tokens,
    users,
)
from lipgrad_service.storage.waiting import RowLock


class User(NamedTuple):
    id: int
    name: str
    weight: float
    max_active_studies: int | None
    max_leases: int | None
    disabled_at: float | None


class Token(NamedTuple):
    id: str
    user: str
    role: Role
    label: str | None
    study_id: str | None
    queues: list[str] | None
    created_at: float
    expires_at: float | None
    revoked_at: float | None = None
    issued_by: str | None = None
    suspended_at: float | None = None


class SharedQueue(NamedTuple):
    name: str
    provider: str
    members: list[str]


_ACCESS_LOCK = int.from_bytes(b"lg.keys")
_OF_QUEUE = queue_members.c.queue == shared_queues.c.name
_VALID = (
    tokens.c.revoked_at.is_(None),
    tokens.c.suspended_at.is_(None),
    or_(tokens.c.expires_at.is_(None), tokens.c.expires_at > Now()),
)
_PRINCIPAL = Prepared(
    select(*tokens.c["id", "user_id"], users.c.name, *tokens.c["role", "study_id", "queues"])
    .add_columns(tokens.c.expires_at)
    .join(users)
    .where(tokens.c.digest == bindparam("digest"), *_VALID)
)
_STILL_VALID = Prepared(select(tokens.c.id).where(tokens.c.id == bindparam("id"), *_VALID))
_MEMBERSHIP: dict[str, Any] = {"queue": bindparam("queue"), "user_id": bindparam("user_id")}
_LOST = Prepared(
    select(former_members.c.dropped_at)
    .filter_by(**_MEMBERSHIP)
    .union_all(
        select(Now())
        .select_from(shared_queues.join(users))
        .where(users.c.disabled_at.is_not(None))
        .join(queue_members, _OF_QUEUE)
        .filter_by(**_MEMBERSHIP)
    )
)
_USER_LOCK = RowLock(select(users).where(users.c.id == bindparam("id")), key_share=True)


def lock_access(connection: Connection) -> None:
    """Serialises grants and withdrawals, so that no token is issued behind a revocation's back."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(_ACCESS_LOCK)))


def add_user(connection: Connection, values: dict[str, Any]) -> bool:
    """Returns False if the name is taken."""
    lock_access(connection)
    if find_user(connection, values["name"]):
        return False
    connection.execute(insert(users).values(_user_columns(values)))
    return True


def _user_columns(values: dict[str, Any]) -> dict[str, Any]:
    columns = dict(values)
    if "disabled" in columns:
        columns["disabled_at"] = Now() if columns.pop("disabled") else None
    return columns


def find_user(connection: Connection, name: str) -> User | None:
    row = connection.execute(select(users).where(users.c.name == name)).first()
    return User(*row) if row else None


def user(connection: Connection, user_id: int) -> User:
    return User(*connection.execute(select(users).where(users.c.id == user_id)).one())


def lock_user(connection: Connection, user_id: int) -> User:
    """Serialises the transactions that count against a user's caps. Lock any study first."""
    query = select(users).where(users.c.id == user_id).with_for_update(key_share=True)
    return User(*connection.execute(query).one())


def lock_user_first(connection: Connection, user_id: int) -> User:
    """`lock_user` as a transaction's first step, which need not wait on a writer's thread."""
    return User(*_USER_LOCK.take(connection, {"id": user_id}))


def user_ids(connection: Connection, names: Collection[str]) -> dict[str, int]:
    query = select(users.c.name, users.c.id).where(users.c.name.in_(names))
    return {name: user_id for name, user_id in connection.execute(query)}  # noqa: C416


def list_users(connection: Connection, after: int, limit: int | None) -> list[User]:
    query = select(users).where(users.c.id > after).order_by(users.c.id).limit(limit)
    return [User(*row) for row in connection.execute(query)]


def change_user(connection: Connection, name: str, values: dict[str, Any]) -> None:
    lock_access(connection)
    if values:
        connection.execute(update(users).where(users.c.name == name).values(_user_columns(values)))
    if "disabled" in values:
        disabled = select(users.c.id).where(users.c.disabled_at.is_not(None))
        reached = _descends_from(tokens.c.user_id.in_(disabled))
        since = case((reached, func.coalesce(tokens.c.suspended_at, Now())))
        touched = or_(reached, tokens.c.suspended_at.is_not(None))
        connection.execute(update(tokens).where(touched).values(suspended_at=since))


def _descends_from(roots: ColumnElement[bool]) -> ColumnElement[bool]:
    """The tokens that meet a condition, and those that they issued, through any depth."""
    found = select(tokens.c.id).where(roots).correlate(None).cte(recursive=True, nesting=True)
    child = tokens.alias()
    found = found.union(select(child.c.id).where(child.c.issued_by == found.c.id))
    return tokens.c.id.in_(select(found.c.id))


def find_principal(connection: Connection, digest: str) -> Principal | None:
    row = _PRINCIPAL.run(connection, {"digest": digest}).fetchone()
    if row is None:
        return None
    token_id, user_id, user, role, study_id, queues, expires_at = row
    return Principal(token_id, user_id, user, role, study_id, from_json(queues), expires_at)


def is_valid(connection: Connection, token_id: str) -> bool:
    return _STILL_VALID.run(connection, {"id": token_id}).fetchone() is not None


def add_token(connection: Connection, token: Token, user_id: int, digest: str) -> None:
    row = token._asdict() | {"user_id": user_id, "digest": digest, "queues": to_json(token.queues)}
    del row["user"]
    connection.execute(insert(tokens), row)


def find_code(connection: Connection, digest: str, seconds: float) -> str | None:
    """The id of the token that a sign-in code stands for, if it is no older than this."""
    fresh = (tokens.c.digest == digest, tokens.c.created_at > Now() - seconds)
    return connection.scalars(select(tokens.c.id).where(*fresh, *_VALID)).first()


def swap_digest(connection: Connection, old: str, new: str) -> bool:
    """False if another request was first."""
    swap = update(tokens).where(tokens.c.digest == old).values(digest=new)
    return connection.execute(swap).rowcount > 0


def list_tokens(
    connection: Connection, user_id: int | None, after: str | None, limit: int | None
) -> list[Token]:
    """Oldest first, from the one that follows the token `after`."""
    columns = [users.c.name if name == "user" else tokens.c[name] for name in Token._fields]
    order = tokens.c["created_at", "id"]
    query = select(*columns).join_from(tokens, users).order_by(*order).limit(limit)
    if user_id is not None:
        query = query.where(tokens.c.user_id == user_id)
    if after is not None:
        last = tokens.alias()
        created_at = select(last.c.created_at).where(last.c.id == after).scalar_subquery()
        query = query.where(tuple_(*order) > tuple_(created_at, literal(after)))
    return [Token(*row)._replace(queues=from_json(row.queues)) for row in connection.execute(query)]


def revoke_token(connection: Connection, token_id: str, user_id: int | None) -> bool:
    """It takes along all that descend from it.

    With a `user_id`, only that user's tokens count, and no admin token among them.
    """
    lock_access(connection)
    root = tokens.c.id == token_id
    if user_id is not None:
        root &= (tokens.c.user_id == user_id) & (tokens.c.role != "admin")
    statement = update(tokens).where(_descends_from(root))
    revoked_at = func.coalesce(tokens.c.revoked_at, Now())
    return connection.execute(statement.values(revoked_at=revoked_at)).rowcount > 0


def share_queue(connection: Connection, name: str, provider: int, members: set[int]) -> list[str]:
    """Returns the names of the members that it drops."""
    dropped = _drop_members(connection, name, members | {provider})
    connection.execute(insert(shared_queues).values(name=name, provider_id=provider))
    if members:
        connection.execute(insert(queue_members), [{"queue": name, "user_id": m} for m in members])
    return dropped


def unshare_queue(connection: Connection, name: str) -> list[str]:
    return _drop_members(connection, name, set())


def _drop_members(connection: Connection, name: str, staying: set[int]) -> list[str]:
    """End a queue's sharing, and note who loses by it."""
    lock_access(connection)
    leaving = (
        select(queue_members.c.user_id, users.c.name)
        .select_from(queue_members.join(users).join(shared_queues, _OF_QUEUE))
        .where(queue_members.c.queue == name, users.c.id.not_in(staying))
        .where(users.c.id != shared_queues.c.provider_id)
    )
    dropped = connection.execute(leaving.order_by(users.c.name)).all()
    back = (former_members.c.queue == name, former_members.c.user_id.in_(staying))
    connection.execute(delete(former_members).where(*back))
    if dropped:
        noting = insert(former_members).values(queue=name, dropped_at=Now())
        connection.execute(noting, [{"user_id": user_id} for user_id, _ in dropped])
    connection.execute(delete(shared_queues).where(shared_queues.c.name == name))
    return [user for _, user in dropped]


def lost_queue(connection: Connection, queue: str, user_id: int) -> float | None:
    """When a user was dropped from a shared queue, or now while its provider is disabled."""
    row = _LOST.run(connection, {"queue": queue, "user_id": user_id}).fetchone()
    return float(row[0]) if row else None


def all_shared_queues(connection: Connection) -> dict[str, SharedQueue]:
    providers = select(shared_queues.c.name, users.c.name).join(users)
    found = {name: SharedQueue(name, user, []) for name, user in connection.execute(providers)}
    members = select(queue_members.c.queue, users.c.name).join(users).order_by(users.c.name)
    for name, user in connection.execute(members):
        if name in found:
            found[name].members.append(user)
    return found

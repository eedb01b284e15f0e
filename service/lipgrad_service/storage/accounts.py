"""Queries on users, tokens and shared queues."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, delete, func, insert, or_, select, update
from sqlalchemy.dialects import postgresql, sqlite

from lipgrad_service.records import Principal, Role
from lipgrad_service.storage.codec import from_json, to_json
from lipgrad_service.storage.database import Now
from lipgrad_service.storage.prepared import Prepared
from lipgrad_service.storage.schema import queue_members, shared_queues, tokens, users


class User(NamedTuple):
    id: int
    name: str
    weight: float
    max_active_studies: int | None
    max_leases: int | None


class Token(NamedTuple):
    id: str
    user: str
    role: Role
    label: str | None
    study_id: str | None
    queues: list[str] | None
    created_at: float
    expires_at: float | None
    revoked_at: float | None


class SharedQueue(NamedTuple):
    name: str
    provider: str
    members: list[str]


_VALID = (
    tokens.c.revoked_at.is_(None),
    or_(tokens.c.expires_at.is_(None), tokens.c.expires_at > Now()),
)
_PRINCIPAL = Prepared(
    select(*tokens.c["id", "user_id"], users.c.name, *tokens.c["role", "study_id", "queues"])
    .add_columns(tokens.c.expires_at)
    .join(users)
    .where(tokens.c.digest == bindparam("digest"), *_VALID)
)
_STILL_VALID = Prepared(select(tokens.c.id).where(tokens.c.id == bindparam("id"), *_VALID))


def _insert(connection: Connection) -> Any:
    return sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert


def add_user(connection: Connection, values: dict[str, Any]) -> bool:
    """Returns False if the name is taken."""
    statement = _insert(connection)(users).values(values).on_conflict_do_nothing()
    return connection.execute(statement.returning(users.c.id)).first() is not None


def find_user(connection: Connection, name: str) -> User | None:
    row = connection.execute(select(users).where(users.c.name == name)).first()
    return User(*row) if row else None


def user(connection: Connection, user_id: int) -> User:
    return User(*connection.execute(select(users).where(users.c.id == user_id)).one())


def lock_user(connection: Connection, user_id: int) -> User:
    """Serialises the transactions that count against a user's caps. Lock any study first."""
    query = select(users).where(users.c.id == user_id).with_for_update(key_share=True)
    return User(*connection.execute(query).one())


def all_users(connection: Connection) -> list[User]:
    return [User(*row) for row in connection.execute(select(users).order_by(users.c.id))]


def change_user(connection: Connection, name: str, values: dict[str, Any]) -> None:
    if values:
        connection.execute(update(users).where(users.c.name == name).values(values))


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


def list_tokens(connection: Connection, user_id: int | None) -> list[Token]:
    columns = [users.c.name if name == "user" else tokens.c[name] for name in Token._fields]
    query = select(*columns).join_from(tokens, users).order_by(tokens.c.created_at)
    if user_id is not None:
        query = query.where(tokens.c.user_id == user_id)
    return [Token(*row)._replace(queues=from_json(row.queues)) for row in connection.execute(query)]


def revoke_token(connection: Connection, token_id: str, user_id: int | None) -> bool:
    """With a `user_id`, only that user's tokens count, and no admin token among them."""
    statement = update(tokens).where(tokens.c.id == token_id)
    if user_id is not None:
        statement = statement.where(tokens.c.user_id == user_id, tokens.c.role != "admin")
    revoked_at = func.coalesce(tokens.c.revoked_at, Now())
    return connection.execute(statement.values(revoked_at=revoked_at)).rowcount > 0


def share_queue(connection: Connection, name: str, provider: int, members: Iterable[int]) -> None:
    statement = _insert(connection)(shared_queues).values(name=name, provider_id=provider)
    connection.execute(
        statement.on_conflict_do_update(index_elements=["name"], set_={"provider_id": provider})
    )
    connection.execute(delete(queue_members).where(queue_members.c.queue == name))
    if rows := [{"queue": name, "user_id": member} for member in set(members)]:
        connection.execute(insert(queue_members), rows)


def unshare_queue(connection: Connection, name: str) -> None:
    connection.execute(delete(shared_queues).where(shared_queues.c.name == name))


def all_shared_queues(connection: Connection) -> dict[str, SharedQueue]:
    providers = select(shared_queues.c.name, users.c.name).join(users)
    found = {name: SharedQueue(name, user, []) for name, user in connection.execute(providers)}
    members = select(queue_members.c.queue, users.c.name).join(users).order_by(users.c.name)
    for name, user in connection.execute(members):
        if name in found:
            found[name].members.append(user)
    return found

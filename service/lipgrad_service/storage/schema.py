"""The declared schema. Only migrations create it, and a test holds the two equal."""

from typing import Any, get_args

from sqlalchemy import (
    BLOB,
    BigInteger,
    CheckConstraint,
    Column,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    text,
)
from sqlalchemy.engine import Dialect

from lipgrad.stored import Mark, Source
from lipgrad_service.records import Role
from lipgrad_service.states import TRANSITIONS

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ck": "ck_%(table_name)s_%(constraint_name)s",
    }
)


class _Unconverted(BLOB):
    """SQLite keeps a float as it is in a BLOB column. A REAL column turns −0.0 into 0."""

    def bind_processor(self, dialect: Dialect) -> None:
        return None

    def result_processor(self, dialect: Dialect, coltype: object) -> None:
        return None


Exact: Double[float] = Double().with_variant(_Unconverted(), "sqlite")
# JSON is stored as text, because JSONB rewrites floats, reorders keys and rejects NUL.
Json = Text
Seconds = Double  # Since the epoch, by the database's clock.


def _required(name: str, kind: Any, *constraints: Any) -> Column[Any]:
    return Column(name, kind, *constraints, nullable=False)


def _count(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False, server_default="0")


def _one_of(column: str, values: Any) -> CheckConstraint:
    return CheckConstraint(f"{column} IN ({', '.join(map(repr, values))})", name=column)


def _partial(name: str, *columns: str, where: str, unique: bool = False) -> Index:
    condition = text(where)
    return Index(name, *columns, unique=unique, sqlite_where=condition, postgresql_where=condition)


def _study_key() -> Column[int]:
    return Column("study_key", ForeignKey("studies.key", ondelete="CASCADE"), primary_key=True)


users = Table(
    "users",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("name", Text),
    _required("weight", Double),
    Column("max_active_studies", Integer),
    Column("max_leases", Integer),
    Column("disabled_at", Seconds),
    UniqueConstraint("name"),
    CheckConstraint("weight > 0", name="weight"),
)

tokens = Table(
    "tokens",
    metadata,
    Column("id", Text, primary_key=True),
    _required("digest", Text),
    _required("user_id", Integer, ForeignKey("users.id")),
    _required("role", Text),
    Column("label", Text),
    Column("study_id", Text),
    Column("queues", Json),
    _required("created_at", Seconds),
    Column("expires_at", Seconds),
    Column("revoked_at", Seconds),
    Column("issued_by", Text),  # A token's id. The first schema did not record it.
    Column("suspended_at", Seconds),  # While its user, or that of any issuer, is disabled.
    Index("ix_tokens_issued_by", "issued_by"),
    UniqueConstraint("digest"),
    _one_of("role", get_args(Role)),
)

shared_queues = Table(
    "shared_queues",
    metadata,
    Column("name", Text, primary_key=True),
    _required("provider_id", Integer, ForeignKey("users.id")),
)

queue_members = Table(
    "queue_members",
    metadata,
    Column("queue", ForeignKey("shared_queues.name", ondelete="CASCADE"), primary_key=True),
    Column("user_id", ForeignKey("users.id"), primary_key=True),
)

former_members = Table(
    "former_members",
    metadata,
    Column("queue", Text, primary_key=True),
    Column("user_id", ForeignKey("users.id"), primary_key=True),
    _required("dropped_at", Seconds),
)

studies = Table(
    "studies",
    metadata,
    Column("key", Integer, primary_key=True),
    _required("id", Text),
    _required("owner_id", Integer, ForeignKey("users.id")),
    _required("name", Text),
    _required("queue", Text),
    _required("request_digest", Text),
    _required("created_at", Seconds),
    _required("max_trials", Integer),
    Column("target", Exact),
    Column("patience", Integer),
    Column("lipschitz", Double),
    Column("gap", Double),
    _required("lease_seconds", Double),
    _required("max_attempts", Integer),
    _required("priority", Integer),
    Column("max_leases", Integer),
    _required("updated_at", Seconds),
    _required("version", BigInteger),
    _required("state", Text),
    Column("stop_reason", Text),
    _required("completed", Integer),
    _required("failed", Integer),
    _required("pending", Integer),
    _required("leased", Integer),
    _required("available", Integer),
    Column("next_expiry", Seconds),
    _required("usage", Double),
    Column("evaluation_seconds", Double),
    _required("summary", Json),
    _required("solver_state", Json),
    _required("definition", Json),
    _count("revisions", Integer),
    _count("rebuilt_in", BigInteger),
    _count("restarted_in", BigInteger),
    UniqueConstraint("id"),
    UniqueConstraint("owner_id", "name"),
    _one_of("state", TRANSITIONS["study"]),
    CheckConstraint("completed + failed + pending <= max_trials", name="budget"),
    CheckConstraint("leased BETWEEN 0 AND pending", name="leased"),
    CheckConstraint("(state = 'finished') = (stop_reason IS NOT NULL)", name="stop_reason"),
    sqlite_autoincrement=True,  # A reader that holds a deleted study's key must not get another's.
)

# Apart from `studies`, whose row every transaction rewrites. Only where there are any.
study_constraints = Table(
    "study_constraints",
    metadata,
    _study_key(),
    _required("declared", Json),
)

# The vertex database.
trials = Table(
    "trials",
    metadata,
    _study_key(),
    Column("id", Integer, primary_key=True, autoincrement=False),
    _required("x", Json),
    _required("source", Text),
    _required("state", Text),
    Column("f", Exact),
    Column("gradient", Json),
    Column("lattice", Json),
    _required("mark", Text),
    _required("attempts", Integer),
    _required("version", BigInteger),
    Column("constraints", Json),
    Column("completed_at", Seconds),  # It gives the order in which the results came.
    _one_of("source", get_args(Source)),
    _one_of("state", TRANSITIONS["trial"]),
    _one_of("mark", get_args(Mark)),
    CheckConstraint("(state = 'completed') = (f IS NOT NULL)", name="result"),
    Index("ix_trials_version", "study_key", "version"),
    _partial("ix_trials_minima", "study_key", "f", where="mark = 'minimum'"),
    _partial("ix_trials_open", "study_key", "state", "id", where="state <> 'completed'"),
    sqlite_with_rowid=False,
)

# The bulky parts of a trial's result, which are written once. Only where there are any.
details = Table(
    "details",
    metadata,
    Column("study_key", Integer, primary_key=True),
    Column("trial", Integer, primary_key=True),
    Column("info", Json),  # Of a given result. A worker's is on its lease.
    Column("derivatives", Json),  # Those of the constraints, the Hessian, and the residual count.
    ForeignKeyConstraint(
        ["study_key", "trial"], ["trials.study_key", "trials.id"], ondelete="CASCADE"
    ),
)

# The changes that people have made to a study.
revisions = Table(
    "revisions",
    metadata,
    _study_key(),
    Column("number", Integer, primary_key=True, autoincrement=False),
    _required("at", Seconds),
    _required("author", Text),
    _required("change", Json),
    Column("queue_left", Text),
)

# Apart from `trials`, so that retracting thousands of large results writes little.
retractions = Table(
    "retractions",
    metadata,
    Column("study_key", Integer, primary_key=True),
    Column("trial", Integer, primary_key=True),
    _required("revision", Integer),
    ForeignKeyConstraint(
        ["study_key", "trial"], ["trials.study_key", "trials.id"], ondelete="CASCADE"
    ),
    sqlite_with_rowid=False,
)

# What a client has sent of an import that takes several requests.
import_parts = Table(
    "import_parts",
    metadata,
    _study_key(),
    Column("key", Text, primary_key=True),
    Column("part", Integer, primary_key=True, autoincrement=False),
    _required("sent_at", Seconds),
    _required("size", Integer),
    _required("trials", Json),
)

# The partition.
boxes = Table(
    "boxes",
    metadata,
    _study_key(),
    Column("id", Integer, primary_key=True, autoincrement=False),
    _required("parent", Integer),
    _required("trial", Integer),
    _required("orientation", Text),
    _required("depth", Integer),
    sqlite_with_rowid=False,
)

# Each result that was the best so far when it arrived, as the `results`-th.
improvements = Table(
    "improvements",
    metadata,
    _study_key(),
    Column("results", Integer, primary_key=True, autoincrement=False),
    _required("trial", Integer),
    _required("f", Exact),
    _required("at", Seconds),
    sqlite_with_rowid=False,
)

leases = Table(
    "leases",
    metadata,
    Column("study_key", Integer, primary_key=True),
    Column("trial", Integer, primary_key=True),
    Column("secret", Text, primary_key=True),
    _required("user_id", Integer),
    _required("worker", Text),
    Column("ask_key", Text),
    _required("opened_at", Seconds),
    _required("expires_at", Seconds),
    _required("state", Text),
    Column("closed_at", Seconds),
    Column("error", Text),
    Column("info", Json),
    Column("f", Exact),
    Column("gradient", Json),
    _required("version", BigInteger),
    Column("more", Json),  # The rest of a duplicate's result.
    Column("excused_at", Seconds),
    ForeignKeyConstraint(
        ["study_key", "trial"], ["trials.study_key", "trials.id"], ondelete="CASCADE"
    ),
    _one_of("state", TRANSITIONS["lease"]),
    CheckConstraint("(state = 'live') = (closed_at IS NULL)", name="closed_at"),
    _partial("ix_leases_one_live", "study_key", "trial", where="state = 'live'", unique=True),
    _partial("ix_leases_one_result", "study_key", "trial", where="state = 'accepted'", unique=True),
    _partial("ix_leases_ask_key", "ask_key", where="ask_key IS NOT NULL"),
    sqlite_with_rowid=False,
)

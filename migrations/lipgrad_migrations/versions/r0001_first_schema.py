"""Users, tokens, queues, studies, the vertex database, the partition and leases."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

# A REAL column in SQLite would turn −0.0 into 0.
EXACT: sa.Double[float] = sa.Double().with_variant(sa.BLOB(), "sqlite")


def _columns(kind: Any, names: str) -> list[sa.Column[Any]]:
    """Columns of one type. A name that ends in "?" may be null."""
    return [sa.Column(n.rstrip("?"), kind, nullable=n.endswith("?")) for n in names.split()]


def _table(name: str, key: str, *parts: Any, checks: dict[str, str], **options: Any) -> sa.Table:
    return op.create_table(
        name,
        *parts,
        sa.PrimaryKeyConstraint(*key.split(), name=f"pk_{name}"),
        *(sa.CheckConstraint(sql, name=f"ck_{name}_{label}") for label, sql in checks.items()),
        **options,
    )


def _refers(table: str, column: str, target: str, **options: Any) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint([column], [target], name=f"fk_{table}_{column}", **options)


def _partial_index(name: str, table: str, columns: str, where: str, unique: bool = False) -> None:
    only = sa.text(where)
    op.create_index(
        name, table, columns.split(), unique=unique, sqlite_where=only, postgresql_where=only
    )


def upgrade() -> None:
    _accounts()
    _studies()
    _search()
    _leases()


def _accounts() -> None:
    users = _table(
        "users",
        "id",
        *_columns(sa.Integer, "id"),
        *_columns(sa.Text, "name"),
        *_columns(sa.Double, "weight"),
        *_columns(sa.Integer, "max_active_studies? max_leases?"),
        sa.UniqueConstraint("name", name="uq_users_name"),
        checks={"weight": "weight > 0"},
    )
    op.bulk_insert(users, [{"name": "admin", "weight": 1.0}])
    _table(
        "tokens",
        "id",
        *_columns(sa.Text, "id digest"),
        *_columns(sa.Integer, "user_id"),
        *_columns(sa.Text, "role label? study_id? queues?"),
        *_columns(sa.Double, "created_at expires_at? revoked_at?"),
        _refers("tokens", "user_id", "users.id"),
        sa.UniqueConstraint("digest", name="uq_tokens_digest"),
        checks={"role": "role IN ('admin', 'user', 'worker', 'viewer')"},
    )
    _table(
        "shared_queues",
        "name",
        *_columns(sa.Text, "name"),
        *_columns(sa.Integer, "provider_id"),
        _refers("shared_queues", "provider_id", "users.id"),
        checks={},
    )
    _table(
        "queue_members",
        "queue user_id",
        *_columns(sa.Text, "queue"),
        *_columns(sa.Integer, "user_id"),
        _refers("queue_members", "queue", "shared_queues.name", ondelete="CASCADE"),
        _refers("queue_members", "user_id", "users.id"),
        checks={},
    )


def _studies() -> None:
    _table(
        "studies",
        "key",
        *_columns(sa.Integer, "key"),
        *_columns(sa.Text, "id"),
        *_columns(sa.Integer, "owner_id"),
        *_columns(sa.Text, "name queue request_digest"),
        *_columns(sa.Double, "created_at"),
        *_columns(sa.Integer, "max_trials"),
        *_columns(EXACT, "target?"),
        *_columns(sa.Integer, "patience?"),
        *_columns(sa.Double, "lipschitz? gap? lease_seconds"),
        *_columns(sa.Integer, "max_attempts priority max_leases?"),
        *_columns(sa.Double, "updated_at"),
        *_columns(sa.BigInteger, "version"),
        *_columns(sa.Text, "state stop_reason?"),
        *_columns(sa.Integer, "completed failed pending leased available"),
        *_columns(sa.Double, "next_expiry? usage evaluation_seconds?"),
        *_columns(sa.Text, "summary solver_state definition"),
        _refers("studies", "owner_id", "users.id"),
        sa.UniqueConstraint("id", name="uq_studies_id"),
        sa.UniqueConstraint("owner_id", "name", name="uq_studies_owner_id_name"),
        checks={
            "state": "state IN ('running', 'paused', 'finished')",
            "budget": "completed + failed + pending <= max_trials",
            "leased": "leased BETWEEN 0 AND pending",
            "stop_reason": "(state = 'finished') = (stop_reason IS NOT NULL)",
        },
        sqlite_autoincrement=True,
    )


def _search() -> None:
    _table(
        "trials",
        "study_key id",
        *_columns(sa.Integer, "study_key id"),
        *_columns(sa.Text, "x source state"),
        *_columns(EXACT, "f?"),
        *_columns(sa.Text, "gradient? lattice? mark"),
        *_columns(sa.Integer, "attempts"),
        *_columns(sa.BigInteger, "version"),
        _refers("trials", "study_key", "studies.key", ondelete="CASCADE"),
        checks={
            "source": "source IN ('partition', 'scout', 'probe', 'descent', 'suggested', 'known')",
            "state": "state IN ('pending', 'failed', 'completed')",
            "mark": "mark IN ('unexamined', 'examined', 'basin', 'minimum')",
            "result": "(state = 'completed') = (f IS NOT NULL)",
        },
        sqlite_with_rowid=False,
    )
    op.create_index("ix_trials_version", "trials", ["study_key", "version"])
    _partial_index("ix_trials_minima", "trials", "study_key f", "mark = 'minimum'")
    _partial_index("ix_trials_open", "trials", "study_key state id", "state <> 'completed'")
    _table(
        "boxes",
        "study_key id",
        *_columns(sa.Integer, "study_key id parent trial"),
        *_columns(sa.Text, "orientation"),
        *_columns(sa.Integer, "depth"),
        _refers("boxes", "study_key", "studies.key", ondelete="CASCADE"),
        checks={},
        sqlite_with_rowid=False,
    )
    _table(
        "improvements",
        "study_key results",
        *_columns(sa.Integer, "study_key results trial"),
        *_columns(EXACT, "f"),
        *_columns(sa.Double, "at"),
        _refers("improvements", "study_key", "studies.key", ondelete="CASCADE"),
        checks={},
        sqlite_with_rowid=False,
    )


def _leases() -> None:
    _table(
        "leases",
        "study_key trial secret",
        *_columns(sa.Integer, "study_key trial"),
        *_columns(sa.Text, "secret"),
        *_columns(sa.Integer, "user_id"),
        *_columns(sa.Text, "worker ask_key?"),
        *_columns(sa.Double, "opened_at expires_at"),
        *_columns(sa.Text, "state"),
        *_columns(sa.Double, "closed_at?"),
        *_columns(sa.Text, "error? info?"),
        *_columns(EXACT, "f?"),
        *_columns(sa.Text, "gradient?"),
        *_columns(sa.BigInteger, "version"),
        sa.ForeignKeyConstraint(
            ["study_key", "trial"],
            ["trials.study_key", "trials.id"],
            name="fk_leases_study_key",
            ondelete="CASCADE",
        ),
        checks={
            "state": "state IN ('live', 'failed', 'released', 'expired', 'superseded', "
            "'accepted', 'duplicate')",
            "closed_at": "(state = 'live') = (closed_at IS NULL)",
        },
        sqlite_with_rowid=False,
    )
    for name, state in (("one_live", "live"), ("one_result", "accepted")):
        _partial_index(f"ix_leases_{name}", "leases", "study_key trial", f"state = '{state}'", True)
    _partial_index("ix_leases_ask_key", "leases", "ask_key", "ask_key IS NOT NULL")

"""Constraints, whole results, revising, and taking access away. No stored value changes."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    _access()
    op.add_column("trials", sa.Column("constraints", sa.Text))
    op.add_column("leases", sa.Column("more", sa.Text))
    op.add_column("leases", sa.Column("excused_at", sa.Double))
    op.create_table(
        "study_constraints",
        sa.Column("study_key", sa.Integer, nullable=False, autoincrement=False),
        sa.Column("declared", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("study_key", name="pk_study_constraints"),
        sa.ForeignKeyConstraint(
            ["study_key"],
            ["studies.key"],
            name="fk_study_constraints_study_key",
            ondelete="CASCADE",
        ),
    )
    op.create_table(
        "import_parts",
        sa.Column("study_key", sa.Integer, nullable=False),
        sa.Column("key", sa.Text, nullable=False),
        sa.Column("part", sa.Integer, nullable=False),
        sa.Column("sent_at", sa.Double, nullable=False),
        sa.Column("size", sa.Integer, nullable=False),
        sa.Column("trials", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("study_key", "key", "part", name="pk_import_parts"),
        sa.ForeignKeyConstraint(
            ["study_key"], ["studies.key"], name="fk_import_parts_study_key", ondelete="CASCADE"
        ),
    )
    op.create_table(
        "details",
        sa.Column("study_key", sa.Integer, nullable=False),
        sa.Column("trial", sa.Integer, nullable=False),
        sa.Column("info", sa.Text),
        sa.Column("derivatives", sa.Text),
        sa.PrimaryKeyConstraint("study_key", "trial", name="pk_details"),
        sa.ForeignKeyConstraint(
            ["study_key", "trial"],
            ["trials.study_key", "trials.id"],
            name="fk_details_study_key",
            ondelete="CASCADE",
        ),
    )
    _revising()


def _revising() -> None:
    counts = {"revisions": sa.Integer, "rebuilt_in": sa.BigInteger, "restarted_in": sa.BigInteger}
    for name, kind in counts.items():
        op.add_column("studies", sa.Column(name, kind(), nullable=False, server_default="0"))
    op.add_column("trials", sa.Column("completed_at", sa.Double))
    # A given result has no lease. It came no earlier than the trial before it was handed out.
    op.execute(
        """
        UPDATE trials SET completed_at = COALESCE(
            (SELECT closed_at FROM leases
             WHERE study_key = trials.study_key AND trial = trials.id AND state = 'accepted'),
            (SELECT opened_at FROM leases
             WHERE study_key = trials.study_key AND trial < trials.id ORDER BY trial DESC LIMIT 1),
            (SELECT created_at FROM studies WHERE key = trials.study_key)
        ) WHERE state = 'completed'
        """
    )
    op.create_table(
        "revisions",
        sa.Column("study_key", sa.Integer, nullable=False),
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("at", sa.Double, nullable=False),
        sa.Column("author", sa.Text, nullable=False),
        sa.Column("change", sa.Text, nullable=False),
        sa.Column("queue_left", sa.Text),
        sa.PrimaryKeyConstraint("study_key", "number", name="pk_revisions"),
        sa.ForeignKeyConstraint(
            ["study_key"], ["studies.key"], name="fk_revisions_study_key", ondelete="CASCADE"
        ),
    )
    op.create_table(
        "retractions",
        sa.Column("study_key", sa.Integer, nullable=False),
        sa.Column("trial", sa.Integer, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.PrimaryKeyConstraint("study_key", "trial", name="pk_retractions"),
        sa.ForeignKeyConstraint(
            ["study_key", "trial"],
            ["trials.study_key", "trials.id"],
            name="fk_retractions_study_key",
            ondelete="CASCADE",
        ),
        sqlite_with_rowid=False,
    )


def _access() -> None:
    op.add_column("users", sa.Column("disabled_at", sa.Double))
    op.add_column("tokens", sa.Column("issued_by", sa.Text))
    op.add_column("tokens", sa.Column("suspended_at", sa.Double))
    op.create_index("ix_tokens_issued_by", "tokens", ["issued_by"])
    op.create_table(
        "former_members",
        sa.Column("queue", sa.Text, nullable=False),
        sa.Column("user_id", sa.Integer, nullable=False),
        sa.Column("dropped_at", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("queue", "user_id", name="pk_former_members"),
        sa.ForeignKeyConstraint(["user_id"], ["users.id"], name="fk_former_members_user_id"),
    )

"""Snapshots, surfaces and idempotency keys."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "snapshots",
        sa.Column("id", sa.String(40), primary_key=True),
        sa.Column("underlying", sa.Text, nullable=False),
        sa.Column("as_of", sa.DateTime, nullable=False),
        sa.Column("quote_date", sa.Date, nullable=False),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.Column("fingerprint", sa.String(64), unique=True),
        sa.Column("format", sa.Integer, nullable=False),
        sa.Column("summary", sa.Text, nullable=False),
        sa.Column("market", sa.Text, nullable=False),
        sa.Column("quotes", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "surfaces",
        sa.Column("id", sa.String(40), primary_key=True),
        sa.Column("underlying", sa.Text, nullable=False),
        sa.Column("as_of", sa.DateTime, nullable=False),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.Column("kind", sa.String(40), nullable=False),
        sa.Column("snapshot_id", sa.String(40), sa.ForeignKey("snapshots.id"), index=True),
        sa.Column("format", sa.Integer, nullable=False),
        sa.Column("summary", sa.Text, nullable=False),
        sa.Column("market", sa.Text, nullable=False),
        sa.Column("parameters", sa.Text, nullable=False),
    )
    for table in ("snapshots", "surfaces"):
        op.create_index(f"ix_{table}_underlying_as_of", table, ["underlying", "as_of"])
        op.create_index(f"ix_{table}_as_of", table, ["as_of"])
    op.create_table(
        "idempotency_keys",
        sa.Column("key", sa.String(255), primary_key=True),
        sa.Column("fingerprint", sa.String(64), nullable=False),
        sa.Column("created_at", sa.DateTime, nullable=False, index=True),
        sa.Column("status", sa.Integer, nullable=False),
        sa.Column("location", sa.Text),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )

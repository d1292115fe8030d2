"""Live underlyings with their history, portfolios, events, and the labels of jobs."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def _part_of(name: str, column: str, kind: sa.types.TypeEngine[str]) -> sa.Column[str]:
    return sa.Column(name, kind, sa.ForeignKey(column, ondelete="CASCADE"), primary_key=True)


def upgrade() -> None:
    op.create_table(
        "job_labels",
        _part_of("job_id", "jobs.id", sa.String(40)),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("underlying", sa.Text, index=True),
        sa.Column("request", sa.Text, nullable=False),
    )
    op.create_table(
        "underlyings",
        sa.Column("symbol", sa.Text, primary_key=True),
        sa.Column("version", sa.String(40), nullable=False),
        sa.Column("surface_id", sa.String(40), sa.ForeignKey("surfaces.id"), index=True),
        sa.Column("settings", sa.Text, nullable=False),
        sa.Column("chain", sa.Text),
    )
    op.create_table(
        "quote_batches",
        _part_of("symbol", "underlyings.symbol", sa.Text()),
        sa.Column("place", sa.Integer, primary_key=True),
        sa.Column("quote_count", sa.Integer, nullable=False),
        sa.Column("quotes", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "publications",
        _part_of("surface_id", "surfaces.id", sa.String(40)),
        sa.Column("underlying", sa.Text, nullable=False),
        sa.Column("as_of", sa.DateTime, nullable=False),
        sa.Column("quote_date", sa.Date, nullable=False),
        sa.Column("published_at", sa.DateTime, nullable=False),
    )
    op.create_index("ix_publications_underlying_as_of", "publications", ["underlying", "as_of"])
    op.create_table(
        "surface_vols",
        _part_of("surface_id", "surfaces.id", sa.String(40)),
        sa.Column("days", sa.Double, primary_key=True),
        sa.Column("delta", sa.Double, primary_key=True),
        sa.Column("figures", sa.Text, nullable=False),
    )
    op.create_table(
        "portfolios",
        sa.Column("id", sa.String(40), primary_key=True),
        sa.Column("created_at", sa.DateTime, nullable=False, index=True),
        sa.Column("format", sa.Integer, nullable=False),
        sa.Column("summary", sa.Text, nullable=False),
        sa.Column("positions", sa.Text, nullable=False),
    )
    op.create_table(
        "events",
        sa.Column("id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("created_at", sa.DateTime, nullable=False, index=True),
        sa.Column("kind", sa.String(40), nullable=False),
        sa.Column("underlying", sa.Text),
        sa.Column("job_id", sa.String(40)),
        sa.Column("data", sa.Text, nullable=False),
    )

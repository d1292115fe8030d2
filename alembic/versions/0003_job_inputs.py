"""The surfaces and files that jobs read, and workers' fits on their way to the metrics."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "job_surfaces",
        sa.Column("job_id", sa.String(40), sa.ForeignKey("jobs.id"), primary_key=True),
        sa.Column("surface_id", sa.String(40), sa.ForeignKey("surfaces.id"), primary_key=True, index=True),
    )
    op.create_table(
        "job_uploads",
        sa.Column("job_id", sa.String(40), sa.ForeignKey("jobs.id"), primary_key=True),
        sa.Column("place", sa.Integer, primary_key=True),
        sa.Column("piece", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "uncounted_fits",
        sa.Column("surface_id", sa.String(40), primary_key=True),
        sa.Column("created_at", sa.DateTime, nullable=False, index=True),
        sa.Column("kind", sa.String(40), nullable=False),
        sa.Column("report", sa.Text, nullable=False),
    )

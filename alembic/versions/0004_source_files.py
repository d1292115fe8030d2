"""The files of imports whose reading was in doubt."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "source_files",
        sa.Column("id", sa.String(40), primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "snapshot_sources",
        sa.Column(
            "snapshot_id", sa.String(40), sa.ForeignKey("snapshots.id", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("file_id", sa.String(40), sa.ForeignKey("source_files.id"), nullable=False, index=True),
        sa.Column("recipe", sa.Text, nullable=False),
    )

"""The schema. A change here needs a migration in `alembic/versions`, and a new `REVISION`."""

import secrets
from datetime import UTC, datetime

import sqlalchemy as sa

# The newest migration's. A database that is at it opens without Alembic.
REVISION = "0005"


class UtcInstant(sa.TypeDecorator[datetime]):
    """An aware datetime, stored as naive UTC because SQLite keeps no offset."""

    impl = sa.DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return None if value is None else value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return None if value is None else value.replace(tzinfo=UTC)


def new_id(prefix: str) -> str:
    return f"{prefix}_{secrets.token_hex(12)}"


metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "fk": "fk_%(table_name)s_%(column_0_N_name)s",
    }
)

# JSON is kept as text: it then comes back to the last bit on every database. The large column of a
# table comes last, so that SQLite lists rows without reading it.
snapshots = sa.Table(
    "snapshots",
    metadata,
    sa.Column("id", sa.String(40), primary_key=True),
    sa.Column("underlying", sa.Text, nullable=False),
    sa.Column("as_of", UtcInstant, nullable=False),
    # The day of `as_of` in the market's time zone.
    sa.Column("quote_date", sa.Date, nullable=False),
    sa.Column("created_at", UtcInstant, nullable=False),
    # A digest of an imported chain, which keeps it from being stored twice.
    sa.Column("fingerprint", sa.String(64), unique=True),
    sa.Column("format", sa.Integer, nullable=False),
    sa.Column("summary", sa.Text, nullable=False),
    sa.Column("market", sa.Text, nullable=False),
    # The whole chain as one Parquet file.
    sa.Column("quotes", sa.LargeBinary, nullable=False),
    sa.Index(None, "underlying", "as_of"),
    sa.Index(None, "as_of"),
)

# The file of an import whose reading was in doubt, for as long as one of the snapshots in doubt is stored.
source_files = sa.Table(
    "source_files",
    metadata,
    sa.Column("id", sa.String(40), primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

snapshot_sources = sa.Table(
    "snapshot_sources",
    metadata,
    sa.Column("snapshot_id", sa.ForeignKey("snapshots.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("file_id", sa.ForeignKey("source_files.id"), nullable=False, index=True),
    # The parameters that it was read with, as JSON.
    sa.Column("recipe", sa.Text, nullable=False),
)

surfaces = sa.Table(
    "surfaces",
    metadata,
    sa.Column("id", sa.String(40), primary_key=True),
    sa.Column("underlying", sa.Text, nullable=False),
    sa.Column("as_of", UtcInstant, nullable=False),
    sa.Column("created_at", UtcInstant, nullable=False),
    sa.Column("kind", sa.String(40), nullable=False),
    sa.Column("snapshot_id", sa.ForeignKey("snapshots.id"), index=True),
    sa.Column("format", sa.Integer, nullable=False),
    sa.Column("summary", sa.Text, nullable=False),
    sa.Column("market", sa.Text, nullable=False),
    sa.Column("parameters", sa.Text, nullable=False),
    sa.Index(None, "underlying", "as_of"),
    sa.Index(None, "as_of"),
)

idempotency_keys = sa.Table(
    "idempotency_keys",
    metadata,
    sa.Column("key", sa.String(255), primary_key=True),
    sa.Column("fingerprint", sa.String(64), nullable=False),
    sa.Column("created_at", UtcInstant, nullable=False, index=True),
    sa.Column("status", sa.Integer, nullable=False),
    sa.Column("location", sa.Text),
    sa.Column("body", sa.LargeBinary, nullable=False),
)

# Fits that workers made, until an API process counts them in its metrics.
uncounted_fits = sa.Table(
    "uncounted_fits",
    metadata,
    sa.Column("surface_id", sa.String(40), primary_key=True),
    sa.Column("created_at", UtcInstant, nullable=False, index=True),
    sa.Column("kind", sa.String(40), nullable=False),
    sa.Column("report", sa.Text, nullable=False),
)

jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("id", sa.String(40), primary_key=True),
    sa.Column("kind", sa.String(40), nullable=False),
    sa.Column("status", sa.String(20), nullable=False, index=True),
    sa.Column("done", sa.Integer, nullable=False),
    sa.Column("created_at", UtcInstant, nullable=False, index=True),
    sa.Column("started_at", UtcInstant),
    sa.Column("finished_at", UtcInstant),
    sa.Column("error", sa.Text),
    sa.Column("format", sa.Integer, nullable=False),
    # The number of blocks in each stage, as JSON.
    sa.Column("block_counts", sa.Text, nullable=False),
    sa.Column("request", sa.Text, nullable=False),
    sa.Column("result", sa.Text),
)

# The five tables below hold rows only while their job is unfinished.
job_blocks = sa.Table(
    "job_blocks",
    metadata,
    sa.Column("job_id", sa.ForeignKey("jobs.id"), primary_key=True),
    sa.Column("stage", sa.Integer, primary_key=True),
    sa.Column("block", sa.Integer, primary_key=True),
    # Counted up by the worker that runs the block, for as long as it lives.
    sa.Column("heartbeats", sa.Integer, nullable=False),
    # Null until the block is done.
    sa.Column("part", sa.LargeBinary),
)

# The snapshots that a job reads. The foreign key keeps them from being deleted.
job_snapshots = sa.Table(
    "job_snapshots",
    metadata,
    sa.Column("job_id", sa.ForeignKey("jobs.id"), primary_key=True),
    sa.Column("snapshot_id", sa.ForeignKey("snapshots.id"), primary_key=True, index=True),
)

# Likewise the surfaces.
job_surfaces = sa.Table(
    "job_surfaces",
    metadata,
    sa.Column("job_id", sa.ForeignKey("jobs.id"), primary_key=True),
    sa.Column("surface_id", sa.ForeignKey("surfaces.id"), primary_key=True, index=True),
)

# The file that a job imports, in pieces.
job_uploads = sa.Table(
    "job_uploads",
    metadata,
    sa.Column("job_id", sa.ForeignKey("jobs.id"), primary_key=True),
    sa.Column("place", sa.Integer, primary_key=True),
    sa.Column("piece", sa.LargeBinary, nullable=False),
)

# The snapshots that a job has made. They move to `snapshots` together, when it succeeds.
staged_snapshots = sa.Table(
    "staged_snapshots",
    metadata,
    sa.Column("job_id", sa.ForeignKey("jobs.id"), nullable=False, index=True),
    *(sa.Column(c.name, c.type, primary_key=c.primary_key, nullable=c.nullable) for c in snapshots.columns),
)

job_labels = sa.Table(
    "job_labels",
    metadata,
    sa.Column("job_id", sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("underlying", sa.Text, index=True),
    # As it was posted, where `jobs.request` is what a worker reads.
    sa.Column("request", sa.Text, nullable=False),
)

underlyings = sa.Table(
    "underlyings",
    metadata,
    sa.Column("symbol", sa.Text, primary_key=True),
    # New at every change, so that work which began before one can tell.
    sa.Column("version", sa.String(40), nullable=False),
    sa.Column("surface_id", sa.ForeignKey("surfaces.id"), index=True),
    sa.Column("settings", sa.Text, nullable=False),
    # The live chain but for its quotes. Null before the first update.
    sa.Column("chain", sa.Text),
)

# A live chain is its first batch, with each later one merged in. So an update writes only its own quotes.
quote_batches = sa.Table(
    "quote_batches",
    metadata,
    sa.Column("symbol", sa.ForeignKey("underlyings.symbol", ondelete="CASCADE"), primary_key=True),
    sa.Column("place", sa.Integer, primary_key=True),
    sa.Column("quote_count", sa.Integer, nullable=False),
    sa.Column("quotes", sa.LargeBinary, nullable=False),
)

# An underlying's history: each surface that was ever its official one.
publications = sa.Table(
    "publications",
    metadata,
    sa.Column("surface_id", sa.ForeignKey("surfaces.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("underlying", sa.Text, nullable=False),
    sa.Column("as_of", UtcInstant, nullable=False),
    sa.Column("quote_date", sa.Date, nullable=False),
    sa.Column("published_at", UtcInstant, nullable=False),
    sa.Index(None, "underlying", "as_of"),
)

# Rows of vols at constant maturity, as JSON. Each can be worked out again from its surface.
surface_vols = sa.Table(
    "surface_vols",
    metadata,
    sa.Column("surface_id", sa.ForeignKey("surfaces.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("days", sa.Double, primary_key=True),
    sa.Column("delta", sa.Double, primary_key=True),
    sa.Column("figures", sa.Text, nullable=False),
)

portfolios = sa.Table(
    "portfolios",
    metadata,
    sa.Column("id", sa.String(40), primary_key=True),
    sa.Column("created_at", UtcInstant, nullable=False, index=True),
    sa.Column("format", sa.Integer, nullable=False),
    sa.Column("summary", sa.Text, nullable=False),
    sa.Column("positions", sa.Text, nullable=False),
)

# Numbered without gaps, in the order in which they were committed.
events = sa.Table(
    "events",
    metadata,
    sa.Column("id", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("created_at", UtcInstant, nullable=False, index=True),
    sa.Column("kind", sa.String(40), nullable=False),
    sa.Column("underlying", sa.Text),
    sa.Column("job_id", sa.String(40)),
    sa.Column("data", sa.Text, nullable=False),
)

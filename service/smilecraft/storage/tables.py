"""The schema. A change here needs a migration in `alembic/versions`."""

import secrets
from datetime import UTC, datetime

import sqlalchemy as sa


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

"""Stored snapshots."""

import io
import json
from datetime import UTC, date, datetime
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import sqlalchemy as sa

from smilecraft.errors import Conflict, NotFound
from smilecraft.market.columns import Quotes
from smilecraft.market.instants import DEFAULT_TIMEZONE, InstantText, is_date, resolve
from smilecraft.market.market import Market
from smilecraft.schema import Name, Schema
from smilecraft.snapshots.snapshot import Snapshot, SnapshotSummary
from smilecraft.storage.pages import PageQuery, Stored, read_page
from smilecraft.storage.tables import new_id, snapshots, surfaces

FORMAT = 1
_KEYS = (snapshots.c.as_of, snapshots.c.created_at, snapshots.c.id)


class StoredSnapshot(SnapshotSummary, Stored):
    pass


class SnapshotPage(Schema):
    items: list[StoredSnapshot]
    next_cursor: str | None


class SnapshotQuery(PageQuery):
    underlying: Name | None = None
    start: InstantText | None = None
    """Earliest `as_of`. A date takes in its whole day."""
    end: InstantText | None = None
    """Latest `as_of`. A date takes in its whole day."""
    order: Literal["newest", "oldest"] = "oldest"
    """Which come first, by `as_of`."""


def insert(connection: sa.Connection, snapshot: Snapshot, fingerprint: str | None = None) -> StoredSnapshot:
    """Store a snapshot. A `fingerprint` that is already stored raises `IntegrityError`."""
    summary = snapshot.summary
    stored = StoredSnapshot(id=new_id("snap"), created_at=datetime.now(UTC), **vars(summary))
    parquet = io.BytesIO()
    pl.DataFrame({**vars(snapshot.quotes), "flag": snapshot.flags}).write_parquet(parquet, statistics=False)
    row = {
        "id": stored.id,
        "underlying": summary.underlying,
        "as_of": summary.as_of,
        "quote_date": summary.as_of.astimezone(ZoneInfo(summary.market.timezone)).date(),
        "created_at": stored.created_at,
        "fingerprint": fingerprint,
        "format": FORMAT,
        "summary": summary.model_dump_json(),
        "market": json.dumps(snapshot.market.to_json()),
        "quotes": parquet.getvalue(),
    }
    connection.execute(snapshots.insert(), row)
    return stored


def describe(connection: sa.Connection, snapshot_id: str) -> StoredSnapshot:
    return _stored(_row(connection, snapshot_id, *_KEYS, snapshots.c.summary))


def with_fingerprint(connection: sa.Connection, fingerprint: str) -> StoredSnapshot | None:
    row = connection.execute(
        sa.select(*_KEYS, snapshots.c.summary).where(snapshots.c.fingerprint == fingerprint)
    ).first()
    return None if row is None else _stored(row)


def load(connection: sa.Connection, snapshot_id: str) -> Snapshot:
    row = _row(connection, snapshot_id, snapshots.c.summary, snapshots.c.market, snapshots.c.quotes)
    columns = {series.name: _to_numpy(series) for series in pl.read_parquet(io.BytesIO(row.quotes))}
    flags = columns.pop("flag")
    market = Market.from_json(json.loads(row.market))
    return Snapshot(SnapshotSummary.model_validate_json(row.summary), market, Quotes(**columns), flags)


def search(connection: sa.Connection, query: SnapshotQuery) -> SnapshotPage:
    select = sa.select(*_KEYS, snapshots.c.summary).where(
        *conditions(query.underlying, query.start, query.end)
    )
    rows, cursor = read_page(connection, select, _KEYS, query)
    return SnapshotPage(items=[_stored(row) for row in rows], next_cursor=cursor)


def conditions(underlying: str | None, start: str | None, end: str | None) -> list[sa.ColumnElement[bool]]:
    """What picks the snapshots of an underlying between two instants or dates, both included."""

    def compared(text: str) -> tuple[sa.Column[Any], date]:
        if is_date(text):
            return snapshots.c.quote_date, date.fromisoformat(text)
        return snapshots.c.as_of, resolve(text, DEFAULT_TIMEZONE)

    result = [] if underlying is None else [snapshots.c.underlying == underlying]
    if start is not None:
        column, earliest = compared(start)
        result.append(column >= earliest)
    if end is not None:
        column, latest = compared(end)
        result.append(column <= latest)
    return result


def delete(connection: sa.Connection, snapshot_id: str) -> None:
    user = connection.scalar(sa.select(surfaces.c.id).where(surfaces.c.snapshot_id == snapshot_id).limit(1))
    try:
        deleted = connection.execute(snapshots.delete().where(snapshots.c.id == snapshot_id)).rowcount
    except sa.exc.IntegrityError:
        needed_by = (
            "a job. Cancel it or let it finish"
            if user is None
            else f"the surface {user}. Delete its surfaces"
        )
        raise Conflict("snapshot_in_use", f"The snapshot is needed by {needed_by} first.") from None
    if not deleted:
        raise missing(snapshot_id)


def missing(snapshot_id: str) -> NotFound:
    return NotFound(
        "snapshot_not_found", f"No snapshot has the id {snapshot_id!r}. GET /v1/snapshots lists them."
    )


def _row(connection: sa.Connection, snapshot_id: str, *columns: sa.Column[Any]) -> sa.Row[*tuple[Any, ...]]:
    row = connection.execute(sa.select(*columns).where(snapshots.c.id == snapshot_id)).first()
    if row is None:
        raise missing(snapshot_id)
    return row


def _stored(row: sa.Row[*tuple[Any, ...]]) -> StoredSnapshot:
    return StoredSnapshot(id=row.id, created_at=row.created_at, **json.loads(row.summary))


def _to_numpy(series: pl.Series) -> Any:
    if series.dtype != pl.String:
        return series.to_numpy(writable=True)
    # A text column has a handful of distinct values: converting only those is far quicker.
    distinct = series.unique().to_list()
    return np.array(distinct, dtype=str)[series.cast(pl.Enum(distinct)).to_physical().to_numpy()]

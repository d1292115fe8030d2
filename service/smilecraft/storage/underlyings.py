"""What is stored for each underlying."""

import sqlalchemy as sa

from smilecraft.schema import Schema
from smilecraft.storage import snapshots, surfaces, tables
from smilecraft.storage.snapshots import SnapshotQuery, StoredSnapshot
from smilecraft.storage.surfaces import ListedSurface, SurfaceQuery


class StoredUnderlying(Schema):
    underlying: str
    snapshot_count: int
    snapshot: StoredSnapshot | None
    """The newest."""
    surface: ListedSurface | None
    """The newest."""


class UnderlyingList(Schema):
    items: list[StoredUnderlying]
    """All of them, by name."""
    next_cursor: str | None


def describe_all(connection: sa.Connection) -> UnderlyingList:
    name = tables.snapshots.c.underlying
    counts = dict.fromkeys(connection.scalars(sa.select(tables.surfaces.c.underlying).distinct()), 0)
    counts |= {row[0]: row[1] for row in connection.execute(sa.select(name, sa.func.count()).group_by(name))}
    items = []
    for underlying, count in sorted(counts.items()):
        quoted = snapshots.search(connection, SnapshotQuery(underlying=underlying, order="newest", limit=1))
        fitted = surfaces.search(connection, SurfaceQuery(underlying=underlying, limit=1))
        snapshot, surface = next(iter(quoted.items), None), next(iter(fitted.items), None)
        # Neither is left if the last one was deleted meanwhile.
        if snapshot or surface:
            items.append(
                StoredUnderlying(
                    underlying=underlying, snapshot_count=count, snapshot=snapshot, surface=surface
                )
            )
    return UnderlyingList(items=items, next_cursor=None)

"""Workers serve no metrics. They leave word of each fit here, and the next API process to be scraped takes it."""

import json
from datetime import timedelta
from typing import Any

import sqlalchemy as sa

from smilecraft.storage.database import Database
from smilecraft.storage.surfaces import StoredSurface
from smilecraft.storage.tables import uncounted_fits

# Where nobody scrapes, the table holds no more than this.
_KEPT_FOR = timedelta(days=1)


def leave(connection: sa.Connection, surface: StoredSurface) -> None:
    if surface.fit is None:
        return
    connection.execute(
        uncounted_fits.delete().where(uncounted_fits.c.created_at < surface.created_at - _KEPT_FOR)
    )
    figures = {name: value for name, value in vars(surface.fit).items() if isinstance(value, float | bool)}
    row = {"surface_id": surface.id, "created_at": surface.created_at, "kind": vars(surface.model)["kind"]}
    connection.execute(uncounted_fits.insert(), row | {"report": json.dumps(figures)})


def take(database: Database) -> list[tuple[str, dict[str, Any]]]:
    """Each fit's model and figures. No other process gets the same ones."""
    with database.reading() as connection:
        if connection.scalar(sa.select(uncounted_fits.c.surface_id).limit(1)) is None:
            return []
    with database.writing() as connection:
        rows = connection.execute(
            uncounted_fits.delete().returning(uncounted_fits.c.kind, uncounted_fits.c.report)
        )
        return [(row.kind, json.loads(row.report)) for row in rows]

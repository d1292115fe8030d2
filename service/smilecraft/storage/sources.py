"""The files that snapshots keep, to be read again under other parameters."""

from collections.abc import Mapping

import sqlalchemy as sa

from smilecraft.importers.amending import Recipe, Source
from smilecraft.storage.tables import new_id, snapshot_sources, source_files


def insert(connection: sa.Connection, sources: Mapping[str, Source]) -> None:
    """By the ids of new snapshots, which all came of one file."""
    if not sources:
        return
    file_id = new_id("file")
    connection.execute(source_files.insert(), {"id": file_id, "data": next(iter(sources.values())).data})
    connection.execute(
        snapshot_sources.insert(),
        [
            {
                "snapshot_id": key,
                "file_id": file_id,
                "recipe": source.recipe.model_dump_json(exclude_unset=True),
            }
            for key, source in sources.items()
        ],
    )


def load(connection: sa.Connection, snapshot_id: str) -> Source | None:
    query = sa.select(snapshot_sources.c.recipe, source_files.c.data).join(source_files)
    row = connection.execute(query.where(snapshot_sources.c.snapshot_id == snapshot_id)).first()
    return None if row is None else Source(row.data, Recipe.model_validate_json(row.recipe))


def drop_unused(connection: sa.Connection) -> None:
    """A file goes with the last of its snapshots."""
    connection.execute(
        source_files.delete().where(~sa.exists().where(snapshot_sources.c.file_id == source_files.c.id))
    )

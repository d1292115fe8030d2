"""Bring a database up to this release's schema."""

from pathlib import Path

import sqlalchemy as sa

from smilecraft.storage.database import Database, UnusableDatabase, take_turns
from smilecraft.storage.privileges import check_privileges
from smilecraft.storage.tables import REVISION, metadata

_PACKAGE = Path(__file__).parents[1]
# Any number will do, as long as every release takes the same lock.
_MIGRATION_LOCK = 0x736D696C65


def migrate(database: Database) -> None:
    """Upgrade in one transaction. Processes that start together take turns, and all but one find it done."""
    with database.reading() as connection:
        check_privileges(connection)
        # The usual start neither waits for a writer nor imports Alembic.
        if _revision(connection) == REVISION:
            return
    with database.writing() as connection:
        take_turns(connection, _MIGRATION_LOCK)
        _upgrade(connection)


def is_ours(name: str | None, kind: str, _parents: object) -> bool:
    """Keeps the job library's tables, which share an SQLite file with ours, out of Alembic's comparisons."""
    return kind != "table" or name in metadata.tables


def _revision(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table("alembic_version"):
        return None
    revision: str | None = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
    return revision


def _upgrade(connection: sa.Connection) -> None:
    from alembic import command
    from alembic.config import Config
    from alembic.script import ScriptDirectory

    # The wheel carries the migrations inside the package; a checkout has them at its top.
    packaged = _PACKAGE / "migrations"
    location = packaged if packaged.is_dir() else _PACKAGE.parents[1] / "alembic"
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(location).replace("%", "%%"))
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    if (current := _revision(connection)) not in (None, *known):
        raise UnusableDatabase(
            f"The database is at revision {current}, which is newer than this release of smilecraft knows. "
            "Upgrade smilecraft, or restore a backup from before the database was upgraded."
        )
    command.upgrade(config, "head")

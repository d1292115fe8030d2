"""Bring a database up to this release's schema."""

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from smilecraft.storage.database import Database, UnusableDatabase
from smilecraft.storage.tables import metadata

_PACKAGE = Path(__file__).parents[1]
# Any number will do, as long as every release takes the same PostgreSQL advisory lock.
_MIGRATION_LOCK = 0x736D696C65


def alembic_config() -> Config:
    """The wheel carries the migrations inside the package; a checkout has them at its top."""
    packaged = _PACKAGE / "migrations"
    config = Config()
    location = packaged if packaged.is_dir() else _PACKAGE.parents[1] / "alembic"
    config.set_main_option("script_location", str(location).replace("%", "%%"))
    return config


def migrate(database: Database) -> None:
    """Upgrade in one transaction. Processes that start together take turns, and all but one find it done."""
    config = alembic_config()
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    with database.writing() as connection:
        if not database.is_sqlite:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        current = MigrationContext.configure(connection).get_current_revision()
        if current is not None and current not in known:
            raise UnusableDatabase(
                f"The database is at revision {current}, which is newer than this release of smilecraft knows. "
                "Upgrade smilecraft, or restore a backup from before the database was upgraded."
            )
        config.attributes["connection"] = connection
        command.upgrade(config, "head")


def is_ours(name: str | None, kind: str, _parents: object) -> bool:
    """Keeps the job library's tables, which share an SQLite file with ours, out of Alembic's comparisons."""
    return kind != "table" or name in metadata.tables

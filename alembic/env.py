"""Runs migrations for `smilecraft migrate`, and for the `alembic` command when writing a new one."""

from alembic import context

from smilecraft.settings import Settings
from smilecraft.storage.database import Database
from smilecraft.storage.migrate import is_ours
from smilecraft.storage.tables import metadata


def run(connection):
    context.configure(
        connection=connection, target_metadata=metadata, render_as_batch=True, include_name=is_ours
    )
    context.run_migrations()


if "connection" in context.config.attributes:
    run(context.config.attributes["connection"])
else:
    with Database(Settings().database_url).writing() as own_connection:
        run(own_connection)

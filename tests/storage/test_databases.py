"""What the service needs of each database, under settings that are not the usual ones."""

import sqlite3
from pathlib import Path

import pytest
import sqlalchemy as sa

from smilecraft.storage import database as connections
from smilecraft.storage.database import DATABASE_DOWN, Database, UnusableDatabase, take_turns
from smilecraft.storage.migrate import migrate
from smilecraft.storage.tables import REVISION
from tests.jobs.driving import post
from tests.support.api import refused
from tests.support.needs import POSTGRES_URL

BLACK_SCHOLES = {"kind": "constant", "sigma": 0.2}


@pytest.fixture
def opened():
    """`opened(url)` is a database that is closed after the test."""
    databases = []
    yield lambda url: databases.append(Database(url)) or databases[-1]
    for database in databases:
        database.close()


def administer(statement, url):
    """Run a statement about the URL's database, whose name stands for `{}`."""
    server = Database(POSTGRES_URL)
    with server.reading().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.exec_driver_sql(statement.format(sa.make_url(url).database))
    server.close()


def test_an_sqlite_too_old_for_the_queue_is_refused(sqlite_url, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(UnusableDatabase, match=r"3\.35 or later"):
        Database(sqlite_url)


def test_the_write_ahead_log_shrinks_after_a_large_write(opened, sqlite_url, monkeypatch):
    monkeypatch.setattr(connections, "_KEPT_LOG_BYTES", 100_000)
    database = opened(sqlite_url)
    for statement in ("CREATE TABLE large AS SELECT zeroblob(5000000)", "CREATE TABLE small (a)"):
        with database.writing() as connection:
            connection.exec_driver_sql(statement)
    assert Path(f"{database.url.database}-wal").stat().st_size <= 100_000


def test_a_transaction_that_the_queue_begins_is_stored_whole_or_not_at_all(opened, database_url):
    migrate(database := opened(database_url))
    with pytest.raises(KeyError), database.engine.begin() as connection:
        connection.exec_driver_sql("DELETE FROM alembic_version")
        raise KeyError
    assert database.ping() == REVISION


def test_a_start_does_not_wait_for_a_writer(opened, sqlite_url, monkeypatch):
    monkeypatch.setattr(connections, "_SQLITE_WAIT_SECONDS", 0)
    first, second = opened(sqlite_url), opened(sqlite_url)
    migrate(first)
    with first.writing():
        migrate(second)
        assert second.ping() == REVISION


def test_a_write_sees_what_was_committed_while_it_waited_whatever_the_default(opened, postgres_url):
    administer("ALTER DATABASE {} SET default_transaction_isolation = 'repeatable read'", postgres_url)
    migrate(database := opened(postgres_url))
    with database.writing() as waiting:
        take_turns(waiting, 1)
        with database.writing() as other:
            other.exec_driver_sql("DELETE FROM alembic_version")
        assert waiting.exec_driver_sql("SELECT * FROM alembic_version").all() == []


def test_a_frozen_process_loses_its_locks_and_takes_that_for_an_outage(opened, postgres_url, monkeypatch):
    monkeypatch.setattr(connections, "_IDLE_TRANSACTION", "200ms")
    database = opened(postgres_url)
    with pytest.raises(DATABASE_DOWN, match="idle-in-transaction"), database.writing() as frozen:
        take_turns(frozen, 1)
        with database.reading().execution_options(isolation_level="AUTOCOMMIT") as other:
            other.exec_driver_sql("SET lock_timeout = '20s'")
            take_turns(other, 1)
    with database.reading() as connection:
        assert connection.scalar(sa.select(1)) == 1


def test_a_server_that_is_read_only_for_a_while_is_an_outage(start_api, postgres_url):
    api = start_api(postgres_url)
    surface = api.given(BLACK_SCHOLES)
    administer("ALTER DATABASE {} SET default_transaction_read_only = on", postgres_url)
    api.app.state.service.database.close()
    refused(api.delete(f"/v1/surfaces/{surface['id']}"), 503)
    administer("ALTER DATABASE {} RESET default_transaction_read_only", postgres_url)
    assert api.delete(f"/v1/surfaces/{surface['id']}").status_code == 204


def test_a_database_without_an_encoding_keeps_any_text(start_api, postgres_url):
    administer("DROP DATABASE {}", postgres_url)
    administer("CREATE DATABASE {} TEMPLATE template0 ENCODING 'SQL_ASCII' LOCALE 'C'", postgres_url)
    api = start_api(postgres_url)
    surface = api.given(BLACK_SCHOLES, underlying="日経 σ")
    assert api.read("/v1/underlyings/日経 σ/surface") == surface


def test_a_url_may_list_hosts_and_leave_the_name_to_libpq(start_api, postgres_url, monkeypatch):
    url = sa.make_url(postgres_url)
    monkeypatch.setenv("PGDATABASE", url.database)
    hosts = {"host": (f"{url.host}:{url.port or 5432}",) * 2} if url.host else {}
    bare = sa.URL.create("postgresql", url.username, url.password, query={**url.query, **hosts})
    api = start_api(bare.render_as_string(hide_password=False))
    assert api.read(post(api))["status"] == "queued"
    with api.app.state.service.database.reading() as connection:
        assert "None" not in connection.scalars(sa.text("SELECT datname FROM pg_database")).all()

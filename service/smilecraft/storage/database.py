"""Connections and transactions, alike on SQLite and PostgreSQL."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

_SQLITE_WAIT_SECONDS = 60
# A server that vanishes without closing its connections is noticed in about 15 s. The URL's own values win.
_POSTGRES_TIMEOUTS: dict[str, Any] = {
    "connect_timeout": 5,
    "keepalives_idle": 5,
    "keepalives_interval": 5,
    "tcp_user_timeout": 15_000,
}


class UnusableDatabase(Exception):
    """The database cannot serve this release at all. The message says why, and holds no password."""


class Database:
    def __init__(self, url: str) -> None:
        self.url = _normalised(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        if self.is_sqlite:
            Path(str(self.url.database)).parent.mkdir(parents=True, exist_ok=True)
        arguments = (
            {"timeout": _SQLITE_WAIT_SECONDS} if self.is_sqlite else _POSTGRES_TIMEOUTS | dict(self.url.query)
        )
        self.engine = sa.create_engine(
            self.url,
            connect_args=arguments,
            pool_pre_ping=not self.is_sqlite,
            pool_size=10,
            # The API bounds the requests that run, and so the connections.
            max_overflow=-1,
            hide_parameters=True,
        )
        if self.is_sqlite:
            sa.event.listen(self.engine, "connect", _configure_sqlite)

    def reading(self) -> AbstractContextManager[sa.Connection]:
        return self.engine.connect()

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction: all of it is stored, or none."""
        with self.engine.begin() as connection:
            if self.is_sqlite:
                # Taking the write lock first makes writers queue; taking it later makes one of them fail.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def ping(self) -> str:
        """The schema's revision."""
        with self.reading() as connection:
            return str(connection.scalar(sa.text("SELECT version_num FROM alembic_version")))

    def close(self) -> None:
        self.engine.dispose()


def _normalised(text: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.make_url("unknown://")
    if url.get_backend_name() in ("postgres", "postgresql"):
        if "@" in (url.host or ""):
            # The driver would quote the rest of the password as the name of a host.
            raise UnusableDatabase("Write an @ in the password of SMILECRAFT_DATABASE_URL as %40.")
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(drivername="sqlite", database=str(Path(str(url.database)).expanduser().resolve()))
    raise UnusableDatabase(
        "SMILECRAFT_DATABASE_URL must be sqlite:///path/to/file.db or postgresql://user@host/database."
    )


def _configure_sqlite(connection: sqlite3.Connection, _record: Any) -> None:
    # The driver would otherwise begin transactions itself, and leave schema changes outside them.
    connection.isolation_level = None
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA synchronous = FULL")
    # Switching a new file to WAL does not wait for other processes that are doing the same.
    for attempts_left in range(100, -1, -1):
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or not attempts_left:
                raise
            time.sleep(0.05)

"""Connections and transactions, alike on SQLite and PostgreSQL."""

import importlib
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from smilecraft.storage.urls import with_hosts_in_query

if TYPE_CHECKING:
    from sqlalchemy.dialects.postgresql import Insert

# What a database that is restarting, busy or full raises. The same work can succeed later.
DATABASE_DOWN = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError)

_SQLITE_WAIT_SECONDS = 60
# The first with RETURNING, without which no worker can take a block.
_OLDEST_SQLITE = (3, 35)
# The write-ahead log would otherwise keep the size of the largest import.
_KEPT_LOG_BYTES = 64 << 20
# The URL's own values win.
_POSTGRES_DEFAULTS = {
    # The driver would otherwise follow the database, and give bytes for the text of an SQL_ASCII one.
    "client_encoding": "utf8",
    # A server that vanishes without closing its connections is noticed in about 15 s.
    "connect_timeout": "5",
    "keepalives_idle": "5",
    "keepalives_interval": "5",
    "tcp_user_timeout": "15000",
}
# How long a process that is frozen or cut off in a transaction keeps its locks, unless the server sets a limit.
_IDLE_TRANSACTION = "30s"
# The SQLSTATEs of a session that passed that limit, and of a server that a failover has made read-only.
_STALE_SESSION = ("25P03", "25006")
_INSUFFICIENT_PRIVILEGE = "42501"
_BEFORE_COMMIT = "before_commit"


class UnusableDatabase(Exception):
    """The database cannot serve this release at all. The message says why, and holds no password."""


class Database:
    def __init__(self, url: str) -> None:
        self.url = _normalised(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = (_sqlite_engine if self.is_sqlite else _postgres_engine)(
            self.url,
            pool_size=10,
            # The API bounds the requests that run, and so the connections.
            max_overflow=-1,
            hide_parameters=True,
        )

    def reading(self) -> AbstractContextManager[sa.Connection]:
        """Each statement sees what was committed when it began."""
        return self.engine.connect()

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction: all of it is stored, or none."""
        with self.engine.begin() as connection:
            if self.is_sqlite:
                # The driver begins only at the first row written, which leaves out reads and schema changes.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            actions = connection.info[_BEFORE_COMMIT] = list[Callable[[], None]]()
            yield connection
            for action in actions:
                action()

    def ping(self) -> str:
        """The schema's revision."""
        with self.reading() as connection:
            return str(connection.scalar(sa.text("SELECT version_num FROM alembic_version")))

    def named_url(self) -> str:
        """The URL with its password, and with the database's name even if that was left to libpq."""
        with self.reading() as connection:
            name = self.url.database or connection.scalar(sa.select(sa.func.current_database()))
        return self.url.set(database=name).render_as_string(hide_password=False)

    def close(self) -> None:
        self.engine.dispose()


def before_commit(connection: sa.Connection, action: Callable[[], None]) -> None:
    """Do this last in a `writing` transaction. A lock that it takes is held briefly, and cannot close a deadlock."""
    connection.info[_BEFORE_COMMIT].append(action)


def take_turns(connection: sa.Connection, lock: int) -> None:
    """Wait for any other `writing` transaction that took this lock. On SQLite they all take turns anyway."""
    if connection.dialect.name == "postgresql":
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(lock)))


def insert_unless_present(connection: sa.Connection, table: sa.Table) -> "Insert":
    """An INSERT that leaves out a row whose key is taken, or gets taken by a transaction still open."""
    # Each dialect has its own, and the one not in use takes a tenth of a second to import.
    insert: Insert = importlib.import_module(f"sqlalchemy.dialects.{connection.dialect.name}").insert(table)
    return insert.on_conflict_do_nothing()


def privilege_refused(error: BaseException) -> str | None:
    """The cause and the cure, if this is PostgreSQL refusing the service's role."""
    cause = getattr(error, "orig", None)
    if getattr(cause, "sqlstate", None) != _INSUFFICIENT_PRIVILEGE:
        return None
    return (
        f"The database refuses the service's role: {str(cause).splitlines()[0]}. "
        "Grant the privilege, or run `smilecraft migrate` as the owner of the tables."
    )


def _normalised(text: str) -> sa.URL:
    try:
        url = sa.make_url(with_hosts_in_query(text))
    except (sa.exc.ArgumentError, ValueError):
        url = sa.make_url("unknown://")
    if url.get_backend_name() in ("postgres", "postgresql"):
        if "@" in (url.host or ""):
            # The driver would quote the rest of the password as the name of a host.
            raise UnusableDatabase("Write an @ in the password of SMILECRAFT_DATABASE_URL as %40.")
        query = {**_POSTGRES_DEFAULTS, **url.query}
        if "," in ",".join(url.normalized_query.get("host", ())) and "PGTARGETSESSIONATTRS" not in os.environ:
            # The first host that answers may be a standby.
            query.setdefault("target_session_attrs", "read-write")
        return url.set(drivername="postgresql+psycopg", query=query)
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(drivername="sqlite", database=str(Path(str(url.database)).expanduser().resolve()))
    raise UnusableDatabase(
        "SMILECRAFT_DATABASE_URL must be sqlite:///path/to/file.db or postgresql://user@host/database."
    )


def _sqlite_engine(url: sa.URL, **options: Any) -> sa.Engine:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise UnusableDatabase(
            f"This Python has SQLite {sqlite3.sqlite_version}, and smilecraft needs 3.35 or later. "
            "Use a newer Python, or PostgreSQL."
        )
    Path(str(url.database)).parent.mkdir(parents=True, exist_ok=True)
    engine = sa.create_engine(url, connect_args={"timeout": _SQLITE_WAIT_SECONDS}, **options)
    sa.event.listen(engine, "connect", _configure_sqlite)
    return engine


def _configure_sqlite(connection: sqlite3.Connection, _record: Any) -> None:
    # The job queue leaves it to the driver to begin. Writers that take the lock first queue, and do not fail.
    connection.isolation_level = "IMMEDIATE"
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute(f"PRAGMA journal_size_limit = {_KEPT_LOG_BYTES}")
    # Switching a new file to WAL does not wait for other processes that are doing the same.
    for attempts_left in range(100, -1, -1):
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or not attempts_left:
                raise
            time.sleep(0.05)


def _postgres_engine(url: sa.URL, **options: Any) -> sa.Engine:
    # Whatever the server's default: a statement that follows a lock must see what its last holder committed.
    options |= {"isolation_level": "READ COMMITTED", "pool_pre_ping": True}
    # A prepared statement belongs to a session, and a pooler gives each transaction whichever is free.
    engine = sa.create_engine(url, connect_args={"prepare_threshold": None}, **options)
    sa.event.listen(engine, "begin", _configure_pooled_transaction)
    sa.event.listen(engine, "connect", _configure_postgres)
    sa.event.listen(engine, "handle_error", _stale_session_as_outage)
    return engine


def _configure_postgres(connection: Any, record: Any) -> None:
    # A pooler greets its client with a process id of its own making.
    (process_id,) = connection.execute("SELECT pg_backend_pid()").fetchone()
    record.info["is_pooled"] = process_id != connection.info.backend_pid
    if not record.info["is_pooled"]:
        _limit_idling(connection, is_local=False)
    connection.commit()


def _configure_pooled_transaction(connection: sa.Connection) -> None:
    """Behind a pooler a session's setting would reach other clients, and miss our next transaction."""
    if connection.info.get("is_pooled"):
        _limit_idling(connection, is_local=True)


def _limit_idling(connection: Any, is_local: bool) -> None:
    setting = "idle_in_transaction_session_timeout"
    statement = f"SELECT set_config('{setting}', '{_IDLE_TRANSACTION}', {is_local}) WHERE current_setting('{setting}') = '0'"
    (connection.exec_driver_sql if is_local else connection.execute)(statement)


def _stale_session_as_outage(context: sa.engine.ExceptionContext) -> Exception | None:
    """The driver calls these internal errors, but a new connection can cure them."""
    error = context.original_exception
    if context.is_pre_ping or getattr(error, "sqlstate", None) not in _STALE_SESSION:
        return None
    context.is_disconnect = True
    return sa.exc.OperationalError(context.statement, None, error, connection_invalidated=True)

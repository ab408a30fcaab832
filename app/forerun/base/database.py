"""SQLite or Postgres. A request or a job opens the transaction, and passes it down."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import Depends, Request
from pydantic_core import from_json
from sqlalchemy.dialects import postgresql, sqlite

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)
_SQLITE_LOCK_TIMEOUT = 30
# A server that loses its power closes no connection. These notice that within half a minute.
_POSTGRES = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
}
_SQLITE_LOCK_CODES = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL)
# Postgres' SQLSTATE codes for lock_not_available and deadlock_detected.
_POSTGRES_LOCK_CODES = ("55P03", "40P01")
# Those for read_only_sql_transaction and idle_in_transaction_session_timeout.
_POSTGRES_TRANSIENT_CODES = ("25006", "25P03")
Row = sa.Row[*tuple[Any, ...]]


class Database:
    def __init__(self, url: sa.URL) -> None:
        self.is_sqlite = url.get_backend_name() == "sqlite"
        # Set when a write fails for another reason than a lock, as on a full disk.
        self.write_failed = False
        if self.is_sqlite:
            # The connection that was used last has the pages in its cache.
            self.engine = sa.create_engine(
                url,
                max_overflow=40,
                pool_use_lifo=True,
                json_deserializer=from_json,
                connect_args={"timeout": _SQLITE_LOCK_TIMEOUT},
            )
            sa.event.listen(self.engine, "connect", _set_up_sqlite)
        else:
            self.engine = sa.create_engine(
                url,
                pool_pre_ping=True,
                pool_timeout=10,
                json_deserializer=from_json,
                connect_args=_POSTGRES,
            )
            sa.event.listen(self.engine, "connect", _set_up_postgres)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        with self.engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self, lock_timeout: float | None = None) -> Iterator[sa.Connection]:
        """Commits at the end of the block, or rolls everything back.

        `lock_timeout` is for a small write that must be quick: the seconds to wait for a lock.
        """
        try:
            with self._transaction(lock_timeout) as connection:
                yield connection
        except sa.exc.DBAPIError as error:
            self.write_failed |= is_transient(error) and not _is_lock_conflict(error)
            raise

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def _transaction(self, lock_timeout: float | None) -> Iterator[sa.Connection]:
        with self.engine.begin() as connection:
            wait = round(1_000 * (lock_timeout or _SQLITE_LOCK_TIMEOUT))
            if self.is_sqlite:
                connection.exec_driver_sql(f"PRAGMA busy_timeout = {wait}")
                # Each statement keeps a journal of its own, which for a large one belongs on disk.
                connection.exec_driver_sql(
                    f"PRAGMA temp_store = {'MEMORY' if lock_timeout else 'FILE'}"
                )
                # A transaction that reads first and locks later fails at once if another writer
                # came between. One that locks first waits its turn.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif lock_timeout:
                connection.exec_driver_sql(f"SET LOCAL lock_timeout = {wait}")
            yield connection


def is_transient(error: BaseException) -> bool:
    """Whether the same work may succeed later: the database is down, locked, full or read-only."""
    if isinstance(error, sa.exc.InternalError):
        return getattr(error.orig, "sqlstate", None) in _POSTGRES_TRANSIENT_CODES
    return isinstance(error, sa.exc.OperationalError | sa.exc.InterfaceError | sa.exc.TimeoutError)


def _is_lock_conflict(error: sa.exc.DBAPIError) -> bool:
    """Whether the write only lost out to another writer, which says nothing bad of the store."""
    if isinstance(error.orig, sqlite3.Error):
        # The low byte of an extended result code is its primary code.
        return getattr(error.orig, "sqlite_errorcode", 0) & 0xFF in _SQLITE_LOCK_CODES
    return getattr(error.orig, "sqlstate", None) in _POSTGRES_LOCK_CODES


def _set_up_sqlite(connection: Any, _: object) -> None:
    connection.isolation_level = None
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA synchronous = FULL")
    # Each write of a stream dirties the last page of every series. A longer log copies such a page
    # to the file once for many writes.
    connection.execute("PRAGMA wal_autocheckpoint = 10000")
    connection.execute("PRAGMA journal_size_limit = 67108864")


def _set_up_postgres(connection: Any, _: object) -> None:
    # Of a series that has outgrown its statistics, the planner would read and sort every point to
    # find the newest few.
    connection.execute("SET enable_bitmapscan = off")
    connection.commit()


def upsert(connection: sa.Connection, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that takes an ON CONFLICT clause."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def put(connection: sa.Connection, table: sa.Table, row: dict[str, Any]) -> None:
    """Insert the row, or overwrite the one that has its primary key."""
    connection.execute(_put(table, connection.dialect.name), row)


@cache
def _put(table: sa.Table, dialect: str) -> sa.Insert:
    insert = sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)
    others = {c.name: insert.excluded[c.name] for c in table.c if not c.primary_key}
    return insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=others)


async def _database(request: Request) -> Database:
    database: Database = request.app.state.database
    return database


Store = Annotated[Database, Depends(_database)]

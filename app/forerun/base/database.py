"""SQLite or Postgres. A request or a job opens the transaction, and passes it down."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import Depends, Request
from pydantic_core import from_json, to_json
from sqlalchemy.dialects import postgresql, sqlite

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)
# Seconds that a write waits for SQLite's one write lock. This only bounds time.
_SQLITE_LOCK_TIMEOUT = 30
# Keepalives notice within half a minute a server that lost its power, and so closed no connection.
# `tcp_user_timeout` is in milliseconds, and the other times are in seconds.
_POSTGRES_OPTIONS = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
}
_SQLITE_LOCK_CODES = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL)
# Postgres' SQLSTATE codes for lock_not_available, deadlock_detected and serialization_failure.
_POSTGRES_LOCK_CODES = ("55P03", "40P01", "40001")
# The store is full, read-only or out of reach. Its operator can mend that while Forerun runs.
_SQLITE_OUTAGE_CODES = (
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_READONLY,
)
# The same on Postgres. Two characters stand for a whole class of codes.
_POSTGRES_OUTAGE_CODES = (
    "08",  # connection_exception
    "25006",  # read_only_sql_transaction
    "25P03",  # idle_in_transaction_session_timeout
    "25P04",  # transaction_timeout
    "53",  # insufficient_resources
    "57",  # operator_intervention
    "58",  # system_error
)
Row = sa.Row[*tuple[Any, ...]]


class Database:
    def __init__(self, url: sa.URL) -> None:
        self.is_sqlite = url.get_backend_name() == "sqlite"
        # Set when the store fails a write, as on a full disk. /readyz then probes until one works.
        self.write_failed = False
        if self.is_sqlite:
            # Reuse the most recent connection first, because its page cache is warm.
            self.engine = sa.create_engine(
                url,
                max_overflow=40,
                pool_use_lifo=True,
                json_serializer=_to_json,
                json_deserializer=from_json,
                connect_args={"timeout": _SQLITE_LOCK_TIMEOUT},
            )
            sa.event.listen(self.engine, "connect", _set_up_sqlite)
        else:
            self.engine = sa.create_engine(
                url,
                pool_pre_ping=True,
                pool_timeout=10,
                json_serializer=_to_json,
                json_deserializer=from_json,
                connect_args=_POSTGRES_OPTIONS,
            )
            sa.event.listen(self.engine, "connect", _set_up_postgres)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        with self.engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self, lock_timeout: float | None = None) -> Iterator[sa.Connection]:
        """Commits at the end of the block, or rolls everything back.

        `lock_timeout` is the seconds to wait for a lock. Give it only for a small write, because
        SQLite then also keeps its temporary data in memory.
        """
        try:
            with self._transaction(lock_timeout) as connection:
                yield connection
        except sa.exc.DBAPIError as error:
            self.write_failed |= _is_outage(error)
            raise

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def _transaction(self, lock_timeout: float | None) -> Iterator[sa.Connection]:
        with self.engine.begin() as connection:
            wait = round(1_000 * (lock_timeout or _SQLITE_LOCK_TIMEOUT))
            if self.is_sqlite:
                connection.exec_driver_sql(f"PRAGMA busy_timeout = {wait}")
                # Keep statement journals on disk unless the write is small, to bound memory.
                connection.exec_driver_sql(
                    f"PRAGMA temp_store = {'MEMORY' if lock_timeout else 'FILE'}"
                )
                # Take the write lock first, which waits for other writers. A transaction that
                # read first would fail at once if another writer came in between.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif lock_timeout:
                connection.exec_driver_sql(f"SET LOCAL lock_timeout = {wait}")
            yield connection


def _to_json(value: object) -> str:
    """The standard library takes ten times as long over the numbers of a track record."""
    return to_json(value, ensure_ascii=True).decode()


def is_transient(error: BaseException) -> bool:
    """Whether the same work may succeed later: the database is down, locked, full or read-only.

    The driver's types do not say: an `OperationalError` may also be a missing table or a value that
    is too large, which no retry mends.
    """
    if isinstance(error, sa.exc.DBAPIError):
        return _is_lock_conflict(error) or _is_outage(error)
    # The pool had no free connection.
    return isinstance(error, sa.exc.TimeoutError)


def _is_lock_conflict(error: sa.exc.DBAPIError) -> bool:
    """Whether the work only lost out to another writer, which says nothing bad of the store."""
    return _code(error) in (*_SQLITE_LOCK_CODES, *_POSTGRES_LOCK_CODES)


def _is_outage(error: sa.exc.DBAPIError) -> bool:
    code = _code(error)
    if code is None:
        # No code comes from a server that was lost or never reached. The latter has no statement.
        never_reached = isinstance(error, sa.exc.OperationalError) and error.statement is None
        return error.connection_invalidated or never_reached
    if isinstance(code, str):
        return code.startswith(_POSTGRES_OUTAGE_CODES)
    return code in _SQLITE_OUTAGE_CODES


def _code(error: sa.exc.DBAPIError) -> int | str | None:
    """SQLite's primary result code, or Postgres' SQLSTATE. None if the driver itself raised."""
    if extended := getattr(error.orig, "sqlite_errorcode", None):
        # The low byte of an extended result code is its primary code.
        return int(extended) & 0xFF
    return getattr(error.orig, "sqlstate", None)


def _set_up_sqlite(connection: Any, _: object) -> None:
    connection.isolation_level = None
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA synchronous = FULL")
    # Checkpoint every 10,000 pages instead of 1,000. Each write of a stream dirties the last page
    # of every series, and a longer log copies such a page to the file once for many writes.
    connection.execute("PRAGMA wal_autocheckpoint = 10000")
    connection.execute("PRAGMA journal_size_limit = 67108864")


def _set_up_postgres(connection: Any, _: object) -> None:
    # Keep the planner on the ordered index. For a series that has outgrown its statistics, it would
    # otherwise read and sort every point to find the newest few.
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

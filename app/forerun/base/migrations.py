"""Creating and upgrading a store."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from importlib.resources import files
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from dbos import DBOS
from filelock import FileLock

from forerun.base.database import Database
from forerun.base.errors import StartupError
from forerun.base.poolers import require_own_sessions
from forerun.base.settings import Settings

# The first with RETURNING, which Forerun and its job queue use.
_OLDEST_SQLITE = (3, 35)
# The key of Postgres' advisory lock: "Fore" in ASCII.
_MIGRATION_LOCK = 0x466F7265


def alembic_config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("forerun_migrations")).replace("%", "%%"))
    return config


@cache
def _scripts() -> ScriptDirectory:
    return ScriptDirectory.from_config(alembic_config())


def is_current(connection: sa.Connection) -> bool:
    stored = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
    return bool(stored == _scripts().get_current_head())


def migrate(settings: Settings) -> None:
    """Bring the store and the job queue up to this release. Any number may do so at once."""
    url = settings.store_url()
    if url.get_backend_name() == "sqlite" and sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise StartupError(
            f"This Python has SQLite {sqlite3.sqlite_version}, and Forerun needs 3.35 or later. "
            "Use a newer Python or system, or Postgres with FORERUN_DATABASE_URL."
        )
    try:
        with closing(Database(url)) as database, _migration_lock(database):
            upgrade(database)
            DBOS.migrate(settings.jobs_url().render_as_string(hide_password=False))
            for file in (url, settings.jobs_url()) if database.is_sqlite else ():
                with sa.create_engine(file, poolclass=sa.NullPool).connect() as connection:
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    except (OSError, sa.exc.DatabaseError) as error:
        raise StartupError(
            f"The store at {url} cannot be opened: {getattr(error, 'orig', error)}"
        ) from error


@contextmanager
def _migration_lock(database: Database) -> Iterator[None]:
    if database.is_sqlite:
        file = Path(database.engine.url.database or "")
        file.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(file.with_suffix(".lock")):
            yield
        return
    require_own_sessions(database)
    # Poll for the lock rather than block on it. DBOS builds indexes concurrently, which waits for
    # every running statement, so a statement that blocked here would deadlock with it.
    with database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        while not connection.scalar(sa.func.pg_try_advisory_lock(_MIGRATION_LOCK).select()):
            time.sleep(0.1)
        yield


def upgrade(database: Database) -> None:
    """Migrate Forerun's tables, but not DBOS's. A current or newer store is not written to."""
    with database.read() as connection:
        current = MigrationContext.configure(connection).get_current_revision()
    if current is not None and current not in {s.revision for s in _scripts().walk_revisions()}:
        raise StartupError(
            f"The store has schema {current!r}, which this release does not know. It was "
            "written by a newer release or another program, and is left as it is."
        )
    if current != _scripts().get_current_head():
        with database.write() as connection:
            config = alembic_config()
            config.attributes["connection"] = connection
            command.upgrade(config, "head")

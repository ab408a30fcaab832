"""Creating and upgrading a store."""

from importlib.resources import files
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from dbos import DBOS

from forerun.base.database import Database
from forerun.base.errors import StartupError
from forerun.base.settings import Settings

_MIGRATION_LOCK = 0x466F7265


def alembic_config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("forerun_migrations")).replace("%", "%%"))
    return config


def migrate(settings: Settings) -> None:
    """Bring the store and the job queue up to this release. Safe to repeat."""
    url = settings.store_url()
    database = Database(url)
    try:
        if database.is_sqlite:
            Path(url.database or "").parent.mkdir(parents=True, exist_ok=True)
        _upgrade(database)
        DBOS.migrate(settings.jobs_url().render_as_string(hide_password=False))
        if database.is_sqlite:
            for file in (url, settings.jobs_url()):
                with sa.create_engine(file, poolclass=sa.NullPool).connect() as connection:
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    except (OSError, sa.exc.DatabaseError) as error:
        raise StartupError(
            f"The store at {url} cannot be opened: {getattr(error, 'orig', error)}"
        ) from error
    finally:
        database.engine.dispose()


def _upgrade(database: Database) -> None:
    config = alembic_config()
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    with database.write() as connection:
        if not database.is_sqlite:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        current = MigrationContext.configure(connection).get_current_revision()
        if current is not None and current not in known:
            raise StartupError(
                f"The store has schema {current!r}, which this release does not know. It was "
                "written by a newer release or another program, and is left as it is."
            )
        config.attributes["connection"] = connection
        command.upgrade(config, "head")

"""`forerun keys`."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

import sqlalchemy as sa

from forerun.base.auth import keys
from forerun.base.database import Database
from forerun.base.migrations import migrate
from forerun.base.settings import Settings
from forerun.base.times import SECOND, format_stamp
from forerun.cli.handlers.output import print_message, print_table


@contextmanager
def _writing(settings: Settings) -> Iterator[sa.Connection]:
    migrate(settings)
    with closing(Database(settings.store_url())) as database, database.write() as connection:
        yield connection


def create(settings: Settings, name: str, scope: keys.Scope) -> None:
    with _writing(settings) as connection:
        first = not (keys.list_all(connection) or settings.admin_key)
        key = keys.create(connection, name, scope)
    time.sleep(keys.FRESH_SECONDS)
    print(key)
    closed = " From now on, every request needs a key." if first else ""
    print_message(
        f"This {scope} key is in use in {settings.store_url()}, and is not shown again.{closed}"
    )


def show(settings: Settings) -> None:
    def when(moment: int | None) -> str:
        return format_stamp(moment // SECOND * SECOND) if moment else ""

    with _writing(settings) as connection:
        rows = [
            [str(row.id), row.name, row.scope, when(row.created), when(row.revoked)]
            for row in keys.list_all(connection)
        ]
    print_table(["Id", "Name", "Scope", "Created", "Revoked"], rows)


def revoke(settings: Settings, name_or_id: str) -> None:
    with _writing(settings) as connection:
        keys.revoke(connection, name_or_id)
    time.sleep(keys.FRESH_SECONDS)
    print_message("The key is revoked.")

"""`forerun health`, for a container's health check."""

import socket
from contextlib import closing

import httpx
import sqlalchemy as sa

from forerun.base.database import Database
from forerun.base.errors import UnavailableError
from forerun.base.jobs import live_workers
from forerun.base.settings import Settings


def check_api(settings: Settings) -> None:
    try:
        reply = httpx.get(f"{settings.address()}/readyz", timeout=8, trust_env=False)
    except httpx.HTTPError as error:
        raise UnavailableError(f"{settings.address()} does not answer: {error}") from error
    if reply.is_error:
        raise UnavailableError(f"The API is not ready: {reply.text[:300]}")


def check_worker(settings: Settings) -> None:
    try:
        with closing(Database(settings.store_url())) as database, database.read() as connection:
            workers = live_workers(connection)
    except sa.exc.DBAPIError as error:
        raise UnavailableError(f"The database failed: {error.orig}") from error
    if not any(
        q and name.rpartition("/")[0] == socket.gethostname() for name, q in workers.items()
    ):
        raise UnavailableError("No worker on this machine is alive.")

"""Refusing a connection pooler that shares one Postgres session among its clients.

Forerun and its job queue keep locks, prepared statements and settings in their sessions.
"""

from typing import Any

from forerun.base.database import Database
from forerun.base.errors import StartupError

# Times that the sessions are compared. A busy pool may hand out the same one again by chance.
_PROBES = 10


def require_own_sessions(database: Database) -> None:
    with database.read() as first, database.read() as second:
        drivers = [connection.connection.driver_connection for connection in (first, second)]
        seen = [
            (_session(drivers[0]), _session(drivers[0]), _session(drivers[1]))
            for _ in range(_PROBES)
        ]
    own, again, other = seen[0]
    if len(set(seen)) > 1 or own != again or own == other:
        raise StartupError(
            "The database is behind a pooler in transaction mode, which Forerun cannot use. "
            "Connect to Postgres itself, or give this database `pool_mode=session` in PgBouncer's "
            "[databases] section."
        )


def _session(driver: Any) -> int:
    """The id of the server's process for one transaction."""
    (process,) = driver.execute("SELECT pg_backend_pid()", prepare=False).fetchone()
    driver.commit()
    return int(process)

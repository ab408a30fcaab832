"""Keys. Only their hashes are stored: a key is random, so a fast hash is as good as a slow one."""

import hashlib
import secrets
import threading
import time
from typing import Literal

import sqlalchemy as sa

from forerun.base.database import Database, Row, metadata
from forerun.base.errors import ConflictError, NotFoundError, quote
from forerun.base.settings import Settings

Scope = Literal["read", "write", "admin"]
# Every API copy sees a change to the keys within this time. It trades delay for database reads.
FRESH_SECONDS = 1.0

keys = sa.Table(
    "keys",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("scope", sa.Text, nullable=False),
    sa.Column("sha256", sa.Text, nullable=False, unique=True),
    sa.Column("created", sa.BigInteger, nullable=False),
    sa.Column("revoked", sa.BigInteger),
    sqlite_autoincrement=True,
)


def _digest(key: bytes) -> str:
    return hashlib.sha256(key).hexdigest()


def create(connection: sa.Connection, name: str, scope: Scope) -> str:
    """Returns the key, which cannot be shown again."""
    if any(row.name == name and row.revoked is None for row in list_all(connection)):
        raise ConflictError(
            f"A key is already named {quote(name)}. Revoke it, or use another name."
        )
    key = f"fr_{secrets.token_hex(24)}"
    fields = {"name": name, "scope": scope, "created": time.time_ns()}
    connection.execute(keys.insert().values(**fields, sha256=_digest(key.encode())))
    return key


def list_all(connection: sa.Connection) -> list[Row]:
    return list(connection.execute(keys.select().order_by(keys.c.id)))


def revoke(connection: sa.Connection, name_or_id: str) -> None:
    """The row stays, so that revoking the last key does not open the service."""
    live = [row for row in list_all(connection) if row.revoked is None]
    by_name = [row.id for row in live if row.name == name_or_id]
    found = by_name or [row.id for row in live if str(row.id) == name_or_id]
    if not found:
        raise NotFoundError(
            f"No key in use is {quote(name_or_id)}. `forerun keys list` shows them."
        )
    connection.execute(keys.update().where(keys.c.id.in_(found)).values(revoked=time.time_ns()))


class Keyring:
    """An API process's cache of the keys. While the database is down, the last known ones hold.

    `is_configured` says that there has ever been a key, and `is_current` that the last read worked.
    """

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._lock = database, threading.Lock()
        admin = settings.admin_key
        self._fixed: dict[str, str] = (
            {_digest(admin.get_secret_value().encode()): "admin"} if admin else {}
        )
        self._scopes, self._read_at = self._fixed, -FRESH_SECONDS
        self.is_configured, self.is_current = bool(admin), False
        self.refresh()

    @property
    def has_a_key(self) -> bool:
        return bool(self._scopes)

    def needs_refresh(self) -> bool:
        """While the database is down, one request at a time asks it, and the others do not wait."""
        waiting = self._lock.locked() and not self.is_current
        return time.monotonic() - self._read_at >= FRESH_SECONDS and not waiting

    def refresh(self) -> None:
        with self._lock:
            began = time.monotonic()
            if began - self._read_at < FRESH_SECONDS:
                return
            try:
                with self._database.read() as connection:
                    rows = list_all(connection)
            except (sa.exc.DBAPIError, sa.exc.TimeoutError):
                self.is_current, self._read_at = False, time.monotonic()
                return
            self._scopes = {
                row.sha256: row.scope for row in rows if row.revoked is None
            } | self._fixed
            self.is_configured, self.is_current = bool(rows or self._fixed), True
            self._read_at = began

    def scope_of(self, offered: list[bytes]) -> str | None:
        """The scope of the first valid key. Hashes are compared, so timing reveals no key."""
        return next(filter(None, (self._scopes.get(_digest(key)) for key in offered)), None)

"""Which series exist, and what is known of each."""

from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from forerun.base.database import upsert
from forerun.base.errors import InvalidError, NotFoundError, quote
from forerun.series.tables import series

_BY_NAME = series.select().where(series.c.name == sa.bindparam("name"))


@dataclass(frozen=True)
class Series:
    id: int
    name: str
    clock: bool
    tags: dict[str, str]
    unit: str | None
    timezone: str | None
    min: float | None
    max: float | None
    points: int
    first: int | None
    last: int | None


def find(connection: sa.Connection, name: str, lock: bool = False) -> Series | None:
    """With `lock`, other writers of the series wait until this transaction ends."""
    query = _BY_NAME.with_for_update() if lock else _BY_NAME
    row = connection.execute(query, {"name": name}).first()
    return Series(**row._mapping) if row else None


def named(connection: sa.Connection, name: str, lock: bool = False) -> Series:
    found = find(connection, name, lock)
    if found is None:
        raise NotFoundError(
            f"There is no series {quote(name)}. GET /v1/series lists them, and POST /v1/points or "
            "/v1/imports makes one."
        )
    return found


def with_id(connection: sa.Connection, series_id: int, lock: bool = False) -> Series:
    query = series.select().where(series.c.id == series_id)
    row = connection.execute(query.with_for_update() if lock else query).first()
    if row is None:
        raise NotFoundError(f"There is no series with id {series_id}. GET /v1/series lists them.")
    return Series(**row._mapping)


def open_for_writing(connection: sa.Connection, name: str, clock: bool) -> Series:
    """The series, locked, and made first if it is new."""
    found = find(connection, name, lock=True)
    if found is None:
        insert = upsert(connection, series).values(name=name, clock=clock, tags={}, points=0)
        connection.execute(insert.on_conflict_do_nothing())
        found = named(connection, name, lock=True)
    require_kind(found, clock)
    return found


def require_kind(found: Series, clock: bool) -> None:
    if found.clock != clock:
        needs = "has a clock, so it needs RFC 3339 `times` such as 2026-03-01T12:00:00Z"
        if not found.clock:
            needs = "has no clock, so its `times` are sample numbers, or are left out"
        raise InvalidError(f"The series {quote(found.name)} {needs}.")


def change(connection: sa.Connection, series_id: int, fields: dict[str, Any]) -> Series:
    before = with_id(connection, series_id, lock=True)
    low, high = fields.get("min", before.min), fields.get("max", before.max)
    if low is not None and high is not None and low > high:
        raise InvalidError(f"`min` ({low}) would be above `max` ({high}).")
    if fields:
        connection.execute(series.update().where(series.c.id == series_id).values(fields))
    return with_id(connection, series_id)


def delete(connection: sa.Connection, series_id: int) -> None:
    with_id(connection, series_id, lock=True)
    connection.execute(series.delete().where(series.c.id == series_id))

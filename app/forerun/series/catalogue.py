"""Which series exist, and what is known of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from forerun.base.database import upsert
from forerun.base.errors import InvalidError, NotFoundError, UnavailableError, quote
from forerun.formats.batch import Batch
from forerun.series.interpretation.kinds import KindSetting
from forerun.series.tables import retractions, series

_BY_NAME = series.select().where(series.c.name == sa.bindparam("name"))
_BY_NAMES = series.select().where(series.c.name.in_(sa.bindparam("names", expanding=True)))
# Names in one query. This keeps it within the databases' limits on bound parameters.
_NAMES_AT_ONCE = 10_000


@dataclass(frozen=True)
class Series:
    """A row of the catalogue.

    `clock` is false if the times are sample numbers. `min`, `max` and `kind` are as the user set
    them. `points`, `first` and `last` cover real readings only, not missing ones.
    """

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
    kind: KindSetting


def find(connection: sa.Connection, name: str, lock: bool = False) -> Series | None:
    """With `lock`, other writers of the series wait until this transaction ends."""
    query = _BY_NAME.with_for_update() if lock else _BY_NAME
    row = connection.execute(query, {"name": name}).first()
    return Series(**row._mapping) if row else None


def named(connection: sa.Connection, name: str, lock: bool = False) -> Series:
    """Like `find`, but a series that does not exist is an error."""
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


def open_for_writing(
    connection: sa.Connection, by_name: Mapping[str, Sequence[Batch]], max_series: int
) -> tuple[list[Series], dict[str, str]]:
    """Lock the series that can take their batches, creating new ones. Also returns the refusals.

    Every writer inserts before it locks, and does both in order of name, so none can deadlock.
    """
    known, refused = check_writable(connection, by_name, max_series)
    names = sorted(by_name.keys() - refused.keys())
    new = [by_name[name][0] for name in names if name not in known]
    if new:
        rows = [{"name": b.series, "clock": b.clock, "tags": b.tags, "points": 0} for b in new]
        connection.execute(upsert(connection, series).on_conflict_do_nothing(), rows)
    if new or connection.dialect.name != "sqlite":
        known = find_all(connection, names, lock=True)
        for name in names:
            if name not in known or known[name].clock != by_name[name][0].clock:
                raise UnavailableError(
                    f"Another request changed the series {quote(name)}. Send this one again."
                )
    return [known[name] for name in names], refused


def check_writable(
    connection: sa.Connection, by_name: Mapping[str, Sequence[Batch]], max_series: int
) -> tuple[dict[str, Series], dict[str, str]]:
    """The series that already exist, and the reason for each one that a write would refuse."""
    known, refused = find_all(connection, sorted(by_name)), {}
    new = [name for name in by_name if name not in known]
    # Count the series only when the highest id is near the limit. Ids are never reused, so it is
    # an upper bound on the count, and far cheaper to read.
    if new and (connection.scalar(sa.func.max(series.c.id).select()) or 0) + len(new) > max_series:
        room = max_series - connection.execute(sa.func.count(series.c.id).select()).scalar_one()
        for name in new[max(room, 0) :]:
            refused[name] = (
                f"The series {quote(name)} would pass the limit of {max_series:,} series. Send "
                "fewer, delete some, or raise FORERUN_MAX_SERIES."
            )
    for name, batches in by_name.items():
        clock = known[name].clock if name in known else batches[0].clock
        if any(batch.clock != clock for batch in batches):
            needs = "has a clock, so it needs RFC 3339 `times` such as 2026-03-01T12:00:00Z"
            if not clock:
                needs = "has no clock, so its `times` are sample numbers, or are left out"
            refused[name] = f"The series {quote(name)} {needs}."
    return known, refused


def find_all(connection: sa.Connection, names: list[str], lock: bool = False) -> dict[str, Series]:
    # The "C" collation sorts as Python does, so all writers lock in one order across chunks.
    query = _BY_NAMES.order_by(series.c.name.collate("C")).with_for_update()
    if not lock or connection.dialect.name == "sqlite":
        query = _BY_NAMES
    return {
        row.name: Series(*row)
        for begin in range(0, len(names), _NAMES_AT_ONCE)
        for row in connection.execute(query, {"names": names[begin : begin + _NAMES_AT_ONCE]}).all()
    }


def update(connection: sa.Connection, series_id: int, **fields: object) -> None:
    connection.execute(series.update().where(series.c.id == series_id), fields)


def change(connection: sa.Connection, series_id: int, fields: dict[str, Any]) -> Series:
    """Apply a user's edit, after checking that the bounds stay in order."""
    before = with_id(connection, series_id, lock=True)
    low, high = fields.get("min", before.min), fields.get("max", before.max)
    if low is not None and high is not None and low > high:
        raise InvalidError(f"`min` ({low}) would be above `max` ({high}).")
    if fields:
        update(connection, series_id, **fields)
    return with_id(connection, series_id)


def delete(connection: sa.Connection, series_id: int) -> None:
    """Delete the series and its points, and record its readings as retracted."""
    found = with_id(connection, series_id, lock=True)
    if found.first is not None:
        span = {"series": found.name, "first": found.first, "last": found.last}
        connection.execute(retractions.insert(), span)
    connection.execute(series.delete().where(series.c.id == series_id))

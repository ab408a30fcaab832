"""Finding, creating and locking the series that a write goes to."""

import json

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from forerun.base.errors import UnavailableError, quote
from forerun.base.times import Ints
from forerun.formats.batch import SeriesList
from forerun.series import bulk, catalogue
from forerun.series.tables import series

# A record for each series, as the catalogue has it before the write. The `id` is 0 if it does not
# exist or is refused. If it has no readings, `first` lies after every time and `last` before.
Targets = NDArray[np.void]
_TARGET = np.dtype([(name, np.int64) for name in ("id", "clock", "points", "first", "last")])
_FOUND = np.dtype([("place", np.int64), *_TARGET.descr])
AFTER_ALL, BEFORE_ALL = 2**63 - 1, -(2**63)
_FIND = (
    "WITH sent (place, name) AS ({}) SELECT place, id, CAST(clock AS integer), points, "
    f"coalesce(first, {AFTER_ALL}), coalesce(last, {BEFORE_ALL}) "
    "FROM sent CROSS JOIN series WHERE series.name = sent.name"
)
_LOCK = f"{_FIND} ORDER BY id FOR UPDATE OF series"
_CREATE = (
    "WITH sent (name, clock, tags, revision) AS ({}) "
    "INSERT INTO series (name, clock, tags, revision, points) "
    "SELECT name, clock = 1, TAGS, revision, 0 FROM sent WHERE true "
    "ON CONFLICT DO NOTHING RETURNING id, name"
)
_CREATE_ON = {
    "sqlite": _CREATE.replace("TAGS", "tags"),
    "postgresql": _CREATE.replace("TAGS", "tags::json"),
}


def check(
    connection: sa.Connection, sent: SeriesList, max_series: int
) -> tuple[Targets, dict[int, str]]:
    """The series that exist, and by its place the reason for each that a write would refuse."""
    targets = np.full(len(sent.names), np.array((0, 0, 0, AFTER_ALL, BEFORE_ALL), _TARGET))
    _look_up(connection, _FIND, sent.names, np.arange(len(targets)), targets)
    new, refused = np.flatnonzero(targets["id"] == 0), {}
    # Count the series only when the highest id is near the limit. Ids are never reused, so it is
    # an upper bound on the count, and far cheaper to read.
    highest = sa.func.max(series.c.id).select()
    if len(new) and (connection.scalar(highest) or 0) + len(new) > max_series:
        room = max_series - connection.execute(sa.func.count(series.c.id).select()).scalar_one()
        for place in new[max(room, 0) :].tolist():
            refused[place] = (
                f"The series {quote(sent.names[place])} would pass the limit of {max_series:,} "
                "series. Send fewer, delete some, or raise FORERUN_MAX_SERIES."
            )
    clock = np.where(targets["id"] > 0, targets["clock"] == 1, sent.clock)
    for place in np.flatnonzero((clock != sent.clock) | sent.mixed).tolist():
        needs = "has a clock, so it needs RFC 3339 `times` such as 2026-03-01T12:00:00Z"
        if not clock[place]:
            needs = "has no clock, so its `times` are sample numbers, or are left out"
        refused[place] = f"The series {quote(sent.names[place])} {needs}."
    return targets, refused


def lock(
    connection: sa.Connection, sent: SeriesList, max_series: int
) -> tuple[Targets, dict[str, str]]:
    """Lock the series that can take their points, creating new ones. Also returns the refusals.

    Every writer first inserts in order of name and then locks in order of id, so none can deadlock.
    """
    targets, refused = check(connection, sent, max_series)
    accepted = np.ones(len(targets), bool)
    accepted[list(refused)] = False
    new = np.flatnonzero(accepted & (targets["id"] == 0))
    _create(connection, sent, new)
    if connection.dialect.name == "sqlite":
        targets["id"][~accepted] = 0
        _look_up(connection, _FIND, sent.names, new, targets)
    else:
        targets["id"] = 0
        _look_up(connection, _LOCK, sent.names, np.flatnonzero(accepted), targets)
    for place in np.flatnonzero(
        accepted & ((targets["id"] == 0) | (targets["clock"] != sent.clock))
    ):
        raise UnavailableError(
            f"Another request changed the series {quote(sent.names[place])}. Send this one again."
        )
    return targets, {sent.names[place]: reason for place, reason in refused.items()}


def _look_up(
    connection: sa.Connection, query: str, names: list[str], places: Ints, targets: Targets
) -> None:
    if len(places) < len(names):
        names = [names[place] for place in places.tolist()]
    found = np.array(bulk.execute(connection, query, places, names), _FOUND)
    targets[found["place"]] = found[list(_TARGET.names or ())]


def _create(connection: sa.Connection, sent: SeriesList, places: Ints) -> None:
    if not len(places):
        return
    ordered = sorted(places.tolist(), key=sent.names.__getitem__)
    names, tag_sets = [sent.names[place] for place in ordered], sent.tag_set[ordered].tolist()
    as_json = {number: json.dumps(sent.tag_sets[number]) for number in set(tag_sets)}
    # A series that another writer has just created is not returned, and keeps that writer's tags.
    created = bulk.execute(
        connection,
        _CREATE_ON[connection.dialect.name],
        names,
        sent.clock[ordered].astype(np.int64),
        [as_json[number] for number in tag_sets],
        np.full(len(names), catalogue.new_revision()),
    )
    tag_set = dict(zip(names, tag_sets, strict=True))
    tagged = ((series_id, sent.tag_sets[tag_set[name]]) for series_id, name in created)
    catalogue.index_tags(connection, tagged)

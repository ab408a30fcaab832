"""The queue of deliveries: which to send next and together, and what came of each."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa

from forerun.base.database import Database, Row
from forerun.base.times import SECOND
from forerun.watching.tables import CHANNEL, deliveries, holds

# The numbers below are guesses that bound time and load.
# The seconds for which a worker claims a delivery. It is longer than the wait for an answer.
_LEASE = 30
# The pause after a failure doubles from a second to an hour, so these attempts span about a day.
_ATTEMPTS, _LONGEST_PAUSE = 36, 3_600
# Requests in flight from one worker: in all, and to one URL.
MAX_SENDING, _MAX_SENDING_PER_URL = 64, 4
# The most alerts in one message to a chat or a mailbox.
_LARGEST_GROUP = 10_000
GONE = (
    "The receiver answered 410, so nothing more is sent to it. Set the `webhook` again to resume."
)

_own, _earlier, _NOW = deliveries.c, deliveries.alias().c, sa.bindparam("now", type_=sa.BigInteger)
# A delivery waits for each earlier one of its alert to that receiver.
_NEXT = deliveries.select().where(
    _own.due.is_not(None),
    ~sa.exists().where(
        _earlier.alert_id == _own.alert_id,
        _earlier.url == _own.url,
        _earlier.id < _own.id,
        _earlier.due.is_not(None),
    ),
)
# A pager gets each alert by itself, so it need not wait for others.
_FOR_A_PAGER = _own.gathering & _own.url.in_(sa.bindparam("pagers", expanding=True))
_READY = (
    _NEXT.where((_own.due <= _NOW) | _FOR_A_PAGER)
    .where(_own.url.not_in(sa.bindparam("busy", expanding=True)))
    .where(_own.url.not_in(sa.select(holds.c.url).where(holds.c.until > _NOW)))
    .order_by(_own.due)
    .limit(MAX_SENDING)
)
_GROUP = (
    _NEXT.where(_own.url == sa.bindparam("url"), (_own.due <= _NOW) | _own.gathering)
    .order_by(_own.id)
    .limit(_LARGEST_GROUP)
)


@dataclass(frozen=True)
class Outcome:
    """`pause` is the seconds for which the receiver asked to be left alone."""

    error: str | None = None
    pause: float = 0
    is_gone: bool = False


def claim(
    database: Database, sending: list[str], pagers: Collection[str], now: int
) -> list[list[Row]]:
    """The deliveries of each message to send. `sending` has the URL of each one in flight.

    They are claimed by postponing them, so that they are sent again if this worker dies.
    """
    counts = Counter(sending)
    busy = [url for url, count in counts.items() if count >= _MAX_SENDING_PER_URL]
    with database.read() as connection:
        ready = connection.execute(_READY, {"now": now, "busy": busy, "pagers": [*pagers]}).all()
        chats = {row.url for row in ready if row.url.startswith(CHANNEL)}.difference(pagers)
        messages = [[row] for row in ready if row.url not in chats]
        for url in chats:
            messages += _by_outcome(connection.execute(_GROUP, {"now": now, "url": url}).all())
    chosen = []
    for rows in messages:
        if counts.total() < MAX_SENDING and counts[rows[0].url] < _MAX_SENDING_PER_URL:
            counts[rows[0].url] += 1
            chosen.append(rows)
    if not chosen:
        return []
    with database.write() as connection:
        # Every worker locks them in the order of their ids, so that none can deadlock.
        ordered = sorted((row for rows in chosen for row in rows), key=lambda row: row.id)
        won = {row.id for row in ordered if _lease(connection, row, now)}
    return [own for rows in chosen if (own := [row for row in rows if row.id in won])]


def _by_outcome(rows: Collection[Row]) -> list[list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        alert = json.loads(row.body)["data"]
        groups[alert["status"], alert.get("resolution")].append(row)
    return list(groups.values())


def _lease(connection: sa.Connection, row: Row, now: int) -> bool:
    # The end of a tick may have brought forward one that is gathering, which leaves it free.
    is_free = _own.gathering if row.gathering else _own.due == row.due
    lease = deliveries.update().where(_own.id == row.id, is_free)
    return bool(
        connection.execute(lease.values(due=now + _LEASE * SECOND, gathering=False)).rowcount
    )


def record(database: Database, rows: list[Row], outcome: Outcome, now: int) -> None:
    """Those of one message are tried again at one time, so that they stay together."""
    url, attempts = rows[0].url, min(row.attempts for row in rows)
    fields: dict[str, object] = {"due": None, "secret": None}
    if outcome.error and not outcome.is_gone and attempts + 1 < _ATTEMPTS:
        pause = max(min(2**attempts, _LONGEST_PAUSE), outcome.pause)
        fields = {"due": now + int(pause * SECOND)}
    update = deliveries.update().where(_own.id.in_([r.id for r in rows]), _own.due.is_not(None))
    with database.write() as connection:
        connection.execute(update.values(attempts=_own.attempts + 1, error=outcome.error, **fields))
        if outcome.pause or outcome.is_gone:
            until = None if outcome.is_gone else now + int(outcome.pause * SECOND)
            connection.execute(holds.delete().where(holds.c.until <= now))
            if not is_gone(connection, url):
                connection.execute(holds.insert().values(url=url, until=until))


def is_gone(connection: sa.Connection, url: str) -> bool:
    return (
        connection.scalar(sa.select(holds.c.id).filter_by(url=url, until=None).limit(1)) is not None
    )

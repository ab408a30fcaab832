"""Queueing an alert's messages in the alert's own transaction, so that neither is lost."""

import json
import uuid

import sqlalchemy as sa

from forerun.base.database import Row
from forerun.base.times import SECOND
from forerun.watching.alerts.schemas import Alert
from forerun.watching.tables import CHANNEL, IS_FIRING, alerts, deliveries

# A message to a chat or a mailbox waits this long for others to join it: after its watch's tick has
# ended, and at most, while a long tick goes on. They are guesses.
_GATHER, _GATHER_IN_A_TICK = 2 * SECOND, 30 * SECOND


def queue(connection: sa.Connection, watch: Row, row: Row, now: int) -> None:
    """Tell the watch's receivers that the alert `row` fires, or has resolved."""
    channels = [CHANNEL + name for name in watch.spec.get("notify", ())]
    if row.resolved is not None:
        # A channel that the watch has dropped since must still learn that the alert is over.
        told = connection.scalars(sa.select(deliveries.c.url).filter_by(alert_id=row.id))
        channels += [url for url in told if url.startswith(CHANNEL)]
    _queue(connection, watch, row, channels, watch.spec["webhook"], now)


def tell_new_receivers(connection: sa.Connection, old: Row, watch: Row, now: int) -> None:
    """Those that a change has given the watch learn of the alerts that fire already."""
    channels = [CHANNEL + n for n in watch.spec["notify"] if n not in old.spec.get("notify", ())]
    hook = None if watch.spec["webhook"] == old.spec["webhook"] else watch.spec["webhook"]
    if channels or hook:
        told = alerts.select().where(alerts.c.watch_id == watch.id, IS_FIRING, alerts.c.announced)
        for row in connection.execute(told.order_by(alerts.c.id)).all():
            _queue(connection, watch, row, channels, hook, now)


def _queue(
    connection: sa.Connection,
    watch: Row,
    row: Row,
    channels: list[str],
    hook: dict[str, str] | None,
    now: int,
) -> None:
    later = now + (_GATHER_IN_A_TICK if watch.holder else _GATHER)
    receivers = [
        {"url": url, "secret": None, "due": later, "gathering": True}
        for url in dict.fromkeys(channels)
    ]
    if hook:
        receivers += [{"url": hook["url"], "secret": watch.secret, "due": now, "gathering": False}]
    if not receivers:
        return
    alert = Alert.of(row)
    event = {"type": f"alert.{alert.status}", "timestamp": alert.resolved or alert.started}
    insert = deliveries.insert().values(
        alert_id=row.id,
        message_id=f"msg_{uuid.uuid4().hex}",
        attempts=0,
        body=json.dumps({**event, "data": alert.model_dump(mode="json")}),
    )
    connection.execute(insert, receivers)


def release(connection: sa.Connection, watch: Row, now: int) -> None:
    """At the end of a tick, no more of its alerts can join those that wait."""
    if watch.spec.get("notify"):
        own = deliveries.c
        is_own = sa.exists().where(alerts.c.id == own.alert_id, alerts.c.watch_id == watch.id)
        waiting = deliveries.update().where(own.due > now + _GATHER, own.gathering, is_own)
        connection.execute(waiting.values(due=now + _GATHER))

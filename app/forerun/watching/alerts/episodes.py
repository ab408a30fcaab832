"""An alert is one episode: it opens when its rule fires, and resolves once the rule is clear."""

import json
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from forerun.base.database import Row
from forerun.base.times import Time, format_moment
from forerun.watching.tables import CHANNEL, alerts, deliveries

AlertKind = Literal["limit", "anomaly", "silent", "stuck", "accuracy", "failing"]
# An alert resolves after this many clear ticks in a row, so that it does not flap. It is a guess.
_CLEAR_TICKS = 2
_FIRING = alerts.select().where(
    alerts.c.watch_id == sa.bindparam("watch"), alerts.c.resolved.is_(None)
)
_OF_A_SERIES = _FIRING.where(alerts.c.series == sa.bindparam("series"))
_OF_THE_WATCH = _FIRING.where(alerts.c.series.is_(None))


@dataclass(frozen=True)
class RuleResult:
    """What one rule found at one tick. If neither firing nor clear, its alert stays open."""

    kind: AlertKind
    firing: bool
    clear: bool
    details: dict[str, Any] = field(default_factory=dict)
    # Tells apart the rules of one kind, such as a watch's limits.
    qualifier: str = ""

    @property
    def key(self) -> str:
        """Matches a result to its firing alert. It is stored as `subject`, so must not change."""
        return f"{self.kind} {self.qualifier}".strip()


class Delivery(BaseModel):
    status: Literal["pending", "delivered", "failed"]
    attempts: int
    error: str | None

    @classmethod
    def of(cls, row: Row) -> "Delivery":
        status = "pending" if row.due else "failed" if row.error else "delivered"
        return cls.model_validate({"status": status, "attempts": row.attempts, "error": row.error})


def _optional(description: str) -> Any:
    return Field(None, exclude_if=lambda value: value is None, description=description)


class Alert(BaseModel):
    id: int
    watch: int
    model: str
    series: str | None = Field(description="Null if the whole watch fails.")
    kind: AlertKind
    status: Literal["firing", "resolved"]
    message: str = Field(description="As of `updated`.")
    started: str
    updated: str = Field(description="The last tick at which its rule fired.")
    resolved: str | None
    above: float | None = _optional("The limit's upper threshold.")
    below: float | None = _optional("The limit's lower threshold.")
    probability: float | None = _optional("The chance of a crossing within the horizon.")
    expected_time: Time | None = _optional("When the crossing is expected, if it is.")
    time_to_limit: dict[str, str | int | None] | None = _optional(
        "For each quantile level, how long after the forecast's origin a crossing is that likely."
    )
    reading: float | None = _optional("The newest reading, or for an anomaly the outlier.")
    crossed: bool | None = _optional("Whether a reading has crossed the limit already.")
    delivery: Delivery | None = _optional("The state of its newest webhook.")
    channels: dict[str, Delivery] | None = _optional("That of its newest message to each channel.")

    @classmethod
    def of(cls, row: Row, sent: Iterable[Row] = ()) -> "Alert":
        """`sent` are its deliveries, oldest first."""
        webhook, channels = None, {}
        for delivery in sent:
            if delivery.url.startswith(CHANNEL):
                channels[delivery.url.removeprefix(CHANNEL)] = Delivery.of(delivery)
            else:
                webhook = Delivery.of(delivery)
        times = {name: row._mapping[name] for name in ("started", "updated", "resolved")}
        return cls.model_validate(
            {name: row._mapping[name] for name in ("id", "model", "series", "kind")}
            | {name: None if time is None else format_moment(time) for name, time in times.items()}
            | {"watch": row.watch_id, "status": "firing" if row.resolved is None else "resolved"}
            | {"delivery": webhook, "channels": channels or None, **row.details}
        )


def reconcile(
    connection: sa.Connection,
    watch: Row,
    series: str | None,
    results: Iterable[RuleResult],
    now: int,
    complete: bool = True,
) -> None:
    """Open, update and resolve the alerts of `series`, or for None those of the whole watch.

    If `results` is `complete`, an alert without a result resolves, as when its limit was removed.
    The caller must hold the lock on the watch's row.
    """
    query = _OF_THE_WATCH if series is None else _OF_A_SERIES
    firing = {
        row.subject: row for row in connection.execute(query, {"watch": watch.id, "series": series})
    }
    for result in results:
        row = firing.pop(result.key, None)
        if row is None:
            if result.firing:
                _open(connection, watch, series, result, now)
        elif result.firing:
            _change(connection, row, updated=now, clear_ticks=0, details=result.details)
        elif result.clear and row.clear_ticks + 1 >= _CLEAR_TICKS:
            _queue_deliveries(connection, watch, _change(connection, row, resolved=now))
        elif result.clear or row.clear_ticks:
            _change(connection, row, clear_ticks=row.clear_ticks + 1 if result.clear else 0)
    for row in firing.values() if complete else ():
        _queue_deliveries(connection, watch, _change(connection, row, resolved=now))


def resolve_all(connection: sa.Connection, watch: Row, now: int) -> None:
    for row in connection.execute(_FIRING, {"watch": watch.id}).all():
        _queue_deliveries(connection, watch, _change(connection, row, resolved=now))


def _open(
    connection: sa.Connection, watch: Row, series: str | None, result: RuleResult, now: int
) -> None:
    insert = alerts.insert().values(
        watch_id=watch.id,
        subject=result.key,
        kind=result.kind,
        model=watch.model,
        series=series,
        started=now,
        updated=now,
        clear_ticks=0,
        details=result.details,
    )
    _queue_deliveries(connection, watch, connection.execute(insert.returning(alerts)).one())


def _change(connection: sa.Connection, row: Row, **fields: object) -> Row:
    update = alerts.update().where(alerts.c.id == row.id).values(fields)
    return connection.execute(update.returning(alerts)).one()


def _queue_deliveries(connection: sa.Connection, watch: Row, row: Row) -> None:
    """Queue them in the alert's transaction, so that neither is stored without the other."""
    secrets = dict.fromkeys(CHANNEL + name for name in watch.spec.get("notify", ()))
    if webhook := watch.spec["webhook"]:
        secrets[webhook["url"]] = watch.secret
    if not secrets:
        return
    alert = Alert.of(row)
    event = {"type": f"alert.{alert.status}", "timestamp": alert.resolved or alert.started}
    insert = deliveries.insert().values(
        alert_id=row.id,
        message_id=f"msg_{uuid.uuid4().hex}",
        due=row.resolved or row.started,
        attempts=0,
        body=json.dumps({**event, "data": alert.model_dump(mode="json")}),
    )
    connection.execute(insert, [{"url": url, "secret": key} for url, key in secrets.items()])

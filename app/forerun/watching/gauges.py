"""The watches' newest forecasts and their alerts, for Prometheus."""

import time
from typing import get_args

import sqlalchemy as sa
from prometheus_client.core import GaugeMetricFamily, Metric

from forerun.base.metrics import gauge
from forerun.base.times import SECOND
from forerun.watching.alerts.episodes import AlertKind
from forerun.watching.tables import alerts, deliveries, watched, watches

_OF_A_WATCH = ["watch", "model", "series"]


def watch_gauges(connection: sa.Connection) -> list[Metric]:
    """Paused and failing watches export no forecast, so that a stale one is not taken as fresh."""
    values = GaugeMetricFamily(
        "forerun_forecast", "At the first and last step.", labels=[*_OF_A_WATCH, "step", "quantile"]
    )
    chances = GaugeMetricFamily(
        "forerun_limit_probability", "Of a crossing.", labels=[*_OF_A_WATCH, "above", "below"]
    )
    own, states = watches.c, dict.fromkeys(("ok", "failing", "paused"), 0)
    now = earliest = time.time_ns()
    for due, error in connection.execute(sa.select(own.due, own.error)):
        states["paused" if due is None else "failing" if error else "ok"] += 1
        earliest = min(earliest, due or now)
    # A failure of a whole watch is found by its alert, since its series then have no error.
    failing_watches = sa.select(alerts.c.watch_id).where(
        alerts.c.resolved.is_(None), alerts.c.series.is_(None)
    )
    healthy = sa.select(own.id, own.model, watched.c.series, watched.c.memory).join(watched)
    healthy = healthy.where(
        own.due.is_not(None), watched.c.error.is_(None), own.id.not_in(failing_watches)
    )
    for row in connection.execute(healthy):
        labels, latest = [str(row.id), row.model, row.series], row.memory["latest"]
        for step, band in row.memory["ends"].items():
            for level, value in zip(("0.1", "0.5", "0.9"), band, strict=True):
                values.add_metric([*labels, step, level], value)
        # One limit may be watched at several probabilities, and must be exported only once.
        for sides, chance in {
            tuple(
                str(limit.get(side, "")).removesuffix(".0") for side in ("above", "below")
            ): limit["probability"]
            for limit in latest["limits"]
        }.items():
            chances.add_metric([*labels, *sides], chance)
    firing = sa.select(alerts.c.kind, sa.func.count()).where(alerts.c.resolved.is_(None))
    kinds = dict.fromkeys(get_args(AlertKind), 0) | dict(
        connection.execute(firing.group_by("kind")).all()
    )
    pending = sa.select(sa.func.count()).where(deliveries.c.due.is_not(None))
    lag = (now - earliest) / SECOND
    return [
        values,
        chances,
        gauge("watches", "Stored watches.", "status", states),
        gauge("alerts_firing", "Alerts that fire.", "kind", kinds),
        GaugeMetricFamily("forerun_watch_lag_seconds", "The longest wait for a tick.", lag),
        GaugeMetricFamily(
            "forerun_webhooks_pending", "Not yet delivered.", connection.scalar(pending)
        ),
    ]

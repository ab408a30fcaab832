"""Health and metrics."""

from collections.abc import Iterable
from contextlib import suppress

import sqlalchemy as sa
from fastapi import APIRouter, Request, Response
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic import BaseModel, Field

from forerun.backtesting.jobs import backtests
from forerun.base import jobs, migrations
from forerun.base.database import Database, Store
from forerun.base.errors import UnavailableError
from forerun.base.metrics import REGISTRY, gauge
from forerun.pretrained import hosting
from forerun.series.tables import series
from forerun.training.runs import runs
from forerun.watching.gauges import watch_gauges

router = APIRouter(tags=["Health"])
_STATUSES = ("queued", "running", "succeeded", "failed", "cancelled")
_QUEUES = ("cpu", "gpu")
_TEXT = "text/plain; version=0.0.4; charset=utf-8"


class Health(BaseModel):
    status: str = "ok"


class Readiness(Health):
    workers: int = Field(description="Workers that are alive. With none, runs wait in the queue.")
    mqtt: bool | None = Field(description="Whether the topics are subscribed to. Null: no broker.")
    pretrained: bool | None = Field(
        description="Whether the pretrained model's process runs. Null: this copy has no weights."
    )


@router.get("/healthz")
async def check_alive() -> Health:
    """The process answers."""
    return Health()


@router.get("/readyz")
def check_ready(request: Request, database: Store) -> Readiness:
    """The database answers, takes writes, and has this release's schema. Otherwise it is a 503."""
    if request.app.state.stopping():
        raise UnavailableError("This copy of Forerun is stopping.")
    with database.read() as connection:
        if not migrations.is_current(connection):
            raise UnavailableError("The store was migrated by another release. Upgrade this copy.")
        workers, subscriber = jobs.live_workers(connection), request.app.state.subscriber
    if database.write_failed:
        jobs.probe_write(database)
    pretrained = client.is_running() if (client := hosting.current()) else None
    mqtt = subscriber and subscriber.ready
    return Readiness(workers=len(workers), mqtt=mqtt, pretrained=pretrained)


@router.get(
    "/metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)
def get_metrics(database: Store) -> Response:
    """For Prometheus. Requests and points count this process. The rest describes the store."""
    shared = CollectorRegistry()
    shared.register(_StoreCollector(database))
    return Response(generate_latest(REGISTRY) + generate_latest(shared), media_type=_TEXT)


class _StoreCollector(Collector):
    def __init__(self, database: Database) -> None:
        self._database = database

    def collect(self) -> Iterable[Metric]:
        found: list[Metric] = []
        with suppress(sa.exc.DBAPIError, sa.exc.TimeoutError), self._database.read() as connection:
            found = _store_metrics(connection)
        return [GaugeMetricFamily("forerun_database_up", "1 if it answers.", bool(found)), *found]


def _store_metrics(connection: sa.Connection) -> list[Metric]:
    found: list[Metric] = []
    waiting = dict.fromkeys(_QUEUES, 0)
    for table in (runs.table, backtests.table):
        counts = dict.fromkeys(_STATUSES, 0)
        query = sa.select(table.c.status, table.c.queue, sa.func.count()).group_by(
            "status", "queue"
        )
        for status, queue, count in connection.execute(query):
            counts[status] += count
            waiting[queue] += count * (status == "queued")
        found.append(gauge(table.name, f"Stored {table.name}.", "status", counts))
    serving = [queue for queues in jobs.live_workers(connection).values() for queue in queues]
    count = connection.execute(sa.func.count(series.c.id).select()).scalar_one()
    return [
        *found,
        gauge("queue_depth", "Jobs that wait for a worker.", "queue", waiting),
        gauge("workers", "Live workers.", "queue", {q: serving.count(q) for q in _QUEUES}),
        GaugeMetricFamily("forerun_series", "Stored series.", count),
        *watch_gauges(connection),
    ]

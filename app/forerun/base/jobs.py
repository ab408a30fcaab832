"""The job queue as the API sees it, and the record of which workers are alive."""

import secrets
from typing import Annotated

import sqlalchemy as sa
from dbos import DBOSClient
from fastapi import Depends, Request

from forerun.base.database import Database, metadata, upsert
from forerun.base.settings import Settings

APPLICATION = "forerun"
# Not the release number: DBOS strands a running job when this changes. Change it only together
# with the sequence of steps in a workflow, and drain the queues first.
JOBS_VERSION = "jobs-1"

workers = sa.Table(
    "workers",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("queues", sa.JSON, nullable=False),
    # Seconds on the database's clock, so that the workers' own clocks need not agree.
    sa.Column("alive_until", sa.Double, nullable=False),
)


class JobQueue:
    def __init__(self, settings: Settings) -> None:
        self.max_queued = settings.max_queued
        self.client = DBOSClient(
            system_database_url=settings.jobs_url().render_as_string(hide_password=False),
            application_name=APPLICATION,
            retry_connection_errors=False,
            lazy=True,
        )

    def enqueue(self, workflow: str, queue: str, job_id: str) -> None:
        """Harmless to repeat. Only the id is passed, because DBOS pickles arguments."""
        self.client.enqueue(
            {
                "workflow_name": workflow,
                "queue_name": queue,
                "workflow_id": job_id,
                "app_version": JOBS_VERSION,
            },
            job_id,
        )


def _clock(connection: sa.Connection) -> sa.ColumnElement[float]:
    """Unix seconds on the database's clock. 2440587.5 is the Julian day of the Unix epoch."""
    if connection.dialect.name == "sqlite":
        return sa.literal_column("((julianday('now') - 2440587.5) * 86400)", sa.Double)
    return sa.literal_column("CAST(extract(epoch FROM clock_timestamp()) AS float8)", sa.Double)


def heartbeat(connection: sa.Connection, worker: str, queues: list[str], timeout: float) -> None:
    """Record the worker as alive for `timeout` more seconds, and forget those dead for a day."""
    until = _clock(connection) + timeout
    insert = upsert(connection, workers).values(id=worker, queues=queues, alive_until=until)
    connection.execute(
        insert.on_conflict_do_update(
            index_elements=["id"], set_={"queues": insert.excluded.queues, "alive_until": until}
        )
    )
    connection.execute(workers.delete().where(workers.c.alive_until < _clock(connection) - 86_400))


def probe_write(database: Database) -> None:
    """Write and delete 256 KiB, about a usual batch. Success clears `database.write_failed`."""
    probe = secrets.token_hex(8)
    with database.write(lock_timeout=2) as connection:
        row = {"id": probe, "queues": [secrets.token_hex(2**17)], "alive_until": 0}
        connection.execute(workers.insert(), row)
    with database.write(lock_timeout=2) as connection:
        retire(connection, probe)
    database.write_failed = False


def retire(connection: sa.Connection, worker: str) -> None:
    """Declare a worker dead now, so that its job need not wait out the timeout."""
    connection.execute(workers.delete().where(workers.c.id == worker))


def live_workers(connection: sa.Connection) -> dict[str, list[str]]:
    """The queues of each worker that is alive."""
    rows = connection.execute(workers.select().where(workers.c.alive_until >= _clock(connection)))
    return {row.id: row.queues for row in rows}


async def _job_queue(request: Request) -> JobQueue:
    queue: JobQueue = request.app.state.jobs
    return queue


Jobs = Annotated[JobQueue, Depends(_job_queue)]

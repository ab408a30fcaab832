"""A run's row, from queued to finished. The row is the truth, and the job queue follows it."""

import time
import uuid
from dataclasses import asdict, dataclass
from typing import Any

import sqlalchemy as sa

from forerun.base.database import Row, upsert
from forerun.base.errors import ConflictError, NotFoundError, quote
from forerun.series.steps import Step, parse_step
from forerun.training.request import RunRequest
from forerun.training.tables import losses, runs
from forerun_models import Loss

WORKFLOW = "train"
UNFINISHED = ("queued", "running")


def get(connection: sa.Connection, run_id: str) -> Row:
    row = connection.execute(runs.select().where(runs.c.id == run_id)).first()
    if row is None:
        raise NotFoundError(f"There is no run {quote(run_id)}. GET /v1/runs lists them.")
    return row


def step_of(run: Row) -> Step:
    return parse_step(int(run.step) if run.step.isdecimal() else run.step)


def find_repeat(connection: sa.Connection, request: RunRequest, key: str | None) -> Row | None:
    """The run that this idempotency key already made."""
    if key is None:
        return None
    row = connection.execute(runs.select().where(runs.c.idempotency_key == key)).first()
    if row is not None and RunRequest.model_validate(row.request) != request:
        raise ConflictError(
            f"The Idempotency-Key {quote(key)} was used for a different request, run {row.id}. "
            "Use a new key."
        )
    return row


def create(connection: sa.Connection, request: RunRequest, step: Step, key: str | None) -> Row:
    run_id = uuid.uuid4().hex
    insert = upsert(connection, runs).values(
        id=run_id,
        idempotency_key=key,
        model=request.model,
        request=request.model_dump(mode="json", by_alias=True),
        step=str(step.written()),
        queue=request.queue(),
        status="queued",
        progress=0.0,
        created=time.time_ns(),
    )
    connection.execute(insert.on_conflict_do_nothing())
    return find_repeat(connection, request, key) or get(connection, run_id)


def end(connection: sa.Connection, run_id: str, status: str, error: str | None = None) -> None:
    """End the run, unless it has ended. A worker that holds it stops at its next report."""
    unfinished = runs.update().where(runs.c.id == run_id, runs.c.status.in_(UNFINISHED))
    connection.execute(unfinished.values(status=status, error=error, finished=time.time_ns()))


def cancel(connection: sa.Connection, run_id: str) -> Row:
    end(connection, run_id, "cancelled")
    row = get(connection, run_id)
    if row.status != "cancelled":
        raise ConflictError(f"The run has already {row.status}, so it cannot be cancelled.")
    return row


@dataclass(frozen=True)
class Attempt:
    """One worker's hold on a run. Each write says whether the hold is still good."""

    run_id: str
    token: str

    @classmethod
    def begin(cls, connection: sa.Connection, run_id: str) -> "Attempt | None":
        """Take the run from whoever had it, and start it afresh. None if it has ended."""
        attempt = cls(run_id, uuid.uuid4().hex)
        take = runs.update().where(runs.c.id == run_id, runs.c.status.in_(UNFINISHED))
        take = take.values(status="running", attempt=attempt.token, started=time.time_ns())
        if not connection.execute(take.values(progress=0.0)).rowcount:
            return None
        connection.execute(losses.delete().where(losses.c.run_id == run_id))
        return attempt

    def set(self, connection: sa.Connection, **fields: Any) -> bool:
        held = runs.update().where(
            runs.c.id == self.run_id, runs.c.attempt == self.token, runs.c.status == "running"
        )
        return bool(connection.execute(held.values(fields)).rowcount)

    def report(self, connection: sa.Connection, progress: float, new: list[Loss]) -> bool:
        if not self.set(connection, progress=progress):
            return False
        if new:
            last = sa.select(sa.func.max(losses.c.position)).where(losses.c.run_id == self.run_id)
            first = (connection.scalar(last) or 0) + 1
            rows = [
                {"run_id": self.run_id, "position": position, **asdict(loss)}
                for position, loss in enumerate(new, first)
            ]
            connection.execute(losses.insert(), rows)
        return True

    def finish(self, connection: sa.Connection, status: str, **fields: Any) -> bool:
        return self.set(connection, status=status, finished=time.time_ns(), **fields)

"""The DBOS workflow that carries out a job, and the sweep that keeps rows and queue in step."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import sqlalchemy as sa
from dbos import DBOS

from forerun.base.database import Database, Row, is_transient
from forerun.base.errors import ForerunError
from forerun.base.jobs import JobQueue
from forerun.training.child import Done, Failed, Job
from forerun.training.repository import UNFINISHED, Attempt, JobRepository
from forerun.training.trainer import Trainer
from forerun_models import Loss, ModelError

T = TypeVar("T")
# The unfinished jobs that one sweep checks. It bounds time.
_SWEPT_AT_ONCE = 1_000
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Prepared:
    """A job that is ready to run.

    `job` runs in the training process. `store` saves its result, in the transaction that marks the
    job as succeeded, and returns the fields to set on its row.
    """

    job: Job
    store: Callable[[sa.Connection, Any], dict[str, Any]]


# Reads what a job needs: (connection, its row, threads).
Prepare = Callable[[sa.Connection, Row, int], Prepared]


class JobRunner:
    """Runs a worker's jobs, one at a time whatever their kind."""

    def __init__(self, database: Database, trainer: Trainer, threads: int) -> None:
        self._database, self._trainer, self._threads = database, trainer, threads
        self._one_at_a_time = threading.Lock()
        self._draining = threading.Event()
        self._attempt: Attempt | None = None

    def register(self, repository: JobRepository, prepare: Prepare, max_recoveries: int) -> None:
        # DBOS stores the names of the step and the workflow, so they must not change.
        # The one step may run more than once. Only the attempt that still holds the job can
        # finish it, in the transaction that stores what it made, so a run makes one version.
        @DBOS.step(name=f"{repository.workflow}_and_publish", retries_allowed=True, max_attempts=8)
        def work_and_publish(job_id: str) -> None:
            with self._one_at_a_time:
                self._run(repository, prepare, job_id)

        @DBOS.workflow(name=repository.workflow, max_recovery_attempts=max_recoveries)
        def work(job_id: str) -> None:
            work_and_publish(job_id)

    def drain(self) -> bool:
        """Begin no more jobs. Returns whether the current one, if any, has ended."""
        self._draining.set()
        return self._attempt is None

    def requeue(self, connection: sa.Connection) -> None:
        """On shutdown: mark the current job as queued again, for the next worker."""
        if attempt := self._attempt:
            attempt.set(connection, status="queued", progress=0.0)

    def _run(self, repository: JobRepository, prepare: Prepare, job_id: str) -> None:
        self._trainer.wait_until_warm()
        if self._draining.is_set():
            # Block until the process ends, which leaves the job pending for another worker.
            threading.Event().wait()
        attempt = self._attempt = self._retry_transaction(
            self._database.write, lambda c: repository.begin(c, job_id)
        )
        if attempt is None:
            return
        try:
            prepared = self._retry_transaction(
                self._database.read, lambda c: prepare(c, repository.get(c, job_id), self._threads)
            )
            self._finish(
                attempt, prepared, self._trainer.run(prepared.job, partial(self._report, attempt))
            )
        except (ForerunError, ModelError) as error:
            self._finish(attempt, None, Failed(str(error)))
        finally:
            self._attempt = None

    def _report(self, attempt: Attempt, done: float, losses: list[Loss]) -> bool:
        try:
            with self._database.write() as connection:
                return attempt.report(connection, min(done, 0.99), losses)
        except sa.exc.SQLAlchemyError as error:
            if not is_transient(error):
                raise
            return True

    def _finish(
        self, attempt: Attempt, prepared: Prepared | None, outcome: Done | Failed | None
    ) -> None:
        def store(connection: sa.Connection) -> None:
            if isinstance(outcome, Failed):
                if attempt.finish(connection, "failed", error=outcome.reason):
                    _log.warning("Job %s failed: %s", attempt.job_id, outcome.reason)
            elif outcome and prepared and attempt.report(connection, 1.0, []):
                attempt.finish(
                    connection, "succeeded", **prepared.store(connection, outcome.result)
                )

        self._retry_transaction(self._database.write, store)

    def _retry_transaction(
        self,
        transaction: Callable[[], AbstractContextManager[sa.Connection]],
        work: Callable[[sa.Connection], T],
    ) -> T:
        """Retry for as long as the database is down or full, so that no trained model is lost."""
        pause = 0.5
        while True:
            try:
                with transaction() as connection:
                    return work(connection)
            except sa.exc.SQLAlchemyError as error:
                if not is_transient(error):
                    raise
                _log.warning("A job waits for the database: %s", getattr(error, "orig", error))
                time.sleep(pause := min(pause + 0.5, 10))


def sweep(database: Database, jobs: JobQueue, repository: JobRepository) -> None:
    """Enqueue rows that have no job, and fail those whose job ended without finishing them.

    A row is committed before its job, which on SQLite is in another file, so a crash can come
    between the two.
    """
    column, noun = repository.table.c, repository.noun
    unfinished = sa.select(column.id, column.queue).where(column.status.in_(UNFINISHED))
    with database.read() as connection:
        waiting = connection.execute(unfinished.order_by(column.number).limit(_SWEPT_AT_ONCE)).all()
    if not waiting:
        return
    found = jobs.client.list_workflows(workflow_ids=[row.id for row in waiting], load_input=False)
    states = {job.workflow_id: job for job in found}
    for row in waiting:
        job = states.get(row.id)
        if job is None:
            jobs.enqueue(repository.workflow, row.queue, row.id)
        elif job.status == "SUCCESS":
            # Either the row was restored from a backup, and the next sweep can now enqueue it, or
            # the job has just ended, and its workflow is no longer needed.
            jobs.client.delete_workflow(row.id)
        elif job.status not in ("ENQUEUED", "PENDING"):
            reason = f"The {noun}'s job ended as {job.status}: {job.error}"
            if job.status == "MAX_RECOVERY_ATTEMPTS_EXCEEDED":
                reason = (
                    f"Workers stopped during this {noun} more often than FORERUN_MAX_RECOVERIES "
                    "allows, so it was given up. Check their memory and logs."
                )
            with database.write() as connection:
                repository.end(connection, row.id, "failed", reason)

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

Made = TypeVar("Made")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Prepared:
    """`job` is for the training process. `store` stores what it made, in the transaction that marks
    the job as succeeded, and returns the fields for its row."""

    job: Job
    store: Callable[[sa.Connection, Any], dict[str, Any]]


# Reads what a job needs: (connection, its row, threads).
Prepare = Callable[[sa.Connection, Row, int], Prepared]


class JobRunner:
    """A worker's part in jobs. It holds one at a time, of whatever kind."""

    def __init__(self, database: Database, trainer: Trainer, threads: int) -> None:
        self._database, self._trainer, self._threads = database, trainer, threads
        self._one_at_a_time = threading.Lock()
        self._draining = threading.Event()
        self._held: Attempt | None = None

    def register(self, repository: JobRepository, prepare: Prepare, max_recoveries: int) -> None:
        # One step, which may run more than once. Only the attempt that still holds the job can
        # finish it, in the transaction that stores what it made, so a run makes one version.
        @DBOS.step(name=f"{repository.workflow}_and_publish", retries_allowed=True, max_attempts=8)
        def work_and_publish(job_id: str) -> None:
            with self._one_at_a_time:
                self._carry_out(repository, prepare, job_id)

        @DBOS.workflow(name=repository.workflow, max_recovery_attempts=max_recoveries)
        def work(job_id: str) -> None:
            work_and_publish(job_id)

    def drain(self) -> bool:
        """Begin no more jobs. Returns whether the one in hand, if any, has ended."""
        self._draining.set()
        return self._held is None

    def hand_back(self, connection: sa.Connection) -> None:
        """On shutdown: show the job in hand as waiting again, for the next worker."""
        if held := self._held:
            held.set(connection, status="queued", progress=0.0)

    def _carry_out(self, repository: JobRepository, prepare: Prepare, job_id: str) -> None:
        self._trainer.wait_until_warm()
        if self._draining.is_set():
            # The process is about to end, and another worker then takes the job.
            threading.Event().wait()
        attempt = self._held = self._insist(
            self._database.write, lambda c: repository.begin(c, job_id)
        )
        if attempt is None:
            return
        try:
            prepared = self._insist(
                self._database.read, lambda c: prepare(c, repository.get(c, job_id), self._threads)
            )
            self._finish(
                attempt, prepared, self._trainer.run(prepared.job, partial(self._report, attempt))
            )
        except (ForerunError, ModelError) as error:
            self._finish(attempt, None, Failed(str(error)))
        finally:
            self._held = None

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
                attempt.finish(connection, "succeeded", **prepared.store(connection, outcome.made))

        self._insist(self._database.write, store)

    def _insist(
        self,
        transaction: Callable[[], AbstractContextManager[sa.Connection]],
        work: Callable[[sa.Connection], Made],
    ) -> Made:
        """However long the database is down or full, a trained model waits to be stored."""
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
        waiting = connection.execute(unfinished.order_by(column.number).limit(1_000)).all()
    if not waiting:
        return
    found = jobs.client.list_workflows(workflow_ids=[row.id for row in waiting], load_input=False)
    states = {job.workflow_id: job for job in found}
    for row in waiting:
        job = states.get(row.id)
        if job is None:
            jobs.enqueue(repository.workflow, row.queue, row.id)
        elif job.status == "SUCCESS":
            # The row came back from a backup, and is enqueued at the next sweep. Or it has just
            # ended, and is not looked at again.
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

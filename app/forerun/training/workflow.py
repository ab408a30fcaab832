"""The DBOS workflow that carries out a run, and the sweep that keeps runs and jobs in step."""

import logging
import threading
import time
from collections.abc import Callable

import sqlalchemy as sa
from dbos import DBOS

from forerun.base.database import Database
from forerun.base.errors import ForerunError
from forerun.base.jobs import JobQueue
from forerun.training import runs, tables
from forerun.training.child import Failed, Job, Trained
from forerun.training.history import load_history
from forerun.training.request import RunRequest
from forerun.training.runs import Attempt
from forerun.training.trainer import Trainer
from forerun_models import Loss, ModelError, load_model

MAX_RECOVERIES = 3
_log = logging.getLogger(__name__)

# Stores an artifact as the next version of a model: (connection, model, artifact, promote, run id).
Publish = Callable[[sa.Connection, str, bytes, bool, str], int]


class Training:
    """A worker's part in runs. `publish` is passed in because the registry lies downstream."""

    def __init__(
        self, database: Database, trainer: Trainer, publish: Publish, threads: int
    ) -> None:
        self._database, self._trainer, self._publish = database, trainer, publish
        self._threads = threads
        self._one_at_a_time = threading.Lock()
        self._held: Attempt | None = None

    def register(self) -> None:
        # One step, which may run more than once. Only the attempt that still holds the run can
        # finish it, in the transaction that stores the version, so there is exactly one version.
        @DBOS.step(name="train_and_publish", retries_allowed=True, max_attempts=8)
        def train_and_publish(run_id: str) -> None:
            with self._one_at_a_time:
                self._carry_out(run_id)

        @DBOS.workflow(name=runs.WORKFLOW, max_recovery_attempts=MAX_RECOVERIES)
        def train(run_id: str) -> None:
            train_and_publish(run_id)

    def hand_back(self, connection: sa.Connection) -> None:
        """On shutdown: show the run in hand as waiting again, for the next worker."""
        if self._held is not None:
            self._held.set(connection, status="queued", progress=0.0)

    def _carry_out(self, run_id: str) -> None:
        self._trainer.wait_until_warm()
        with self._database.write() as connection:
            attempt = self._held = Attempt.begin(connection, run_id)
        if attempt is None:
            return
        began = time.monotonic()
        try:
            with self._database.read() as connection:
                run = runs.get(connection, run_id)
                request = RunRequest.model_validate(run.request)
                history = load_history(connection, request, runs.step_of(run))
        except (ForerunError, ModelError) as error:
            self._fail(attempt, str(error))
            return
        options = history.fit_options(request, self._threads, time.monotonic() - began)
        labels = history.source.model_dump()
        job = Job(request.make_strategy(), history.grid.values, request.horizon, options, labels)

        def report(done: float, losses: list[Loss]) -> bool:
            try:
                with self._database.write() as connection:
                    return attempt.report(connection, min(done, 0.99), losses)
            except sa.exc.OperationalError as error:
                _log.warning("Run %s trains on, with its progress unsaved: %s", run_id, error.orig)
                return True

        match self._trainer.run(job, report):
            case Trained(artifact):
                self._succeed(attempt, request, artifact, history.warnings)
            case Failed(reason):
                self._fail(attempt, reason)

    def _succeed(
        self, attempt: Attempt, request: RunRequest, artifact: bytes, warnings: tuple[str, ...]
    ) -> None:
        model, _ = load_model(artifact)
        result = {
            "chosen_strategy": model.strategy,
            "chosen_params": model.params,
            "chosen_correction": model.correction,
            "metrics": model.metrics.model_dump(),
            "leaderboard": [{"strategy": s, "mae": mae} for s, mae in model.leaderboard.items()],
            "warnings": [*warnings, *model.warnings],
        }
        with self._database.write() as connection:
            if attempt.report(connection, 1.0, []):
                version = self._publish(
                    connection, request.model, artifact, request.promote, attempt.run_id
                )
                attempt.finish(connection, "succeeded", version=version, result=result)
                _log.info("Run %s made %s version %d", attempt.run_id, request.model, version)

    def _fail(self, attempt: Attempt, reason: str) -> None:
        with self._database.write() as connection:
            if attempt.finish(connection, "failed", error=reason):
                _log.warning("Run %s failed: %s", attempt.run_id, reason)


def sweep(database: Database, jobs: JobQueue) -> None:
    """Enqueue runs that have no job, and fail those whose job ended without finishing them.

    A run is committed before its job, which on SQLite is in another file, so a crash can come
    between the two.
    """
    row = tables.runs.c
    unfinished = sa.select(row.id, row.queue).where(row.status.in_(runs.UNFINISHED))
    with database.read() as connection:
        waiting = connection.execute(unfinished.order_by(row.number).limit(1_000)).all()
    if not waiting:
        return
    found = jobs.client.list_workflows(workflow_ids=[run.id for run in waiting], load_input=False)
    states = {job.workflow_id: job for job in found}
    for run in waiting:
        job = states.get(run.id)
        if job is None:
            jobs.enqueue(runs.WORKFLOW, run.queue, run.id)
        elif job.status not in ("ENQUEUED", "PENDING", "SUCCESS"):
            reason = f"The run's job ended as {job.status}: {job.error}"
            if job.status == "MAX_RECOVERY_ATTEMPTS_EXCEEDED":
                reason = (
                    f"The worker stopped {MAX_RECOVERIES + 1} times during this run, so it was "
                    "given up. Check the worker's memory and log."
                )
            with database.write() as connection:
                runs.end(connection, run.id, "failed", reason)

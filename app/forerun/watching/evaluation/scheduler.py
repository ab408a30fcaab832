"""The DBOS jobs that tick the watches. Any worker takes one, and works on it for a bounded time.

A job is not tied to one watch, since a workflow for each tick would cost more than the tick. It
serves whichever watch has waited longest, a batch at a time, so a large watch holds up no other.
"""

import asyncio
import logging
import threading
import time
import uuid
from datetime import UTC, datetime, timedelta

import sqlalchemy as sa
from dbos import DBOS

from forerun.base.database import Database, Row, is_transient
from forerun.base.jobs import JobQueue
from forerun.base.settings import Settings
from forerun.training.runs import runs
from forerun.watching.alerts.sending.notifier import Notifier
from forerun.watching.evaluation import parts
from forerun.watching.evaluation.ticks import Ticker

# DBOS stores these names, so they must not change.
QUEUE, _WORKFLOW = "watches", "tick_watches"
# The DBOS schedule with which earlier releases started those jobs.
_OLD_SCHEDULE = "watches"
# The numbers below are guesses. All times are in seconds.
# The pause between two looks for work, and the time after which a job begins no further batch.
_POLL, _JOB_SECONDS = 0.25, 2
# A watch whose failure could not even be stored is passed over for this long.
_SKIP_SECONDS = 5
# So often, up to so many finished jobs are deleted from DBOS. They bound its size.
_PRUNE_EVERY, _PRUNED_AT_ONCE = 30, 500
# Between ticks, quick models are fitted for this long at a time. That is how long a tick may wait
# for them. They take at most this share of a core.
_REFIT_SECONDS, _REFIT_SHARE = 0.9, 0.25
_log = logging.getLogger(__name__)


class Scheduler:
    def __init__(self, database: Database, jobs: JobQueue, settings: Settings, worker: str) -> None:
        self._database, self._jobs, self._worker = database, jobs, worker
        self._ticker = Ticker(database, settings.max_queued, worker)
        self._notifier = Notifier(database, settings)
        self._one_at_a_time = threading.Lock()
        self._skipped: dict[int, float] = {}
        self._resting_until = self._prune_at = 0.0

    def register(self) -> None:
        """Register the workflow. Call this before DBOS is launched."""

        # An earlier release may have left a job in the queue that has two arguments.
        @DBOS.workflow(name=_WORKFLOW)
        def tick_watches(*_: object) -> None:
            # It declares no steps: each batch commits by itself, and a repeat goes on from there.
            try:
                with self._one_at_a_time:
                    self._work()
            except sa.exc.SQLAlchemyError as error:
                if not is_transient(error):
                    raise
                _log.warning("Watches wait for the database: %s", getattr(error, "orig", error))

    def start(self) -> None:
        """Enqueue jobs and send alerts, in the background."""
        threading.Thread(target=self._keep_busy, daemon=True).start()
        threading.Thread(target=asyncio.run, args=(self._notifier.serve(),), daemon=True).start()

    def _work(self) -> None:
        until = time.monotonic() + _JOB_SECONDS
        while time.monotonic() < until and (watch := self._next(self._worker)):
            try:
                if run := self._ticker.take_turn(watch, time.time_ns()):
                    self._jobs.enqueue(runs.workflow, "cpu", run)
            except Exception as error:
                if is_transient(error):
                    raise
                _log.exception("Watch %d was passed over", watch.id)
                self._skipped = self._skipped | {watch.id: time.monotonic() + _SKIP_SECONDS}
            self._refit()

    def _next(self, idle_worker: str | None) -> Row | None:
        skipped = [watch for watch, until in self._skipped.items() if until > time.monotonic()]
        with self._database.read() as connection:
            return parts.next_watch(connection, idle_worker, time.time_ns(), skipped)

    def _refit(self) -> None:
        if (began := time.monotonic()) < self._resting_until:
            return
        while time.monotonic() < began + _REFIT_SECONDS and self._ticker.refitter.refit_one():
            self._resting_until = began + (time.monotonic() - began) / _REFIT_SHARE

    def _keep_busy(self) -> None:
        while True:
            try:
                self._look_for_work()
                if time.monotonic() >= self._prune_at:
                    self._prune_at = time.monotonic() + _PRUNE_EVERY
                    self._prune()
            except Exception as error:
                _log.debug("The watches will be looked at again: %s", error)
            time.sleep(_POLL)

    def _look_for_work(self) -> None:
        """While there is work, one job waits in the queue, so that a free worker starts at once."""
        if self._next(None if self._one_at_a_time.locked() else self._worker):
            if not DBOS.list_workflows(
                name=_WORKFLOW, status="ENQUEUED", limit=1, load_input=False
            ):
                self._jobs.enqueue(_WORKFLOW, QUEUE, str(uuid.uuid4()))
        elif self._one_at_a_time.acquire(blocking=False):
            try:
                self._refit()
            finally:
                self._one_at_a_time.release()

    def _prune(self) -> None:
        if DBOS.get_schedule(_OLD_SCHEDULE):
            DBOS.delete_schedule(_OLD_SCHEDULE)
        ended = DBOS.list_workflows(
            name=_WORKFLOW,
            status=["SUCCESS", "ERROR", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"],
            end_time=(datetime.now(UTC) - timedelta(minutes=1)).isoformat(),
            limit=_PRUNED_AT_ONCE,
            load_input=False,
            load_output=False,
        )
        if ended:
            DBOS.delete_workflows([each.workflow_id for each in ended])

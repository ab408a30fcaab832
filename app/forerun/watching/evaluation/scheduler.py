"""The DBOS schedule that ticks the watches that are due. Each firing of it is called a round.

One schedule serves all watches, since cron cannot say `every 7 minutes`, and a workflow for each
tick would cost more than the tick. It exists only while there is a watch to tick.
"""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import count
from typing import Any

import sqlalchemy as sa
from dbos import DBOS

from forerun.base.database import Database, Row, is_transient
from forerun.base.jobs import JobQueue, live_workers
from forerun.base.settings import Settings
from forerun.base.times import MINUTE
from forerun.training.runs import runs
from forerun.watching.alerts.notifier import Notifier
from forerun.watching.evaluation.ticks import Ticker
from forerun.watching.tables import watches

# DBOS stores these names, so they must not change.
QUEUE = _SCHEDULE = "watches"
_WORKFLOW = "tick_watches"
# Cron with a field for seconds. The first is used while any watch ticks more than once a minute.
_EACH_SECOND, _EACH_FIVE = "* * * * * *", "*/5 * * * * *"
# The watches that a worker claims at once. Few, so that workers share a round. It is a guess.
_CLAIMED_AT_ONCE = 20
# Every so many seconds, up to so many finished rounds are deleted from DBOS. They bound its size.
_PRUNE_EVERY, _PRUNED_AT_ONCE = 30, 500
# After its ticks, a round fits quick models for this many seconds. That is how long a tick may wait
# for them. They take at most this share of a core.
_REFIT_SECONDS, _REFIT_SHARE = 0.9, 0.25
_log = logging.getLogger(__name__)


class Scheduler:
    def __init__(self, database: Database, jobs: JobQueue, settings: Settings, worker: str) -> None:
        self._database, self._jobs, self._worker = database, jobs, worker
        self._ticker = Ticker(database, settings.max_queued)
        self._notifier = Notifier(database, settings)
        self._one_at_a_time = threading.Lock()
        self._resting_until, self._triggered_for = 0.0, 0

    def register(self) -> Callable[[datetime, Any], None]:
        """Register the workflow of a round. Call this before DBOS is launched."""

        @DBOS.workflow(name=_WORKFLOW)
        def tick_watches(_time: datetime, _context: Any) -> None:
            # It declares no steps: each tick commits by itself, and a repeat finds nothing due.
            with self._one_at_a_time:
                self._tick_all_due()

        return tick_watches

    def start(self, workflow: Callable[[datetime, Any], None]) -> None:
        """Keep the schedule current and send alerts, in the background."""
        threading.Thread(target=self._keep_scheduled, args=(workflow,), daemon=True).start()
        threading.Thread(target=asyncio.run, args=(self._notifier.serve(),), daemon=True).start()

    def _tick_all_due(self) -> None:
        try:
            self._tick_due(quicker_than=None)
            self._refit()
        except sa.exc.SQLAlchemyError as error:
            if not is_transient(error):
                raise
            _log.warning("Watches wait for the database: %s", getattr(error, "orig", error))

    def _refit(self) -> None:
        if (began := time.monotonic()) < self._resting_until:
            return
        while time.monotonic() < began + _REFIT_SECONDS and self._ticker.refitter.refit_one():
            self._resting_until = began + (time.monotonic() - began) / _REFIT_SHARE

    def _tick_due(self, quicker_than: int | None) -> None:
        """Tick the watches that are due by now, or only those with a shorter interval."""
        began, skipped = time.time_ns(), list[int]()
        while claimed := self._claim(began, skipped, quicker_than):
            skipped += [watch.id for watch in claimed if not self._tick(watch)]

    def _tick(self, watch: Row) -> bool:
        """Returns False if the tick failed and that could not be stored, so the round skips it."""
        # Quicker watches go first between the batches of a large one, or they would miss ticks.
        give_way = partial(self._tick_due, quicker_than=watch.every)
        try:
            if run := self._ticker.tick(watch, time.time_ns(), give_way):
                self._jobs.enqueue(runs.workflow, "cpu", run)
        except Exception as error:
            if is_transient(error):
                raise
            _log.exception("Watch %d was passed over", watch.id)
            return False
        return True

    def _claim(self, now: int, skipped: list[int], quicker_than: int | None) -> list[Row]:
        """Claim some watches that are due, and that no other live worker has claimed."""
        own = watches.c
        with self._database.read() as connection:
            others = live_workers(connection).keys() - {self._worker}
            free = sa.select(own.id).where(
                own.due <= now,
                own.id.not_in(skipped),
                sa.or_(own.holder.is_(None), own.holder.not_in(others)),
            )
            free = free if quicker_than is None else free.where(own.every < quicker_than)
            if connection.scalar(free.limit(1)) is None:
                return []
        with self._database.write() as connection:
            first = free.order_by(own.due).limit(_CLAIMED_AT_ONCE).with_for_update(skip_locked=True)
            claim = watches.update().where(own.id.in_(connection.scalars(first).all()))
            claimed = connection.execute(claim.values(holder=self._worker).returning(watches))
            return sorted(claimed, key=lambda watch: watch.due)

    def _keep_scheduled(self, workflow: Callable[[datetime, Any], None]) -> None:
        for second in count():
            try:
                self._schedule(workflow)
                if second % _PRUNE_EVERY == 0:
                    self._prune_rounds()
            except Exception as error:
                _log.debug("The watches' schedule will be checked again: %s", error)
            time.sleep(1)

    def _schedule(self, workflow: Callable[[datetime, Any], None]) -> None:
        own = watches.c
        next_due = sa.func.min(own.due).filter(own.holder.is_(None))
        query = sa.select(sa.func.min(own.every), next_due).where(own.due.is_not(None))
        with self._database.read() as connection:
            every, due = connection.execute(query).one()
        wanted = every and (_EACH_SECOND if every < MINUTE else _EACH_FIVE)
        current = DBOS.get_schedule(_SCHEDULE)
        if wanted and not (current and current["schedule"] == wanted):
            DBOS.apply_schedules(
                [
                    {
                        "schedule_name": _SCHEDULE,
                        "workflow_fn": workflow,
                        "schedule": wanted,
                        "queue_name": QUEUE,
                    }
                ]
            )
        elif current and not wanted:
            DBOS.delete_schedule(_SCHEDULE)
        # A watch that has come due, such as a new one, need not wait for the slower schedule.
        has_come_due = due is not None and due <= time.time_ns() and due != self._triggered_for
        if wanted == _EACH_FIVE and has_come_due and not self._one_at_a_time.locked():
            self._triggered_for = due
            DBOS.trigger_schedule(_SCHEDULE)

    def _prune_rounds(self) -> None:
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

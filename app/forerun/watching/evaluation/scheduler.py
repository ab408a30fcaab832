"""A worker's part in watches: the DBOS schedule whose rounds tick those that are due.

One schedule serves all watches, since cron cannot say `every 7 minutes`, and a workflow for each
tick would cost more than the tick. It exists only while there is a watch to tick.
"""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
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

QUEUE = _SCHEDULE = "watches"
_WORKFLOW = "tick_watches"
_EACH_SECOND, _EACH_FIVE = "* * * * * *", "*/5 * * * * *"
_TAKEN_AT_ONCE, _FORGOTTEN_AT_ONCE = 20, 500
_log = logging.getLogger(__name__)


class Scheduler:
    def __init__(self, database: Database, jobs: JobQueue, settings: Settings, worker: str) -> None:
        self._database, self._jobs, self._worker = database, jobs, worker
        self._ticker = Ticker(database, settings.max_queued)
        self._notifier = Notifier(database, settings.webhook_hosts)
        self._one_at_a_time = threading.Lock()

    def register(self) -> Callable[[datetime, Any], None]:
        """Before DBOS is launched."""

        @DBOS.workflow(name=_WORKFLOW)
        def tick_watches(_time: datetime, _context: Any) -> None:
            # It has no steps: each tick is stored by itself, and a repeat finds nothing due.
            with self._one_at_a_time:
                self._go_round()

        return tick_watches

    def start(self, workflow: Callable[[datetime, Any], None]) -> None:
        threading.Thread(target=self._keep_scheduled, args=(workflow,), daemon=True).start()
        threading.Thread(target=asyncio.run, args=(self._notifier.serve(),), daemon=True).start()

    def _go_round(self) -> None:
        began, broken = time.time_ns(), list[int]()
        try:
            while taken := self._take(began, broken):
                broken += [watch.id for watch in taken if not self._tick(watch)]
        except sa.exc.SQLAlchemyError as error:
            if not is_transient(error):
                raise
            _log.warning("Watches wait for the database: %s", getattr(error, "orig", error))

    def _tick(self, watch: Row) -> bool:
        """False if not even its failure could be stored."""
        try:
            if run := self._ticker.tick(watch, time.time_ns()):
                self._jobs.enqueue(runs.workflow, "cpu", run)
        except Exception as error:
            if is_transient(error):
                raise
            _log.exception("Watch %d was passed over", watch.id)
            return False
        return True

    def _take(self, now: int, broken: list[int]) -> list[Row]:
        """Some that are due and that no other live worker has taken, so that workers share them."""
        own = watches.c
        with self._database.read() as connection:
            others = live_workers(connection).keys() - {self._worker}
            free = sa.select(own.id).where(
                own.due <= now,
                own.id.not_in(broken),
                sa.or_(own.holder.is_(None), own.holder.not_in(others)),
            )
            if connection.scalar(free.limit(1)) is None:
                return []
        with self._database.write() as connection:
            first = free.order_by(own.due).limit(_TAKEN_AT_ONCE).with_for_update(skip_locked=True)
            take = watches.update().where(own.id.in_(connection.scalars(first).all()))
            taken = connection.execute(take.values(holder=self._worker).returning(watches))
            return sorted(taken, key=lambda watch: watch.due)

    def _keep_scheduled(self, workflow: Callable[[datetime, Any], None]) -> None:
        for second in count():
            try:
                self._schedule(workflow)
                if second % 30 == 0:
                    self._forget_rounds()
            except Exception as error:
                _log.debug("The watches' schedule will be checked again: %s", error)
            time.sleep(1)

    def _schedule(self, workflow: Callable[[datetime, Any], None]) -> None:
        shortest = sa.select(sa.func.min(watches.c.every)).where(watches.c.due.is_not(None))
        with self._database.read() as connection:
            every = connection.scalar(shortest)
        wanted = every and (_EACH_SECOND if every < MINUTE else _EACH_FIVE)
        standing = DBOS.get_schedule(_SCHEDULE)
        if wanted and not (standing and standing["schedule"] == wanted):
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
        elif standing and not wanted:
            DBOS.delete_schedule(_SCHEDULE)

    def _forget_rounds(self) -> None:
        ended = DBOS.list_workflows(
            name=_WORKFLOW,
            status=["SUCCESS", "ERROR", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"],
            end_time=(datetime.now(UTC) - timedelta(minutes=1)).isoformat(),
            limit=_FORGOTTEN_AT_ONCE,
            load_input=False,
            load_output=False,
        )
        if ended:
            DBOS.delete_workflows([each.workflow_id for each in ended])

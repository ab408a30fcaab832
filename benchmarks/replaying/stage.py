"""A store on which watches tick and runs train in this process, by a clock that the caller moves.

Only the queue and the training process are left out. The tests use it too.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import sqlalchemy as sa

from forerun.base.database import Database, Row
from forerun.base.errors import ForerunError
from forerun.base.migrations import migrate
from forerun.base.settings import Settings
from forerun.base.times import SECOND
from forerun.formats.batch import Batch
from forerun.registry.loading import Loaded, ModelCache
from forerun.registry.versions import open_version
from forerun.series import catalogue, points, writing
from forerun.training.dataset import check_request
from forerun.training.request import RunRequest
from forerun.training.runs import runs
from forerun.training.schemas import Run, show_run
from forerun.watching import showing, tables, watches
from forerun.watching.alerts.schemas import Alert
from forerun.watching.checks import checked
from forerun.watching.evaluation.ticks import Ticker
from forerun.watching.schemas import Watch, WatchChange, Watched, WatchRequest
from forerun.watching.scoring import issued
from forerun.watching.scoring.issued import Issued
from forerun.worker import prepare_run
from forerun_models import ModelError

START = 1_767_225_600 * SECOND
NAME = "sensor"


class Stage:
    """A clock that moves by `step` nanoseconds with each reading of the series `NAME`."""

    def __init__(self, settings: Settings, step: int) -> None:
        migrate(settings)
        self.database, self.step, self.count = Database(settings.store_url()), step, 0
        self.ticker, self._cache = Ticker(self.database, 10, "stage"), ModelCache()
        # If set, each run trains this strategy, which may be far quicker than the one it asks for.
        self.strategy: str | None = None
        self._training: tuple[int, Callable[[], None]] | None = None

    def close(self) -> None:
        self.database.close()

    def restart(self) -> None:
        """Tick from now on as another worker would, with nothing in its cache."""
        self.ticker = Ticker(self.database, 10, "stage")

    @property
    def now(self) -> int:
        """Just after the newest reading was due."""
        return START + (self.count - 1) * self.step + 1_000

    def cell(self, time: int) -> int:
        return (time - START) // self.step

    def send(self, values: np.ndarray) -> None:
        times = START + (self.count + np.arange(len(values))) * self.step
        self.count += len(values)
        self.write(Batch(NAME, times, np.asarray(values, float), True))

    def write(self, *batches: Batch) -> None:
        """Readings of any series. The clock stays where it is."""
        with self.database.write() as connection:
            writing.write(connection, list(batches), 10_000)

    def send_other(self, name: str, values: np.ndarray, step: int | None = None) -> None:
        """Readings of another series, of which the last is now."""
        times = self.now - 1_000 - np.arange(len(values))[::-1] * (step or self.step)
        self.write(Batch(name, times, np.asarray(values, float), True))

    def train(self, **fields: Any) -> Loaded:
        request = RunRequest(model=NAME, series=NAME, **fields)
        with self.database.write() as connection:
            run = runs.create(connection, request, check_request(connection, request), None)
        self._execute(run.id)()
        return self.version(None)

    def version(self, number: int | None, model: str = NAME) -> Loaded:
        with self.database.read() as connection:
            return open_version(connection, self._cache, model, number)[1]

    def retract(self, first: int, last: int) -> None:
        with self.database.write() as connection:
            found = catalogue.named(connection, NAME, lock=True)
            points.retract(connection, found, START + first * self.step, START + last * self.step)

    def watch(self, **fields: Any) -> int:
        with self.database.write() as connection:
            request = WatchRequest(**{"model": NAME} | fields)
            spec = checked(connection, self._cache, request, self.now)
            return watches.create(connection, self._cache, request, spec, self.now).id

    def row(self, watch: int) -> Row:
        with self.database.read() as connection:
            return watches.get(connection, watch)

    def change(self, watch: int, **fields: Any) -> None:
        with self.database.write() as connection:
            watches.change(connection, self._cache, watch, WatchChange(**fields), self.now)

    def shown(self, watch: int) -> Watch:
        with self.database.read() as connection:
            return showing.show(connection, [watches.get(connection, watch)])[0]

    def watched(self, watch: int) -> dict[str, Watched]:
        with self.database.read() as connection:
            rows = connection.execute(tables.watched.select().filter_by(watch_id=watch))
            return {row.series: showing.show_series(row, self.row(watch)) for row in rows}

    def tick_at(self, watch: int, now: int) -> str | None:
        """A whole tick, whether it is due or not. Returns the id of a run that it created."""
        run = self.ticker.take_turn(self.row(watch), now)
        while (row := self.row(watch)).holder:
            run = self.ticker.take_turn(row, now)
        return run

    def tick_all(self, watch: int) -> None:
        """A run's version appears only once the clock has passed the time that it really took."""
        if self._training and self._training[0] <= self.now:
            self._training[1]()
            self._training = None
        if run := self.tick_at(watch, self.now):
            began, finish = time.perf_counter_ns(), self._execute(run)
            self._training = self.now + time.perf_counter_ns() - began, finish

    def tick(self, watch: int) -> Issued:
        """Tick, and return the forecast of `NAME`. It raises if any series failed."""
        self.tick_all(watch)
        if error := self.row(watch).error:
            raise RuntimeError(error)
        with self.database.read() as connection:
            return issued.newest(connection, watch, NAME, self.now)

    def play(self, watch: int, values: np.ndarray, every: int = 1) -> list[Issued]:
        """Send the values, with a tick after each `every` of them."""
        made = []
        for begin in range(0, len(values), every):
            self.send(values[begin : begin + every])
            made.append(self.tick(watch))
        return made

    def _execute(self, run: str) -> Callable[[], None]:
        """Train now, and return a function that stores the outcome."""
        if self.strategy:
            with self.database.write() as connection:
                request = runs.get(connection, run).request | {"strategy": self.strategy}
                connection.execute(runs.table.update().filter_by(id=run).values(request=request))
        try:
            with self.database.read() as connection:
                prepared = prepare_run(connection, runs.get(connection, run), 1)
            made, reason = prepared.job(lambda *_: None), None
        except (ForerunError, ModelError) as error:
            reason = str(error)

        def finish() -> None:
            with self.database.write() as connection:
                attempt = runs.begin(connection, run)
                fields = {"error": reason} if reason else prepared.store(connection, made)
                attempt.finish(connection, "failed" if reason else "succeeded", **fields)

        return finish

    def alerts(self) -> list[Alert]:
        with self.database.read() as connection:
            return list(map(Alert.of, connection.execute(tables.alerts.select().order_by("id"))))

    def firing_limits(self) -> set[float]:
        """The `probability` of each limit whose alert fires."""
        own = tables.alerts.c
        firing = sa.select(own.subject).where(own.kind == "limit", tables.IS_FIRING)
        with self.database.read() as connection:
            return {float(subject.split()[-1]) for subject in connection.scalars(firing)}

    def renewals(self) -> list[Run]:
        own = runs.table.select().where(runs.table.c.renewal.is_not(None)).order_by("number")
        with self.database.read() as connection:
            return [show_run(connection, row) for row in connection.execute(own).all()]

"""Fitting the quick models of large watches between their ticks."""

from collections import deque

import sqlalchemy as sa

from forerun.base.database import Database, Row
from forerun.series import catalogue
from forerun.watching.evaluation.batch import noting_failure
from forerun.watching.evaluation.own_models import quick_fits
from forerun.watching.state import ModelsState
from forerun.watching.tables import quick_models, watches


class Refitter:
    """Holds what this worker's ticks found due. After a restart, the next ticks find it again."""

    def __init__(self, database: Database) -> None:
        self._database = database
        # For each watch: its row before the tick, and its series that are due.
        self._due: dict[int, tuple[Row, deque[str]]] = {}

    def plan(self, watch: Row, odds: dict[str, float]) -> None:
        """After a tick of `watch`. The series that is likeliest to cross a limit goes first."""
        self._due.pop(watch.id, None)
        if odds:
            self._due[watch.id] = watch, deque(sorted(odds, key=lambda n: -odds[n]))

    def refit_one(self) -> bool:
        """Returns False if no fit is due. The watches take turns."""
        if not self._due:
            return False
        watch, names = self._due.pop(next(iter(self._due)))
        # A fit that fails unexpectedly is logged, and holds up no other series.
        with noting_failure(watch):
            if not self._refit(watch.id, watch.revision + 1, names.popleft()):
                names.clear()
        if names:
            self._due[watch.id] = watch, names
        return True

    def _refit(self, watch_id: int, revision: int, name: str) -> bool:
        """Returns False if the watch has changed or ticks again, since its state is then newer."""
        memory = sa.select(quick_models.c.memory).filter_by(watch_id=watch_id, series=name)
        with self._database.read() as connection:
            found, stored = catalogue.find(connection, name), connection.scalar(memory)
        if found is None or stored is None:
            return True
        fitted = quick_fits.refit(self._database, found, ModelsState(**stored))
        idle = sa.select(watches.c.id).filter_by(id=watch_id, revision=revision, holder=None)
        with self._database.write() as connection:
            if is_idle := connection.scalar(idle.with_for_update()) is not None:
                quick_fits.store(connection, watch_id, name, fitted)
        return is_idle

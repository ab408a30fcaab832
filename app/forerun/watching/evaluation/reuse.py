"""Whether a series' newest forecast still stands, so that a tick need not make another."""

import hashlib

import sqlalchemy as sa

from forerun.base.database import Row
from forerun.forecasting.trust import stale_after
from forerun.series import points
from forerun.series.catalogue import Series
from forerun.watching.alerts.rules import silent_after
from forerun.watching.evaluation.series import SeriesEvaluation
from forerun.watching.schemas import WatchRequest
from forerun.watching.state import Basis
from forerun.watching.tables import alerts


class Reuse:
    """It lasts for one tick.

    Attributes:
        retractions: The id of each series' newest retraction.
        silent: The series that have an alert of silence.
    """

    def __init__(self, connection: sa.Connection, watch: Row, spec: WatchRequest) -> None:
        # Each tick and each change raises the revision, so this counts the changes to the watch.
        self._changes, self._spec = watch.revision - watch.ticks, spec
        self.retractions, own = points.last_retractions(connection), alerts.c
        query = sa.select(own.series, own.kind, own.clear_ticks)
        firing = connection.execute(query.filter_by(watch_id=watch.id, resolved=None)).all()
        self._resolving = {row.series for row in firing if row.clear_ticks or row.kind == "failing"}
        self.silent = {row.series for row in firing if row.kind == "silent"}

    def has_same_inputs(self, found: Series, basis: Basis, model: object) -> bool:
        """Whether only new readings can change the series' forecast or its alerts.

        `model` is any value that changes when the model does.
        """
        return basis.inputs == self._inputs(found, model) and found.name not in self._resolving

    def has_same_readings(self, found: Series, basis: Basis, now: int) -> bool:
        is_fresh = basis.expires is None or now <= basis.expires
        return is_fresh and basis.readings == _readings(found)

    def basis(self, made: SeriesEvaluation, model: object) -> Basis:
        """What the next tick compares with."""
        snapshot = made.snapshot
        return Basis(
            inputs=self._inputs(snapshot.found, model),
            readings=_readings(snapshot.found),
            expires=self._expiry(made),
            cell=None,
            kind=snapshot.recent.kind,
            stuck=made.is_stuck,
        )

    def _inputs(self, found: Series, model: object) -> str:
        own = found.id, found.kind, found.unit, found.timezone, found.min, found.max, found.wears
        return _hash(self._changes, own, model, self.retractions.get(found.name, 0))

    def _expiry(self, made: SeriesEvaluation) -> int | None:
        """The wall-clock time after which the result would differ even with no new reading."""
        snapshot, recent, clock = made.snapshot, made.snapshot.recent, made.snapshot.found.clock
        covariates, interval = snapshot.loaded.covariates, snapshot.serving.reading_interval
        # A held value goes on in silence, and other series or the time may settle the rest.
        has_signals = covariates.past or covariates.future
        if recent.kind.name == "held" or has_signals or snapshot.notes or made.may_clear:
            return 0
        last = recent.newest if clock else made.state.arrived or 0
        age = snapshot.now - last
        ages = [silent_after(self._spec.silent_after, interval, clock, recent.kind)]
        if clock:
            # The warning of stale data gives its age, so it is renewed whenever that has doubled.
            ages.append(max(stale_after(recent.grid.step), 2 * age))
        return min((last + own for own in ages if own is not None and own >= age), default=None)


def _readings(found: Series) -> str:
    """`found` was read before its readings, so no later change counts as seen."""
    return _hash(found.last, found.revision)


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

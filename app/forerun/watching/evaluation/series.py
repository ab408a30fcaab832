"""What a tick finds of one series: its score, its forecast and its signs of trouble."""

from dataclasses import dataclass

import sqlalchemy as sa

from forerun.forecasting.forecasts import Forecaster
from forerun.forecasting.schemas import Forecast
from forerun.watching.alerts import rules
from forerun.watching.alerts.episodes import RuleResult
from forerun.watching.schemas import Outlook, WatchRequest
from forerun.watching.scoring import issued, scorer
from forerun.watching.scoring.issued import Issued
from forerun.watching.scoring.outcomes import steps_between
from forerun.watching.scoring.snapshot import SeriesSnapshot
from forerun.watching.scoring.track_record import RunningScore
from forerun.watching.state import SeriesState

# Each open forecast is read at every tick, and its neighbours say much the same.
_SCORED_IN_A_HORIZON = 24


@dataclass(frozen=True)
class SeriesEvaluation:
    series: str
    record: RunningScore
    record_changed: bool
    forecast: Issued
    scored: bool
    went_back: bool
    results: list[RuleResult]

    def store(self, connection: sa.Connection, watch_id: int, model_id: int, now: int) -> None:
        if self.record_changed:
            scorer.store_score(connection, model_id, self.series, self.record)
        if self.went_back:
            issued.drop_after(connection, watch_id, self.series, self.forecast.origin)
        issued.store(connection, watch_id, model_id, self.series, self.forecast, self.scored, now)


def evaluate_series(
    watch_id: int, spec: WatchRequest, snapshot: SeriesSnapshot, state: SeriesState, now: int
) -> SeriesEvaluation:
    """It changes `state`, and nothing in the store."""
    loaded, recent, located = snapshot.loaded, snapshot.recent, snapshot.located
    stuck = rules.check_stuck(loaded.model, recent)
    record, changed = scorer.score(snapshot, stuck.trouble)
    track = record.track()
    forecaster = Forecaster(
        loaded.model, located.number, snapshot.request, located.retraction is not None
    )
    made = forecaster.forecast_one(recent, track)
    forecast = Issued.of(
        made, loaded.fit_id, recent.reading, track.widening, record.retraction_seen
    )
    beyond = rules.new_extremes(snapshot, state.seen) if spec.limits else []
    found = [
        *(
            rules.check_limit(*pair, recent, beyond)
            for pair in zip(spec.limits, made.limits, strict=True)
        ),
        rules.check_anomaly(
            snapshot, _forecasts_of_the_new(watch_id, snapshot, state, track.widening), state
        ),
        rules.check_silence(spec.silent_after, recent, state, now),
        stuck,
        rules.check_accuracy(record.drift),
    ]
    went_back = state.seen is not None and recent.newest < state.seen
    state.seen, state.checked = recent.newest, snapshot.newest
    scored = _remember(state, made, forecast, loaded.step.length)
    return SeriesEvaluation(recent.series, record, changed, forecast, scored, went_back, found)


def _forecasts_of_the_new(
    watch_id: int, snapshot: SeriesSnapshot, state: SeriesState, widening: list[float]
) -> list[Issued]:
    """The one that was issued before the cells that are new, or hindcasts if it fell short."""
    if state.checked is None or snapshot.steps_since(state.checked) < 1:
        return []
    step = snapshot.loaded.step
    before = issued.newest(
        snapshot.connection, watch_id, snapshot.found.name, state.checked + step.length // 2
    )
    if before is None or before.details["step"] != step.written():
        return []
    end = int(before.times[-1])
    return [before, *(snapshot.hindcasts(end, widening) if snapshot.steps_since(end) > 0 else ())]


def _remember(state: SeriesState, made: Forecast, forecast: Issued, length: int) -> bool:
    """Returns whether the forecast is one to score."""
    steps, last = len(made.values), state.scored_origin
    apart = 0 if last is None else abs(int(steps_between(last, forecast.origin, length)))
    scored = last in (None, forecast.origin) or apart * _SCORED_IN_A_HORIZON >= steps
    state.scored_origin = forecast.origin if scored else last
    state.latest = Outlook(
        version=made.version,
        series=made.series,
        origin=made.origin,
        limits=forecast.details["limits"],
        warnings=made.warnings,
    )
    bands = (forecast.lower, forecast.values, forecast.upper)
    state.ends = {step: [float(band[step - 1]) for band in bands] for step in (1, steps)}
    return scored

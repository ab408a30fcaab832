"""Evaluating one series: score its earlier forecasts, forecast again, and check the rules."""

from dataclasses import dataclass

import sqlalchemy as sa

from forerun.base.database import Row
from forerun.forecasting.forecasts import Forecaster
from forerun.forecasting.schemas import Forecast
from forerun.watching.alerts import rules
from forerun.watching.alerts.anomalies import check_anomaly
from forerun.watching.alerts.episodes import RuleResult
from forerun.watching.schemas import Outlook, WatchRequest
from forerun.watching.scoring import issued, scorer
from forerun.watching.scoring.issued import Issued
from forerun.watching.scoring.outcomes import steps_between
from forerun.watching.scoring.snapshot import SeriesSnapshot
from forerun.watching.scoring.track_record import RunningScore
from forerun.watching.state import SeriesState

# At most this many forecasts in each horizon are scored. Every tick reads all that are still open,
# and neighbouring ones have much the same errors. It is a guess that bounds time.
_SCORED_PER_HORIZON = 24


@dataclass(frozen=True)
class SeriesEvaluation:
    series: str
    model_id: int
    state: SeriesState
    score: RunningScore
    score_changed: bool
    forecast: Issued
    # Whether the forecast is to be scored once its readings arrive.
    to_score: bool
    # Whether the newest reading is older than at the last tick, as after a retraction.
    went_back: bool
    results: list[RuleResult]
    # The next tick looks for anomalies with the newest forecast from up to this time.
    checked_until: int

    @property
    def is_stuck(self) -> bool:
        return any(result.firing and result.kind == "stuck" for result in self.results)

    def store(self, connection: sa.Connection, watch: Row, now: int) -> None:
        """Store the score and the forecast.

        A watch with no model may have thousands of series and long horizons, so it compresses its
        forecasts and keeps only some.
        """
        name, forecast, model_id = self.series, self.forecast, self.model_id
        if self.score_changed:
            scorer.store_score(connection, model_id, name, self.score)
        if self.went_back:
            issued.drop_after(connection, watch.id, name, forecast.origin)
        issued.store(
            connection, watch.id, model_id, name, forecast, self.to_score, now, watch.owns_model
        )
        if watch.owns_model:
            issued.thin(connection, watch.id, name, self.checked_until)


def evaluate_series(
    watch_id: int, spec: WatchRequest, snapshot: SeriesSnapshot, state: SeriesState
) -> SeriesEvaluation:
    """Only reads from the store. The result holds what to store, and the series' next state."""
    loaded, recent, serving, now = snapshot.loaded, snapshot.recent, snapshot.serving, snapshot.now
    stuck = rules.check_stuck(loaded.model, recent)
    score, score_changed = scorer.update_score(snapshot, stuck.firing)
    track = score.track()
    forecaster = Forecaster(loaded.model, serving.version, serving.request, serving.retracted)
    made = forecaster.forecast_one(recent, track)
    forecast = Issued.of(made, loaded.fit_id, recent.reading, track.widening, score.retraction_seen)
    outlook = _outlook(made, forecast, serving.notes)

    new = rules.new_readings(snapshot, state.seen) if spec.limits else None
    limits = [
        rules.check_limit(limit, odds, recent, new)
        for limit, odds in zip(spec.limits, outlook.limits, strict=True)
    ]
    earlier = _forecasts_of_new_cells(watch_id, snapshot, state.checked, track.widening)
    anomaly, normal_readings, checked = check_anomaly(snapshot, earlier, state)
    arrived = now if state.arrived is None or state.seen != recent.newest else state.arrived
    silence = rules.check_silence(spec.silent_after, snapshot, arrived)
    accuracy = rules.check_accuracy(score.drift, is_quick=serving.version is None)

    to_score = _is_to_be_scored(forecast, state.scored_origin, loaded.step.length)
    next_state = SeriesState(
        latest=outlook,
        ends=_quantiles_at_ends(forecast),
        scored_origin=forecast.origin if to_score else state.scored_origin,
        seen=recent.newest,
        checked=checked,
        normal_readings=normal_readings,
        arrived=arrived,
    )
    return SeriesEvaluation(
        series=recent.series,
        model_id=serving.model_id,
        state=next_state,
        score=score,
        score_changed=score_changed,
        forecast=forecast,
        to_score=to_score,
        went_back=state.seen is not None and recent.newest < state.seen,
        results=[*limits, anomaly, silence, stuck, accuracy],
        checked_until=checked + loaded.step.length // 2,
    )


def _forecasts_of_new_cells(
    watch_id: int, snapshot: SeriesSnapshot, checked: int | None, widening: list[float]
) -> list[Issued]:
    """The last forecast from up to the time `checked`, then hindcasts of any cells past its end."""
    if checked is None or snapshot.steps_since(checked) < 1:
        return []
    step = snapshot.loaded.step
    before = issued.newest(
        snapshot.connection, watch_id, snapshot.found.name, checked + step.length // 2
    )
    if before is None or not snapshot.matches(before.details):
        return []
    end = int(before.times[-1])
    return [before, *(snapshot.hindcasts(end, widening) if snapshot.steps_since(end) > 0 else ())]


def _is_to_be_scored(forecast: Issued, last_scored: int | None, step_length: int) -> bool:
    if last_scored is None or last_scored == forecast.origin:
        return True
    apart = abs(int(steps_between(last_scored, forecast.origin, step_length)))
    return apart * _SCORED_PER_HORIZON >= len(forecast.values)


def _outlook(made: Forecast, forecast: Issued, notes: tuple[str, ...]) -> Outlook:
    return Outlook(
        version=forecast.details["version"],
        strategy=made.strategy,
        series=made.series,
        origin=made.origin,
        step=made.step,
        limits=forecast.details["limits"],
        warnings=[*notes, *made.warnings],
    )


def _quantiles_at_ends(forecast: Issued) -> dict[int, list[float]]:
    rows = (forecast.lower, forecast.values, forecast.upper)
    return {step: [float(row[step - 1]) for row in rows] for step in (1, len(forecast.values))}

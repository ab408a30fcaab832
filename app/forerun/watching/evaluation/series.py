"""What a tick finds of one series: its score, its forecast and its signs of trouble."""

from dataclasses import dataclass

import sqlalchemy as sa

from forerun.forecasting.forecasts import Forecaster
from forerun.forecasting.schemas import Forecast
from forerun.watching.alerts import rules as signs
from forerun.watching.alerts.episodes import Sign
from forerun.watching.scoring import issued
from forerun.watching.scoring import scorer as scoring
from forerun.watching.scoring.issued import Issued
from forerun.watching.scoring.outcomes import steps_between
from forerun.watching.scoring.snapshot import Subject
from forerun.watching.scoring.track_record import Record
from forerun.watching.shapes import Outlook, WatchRequest
from forerun.watching.state import SeriesMemory

# Each open forecast is read at every tick, and its neighbours say much the same.
_SCORED_IN_A_HORIZON = 24


@dataclass(frozen=True)
class Look:
    series: str
    record: Record
    record_changed: bool
    forecast: Issued
    scored: bool
    went_back: bool
    signs: list[Sign]

    def store(self, connection: sa.Connection, watch_id: int, model_id: int, now: int) -> None:
        if self.record_changed:
            scoring.store_record(connection, model_id, self.series, self.record)
        if self.went_back:
            issued.drop_after(connection, watch_id, self.series, self.forecast.origin)
        issued.store(connection, watch_id, model_id, self.series, self.forecast, self.scored, now)


def look(
    watch_id: int, spec: WatchRequest, subject: Subject, memory: SeriesMemory, now: int
) -> Look:
    """It changes `memory`, and nothing in the store."""
    loaded, recent, located = subject.loaded, subject.recent, subject.located
    stuck = signs.of_sticking(loaded.model, recent)
    record, changed = scoring.score(subject, stuck.trouble)
    track = record.track()
    forecaster = Forecaster(
        loaded.model, located.number, subject.request, located.retraction is not None
    )
    made = forecaster.forecast_one(recent, track)
    forecast = Issued.of(
        made, loaded.fit_id, recent.reading, track.widening, record.retraction_seen
    )
    beyond = signs.new_extremes(subject, memory.seen) if spec.limits else []
    found = [
        *(
            signs.of_limit(*pair, recent, beyond)
            for pair in zip(spec.limits, made.limits, strict=True)
        ),
        signs.of_anomaly(
            subject, _forecasts_of_the_new(watch_id, subject, memory, track.widening), memory
        ),
        signs.of_silence(spec.silent_after, recent, memory, now),
        stuck,
        signs.of_accuracy(record.drift),
    ]
    went_back = memory.seen is not None and recent.newest < memory.seen
    memory.seen, memory.checked = recent.newest, subject.newest
    scored = _remember(memory, made, forecast, loaded.step.length)
    return Look(recent.series, record, changed, forecast, scored, went_back, found)


def _forecasts_of_the_new(
    watch_id: int, subject: Subject, memory: SeriesMemory, widening: list[float]
) -> list[Issued]:
    """The one that was issued before the cells that are new, or hindcasts if it fell short."""
    if memory.checked is None or subject.steps_since(memory.checked) < 1:
        return []
    step = subject.loaded.step
    before = issued.newest(
        subject.connection, watch_id, subject.found.name, memory.checked + step.length // 2
    )
    if before is None or before.details["step"] != step.written():
        return []
    end = int(before.times[-1])
    return [before, *(subject.hindcasts(end, widening) if subject.steps_since(end) > 0 else ())]


def _remember(memory: SeriesMemory, made: Forecast, forecast: Issued, length: int) -> bool:
    """Returns whether the forecast is one to score."""
    steps, last = len(made.values), memory.scored_origin
    apart = 0 if last is None else abs(int(steps_between(last, forecast.origin, length)))
    scored = last in (None, forecast.origin) or apart * _SCORED_IN_A_HORIZON >= steps
    memory.scored_origin = forecast.origin if scored else last
    memory.latest = Outlook(
        version=made.version,
        series=made.series,
        origin=made.origin,
        limits=forecast.details["limits"],
        warnings=made.warnings,
    )
    bands = (forecast.lower, forecast.values, forecast.upper)
    memory.ends = {step: [float(band[step - 1]) for band in bands] for step in (1, steps)}
    return scored

"""How far to trust a forecast: its figures, and warnings in plain words."""

import time

import numpy as np

import forerun_models
from forerun.base.times import MINUTE, SECOND, Floats, format_duration
from forerun.forecasting.recent import RecentReadings
from forerun.forecasting.schemas import Trust
from forerun.forecasting.tracks import Track
from forerun_models import MIN_READINGS_FOR_SCALE

_STALE_STEPS = 3
_STUCK_READINGS = 12
# A smaller gain comes as often by chance.
_LEAST_SKILL = 0.03
_POOR_COVERAGE = 0.55
_MUCH_FILLED = 0.2
_FAR_OUTSIDE = 0.25


def _readings(model: forerun_models.FittedModel, recent: RecentReadings) -> Floats:
    cells = recent.grid.values[-model.context - 1 :]
    return cells[~np.isnan(cells)]


def _is_flat(readings: Floats) -> bool:
    return len(readings) >= _STUCK_READINGS and len(set(readings[-_STUCK_READINGS:].tolist())) == 1


def stuck_warning(model: forerun_models.FittedModel, recent: RecentReadings) -> str | None:
    if not _is_flat(readings := _readings(model, recent)):
        return None
    moved = np.flatnonzero(readings != readings[-1])
    flat = len(readings) - (moved[-1] + 1 if len(moved) else 0)
    if len(moved) and flat <= model.profile(recent.series).stuck_after:
        return None
    return f"The last {flat} readings are all {readings[-1]:.10g}. The sensor may be stuck."


def assess(
    model: forerun_models.FittedModel,
    recent: RecentReadings,
    forecast: forerun_models.Forecast,
    row: int,
    track: Track | None,
) -> tuple[Trust, list[str]]:
    step, warnings, profile = recent.grid.step, [], model.profile(recent.series)
    spikes, lead = int(forecast.spikes[row]), int(forecast.lead[row])
    age = None
    if step.clock:
        now = time.time_ns() // SECOND * SECOND if recent.origin is None else recent.origin
        elapsed = max(now - recent.newest, 0)
        age = format_duration(elapsed)
        if elapsed > max(_STALE_STEPS * step.length, MINUTE):
            warnings.append(f"The data is stale: the newest reading is {age} old.")
    readings = _readings(model, recent)
    if (flat := _is_flat(readings)) and (stuck := stuck_warning(model, recent)):
        warnings.append(stuck)
    if profile.trained_range is None:
        scale = (
            "Its scale is taken from its recent readings"
            if len(readings) >= MIN_READINGS_FOR_SCALE
            else "It has too few readings to show its scale, so its quantiles may be far off"
        )
        warnings.append(
            f"The model never saw this series. {scale}, and `skill` and `coverage_80` are the "
            "fleet's."
        )
    low, high = profile.trained_range or (-np.inf, np.inf)
    margin = _FAR_OUTSIDE * (high - low)
    outside = [not low - margin <= reading <= high + margin for reading in readings[-2:].tolist()]
    if all(outside) if spikes else outside[-1]:
        warnings.append(
            f"The newest reading, {readings[-1]:.10g}, is outside the {low:.10g} to {high:.10g} "
            "that the model was trained on, so its quantiles may be too narrow. Train it again."
        )
    filled = float(forecast.filled_share[row])
    if filled > _MUCH_FILLED:
        warnings.append(
            f"{filled:.0%} of the history that the model reads is missing and was filled in, so "
            "the forecast is less sure than its quantiles say."
        )
    if spikes:
        warnings.append(
            f"{spikes} recent reading(s) far outside the usual range were set aside as "
            "spikes. If the sensor really jumped, the forecast follows after four such readings."
        )
    steps = forecast.values.shape[1]
    # One step of lead is everyday: the newest interval of a binned series is seldom over.
    if steps + max(lead - spikes - 1, 0) > model.horizon:
        warnings.append(
            f"The forecast ends {steps + lead} steps after the last usable reading. "
            f"The model was trained for a horizon of {model.horizon}. Past that, the quantiles are "
            "widened by a rule of thumb and were not measured."
        )
    skill = profile.skill
    if skill is not None and skill < _LEAST_SKILL:
        warnings.append("On held-out data the model was no better than repeating the last reading.")
    coverage = profile.coverage_80
    if coverage is not None and coverage < _POOR_COVERAGE and not flat:
        warnings.append(
            f"On held-out data the 80% band held only {coverage:.0%} of the readings. The series "
            "changes its ways, so quantiles and probabilities may be too sure."
        )
    if track and track.lost:
        warnings.append(
            "The model has lost accuracy: its recent errors are well above its held-out ones. The "
            "quantiles allow for that. Train it again, unless its watch does."
        )
    if model.lacked_history:
        warnings.append(
            "There was too little history for this horizon, so the forecast only carries on the "
            "last cycle and trend. Train again with more readings, or a shorter horizon."
        )
    trust = Trust(
        data_age=age,
        filled_share=filled,
        skill=skill,
        coverage_80=coverage,
        live=track.trust() if track else None,
    )
    return trust, warnings

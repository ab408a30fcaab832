"""A forecast's covariates: stored, or sent with the request for a what-if."""

from collections.abc import Mapping

import numpy as np
import sqlalchemy as sa

from forerun.base.errors import InvalidError, quote
from forerun.base.times import Floats, Ints, format_time
from forerun.forecasting.shapes import ForecastOptions
from forerun.ingest.json_points import Readings
from forerun.registry.loading import Loaded
from forerun.series.aligning import Aligner
from forerun.series.grid import Grid
from forerun_models import Covariates
from forerun_models.limits import MAX_FORECAST_HORIZON

_STALE_STEPS, _FAR_OUTSIDE = 3, 0.25


def read_covariates(
    connection: sa.Connection,
    request: ForecastOptions,
    loaded: Loaded,
    grid: Grid,
    lead: int,
    origin: int | None,
    about: tuple[str, Mapping[str, str], str | None],
) -> tuple[Covariates, list[str]]:
    """`about` is the series' name, tags and zone."""
    wanted, horizon = loaded.source.wanted(), request.horizon or loaded.model.horizon
    sent, planned, warnings = {}, {}, list[str]()
    for kind, known, given in (
        ("past", wanted.past, request.past_covariates),
        ("future", wanted.future, request.future_covariates),
    ):
        for name, own in given.items():
            if name not in known:
                raise InvalidError(
                    f"The model has no {kind} covariate {quote(name)}. It has "
                    f"{', '.join(map(quote, known)) or 'none'}."
                )
            readings = own if isinstance(own, Readings) else Readings(values=own)
            times, values, said = _sent(readings, f"{kind}_covariates.{name}", grid, lead, kind)
            sent[name], warnings = (times, values), [*warnings, *said]
            if readings.times is None:
                planned[name] = values[:horizon]
    made = Aligner(connection, wanted, origin, True, sent).on(grid, lead + horizon, *about)
    now, names = len(grid.values) + lead, wanted.names(about[1])
    for name, given_row in {**made.past, **made.future}.items():
        row, future = np.asarray(given_row), name in wanted.future
        if name in planned:
            # As they were sent, and not averaged with what is stored between the steps.
            row[now : now + len(planned[name])] = planned[name]
        if future and (missing := np.flatnonzero(np.isnan(row[now:]))).size:
            when = format_time(grid.time_at(lead + 1 + int(missing[0])), grid.step.clock)
            raise InvalidError(
                f"The future covariate {quote(names[name])} has no value for {when}, and lacks "
                f"{len(missing)} of the {horizon} steps. Store them, send them in "
                "`future_covariates`, or ask for a shorter `horizon`."
            )
        warnings += _doubts(names[name], row, now, loaded.model.covariate_ranges[name], future)
    return made, warnings


def _sent(
    readings: Readings, place: str, grid: Grid, lead: int, kind: str
) -> tuple[Ints, Floats, list[str]]:
    batch, warnings = readings.to_batch("", f"{place}.")
    if batch.times is None and kind == "future":
        steps = range(lead + 1, lead + 1 + min(len(batch.values), MAX_FORECAST_HORIZON))
        return (
            np.array([grid.time_at(step) for step in steps]),
            batch.values[: len(steps)],
            warnings,
        )
    if batch.times is None or batch.clock != grid.step.clock:
        raise InvalidError(f"`{place[:120]}` needs `times` of the kind that the series has.")
    return batch.times, batch.values, warnings


def _doubts(
    name: str, row: Floats, now: int, trained: tuple[float, float], future: bool
) -> list[str]:
    seen, (low, high), warnings = np.flatnonzero(~np.isnan(row[:now])), trained, []
    if not (len(seen) or future):
        raise InvalidError(f"The past covariate {quote(name)} has no reading near the origin.")
    if not len(seen) or now - 1 - seen[-1] > _STALE_STEPS:
        warnings.append(
            f"The covariate {quote(name)} has no reading in the last {_STALE_STEPS} steps, and was "
            "taken to hold still. The forecast is less sure than its quantiles say."
        )
    used, margin = row[now:] if future else row[seen[-1:]], _FAR_OUTSIDE * (high - low)
    if used.min() < low - margin or used.max() > high + margin:
        warnings.append(
            f"The covariate {quote(name)} goes outside the {low:.10g} to {high:.10g} that the "
            "model was trained on, so its effect is a guess."
        )
    return warnings

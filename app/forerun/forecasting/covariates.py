"""A forecast's covariates: stored, or sent with the request for a what-if."""

from collections.abc import Callable, Mapping

import numpy as np
import sqlalchemy as sa

from forerun.base.errors import InvalidError, quote
from forerun.base.times import Floats, Ints, Time, format_time
from forerun.forecasting.schemas import ForecastOptions
from forerun.formats.json_points import Readings
from forerun.registry.loading import Loaded
from forerun.series.covariates import CovariateReader
from forerun.series.grid import Grid
from forerun_models import Covariates

# In steps. A signal that is logged with the series may always be a moment behind it.
_LATE_PAST, _LATE_FUTURE = 2, 4
_FAR_OUTSIDE = 0.25


def check_sent(request: ForecastOptions, loaded: Loaded) -> None:
    """Refuse what would be wrong for any series."""
    wanted, horizon = loaded.source.wanted(), request.horizon or loaded.model.horizon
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
            plan = own if isinstance(own, list) else None if own.times else own.values
            if kind == "future" and plan is not None and len(plan) != horizon:
                raise InvalidError(
                    f"The future covariate {quote(name)} has {len(plan):,} values, and the horizon "
                    f"has {horizon:,} steps. Send one for each, or send `times` and `values` to "
                    "change only some."
                )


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
    check_sent(request, loaded)
    wanted, horizon = loaded.source.wanted(), request.horizon or loaded.model.horizon
    sent, warnings = {}, list[str]()
    for name, own in (request.past_covariates | request.future_covariates).items():
        readings = own if isinstance(own, Readings) else Readings(values=own)
        ahead = horizon if name in wanted.future else 0
        times, values, said = _sent(readings, name, grid, lead, ahead)
        sent[name], warnings = (times, values), [*warnings, *said]
    made = CovariateReader(connection, wanted, origin, True, sent).align(
        grid, lead + horizon, *about
    )
    now, names = len(grid.values) + lead, wanted.names(about[1])

    def time_of(cell: int) -> Time:
        return format_time(grid.time_at(int(cell) + 1 - len(grid.values)), grid.step.clock)

    for name, given_row in {**made.past, **made.future}.items():
        row, future = np.asarray(given_row), name in wanted.future
        if future and (missing := np.flatnonzero(np.isnan(row[now:]))).size:
            raise InvalidError(
                f"The future covariate {quote(names[name])} has no value for "
                f"{time_of(now + missing[0])}, and lacks {len(missing)} of the {horizon} steps. "
                "Store them, send them in `future_covariates`, or ask for a shorter `horizon`."
            )
        trained = loaded.model.covariate_ranges[name]
        warnings += _doubts(names[name], row, now, trained, future, time_of)
    borrowed = [name for key, name in names.items() if key == name and key not in sent]
    if borrowed and not loaded.source.fleet and about[0] != loaded.source.series:
        warnings.append(
            f"The model was trained on another series, and still reads {quote(borrowed[0])} as its "
            "covariate. A `{tag}` in a covariate's name gives each series its own."
        )
    return made, warnings


def _sent(
    readings: Readings, name: str, grid: Grid, lead: int, ahead: int
) -> tuple[Ints, Floats, list[str]]:
    """`ahead` is the horizon for a future covariate, and 0 for a past one."""
    place = f"{'future' if ahead else 'past'}_covariates.{name}"
    batch, warnings = readings.to_batch("", f"{place}.")
    if batch.times is None and ahead:
        steps = range(lead + 1, lead + 1 + ahead)
        return np.array([grid.time_at(step) for step in steps]), batch.values, warnings
    if batch.times is None or batch.clock != grid.step.clock:
        raise InvalidError(f"`{place[:120]}` needs `times` of the kind that the series has.")
    first, last = grid.time_at(-len(grid.values)), grid.time_at(lead + ahead + 1)
    if not ((first < batch.times) & (batch.times < last)).any():
        span = " and ".join(str(format_time(end, batch.clock)) for end in (first, last))
        warnings = [*warnings, f"`{place[:120]}` has no time between {span}, where it is read."]
    return batch.times, batch.values, warnings


def _doubts(
    name: str,
    row: Floats,
    now: int,
    trained: tuple[float, float],
    future: bool,
    time_of: Callable[[int], Time],
) -> list[str]:
    seen, (low, high), warnings = np.flatnonzero(~np.isnan(row[:now])), trained, []
    if not (len(seen) or future):
        raise InvalidError(
            f"The past covariate {quote(name)} has no reading from {time_of(0)} to "
            f"{time_of(now - 1)}. Send some in `past_covariates`, or train without it."
        )
    last = int(seen[-1]) if len(seen) else -1
    if now - 1 - last >= (_LATE_FUTURE if future else _LATE_PAST):
        warnings.append(
            f"The covariate {quote(name)} has no reading in the {now - 1 - last:,} steps after "
            f"{time_of(last)}, and was taken to hold still. The forecast is less sure than its "
            "quantiles say."
        )
    used, margin = np.arange(now, len(row)) if future else seen[-1:], _FAR_OUTSIDE * (high - low)
    if (wild := used[(row[used] < low - margin) | (row[used] > high + margin)]).size:
        warnings.append(
            f"The covariate {quote(name)} is {row[wild[0]]:.10g} at {time_of(wild[0])}, outside "
            f"the {low:.10g} to {high:.10g} that the model was trained on. Its effect is a guess, "
            "which the quantiles do not allow for."
        )
    return warnings

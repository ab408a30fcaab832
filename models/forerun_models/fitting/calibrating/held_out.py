"""A fit's held-out origins, as a distribution sees a forecast's, with what followed each."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints, end_to_end, following, thin
from forerun_models.fitting.panel import Panel
from forerun_models.fitting.scoring import actual_after
from forerun_models.model.fleet import ANCHORS, fit_spread, spread_at
from forerun_models.transforms.bounds import find_bounds
from forerun_models.transforms.examples import Examples
from forerun_models.transforms.outliers import lone_spikes, training_spikes
from forerun_models.uncertainty.distribution import states_at
from forerun_models.uncertainty.error_paths import STORED_FEATURES, ErrorPaths
from forerun_models.uncertainty.origins import History, Origins, range_at
from forerun_models.uncertainty.phases import choose_phase_weight, phase_factors
from forerun_models.uncertainty.states import LONGEST_PERIOD, Scales
from forerun_models.uncertainty.volatility import Volatility

# The training windows that are kept of one series, and of each series of a fleet.
_WINDOWS, _FLEET_WINDOWS = 200, 12
# They begin after this share of the training readings, so that they have a past. A guess.
_WARM_UP = 0.3


class Window(NamedTuple):
    """Origins, the readings that followed each, and the horizons that they span in all."""

    origins: Origins
    actual: Floats
    horizons: float


@dataclass(frozen=True)
class HeldOut:
    """Each array has a row for each of the panel's origins.

    Attributes:
        errors: Readings less forecasts, as the kind is modelled, over `origins.scale`.
        actual: The readings that followed. Like `errors`, it lacks spikes that did not recur.
        roughness, spread: Each series' usual residual and the factors on its errors, as in `Fleet`.
        by_phase, phase_weight: The spread at each step's phase, and its weight in `origins.scale`.
        training: Origins among the training readings, with no forecast.
    """

    panel: Panel
    origins: Origins
    errors: Floats
    actual: Floats
    scales: Scales
    season: int
    volatility: Volatility
    roughness: Floats
    spread: Floats
    by_phase: Floats
    training: Window
    phase_weight: float = 0.0

    @classmethod
    def of(
        cls,
        raw: Panel,
        adjusted: Panel,
        data: Examples,
        forecasts: Floats,
        season: int,
        periods: tuple[int, ...],
    ) -> "HeldOut":
        """`adjusted` is `raw` as the strategies saw it, and `data` is its training part."""
        volatility, roughness, sizes, usual = _volatility(adjusted, data)
        histories, inferred, ranges, modelled, actual = [], [], [], [], []
        for number, (part, given) in enumerate(zip(raw.parts, raw.covariates, strict=True)):
            values, units = part.kind.forward(part.readings), raw.units(number)
            clock = given.clock(len(values)) if given.calendar else None
            histories.append(History(values, part.kind, clock, *units))
            training, lone = values[: part.cut], lone_spikes(values)
            inferred.append(find_bounds(np.where(training_spikes(training), np.nan, training)))
            ranges.append(range_at(histories[-1], part.readings, part.origins, inferred[-1]).T)
            modelled.append(following(np.where(lone, np.nan, values), part.origins, raw.horizon))
            actual.append(actual_after(part.readings, part.kind, part.origins, raw.horizon, lone))
        centre, scale = np.array([(h.centre, h.scale) for h in histories])[raw.which].T[:, :, None]
        origins = Origins(
            histories,
            raw.which,
            np.array([len(part.values) for part in raw.parts])[raw.which] + raw.times,
            np.broadcast_to(np.arange(1, raw.horizon + 1), forecasts.shape),
            centre + scale * forecasts,
            np.broadcast_to(scale * sizes[:, None], forecasts.shape),
            usual,
            *raw.joined(ranges).T,
        )
        origins = origins.inside_bounds()
        errors = (raw.joined(modelled) - origins.centre) / origins.scale
        scales, spread = _scales(raw, season, periods), np.zeros((len(raw.parts), ANCHORS))
        return cls(
            raw,
            origins,
            errors,
            raw.joined(actual),
            scales,
            season,
            volatility,
            roughness,
            spread,
            origins.spread_by_phase(scales.period),
            _training_window(raw, histories, inferred),
        )

    @property
    def window(self) -> Window:
        return Window(self.origins, self.actual, self.horizons * len(self.panel.parts))

    @property
    def horizons(self) -> float:
        """How many horizons the known errors of one series span."""
        times = self.panel.times[~np.isnan(self.errors).all(axis=1)]
        return float(np.ptp(times) + 1) / self.panel.horizon

    def before(self, origin: int) -> "HeldOut | None":
        """With only what was known by the origin with this number. None if that is nothing."""
        known = self.panel.known_before(origin) & ~np.isnan(self.errors)
        errors, actual = (np.where(known, each, np.nan) for each in (self.errors, self.actual))
        return replace(self, errors=errors, actual=actual) if known.any() else None

    def with_factors(self) -> "HeldOut":
        """With the factors that make errors the same size for each series and at each phase."""
        made = self
        if self.panel.names:
            spread = fit_spread(self.errors, self.panel.groups, self.horizons)
            factors = spread_at(spread[self.panel.which], self.origins.steps, self.panel.horizon)
            made = replace(self._scaled(factors), spread=spread)
        weight = choose_phase_weight(made.errors, self.by_phase)
        return replace(made._scaled(phase_factors(self.by_phase, weight)), phase_weight=weight)

    def _scaled(self, factors: Floats) -> "HeldOut":
        origins = replace(self.origins, scale=self.origins.scale * factors)
        return replace(self, origins=origins, errors=self.errors / factors)

    def error_paths(self, with_states: bool) -> tuple[ErrorPaths, Ints]:
        """The errors to store, and the origin that each came from."""
        rows = ErrorPaths.rows_to_keep(self.errors)
        wanted = [f for f in STORED_FEATURES if f != "cycle" or self.scales.period > 1]
        states = states_at(self.origins, rows, self.scales, wanted) if with_states else {}
        horizons = self.horizons * len(self.panel.parts)
        return ErrorPaths.of(self.errors[rows], states, horizons), rows


def _training_window(
    panel: Panel, histories: list[History], inferred: list[tuple[float, float]]
) -> Window:
    cells, ranges, actual, steps = [], [], [], 0
    for part, history, bounds in zip(panel.parts, histories, inferred, strict=True):
        end = max(part.cut - panel.horizon, 1)
        begin = max(int(_WARM_UP * end), end - 3 * (len(part.values) - part.cut))
        own = begin + np.flatnonzero(~np.isnan(part.real[begin:end]))
        cells.append(thin(own, max(_WINDOWS // len(panel.parts), _FLEET_WINDOWS)))
        ranges.append(range_at(history, part.readings, cells[-1], bounds))
        lone = lone_spikes(history.values[: part.cut])
        actual.append(actual_after(part.readings, part.kind, cells[-1], panel.horizon, lone))
        steps += len(own)
    series = np.repeat(np.arange(len(cells)), list(map(len, cells)))
    ahead = np.broadcast_to(np.arange(1, panel.horizon + 1), (len(series), panel.horizon))
    blank, usual = np.broadcast_to(np.nan, ahead.shape), np.ones(len(series), np.bool_)
    rest = ahead, blank, blank, usual, *np.hstack(ranges)
    origins = Origins(histories, series, np.concatenate(cells), *rest)
    return Window(origins, np.vstack(actual), steps / panel.horizon)


def _volatility(panel: Panel, data: Examples) -> tuple[Volatility, Floats, Floats, Bools]:
    """The volatility, each series' roughness, and what `Volatility.scales` gives at the origins."""
    volatility, roughness = Volatility.of(data), np.ones(1)
    values, origins = panel.stacked(volatility.window)
    if panel.names:
        ends = [(part.training, np.array([part.cut - 1])) for part in panel.parts]
        roughness = volatility.roughness(*end_to_end(ends, volatility.window))
    units = roughness[panel.which]
    volatility = volatility.measured(values, origins, units, data.scale)
    return volatility, roughness, *volatility.scales(values, origins, units)


def _scales(panel: Panel, season: int, periods: tuple[int, ...]) -> Scales:
    """With no season found, the day is tried as one, since bursts and drift can hide it."""
    day = next((period for period in periods if 7 * period in periods), 1)
    longest = min(max(len(part.values) for part in panel.parts) // 3, LONGEST_PERIOD)
    day = day if day <= longest else 1
    return Scales(panel.horizon, season if 1 < season <= longest else day, day)

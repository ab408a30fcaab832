"""Histories as a model's members see them: in one row, in its units, and less their covariates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from forerun_models.base.arrays import Floats, Ints, as_series, end_to_end, following
from forerun_models.base.errors import HistoryError, ParameterError
from forerun_models.base.sizes import MAX_MAGNITUDE
from forerun_models.covariates.model import CovariateModel, Inputs
from forerun_models.covariates.signals import Covariates
from forerun_models.model.components import Components
from forerun_models.model.fleet import ANCHORS, SeriesStats, spread_at
from forerun_models.transforms.kinds import Kind


@dataclass(frozen=True)
class Case:
    """One series to forecast. Its fields are the arguments of `FittedModel.forecast`."""

    history: ArrayLike
    series: str | None = None
    origins: ArrayLike | None = None
    covariates: Covariates | None = None
    bounds: tuple[float | None, float | None] = (None, None)
    widening: ArrayLike = 1.0
    kind: Kind | None = None


@dataclass(frozen=True)
class _Piece:
    """A case's origins that share their units. `member` is the series' row in the fleet, or -1."""

    case: Case
    values: Floats
    origins: Ints
    stats: SeriesStats | None = None
    member: int = -1
    inputs: Inputs | None = None
    added: Floats | None = None


@dataclass(frozen=True)
class Rows:
    """All but `values` have a row for each origin. A reading is `centre + scale * value`."""

    values: Floats
    origins: Ints
    centre: Floats
    scale: Floats
    low: Floats
    high: Floats
    widening: Floats
    roughness: Floats
    ranges: Floats | None = None
    spread: Floats | None = None
    covariate_model: CovariateModel | None = None
    pieces: list[_Piece] = field(default_factory=list)

    def factors(self, steps: Ints, horizon: int) -> Floats:
        """On the quantiles, from the caller and from the series' place in its fleet."""
        at = np.minimum(steps, self.widening.shape[1]) - 1
        asked: Floats = self.widening[np.arange(len(at))[:, None], at]
        return asked if self.spread is None else asked * spread_at(self.spread, steps, horizon)

    def with_covariates(self, forecasts: Floats, lead: Ints, steps: Ints) -> Floats:
        if self.covariate_model is None:
            return forecasts
        parts, begin = [], 0
        for piece in self.pieces:
            assert piece.inputs is not None
            assert piece.added is not None
            own = slice(begin, begin := begin + len(piece.origins))
            lasts, made = piece.origins - lead[own], forecasts[own]
            if self.covariate_model.past_coefficients.any():
                features = self.covariate_model.features(piece.values, piece.inputs, lasts)
                moves = self.covariate_model.moves(made, piece.values[lasts])
                made = made + self.covariate_model.correction(features, moves, steps[own])
            parts.append(made + following(piece.added, piece.origins, steps.shape[1]))
        return np.concatenate(parts)


def stack_cases(model: Components, cases: Sequence[Case], horizon: int) -> Rows:
    pieces = [piece for case in cases for piece in _pieces(model, case)]
    counts, fleet = [len(piece.origins) for piece in pieces], model.fleet

    def each(items: Sequence[object]) -> Floats:
        return np.array(items, np.float64).repeat(counts, axis=0)

    low, high = each([_bounds(model, piece) for piece in pieces]).T[:, :, None]
    centre, scale = each([piece.stats[:2] if piece.stats else (0, 1) for piece in pieces]).T[
        :, :, None
    ]
    pieces = [_in_units(model.covariate_model, piece, horizon) for piece in pieces]
    values, origins = pieces[0].values, pieces[0].origins
    if len(pieces) > 1 or fleet:
        values, origins = end_to_end([(p.values, p.origins) for p in pieces], model.context)
    factors = [_widening(piece.case.widening) for piece in pieces]
    width = max(map(len, factors))
    widening = each([own + own[-1:] * (width - len(own)) for own in factors])
    rows = Rows(values, origins, centre, scale, low, high, widening, np.ones(len(origins)))
    if model.covariate_model:
        rows = replace(rows, covariate_model=model.covariate_model, pieces=pieces)
    if fleet is None:
        return rows
    members = np.repeat([piece.member for piece in pieces], counts)
    roughness = fleet.roughness[members]
    if (new := members < 0).any():
        readings = np.flatnonzero(~np.isnan(values))
        lasts = readings[readings.searchsorted(origins[new], "right") - 1]
        roughness[new] = model.volatility.roughness(values, lasts)
    stats = [piece.stats for piece in pieces if piece.stats]
    return replace(
        rows,
        roughness=roughness,
        ranges=each([(t.high - t.low, t.least_jump) for t in stats]) / scale,
        spread=np.where(new[:, None], np.zeros(ANCHORS), fleet.spread[members]),
    )


def _pieces(model: Components, case: Case) -> Iterator[_Piece]:
    values, fleet = as_series(case.history), model.fleet
    at = np.atleast_1d(
        np.asarray(len(values) - 1 if case.origins is None else case.origins, np.int64)
    )
    if not len(at):
        raise ParameterError("A forecast needs an origin.")
    if at.min() < 0 or np.isnan(values[: at.min() + 1]).all():
        raise HistoryError("There is no reading at or before the origin to forecast from.")
    if at.max() >= len(values):
        values = np.append(values, np.full(at.max() + 1 - len(values), np.nan))
    if fleet is None:
        yield _Piece(case, values, at)
    elif (member := fleet.rows.get(case.series or "")) is not None:
        yield _Piece(case, values, at, fleet.stats_of(member), member)
    else:
        # A new sensor's units come from what the model reads of it, which differs by origin.
        usual, readings = float(np.median(fleet.stats[:, 1])), np.flatnonzero(~np.isnan(values))
        for origin, last in zip(at, readings[readings.searchsorted(at, "right") - 1], strict=True):
            window = values[max(last + 1 - model.context, 0) : last + 1]
            yield _Piece(case, values, origin[None], SeriesStats.of(window, fleet.lag, usual))


def _in_units(covariate_model: CovariateModel | None, piece: _Piece, horizon: int) -> _Piece:
    end = int(piece.origins.max()) + 1
    if piece.stats is None and covariate_model is None:
        return piece
    values = piece.values[:end].clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    if piece.stats:
        with np.errstate(over="ignore"):
            values = (values - piece.stats.centre) / piece.stats.scale
        values = values.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    if covariate_model is None:
        return replace(piece, values=values)
    inputs = covariate_model.inputs(piece.case.covariates or Covariates(), end + horizon, end)
    added = covariate_model.added(inputs, piece.member)
    return replace(piece, values=values - added[:end], inputs=inputs, added=added)


def _bounds(model: Components, piece: _Piece) -> tuple[float, float]:
    low, high = piece.case.bounds
    rests = piece.stats.rests_at_zero if piece.stats else model.report.rests_at_zero
    if rests and low is None and not (piece.values[piece.origins] < 0).any():
        low = 0.0 if high is None else min(0.0, high)
    return -np.inf if low is None else low, np.inf if high is None else high


def _widening(given: ArrayLike) -> list[float]:
    factors: list[float] = np.asarray(given, np.float64).ravel().tolist()
    if not (factors and all(factor > 0 for factor in factors)):
        raise ParameterError("`widening` is one positive factor, or one for each step.")
    return factors

"""Ridge regression from a window to the steps after it, and the search for its settings.

It is the `linear` strategy, the linear path of the networks, and how they all choose their lags.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpotrf, dtrtrs

from forerun_models.base.arrays import Bools, Floats, Ints, thin
from forerun_models.base.budget import Budget
from forerun_models.learning.blocks import feed_back
from forerun_models.learning.pooling import pool_edges, pooled_windows, unpool
from forerun_models.series.examples import Examples

# These four only bound time and memory. They are the windows that the search uses, the windows and
# the targets that a fit uses, and the targets on which a closed loop is scored.
_SEARCH_ROWS, _FIT_ROWS, _FIT_TARGETS, _CLOSED_LOOP_TARGETS = 6_000, 20_000, 4_000_000, 20_000
# The search scores this many steps, spread over the horizon. It bounds time.
_PROBED_STEPS = 6
# The Huber fit stops after this many passes if it has not converged. It bounds time.
_MOST_PASSES = 40
# It has converged when a pass moves the forecasts by this share of their error. Each pass goes this
# multiple of the way, which saves passes and converges for any multiple under 2.
_TOLERANCE, _OVER_RELAXATION = 5e-3, 1.25
# The search fits all steps on the same rows if this share of the rows has every target.
_SHARED_ROWS = 0.7

# The constants below are guesses.
# The penalties that are tried, as multiples of a feature's mean sum of squares.
_PENALTIES = 10.0 ** np.arange(-7, 1.1, 1.0)
# Where the validation folds begin and end, as shares of the windows in time order.
_FOLDS = (0.4, 0.6, 0.8, 1.0)
# Errors are clipped at this multiple of the mean absolute error. The second value clips nothing.
_HUBER_THRESHOLD, _NO_THRESHOLD = 1.5, 1e9
# A blend has at most this many designs, and none with less than this share of the best one's
# weight.
_MOST_BLENDED, _LEAST_BLEND_SHARE = 8, 0.05
# A design's weight in a blend falls by a factor of e for each such share of error above the best.
_NEAR_TIE = 0.02
# In a blend, the newest window counts e to this power times as much as the oldest.
_RECENCY = 1.5
# The error of a design with a fixed level is multiplied by this. Such a design pulls forecasts
# towards the training mean, so it suffers most if the level changes later.
_FIXED_LEVEL_MARGIN = 1.02


@dataclass(frozen=True)
class Design:
    """`span` is the number of newest cells whose mean is a window's level; 0 is a fixed level.

    The regression is on deviations from the level, so the penalty shrinks forecasts towards it.
    """

    lags: int
    span: int
    penalty: float


@dataclass(frozen=True)
class _Rows:
    """Pooled windows `x` (rows, blocks) and targets `y` (rows, steps), less their level.

    A window's level is its blocks times `level` (blocks,), plus `fixed_level`.
    """

    x: Floats
    y: Floats
    level: Floats
    fixed_level: float

    @classmethod
    def of(cls, data: Examples, origins: Ints, lags: int, span: int, steps: Ints) -> "_Rows":
        edges = pool_edges(lags)
        x = pooled_windows(data, origins, edges)
        y = data.targets(origins, int(steps[-1]) + 1)[:, steps]
        level = np.where(edges[1:] <= span, np.diff(edges), 0) / max(span, 1)
        fixed_level = 0.0 if span else float(np.nanmean(data.observed))
        base = (x @ level + fixed_level)[:, None]
        return cls(x - base, y - base, level, fixed_level)


def choose_design(
    data: Examples, budget: Budget, lags: int | None = None, fixed_level: bool | None = None
) -> Design:
    """The design with the least absolute error when later stretches are forecast from earlier.

    A given `lags` or `fixed_level` is kept as it is.
    """
    return _rank_designs(data, budget, lags, fixed_level)[0][1]


def _rank_designs(
    data: Examples, budget: Budget, lags: int | None, fixed_level: bool | None = None
) -> list[tuple[float, Design]]:
    """Each window length and level with its best penalty and that one's error, best first."""
    most = lags or data.most_lags()
    edges = pool_edges(most)
    block_counts = np.array([len(edges) - 1]) if lags else _block_counts(edges, data.season)
    origins = thin(data.origins(most), _SEARCH_ROWS)
    steps = np.unique(np.linspace(0, data.horizon - 1, _PROBED_STEPS).astype(np.int64))
    cycle = data.season if data.season > 1 else 2 * data.horizon
    spans = dict.fromkeys([1, int(edges[edges <= cycle][-1]), 0])
    ranked = []
    for span in (span for span in spans if fixed_level in (None, span == 0)):
        rows = _Rows.of(data, origins, most, span, steps)
        penalties = _PENALTIES * (np.square(rows.x).sum(axis=0).mean() + 1e-12)
        errors = _validation_errors(
            rows, data.times[origins], steps, penalties, block_counts, budget
        )
        errors[:, edges[block_counts] < span] = np.inf
        errors *= 1.0 if span else _FIXED_LEVEL_MARGIN
        # A tie goes to the strongest penalty. Ties happen when there are too few rows to score.
        for k, p in sorted(enumerate(errors[::-1].argmin(axis=0)), key=lambda pair: pair[1]):
            design = Design(int(edges[block_counts[k]]), span, float(penalties[::-1][p]))
            ranked.append((float(errors[:, k].min()), design))
        if budget.expired():
            break
    return sorted(ranked, key=lambda entry: entry[0])


def _block_counts(edges: Ints, season: int) -> Ints:
    """Window lengths worth trying, as numbers of blocks: doublings, and whole seasons."""
    lengths = np.concatenate([2 ** np.arange(1, 13), season * np.array([1, 2, 3, 7]) + 2])
    return np.unique(np.minimum(np.searchsorted(edges, lengths), len(edges) - 1))


def _validation_errors(
    rows: _Rows, times: Ints, steps: Ints, penalties: Floats, block_counts: Ints, budget: Budget
) -> Floats:
    """Total absolute error, (penalties, window lengths).

    The leading block of a Cholesky factor is the factor of the leading block, so one factorisation
    serves every window length.
    """
    prefixes = np.arange(rows.x.shape[1])[:, None] < block_counts
    errors = np.zeros((len(penalties), len(block_counts)))
    cuts = [int(share * len(times)) for share in _FOLDS]
    # All the steps share their rows, and so their factorisations, if that leaves out few rows.
    shared = ~np.isnan(rows.y[: np.searchsorted(times, times[cuts[0]] - steps[-1])]).any(axis=1)
    columns = np.arange(len(steps))
    for group in [columns] if shared.sum() >= _SHARED_ROWS * cuts[0] else columns[:, None]:
        y = rows.y[:, group]
        gram, moments = np.zeros((len(prefixes),) * 2), np.zeros((len(prefixes), len(group)))
        seen, taken = np.asarray(~np.isnan(y).any(axis=1)), 0
        for begin, end in pairwise(cuts):
            # Rows whose target lies in the stretch being scored stay out of the fit.
            usable = int(np.searchsorted(times, times[begin] - steps[group[-1]]))
            new = taken + np.flatnonzero(seen[taken:usable])
            x_new, taken = rows.x[new], usable
            gram += x_new.T @ x_new
            moments += x_new.T @ y[new]
            for index, penalty in enumerate(penalties):
                fits = _solve_prefixes(gram, penalty, moments, prefixes)
                made = (rows.x[begin:end] @ fits).reshape(-1, len(group), len(block_counts))
                errors[index] += np.nansum(np.abs(made - y[begin:end, :, None]), axis=(0, 1))
            budget.report(0.0)
    return errors


def _solve_prefixes(gram: Floats, penalty: float, moments: Floats, prefixes: Bools) -> Floats:
    """For each column of `moments` and then each of `prefixes`, the solution that uses only the
    leading blocks which that marks.

    LAPACK is called directly, because at these sizes SciPy's checks take longer than the algebra.
    """
    damped = gram.copy()
    damped.flat[:: len(gram) + 1] += penalty
    factor, failed = dpotrf(damped.T, clean=False, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The penalised Gram matrix is not positive definite.")
    half, _ = dtrtrs(factor, moments, trans=1)
    masked = (half[:, :, None] * prefixes[:, None]).reshape(len(gram), -1)
    fits: Floats = dtrtrs(factor, masked)[0]
    return fits


def fit_direct(data: Examples, design: Design, steps: int) -> tuple[Floats, Floats]:
    """Coefficients (blocks, steps) and intercepts (steps,) on the pooled window."""
    origins = thin(data.origins(design.lags), min(_FIT_ROWS, _FIT_TARGETS // steps))
    return _solve(
        _Rows.of(data, origins, design.lags, design.span, np.arange(steps)),
        design.penalty,
        _HUBER_THRESHOLD,
    )


def fit_blend(data: Examples, budget: Budget, lags: int | None) -> tuple[int, Floats, Floats]:
    """The lags, coefficients and intercepts of the mean of the best designs.

    Designs that nearly tie are ranked by chance, so their mean beats the winner. It is itself one
    linear model, since a shorter window's blocks are the first blocks of a longer one.
    """
    errors, designs = zip(*_rank_designs(data, budget, lags)[:_MOST_BLENDED], strict=True)
    shares = np.exp((1 - (np.array(errors) + 1e-12) / (errors[0] + 1e-12)) / _NEAR_TIE)
    fits: list[tuple[Floats, Floats]] = []
    for design, share in zip(designs, shares, strict=True):
        if fits and (share < _LEAST_BLEND_SHARE or budget.expired()):
            break
        fits.append(_fit_favouring_recent(data, design))
    longest = max(design.lags for design in designs[: len(fits)])
    coefficients = np.zeros((len(pool_edges(longest)) - 1, data.horizon))
    intercepts = np.zeros(data.horizon)
    for (own, intercept), share in zip(fits, shares / shares[: len(fits)].sum(), strict=False):
        coefficients[: len(own)] += share * own
        intercepts += share * intercept
    return longest, coefficients, intercepts


def _fit_favouring_recent(data: Examples, design: Design) -> tuple[Floats, Floats]:
    """As `fit_direct` over the whole horizon, with more weight on newer windows."""
    origins = thin(data.origins(design.lags), min(_FIT_ROWS, _FIT_TARGETS // data.horizon))
    rows = _Rows.of(data, origins, design.lags, design.span, np.arange(data.horizon))
    recency = np.exp(_RECENCY * (data.times[origins] - data.times.min()) / -data.times.min())
    roots = np.sqrt(recency / recency.mean())[:, None]
    return _solve(
        replace(rows, x=rows.x * roots, y=rows.y * roots), design.penalty, _HUBER_THRESHOLD
    )


def _solve(rows: _Rows, penalty: float, threshold: float) -> tuple[Floats, Floats]:
    """Huber ridge coefficients (blocks, steps) and intercepts (steps,), with the level put back."""
    x, seen = rows.x, ~np.isnan(rows.y)
    gram, targets = x.T @ x, np.where(seen, rows.y, 0.0)
    # A penalty that is lost in rounding would leave the matrix of a noiseless wave singular.
    penalty = max(penalty, 1e-13 * np.trace(gram))
    factor = cho_factor(gram + penalty * np.eye(x.shape[1]))
    fit = cho_solve(factor, x.T @ targets)
    # Each pass corrects the fit by a regression on its clipped errors. This converges to the Huber
    # fit, which outliers barely move, and needs only one factorisation. A missing target has no
    # error, so it does not affect the fit. The corrections are small, so single precision serves.
    errors, single = ((targets - x @ fit) * seen).astype(np.float32), x.astype(np.float32)
    counts = np.maximum(seen.sum(axis=0), 1).astype(np.float32)
    for _ in range(_MOST_PASSES if threshold < _NO_THRESHOLD or not seen.all() else 0):
        sizes = np.abs(errors).sum(axis=0) / counts
        clipped = np.minimum(np.maximum(errors, -threshold * sizes), threshold * sizes)
        change = _OVER_RELAXATION * cho_solve(factor, single.T @ clipped - penalty * fit)
        fit += change
        moved = single @ change.astype(np.float32)
        moved *= seen
        errors -= moved
        if np.abs(moved).mean() <= _TOLERANCE * sizes.mean():
            break
    rest = 1 - fit.sum(axis=0)
    return fit + np.outer(rows.level, rest), rows.fixed_level * rest


def fit_iterated(data: Examples, design: Design) -> tuple[Floats, float]:
    """One-step coefficients on the window, (lags,), and an intercept, for use in closed loop.

    The penalty, and whether to clip errors, are chosen on the whole horizon, because feedback
    magnifies what a single step hides.
    """
    origins = thin(data.origins(design.lags), _FIT_ROWS)
    rows = _Rows.of(data, origins, design.lags, design.span, np.arange(1))
    edges = pool_edges(design.lags)

    def fit(count: int, penalty: float, threshold: float) -> tuple[Floats, float]:
        real = np.flatnonzero(~np.isnan(rows.y[:count, 0]))
        part = replace(rows, x=rows.x[real], y=rows.y[real])
        coefficients, intercept = _solve(part, penalty, threshold)
        return unpool(coefficients, edges)[:, 0].copy(), float(intercept[0])

    folds = []
    for begin, end in pairwise(int(share * len(origins)) for share in _FOLDS[1:]):
        scored = thin(origins[begin:end], max(16, _CLOSED_LOOP_TARGETS // data.horizon))
        folds.append((begin, data.windows(scored, design.lags), data.targets(scored)))

    def error(penalty: float, threshold: float) -> float:
        total = 0.0
        with np.errstate(all="ignore"):
            for count, windows, targets in folds:
                forecasts = _iterate(*fit(count, penalty, threshold), windows, data.horizon)
                total += np.abs(forecasts - targets).sum(where=~np.isnan(targets))
        return float(total) if np.isfinite(total) else np.inf

    least = 1e-9 * np.square(rows.x).sum(axis=0).mean()
    penalties = np.maximum(design.penalty * 10.0 ** np.arange(2, -4.1, -1), least)
    penalty = min(penalties, key=lambda penalty: error(penalty, _NO_THRESHOLD))
    return fit(
        len(origins),
        penalty,
        min(_NO_THRESHOLD, _HUBER_THRESHOLD, key=lambda threshold: error(penalty, threshold)),
    )


def _iterate(coefficients: Floats, intercept: float, windows: Floats, horizon: int) -> Floats:
    """Closed-loop forecasts of a one-step linear model, (windows, horizon)."""
    return feed_back(
        lambda cells: cells @ coefficients[:, None] + intercept, windows, horizon, None
    )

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
from forerun_models.learning.pooling import pool, pool_edges, unpool
from forerun_models.transforms.examples import Examples

_PENALTIES = 10.0 ** np.arange(-7, 1.1, 1.0)
_FOLDS = (0.4, 0.6, 0.8, 1.0)
_SEARCH_ROWS = 6_000
_FIT_ROWS = 20_000
_FIT_TARGETS = 4_000_000
_PROBED_STEPS = 6
_PASSES = 40
# In mean absolute errors. A larger error counts as if it were this large.
_KNEE = 1.5
_NO_KNEE = 1e9
_BLENDED, _NEAR_TIE = 8, 0.02
# In a blend, the newest window counts e to this power times as much as the oldest.
_RECENCY = 1.5
# Pulling towards the training mean is the choice that a change of level punishes most, so it has
# to win by a margin.
_FIXED_LEVEL_HANDICAP = 1.02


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
    """Pooled windows `x` (rows, blocks) and targets `y` (rows, steps), less their level."""

    x: Floats
    y: Floats
    level: Floats
    fixed_level: float

    @classmethod
    def of(cls, data: Examples, origins: Ints, lags: int, span: int, steps: Ints) -> "_Rows":
        edges = pool_edges(lags)
        chunks = np.array_split(origins, -(-len(origins) * lags // 1_000_000))
        x = np.concatenate([pool(data.windows(chunk, lags), edges) for chunk in chunks])
        y = data.targets(origins, int(steps[-1]) + 1)[:, steps]
        level = np.where(edges[1:] <= span, np.diff(edges), 0) / max(span, 1)
        fixed_level = 0.0 if span else float(np.nanmean(data.observed))
        base = (x @ level + fixed_level)[:, None]
        return cls(x - base, y - base, level, fixed_level)


def choose_design(data: Examples, budget: Budget, lags: int | None = None) -> Design:
    """The design with the least absolute error when later stretches are forecast from earlier.

    A given `lags` is kept as it is.
    """
    return _rank_designs(data, budget, lags)[0][1]


def _rank_designs(data: Examples, budget: Budget, lags: int | None) -> list[tuple[float, Design]]:
    """Each window length and level with its best penalty and that one's error, best first."""
    most = lags or data.most_lags()
    edges = pool_edges(most)
    ladder = np.array([len(edges) - 1]) if lags else _ladder(edges, data.season)
    origins = thin(data.origins(most), _SEARCH_ROWS)
    steps = np.unique(np.linspace(0, data.horizon - 1, _PROBED_STEPS).astype(np.int64))
    cycle = data.season if data.season > 1 else 2 * data.horizon
    spans = dict.fromkeys([1, int(edges[edges <= cycle][-1]), 0])
    ranked = []
    for span in spans:
        rows = _Rows.of(data, origins, most, span, steps)
        penalties = _PENALTIES * (np.square(rows.x).sum(axis=0).mean() + 1e-12)
        errors = _forward_errors(rows, data.times[origins], steps, penalties, ladder, budget)
        errors[:, edges[ladder] < span] = np.inf
        errors *= 1.0 if span else _FIXED_LEVEL_HANDICAP
        # Of equal errors, as with too few rows to compare on, take the strongest penalty.
        for k, p in sorted(enumerate(errors[::-1].argmin(axis=0)), key=lambda pair: pair[1]):
            design = Design(int(edges[ladder[k]]), span, float(penalties[::-1][p]))
            ranked.append((float(errors[:, k].min()), design))
        if budget.expired():
            break
    return sorted(ranked, key=lambda entry: entry[0])


def _ladder(edges: Ints, season: int) -> Ints:
    """Window lengths worth trying, as numbers of blocks: doublings, and whole seasons."""
    lengths = np.concatenate([2 ** np.arange(1, 13), season * np.array([1, 2, 3, 7]) + 2])
    return np.unique(np.minimum(np.searchsorted(edges, lengths), len(edges) - 1))


def _forward_errors(
    rows: _Rows, times: Ints, steps: Ints, penalties: Floats, ladder: Ints, budget: Budget
) -> Floats:
    """Total absolute error, (penalties, ladder).

    The leading block of a Cholesky factor is the factor of the leading block, so one factorisation
    serves every window length.
    """
    blocks = rows.x.shape[1]
    prefixes = np.arange(blocks)[:, None] < ladder
    errors = np.zeros((len(penalties), len(ladder)))
    cuts = [int(share * len(times)) for share in _FOLDS]
    for y, step in zip(rows.y.T, steps, strict=True):
        seen = ~np.isnan(y)
        gram, moment, taken = np.zeros((blocks, blocks)), np.zeros(blocks), 0
        for begin, end in pairwise(cuts):
            # Rows whose target lies in the stretch being scored stay out of the fit.
            usable = int(np.searchsorted(times, times[begin] - step))
            new = taken + np.flatnonzero(seen[taken:usable])
            scored = begin + np.flatnonzero(seen[begin:end])
            x_new, x_scored, taken = rows.x[new], rows.x[scored], usable
            gram += x_new.T @ x_new
            moment += x_new.T @ y[new]
            for index, penalty in enumerate(penalties):
                fits = _solve_prefixes(gram + penalty * np.eye(blocks), moment, prefixes)
                errors[index] += np.abs(x_scored @ fits - y[scored, None]).sum(axis=0)
        budget.report(0.0)
    return errors


def _solve_prefixes(gram: Floats, moment: Floats, prefixes: Bools) -> Floats:
    """For each column of `prefixes`, the solution that uses only the leading blocks it marks.

    LAPACK is called directly, because at these sizes SciPy's checks take longer than the algebra.
    """
    factor, failed = dpotrf(gram)
    if failed:
        raise np.linalg.LinAlgError("The penalised Gram matrix is not positive definite.")
    half, _ = dtrtrs(factor, moment, trans=1)
    fits: Floats = dtrtrs(factor, half[:, None] * prefixes)[0]
    return fits


def fit_direct(data: Examples, design: Design, steps: int) -> tuple[Floats, Floats]:
    """Coefficients (blocks, steps) and intercepts (steps,) on the pooled window."""
    origins = thin(data.origins(design.lags), min(_FIT_ROWS, _FIT_TARGETS // steps))
    return _solve(
        _Rows.of(data, origins, design.lags, design.span, np.arange(steps)), design.penalty, _KNEE
    )


def fit_blend(data: Examples, budget: Budget, lags: int | None) -> tuple[int, Floats, Floats]:
    """The lags, coefficients and intercepts of the mean of the best designs.

    Designs that nearly tie are ranked by chance, so their mean beats the winner. It is itself one
    linear model, since a shorter window's blocks begin a longer one's.
    """
    errors, designs = zip(*_rank_designs(data, budget, lags)[:_BLENDED], strict=True)
    shares = np.exp((1 - (np.array(errors) + 1e-12) / (errors[0] + 1e-12)) / _NEAR_TIE)
    fits: list[tuple[Floats, Floats]] = []
    for design, share in zip(designs, shares, strict=True):
        if fits and (share < 0.05 or budget.expired()):
            break
        origins = thin(data.origins(design.lags), min(_FIT_ROWS, _FIT_TARGETS // data.horizon))
        rows = _Rows.of(data, origins, design.lags, design.span, np.arange(data.horizon))
        says = np.exp(_RECENCY * (data.times[origins] - data.times.min()) / -data.times.min())
        roots = np.sqrt(says / says.mean())[:, None]
        fits.append(
            _solve(replace(rows, x=rows.x * roots, y=rows.y * roots), design.penalty, _KNEE)
        )
    longest = max(design.lags for design in designs[: len(fits)])
    coefficients, intercepts = (
        np.zeros((len(pool_edges(longest)) - 1, data.horizon)),
        np.zeros(data.horizon),
    )
    for (own, intercept), share in zip(fits, shares / shares[: len(fits)].sum(), strict=False):
        coefficients[: len(own)] += share * own
        intercepts += share * intercept
    return longest, coefficients, intercepts


def _solve(rows: _Rows, penalty: float, knee: float) -> tuple[Floats, Floats]:
    x, missing = rows.x, np.isnan(rows.y)
    factor = cho_factor(x.T @ x + penalty * np.eye(x.shape[1]))
    # Each pass fits targets that are the last pass's forecasts plus their clipped errors. This
    # settles on the Huber fit of each step, which odd readings barely move, from one factorisation.
    # A missing target has no error, and so pulls on nothing.
    targets = np.where(missing, 0.0, rows.y)
    for _ in range(_PASSES):
        fit = cho_solve(factor, x.T @ targets)
        forecasts = x @ fit
        errors = np.where(missing, 0.0, rows.y - forecasts)
        sizes = np.abs(errors).sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)
        before, targets = targets, forecasts + errors.clip(-knee * sizes, knee * sizes)
        if np.abs(targets - before).mean() <= 1e-3 * sizes.mean():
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

    def fit(count: int, penalty: float, knee: float) -> tuple[Floats, float]:
        real = np.flatnonzero(~np.isnan(rows.y[:count, 0]))
        part = replace(rows, x=rows.x[real], y=rows.y[real])
        coefficients, intercept = _solve(part, penalty, knee)
        return unpool(coefficients, edges)[:, 0].copy(), float(intercept[0])

    folds = []
    for begin, end in pairwise(int(share * len(origins)) for share in _FOLDS[1:]):
        scored = thin(origins[begin:end], max(16, 20_000 // data.horizon))
        folds.append((begin, data.windows(scored, design.lags), data.targets(scored)))

    def error(penalty: float, knee: float) -> float:
        misses = (iterate(*fit(n, penalty, knee), x, data.horizon) - y for n, x, y in folds)
        with np.errstate(all="ignore"):
            total = sum(
                np.abs(miss).sum(where=~np.isnan(fold[2]))
                for miss, fold in zip(misses, folds, strict=True)
            )
        return float(total) if np.isfinite(total) else np.inf

    least = 1e-9 * np.square(rows.x).sum(axis=0).mean()
    penalties = np.maximum(design.penalty * 10.0 ** np.arange(2, -4.1, -1), least)
    penalty = min(penalties, key=lambda penalty: error(penalty, _NO_KNEE))
    return fit(len(origins), penalty, min(_NO_KNEE, _KNEE, key=lambda knee: error(penalty, knee)))


def iterate(coefficients: Floats, intercept: float, windows: Floats, horizon: int) -> Floats:
    """Closed-loop forecasts of a one-step linear model, (windows, horizon)."""
    return feed_back(
        lambda cells: cells @ coefficients[:, None] + intercept, windows, horizon, None
    )

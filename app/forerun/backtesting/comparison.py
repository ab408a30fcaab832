"""Running a backtest. It needs no database, so the worker's child and the command share it."""

import math
import time
from dataclasses import replace

import numpy as np

from forerun.backtesting.schemas import (
    BacktestRequest,
    Comparison,
    PastForecast,
    Result,
    Window,
)
from forerun.base.errors import InvalidError
from forerun.base.times import Floats, Ints, Time, format_time
from forerun.series.grid import Grid
from forerun.series.interpretation.kinds import as_inferred_for
from forerun.training.child import Report
from forerun.training.history import History
from forerun.training.request import StrategyChoice
from forerun_models import FitOptions, HistoryError, Loss, ModelError, backtest, check_history


def plan_origins(request: BacktestRequest, history: History) -> Ints:
    """The origins, as indices into the grid. It raises if they or the readings are too few."""
    values, horizon = history.grid.values, request.steps
    origins = request.origins_in(values)
    wanted = request.origins or max(len(origins), 1)
    if len(origins) < wanted:
        raise InvalidError(
            f"The readings hold {len(origins)} origin(s) with a horizon of {horizon} after them, "
            f"and {wanted} are needed. Use fewer `origins`, or a shorter `stride` or `horizon`."
        )
    strategies = [choice.make_strategy() for choice in request.strategies]
    try:
        neediest = max(strategies, key=lambda strategy: strategy.minimum_history(horizon))
        check_history(neediest, values[: origins[0] + 1], horizon, kind=history.grid.kind)
    except HistoryError as error:
        raise InvalidError(
            f"Before the first of {wanted} `origins`: {error} Fewer `origins` leave more to train "
            "on."
        ) from error
    return origins


def compare(request: BacktestRequest, history: History, threads: int, report: Report) -> Comparison:
    """Backtest each strategy in turn. The results come with the lowest MAE first."""
    origins = plan_origins(request, history)
    windows = [_window(history.grid, origin, request.steps) for origin in origins.tolist()]
    results = []
    for index, choice in enumerate(request.strategies):

        def progress(done: float, _: Loss | None, finished: int = index) -> None:
            report((finished + done) / len(request.strategies), None)

        options = replace(
            request.fit_options(choice, history.grid.step, threads), progress=progress
        )
        results.append(_run_strategy(request, choice, options, history, origins, windows))
    results.sort(key=_mae_or_infinity)
    return Comparison(kind=history.grid.kind.name, results=results, windows=windows)


def _restarts(grid: Grid) -> Floats:
    """What to add to each cell to get the reading as the instrument showed it."""
    return np.zeros(len(grid.values)) if grid.restarts is None else grid.restarts


def _window(grid: Grid, origin: int, horizon: int) -> Window:
    def time_of(cell: int) -> Time:
        return format_time(grid.time_at(cell + 1 - len(grid.values)), grid.step.clock)

    cells = slice(origin + 1, origin + 1 + horizon)
    actual = (grid.values[cells] + _restarts(grid)[cells]).tolist()
    return Window(
        origin=time_of(origin),
        times=[time_of(origin + step) for step in range(1, horizon + 1)],
        actual=[None if math.isnan(value) else value for value in actual],
    )


def _run_strategy(
    request: BacktestRequest,
    choice: StrategyChoice,
    options: FitOptions,
    history: History,
    origins: Ints,
    windows: list[Window],
) -> Result:
    """A failure goes into the result, so that the other strategies are still compared."""
    began, grid, given = time.monotonic(), history.grid, history.covariates
    if given is not None and given.calendar == "auto" and not request.tries_calendar(choice):
        given = replace(given, calendar=False, holidays=None)
    kind = as_inferred_for(choice.strategy, grid.kind) if history.kind_is_inferred else grid.kind
    # A counter's totals go on from the oldest reading, so that no later restart moves them. Each
    # forecast is then shown as going on from the total at its origin.
    restarts = _restarts(grid)
    shifts = restarts[origins] - restarts[0]
    try:
        strategy = choice.make_strategy()
        made = backtest(
            strategy,
            grid.values + restarts[0],
            request.steps,
            origins,
            options,
            refit_every=request.refit_every,
            quantiles=tuple(sorted(set(request.quantiles))),
            bounds=history.bounds,
            # A baseline takes no covariates, but still runs so that others can be compared with it.
            covariates=given if strategy.takes_covariates else None,
            kind=kind,
            wears=history.wears,
        )
    except ModelError as error:
        return Result(**dict(choice), error=str(error), seconds=round(time.monotonic() - began, 3))
    forecasts = [
        PastForecast(
            origin=window.origin,
            values=(made.values[row] + shifts[row]).tolist(),
            quantiles={
                repr(level): (band[row] + shifts[row]).tolist()
                for level, band in made.quantiles.items()
            },
        )
        for row, window in enumerate(windows)
    ]
    return Result(
        **dict(choice),
        seconds=round(time.monotonic() - began, 3),
        warnings=list(made.warnings),
        metrics=made.metrics,
        forecasts=forecasts,
    )


def _mae_or_infinity(result: Result) -> float:
    return math.inf if not result.metrics or result.metrics.mae is None else result.metrics.mae

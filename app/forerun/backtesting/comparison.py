"""Running a backtest. It needs no database, so the worker's child and the command share it."""

import math
import time
from dataclasses import replace

import numpy as np

from forerun.backtesting.schemas import (
    DEFAULT_ORIGINS,
    BacktestRequest,
    Comparison,
    PastForecast,
    Result,
    Window,
)
from forerun.base.errors import InvalidError
from forerun.base.times import Ints, Time, format_time
from forerun.training.child import Report
from forerun.training.history import History
from forerun.training.request import StrategyChoice
from forerun_models import HistoryError, Loss, ModelError, backtest, check_history


def plan_origins(request: BacktestRequest, history: History) -> Ints:
    """Indices into the grid. The last horizon ends on the newest reading, and an origin with no
    reading in the horizon before it or after it is passed over."""
    values, horizon = history.grid.values, request.horizon
    known = np.append(0, np.cumsum(~np.isnan(values)))
    origins = np.arange(len(values) - 1 - horizon, -1, -(request.stride or horizon))[::-1]
    before, after = known[np.maximum(origins + 1 - horizon, 0)], known[origins + 1 + horizon]
    origins = origins[(before < known[origins + 1]) & (known[origins + 1] < after)]
    wanted = request.origins or int(
        np.clip((known[origins] >= known[-1] * 2 / 3).sum(), 1, DEFAULT_ORIGINS)
    )
    if len(origins) < wanted:
        raise InvalidError(
            f"The readings hold {len(origins)} origin(s) with a horizon of {horizon} after them, "
            f"and {wanted} are needed. Use fewer `origins`, or a shorter `stride` or `horizon`."
        )
    origins = origins[-wanted:]
    strategies = [choice.make_strategy() for choice in request.strategies]
    try:
        neediest = max(strategies, key=lambda strategy: strategy.minimum_history(horizon))
        check_history(neediest, values[: origins[0] + 1], horizon)
    except HistoryError as error:
        raise InvalidError(
            f"Before the first of {wanted} `origins`: {error} Fewer `origins` leave more to train "
            "on."
        ) from error
    return origins


def compare(request: BacktestRequest, history: History, threads: int, report: Report) -> Comparison:
    grid, origins = history.grid, plan_origins(request, history)

    def when(cell: int) -> Time:
        return format_time(grid.time_at(cell + 1 - len(grid.values)), grid.step.clock)

    windows = [
        Window(
            origin=when(origin),
            times=[when(origin + step) for step in range(1, request.horizon + 1)],
            actual=[
                None if math.isnan(v) else v
                for v in grid.values[origin + 1 :][: request.horizon].tolist()
            ],
        )
        for origin in origins.tolist()
    ]

    def result(turn: int, choice: StrategyChoice) -> Result:
        def progress(done: float, _: Loss | None) -> None:
            report((turn + done) / len(request.strategies), None)

        began, options = time.monotonic(), request.fit_options(choice, grid.step, threads)
        try:
            made = backtest(
                choice.make_strategy(),
                grid.values,
                request.horizon,
                origins,
                replace(options, progress=progress),
                refit_every=request.refit_every,
                quantiles=tuple(sorted(set(request.quantiles))),
                bounds=history.bounds,
                # A baseline is there to be beaten, so it goes without.
                covariates=history.covariates if choice.make_strategy().takes_covariates else None,
            )
        except ModelError as error:
            return Result(
                **dict(choice), error=str(error), seconds=round(time.monotonic() - began, 3)
            )
        forecasts = [
            PastForecast(
                origin=window.origin,
                values=made.values[row].tolist(),
                quantiles={
                    repr(level): band[row].tolist() for level, band in made.quantiles.items()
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

    results = [result(turn, choice) for turn, choice in enumerate(request.strategies)]
    results.sort(
        key=lambda each: (
            math.inf if not each.metrics or each.metrics.mae is None else each.metrics.mae
        )
    )
    return Comparison(results=results, windows=windows)

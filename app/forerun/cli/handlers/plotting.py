"""A forecast as a picture."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from forerun.base.errors import InvalidError
from forerun.cli.handlers.output import printable
from forerun.forecasting.limits import format_odds
from forerun.forecasting.schemas import Forecast
from forerun.series.grid import Grid

_HORIZONS_SHOWN, _MIN_STEPS_SHOWN = 5, 100
_STYLE: Any = {
    "date.converter": "concise",
    "text.parse_math": False,
    "axes.formatter.useoffset": False,
}


def check_target(path: Path) -> None:
    """Before training, so that a slip costs no time."""
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InvalidError(f"{path} must end in .png, .svg or .pdf.")
    if not path.absolute().parent.is_dir():
        raise InvalidError(f"There is no folder {path.parent} for the plot.")


def plot(path: Path, forecast: Forecast, grid: Grid, unit: str | None) -> None:
    horizon = len(forecast.values)
    past = grid.values[-max(_HORIZONS_SHOWN * horizon, _MIN_STEPS_SHOWN) :]
    cells = [grid.time_at(ahead) for ahead in range(1 - len(past), horizon + 1)]
    times = np.array([t // 1_000 for t in cells], "M8[us]") if grid.step.clock else np.array(cells)
    ahead = times[len(past) :]
    with rc_context(_STYLE):
        figure = Figure((10, 4.5), dpi=120, layout="constrained")
        axes = figure.subplots()
        axes.plot(times[: len(past)], past, ".-", color="0.25", lw=1.2, ms=2, label="Readings")
        axes.plot(ahead, forecast.values, ".-", color="C0", lw=2, ms=3, label="Forecast")
        low, high = forecast.quantiles["0.1"], forecast.quantiles["0.9"]
        axes.fill_between(ahead, low, high, color="C0", alpha=0.2, lw=0, label="80% band")
        for limit in forecast.limits:
            for value in {limit.above, limit.below} - {None}:
                label = f"{format_odds(limit.probability)} chance of passing {value:.10g}"
                axes.axhline(
                    value or 0,
                    color="C3" if limit.below is None else "C1",
                    ls="--",
                    lw=1,
                    label=label,
                )
        axes.set_title(printable(forecast.series[:100]), loc="left")
        axes.set(xlabel="Time (UTC)" if grid.step.clock else "Sample", ylabel=printable(unit or ""))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.3)
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
        try:
            figure.savefig(path)
        except OSError as error:
            raise InvalidError(f"{path} cannot be written: {error.strerror}.") from error

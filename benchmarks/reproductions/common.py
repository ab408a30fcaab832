"""Fitting many models side by side, and drawing the result."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import polars as pl
import scipy.linalg  # noqa: F401  # Loaded first, so that the thread limit reaches its BLAS too.
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from forerun_models import FitOptions, FittedModel, Strategy, fit, make_strategy

threadpool_limits(1, user_api="blas")


@dataclass(frozen=True)
class Setup:
    """A strategy to train. A `paper` preset gets no residual correction unless it names one."""

    strategy: str
    preset: str = "paper"
    params: dict[str, Any] = field(default_factory=dict)
    correction: Literal["auto", "none", "residuals", "values"] | None = None

    def with_params(self, **params: Any) -> "Setup":
        return replace(self, params=self.params | params)

    def made(self) -> Strategy:
        return make_strategy(self.strategy, self.preset, self.params)

    def fit(self, values: np.ndarray, horizon: int, seed: int) -> FittedModel:
        correction = self.correction or ("none" if self.preset == "paper" else "auto")
        return fit(self.made(), values, horizon, FitOptions(seed=seed, correction=correction))


def forecasts(
    setup: Setup,
    seed: int,
    values: np.ndarray,
    train_rows: int,
    horizon: int,
    origins: np.ndarray,
    steps: int | None = None,
) -> np.ndarray:
    """Train for `horizon` on the first rows, then forecast `steps` from each origin."""
    model = setup.fit(values[:train_rows], horizon, seed)
    return model.forecast(values, steps or horizon, origins=origins).values


@dataclass(frozen=True)
class Bench:
    """What a reproduction is given. `seed_share` multiplies each of its counts of seeds."""

    data: Path
    plots: Path | None
    pool: Executor
    seed_share: float

    def seeds(self, count: int) -> range:
        return range(max(1, round(count * self.seed_share)))

    def each(self, function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> np.ndarray:
        """`function` on each tuple of arguments, in the pool, with the results stacked."""
        return np.array(list(self.pool.map(function, *zip(*calls, strict=True))))

    def table(self, name: str) -> pl.DataFrame:
        return pl.read_csv(self.data / "papers" / name, infer_schema_length=None)

    @contextmanager
    def plot(self, name: str, *titles: str) -> Iterator[list[Axes]]:
        figure = Figure(figsize=(9, 3.2), layout="constrained")
        panels = list(figure.subplots(1, len(titles), squeeze=False)[0])
        yield panels
        for panel, title in zip(panels, titles, strict=True):
            panel.set_title(title, fontsize=10)
            panel.margins(y=0.22)
            panel.legend(fontsize=8, ncols=3, loc="upper center", frameon=False)
            panel.spines[["top", "right"]].set_visible(False)
        if self.plots is not None:
            figure.savefig(self.plots / f"{name}.png", dpi=100)


def beside(measured: float, published: float | None) -> str:
    """A measured figure, with the published one in brackets."""
    return f"{measured:.3g}" + ("" if published is None else f" ({published:g})")

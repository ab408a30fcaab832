"""The papers' two synthetic benchmarks, on a few seeds. benchmarks/papers.py has them in full."""

import numpy as np
import pytest

from forerun_models import FitOptions, fit, make_strategy
from synthetic import logistic, mackey_glass, squared_errors


def last_step_errors(strategy, values, train, horizon, seeds):
    origins = np.arange(train - 1, len(values) - horizon)
    models = (fit(strategy, values[:train], horizon, FitOptions(seed=s)) for s in range(seeds))
    forecasts = (model.forecast(values, origins=origins).values for model in models)
    return np.array([squared_errors(forecast, values, origins)[-1] for forecast in forecasts])


@pytest.mark.parametrize("inputs", [1, 3])
def test_recurrent_mlp_forecasts_the_logistic_map_four_steps_ahead(inputs):
    strategy = make_strategy("recurrent_mlp", params={"lags": inputs, "hidden": 10})
    assert np.median(last_step_errors(strategy, logistic(501), 101, 4, seeds=5)) / 2 <= 5e-4


@pytest.mark.parametrize(("preset", "most"), [("paper", 0.030), ("default", 0.010)])
def test_fptt_forecasts_mackey_glass_14_steps_ahead_and_beats_one_step_training(preset, most):
    values = mackey_glass(600)
    fptt, one_step = (
        last_step_errors(make_strategy("ekf_dmlp", preset, {"method": m}), values, 500, 14, seeds=3)
        for m in ("fptt", "one_step")
    )
    assert fptt.mean() / values[500:].var() <= most
    assert fptt.mean() < one_step.mean()

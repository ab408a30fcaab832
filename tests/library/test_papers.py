"""The papers' two synthetic benchmarks, on a few seeds. benchmarks/papers.py has them in full."""

import numpy as np
import pytest

from forerun_models import FitOptions, dump_model, fit, load_model, make_strategy
from forerun_models.strategies.garcia_pedrero.band_errors import closed_loop_error
from forerun_models.strategies.garcia_pedrero.embedding import Embedding
from signals import wave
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


def test_a_short_loop_learns_a_chaotic_signal_over_a_long_horizon_where_the_whole_loop_cannot():
    values, origins = logistic(700), np.arange(300, 660)
    errors = []
    for loop_steps in (2, None):
        params = {"lags": 1, "restarts": 1, "epochs": 10, "loop_steps": loop_steps}
        model = fit(make_strategy("ekf_dmlp", "paper", params), values[:300], 30)
        forecasts = model.forecast(values, origins=origins).values
        errors.append(squared_errors(forecasts, values, origins)[2])
    assert errors[0] < 0.25 * errors[1]


@pytest.mark.parametrize("preset", ["paper", "default"])
def test_searched_band_sizes_are_reported_and_survive_saving(preset):
    params = {"band_units": None, "band_epochs": 3, "epochs": 3}
    model, values = fit(make_strategy("wavelet_hcnn", preset, params), wave(300), 6), wave(320)
    assert set(model.params["band_units"]) <= {2, 4, 6, 8, 11}
    loaded, _ = load_model(dump_model(model))
    np.testing.assert_array_equal(loaded.forecast(values).values, model.forecast(values).values)


def test_a_band_s_network_is_judged_on_its_own_outputs_fed_back():
    # One nearly linear unit repeats the value 4 cells back, which is exact for a cycle of 4.
    fixed = {"filters": np.ones((1, 1)), "level": np.zeros(1)}
    embedding = Embedding(fixed | {"carries_level": np.zeros(2), "spreads": np.ones(2)}, 2, 3)
    layer = np.array([0, 1e-4, 0, 0, 1e4, 0]), 1
    cycle = np.tile([0.1, 0.5, -0.3, 0.2], 6)[None]
    shifted = cycle + (np.arange(24) >= 16)
    errors = [closed_loop_error(embedding, 0, layer, False, 3, w, 8) for w in (cycle, shifted)]
    assert errors == pytest.approx([0, 1], abs=1e-6)

"""The Gaussian process, against the textbook's forecast and known processes."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from forerun_models import FitOptions, make_strategy
from forerun_models.base.budget import Budget
from forerun_models.learning import covariances
from forerun_models.series.examples import Examples


def fitted(values, horizon, season=1, **params):
    data, budget = Examples.build(values, horizon, season, 1.0), Budget.start(FitOptions())
    return make_strategy("gaussian_process", params=params).fit(data, budget)


def test_every_process_has_a_valid_covariance():
    for row in covariances.processes(120, [7, 24], [12.4]):
        assert np.linalg.eigvalsh(toeplitz(row)).min() > -1e-6


@pytest.mark.parametrize("horizon", [1, 5, 40])
def test_a_block_is_the_filter_applied_step_by_step(horizon):
    values = np.random.default_rng(0).normal(size=300).cumsum()
    predictor = fitted(values, horizon, lags=20)
    expected = values[-20:]
    for _ in range(45):
        change = np.diff(expected[-20:]) @ predictor.weights["taps"]
        expected = np.append(expected, expected[-1] + change)
    made = predictor.method.predict(predictor.weights, values[None, -20:], 45)
    np.testing.assert_allclose(made[0], expected[20:], atol=1e-9)


@pytest.mark.parametrize("kept", [0.0, 0.8, 1.0])
def test_a_disturbance_fades_at_the_rate_of_the_autoregression_that_made_the_series(kept):
    values = lfilter([1], [1, -kept], np.random.default_rng(0).normal(size=8_000))
    predictor = fitted(values, 5, lags=200)
    shock = np.append(np.zeros(199), 1.0)[None]
    made = predictor.method.predict(predictor.weights, shock, 5)[0]
    np.testing.assert_allclose(made, kept ** np.arange(1, 6), atol=0.08)


def test_a_sharp_cycle_is_carried_on_from_a_wandering_level():
    rng, cells = np.random.default_rng(0), np.arange(624)
    cycle = 3.0 * (cells % 24 < 5)
    values = cycle + 0.03 * rng.normal(size=624).cumsum() + 0.3 * rng.normal(size=624)
    predictor = fitted(values[:600], 24, season=24)
    window = values[None, 600 - predictor.method.context() : 600]
    made = predictor.method.predict(predictor.weights, window, 24)[0]
    assert np.std(made - cycle[600:]) < 0.15

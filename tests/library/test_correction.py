import numpy as np
import pytest

from forerun_models import FitOptions, fit, make_strategy
from forerun_models.model.correction import Correction
from forerun_models.model.fitted import components_of
from signals import wave


def autoregressive(count):
    """A cycle that three lags cannot see."""
    values = np.random.default_rng(0).normal(size=count)
    for now in range(8, count):
        values[now] += 0.9 * values[now - 8]
    return values


@pytest.mark.parametrize("kind", ["residuals", "values"])
def test_the_closed_loop_is_the_papers(kind):
    """Section 5, written out for a primary that repeats the value two steps back."""
    rng, lags = np.random.default_rng(0), 11
    coefficients, window = rng.normal(0, 0.2, (lags + 1, 1)), rng.normal(size=lags + 2)
    values, residuals = list(window), list(window[2:] - window[:-2])
    for _ in range(20):
        past = (residuals if kind == "residuals" else values)[-lags:]
        residuals.append(np.dot(past, coefficients[:-1, 0]) + coefficients[-1, 0])
        values.append(values[-2] + residuals[-1])
    primary = make_strategy("seasonal_naive", params={"season": 2})
    forecast = Correction(kind, coefficients).predict(primary, {}, window[None], 20)
    np.testing.assert_allclose(forecast[0], values[-20:])


@pytest.mark.parametrize("strategy", ["linear", "iterated_mlp", "ekf_dmlp"])
def test_auto_corrects_a_model_that_leaves_a_pattern_in_its_residuals(strategy):
    short_sighted = make_strategy(strategy, params={"lags": 3})
    plain, chosen = (
        fit(short_sighted, autoregressive(2_000), 4, FitOptions(correction=kind))
        for kind in ("none", "auto")
    )
    assert (plain.correction, chosen.correction != "none") == ("none", True)
    assert chosen.metrics.mae < 0.7 * plain.metrics.mae


def test_auto_leaves_alone_a_model_that_misses_only_noise():
    assert fit(make_strategy("linear"), wave(2_000), 6).correction == "none"


def test_a_baseline_is_corrected_only_when_asked_by_name():
    values = wave(500, noise=0.01)
    plain = fit(make_strategy("naive"), values, 6)
    np.testing.assert_allclose(plain.forecast(values).values, values[-1])
    asked = fit(make_strategy("naive"), values, 6, FitOptions(correction="residuals"))
    assert asked.metrics.skill > 0.95


@pytest.mark.parametrize("period", [5, 20])
def test_a_lag_that_clearly_helps_is_not_shrunk(period):
    values = np.random.default_rng(0).normal(size=2_000)
    for now in range(period, len(values)):
        values[now] += 0.9 * values[now - period]
    short_sighted = make_strategy("linear", params={"lags": 2})
    model = fit(short_sighted, values, 1, FitOptions(correction="values"))
    by_lag = components_of(model).main_member.correction.coefficients[-2::-1, 0]
    assert by_lag[period - 1] == pytest.approx(0.9, abs=0.05)

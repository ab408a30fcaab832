"""The band's width follows what is known when the forecast is made."""

import numpy as np
import pytest

from forerun_models import Covariates, dump_model, fit, load_model, make_strategy
from forerun_models.paths.regression import SpreadRegression
from signals import wave


def test_the_regression_finds_the_predictor_that_scales_the_errors():
    rng = np.random.default_rng(0)
    predictors = rng.normal(size=(1_000, 4, 3))
    errors = np.exp(0.5 * predictors[:, :, 1]) * rng.laplace(size=(1_000, 4))
    assert SpreadRegression.fit(errors, predictors).table[3] == pytest.approx([0, 0.5, 0], abs=0.08)


@pytest.mark.parametrize("seed", range(5))
def test_predictors_that_say_nothing_give_no_regression(seed):
    rng = np.random.default_rng(seed)
    errors = np.arange(1, 5) * rng.laplace(size=(1_000, 4))
    # The first grows with the step as the errors do, which the stored errors already allow for.
    predictors = rng.normal(size=(1_000, 4, 3)) + np.arange(4)[:, None] * [1, 0, 0]
    assert SpreadRegression.fit(errors, predictors) is None


def test_a_covariate_widens_the_band_at_the_steps_where_it_brings_noise():
    rng = np.random.default_rng(1)
    wind = rng.uniform(0, 2, 1_503)
    wind[-3:] = 0.2, 1.8, 0.2
    values = wave(1_500, noise=0) + 0.1 * np.exp(wind[:-3]) * rng.normal(size=1_500)
    given = Covariates(future={"wind": wind})
    model = load_model(dump_model(fit(make_strategy("linear"), values, 3, covariates=given)))[0]
    made = model.forecast(values, covariates=given, quantiles=[0.1, 0.9]).quantiles
    widths = (made[0.9] - made[0.1])[0]
    assert widths[1] > 2.5 * max(widths[0], widths[2])


def test_the_lstms_band_is_wider_after_a_rise_that_brings_noise():
    rng, values = np.random.default_rng(0), np.zeros(2_000)
    for at in range(2, len(values)):
        values[at] = rng.normal() * (2 if values[at - 1] > values[at - 2] else 0.4)
    model = fit(make_strategy("mo_lstm", params={"lags": 4}), values[:1_500], 1)
    origins = np.arange(1_500, 1_999)
    made = model.forecast(values, origins=origins, quantiles=[0.1, 0.9]).quantiles
    widths, rose = (made[0.9] - made[0.1])[:, 0], values[origins] > values[origins - 1]
    assert widths[rose].mean() > 1.7 * widths[~rose].mean()


def test_a_fleets_lstm_gives_each_step_the_skew_that_it_has():
    rng = np.random.default_rng(0)
    signs = np.where(np.arange(1_200) % 8 < 4, 1, -1)
    fleet = {f"s{n}": signs * (5 + rng.exponential(1, 1_200)) for n in range(6)}
    model = fit(make_strategy("mo_lstm", params={"lags": 32}), fleet, 4)
    model, origins = load_model(dump_model(model))[0], np.arange(1_103, 1_199, 4)
    made = model.forecast(fleet["s0"], origins=origins, series="s0", quantiles=[0.1, 0.9])
    above, below = made.quantiles[0.9] - made.values, made.values - made.quantiles[0.1]
    # The far side of an exponential distribution is 2.7 times as long as the near one.
    ratios = np.log(above / below).mean(axis=1) * signs[origins + 1]
    assert ratios.min() > np.log(1.4)

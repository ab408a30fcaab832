"""The band's width follows what is known when the forecast is made."""

from types import SimpleNamespace

import numpy as np
import pytest

from forerun_models import Covariates, dump_model, fit, load_model, make_strategy
from forerun_models.paths.errors import Errors
from forerun_models.paths.regression import SpreadRegression
from forerun_models.paths.sources import MIRRORED_ERRORS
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


def coupled(stored, band, share=1.0, usual=True):
    """Paths of two steps around 0, without the band and with it."""
    band = np.broadcast_to(np.array(band, float)[:, None], (1, len(band), 2))
    parts = {"centre": np.zeros((1, 2)), "scale": np.ones((1, 2)), "steps": np.array([[1, 2]])}
    origins = SimpleNamespace(band=band, usual=np.array([usual]), **parts)
    each = (Errors(stored, own) for own in (0, share))
    return [errors.paths(origins, MIRRORED_ERRORS, 960, np.arange(2))[0] for errors in each]


NORMAL = Errors.of(np.random.default_rng(0).normal(size=(500, 2))).stored


def test_paths_take_a_networks_quantiles_and_keep_their_order_and_their_rare_errors():
    before, after = coupled(NORMAL, [-1, 0, 8])
    np.testing.assert_allclose(np.quantile(after[:, 1], [0.1, 0.5, 0.9]), [-1, 0, 8], atol=0.3)
    assert (np.diff(np.take_along_axis(after, before.argsort(axis=0), axis=0), axis=0) >= 0).all()
    np.testing.assert_allclose(after.max(axis=0) - 8, before.max(axis=0) - 1.28, atol=0.15)
    np.testing.assert_allclose(coupled(NORMAL, [-1, 0, 8], 0.5)[1], (before + after) / 2)


def test_errors_that_tie_go_to_the_median_and_an_unusual_origin_ignores_the_band():
    assert not coupled(np.zeros((50, 2)), [-1, 0, 8])[1].any()
    np.testing.assert_equal(*coupled(NORMAL, [-1, 0, 8], usual=False))

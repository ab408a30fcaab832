"""Series that break forecasters, each with its right answer, for every strategy that learns."""

from functools import cache

import numpy as np
import pytest

from forerun_models import STRATEGIES, FitOptions, fit, make_strategy
from signals import wave

# With no pretrained model, `pretrained` is `quick`.
LEARNERS = [name for name in STRATEGIES if "naive" not in name and name != "pretrained"]
pytestmark = pytest.mark.parametrize("strategy", LEARNERS)

# The costliest strategies train less on the hard series. On the clean cycle they use defaults.
SHORTENED = {
    "mo_lstm": {"layers": [16, 16], "epochs": 6},
    "boosted_trees": {"trees": 40},
    "deep_mlp": {"units": 32, "blocks": 1},
}


def shortened(strategy):
    return make_strategy(strategy, params=SHORTENED.get(strategy))


@cache
def on_a_clean_cycle(strategy):
    return fit(make_strategy(strategy), wave(600), 12)


def test_defaults_find_the_cycle_and_forecast_it_to_the_noise(strategy):
    model = on_a_clean_cycle(strategy)
    assert model.seasons == pytest.approx((24,), abs=0.01)
    assert np.abs(model.forecast(wave(600)).values[0] - wave(612, noise=0)[600:]).mean() < 0.15
    assert model.metrics.skill > 0.9


def test_a_stuck_sensor_is_forecast_at_its_value(strategy):
    model = fit(shortened(strategy), np.full(500, 7.0), 12)
    forecast = model.forecast(np.full(500, 7.0), quantiles=[0.01, 0.99])
    np.testing.assert_allclose([forecast.values, *forecast.quantiles.values()], 7.0, atol=1e-6)
    assert any("stuck" in warning for warning in model.warnings)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_steady_climb_goes_on_past_the_training_range(strategy, noise):
    line = 0.1 * np.arange(1_012)
    values = line + np.random.default_rng(0).normal(0, noise, len(line))
    model = fit(shortened(strategy), values[:500], 12)
    for end in (500, 1_000):
        np.testing.assert_allclose(
            model.forecast(values[:end]).values[0], line[end:][:12], atol=0.3
        )


@pytest.mark.parametrize("place", [100, 450, 499])
def test_one_spike_does_not_move_the_forecast(strategy, place):
    values = wave(500)
    values[place] = 1e6
    model = fit(shortened(strategy), values, 6)
    forecast = model.forecast(values, quantiles=[0.99])
    np.testing.assert_allclose(forecast.values[0], wave(506, noise=0)[500:], atol=0.6)
    assert forecast.quantiles[0.99].max() < 30
    assert any("spike" in warning for warning in model.warnings)


@pytest.mark.parametrize("places", [[-30, -20, -10, -1], [-20, -19, -18, -17, -16]])
def test_several_recent_spikes_do_not_move_the_forecast(strategy, places):
    values = wave(600)
    values[places] = 1e6
    forecast = on_a_clean_cycle(strategy).forecast(values)
    np.testing.assert_allclose(forecast.values[0], wave(612, noise=0)[600:], atol=1.5)


@pytest.mark.parametrize("jump", [-30, 1_000])
@pytest.mark.parametrize("since", [4, 24, 72, 400])
def test_a_lasting_jump_is_followed(strategy, jump, since):
    moved = wave(600) + jump * (np.arange(600) >= 600 - since)
    forecast = on_a_clean_cycle(strategy).forecast(moved)
    # The drift network allows that so new a jump will be undone.
    follows_drift = STRATEGIES[strategy].drift_paths != "never"
    most = max(2, 0.015 * jump) if follows_drift and since == 4 else 2
    np.testing.assert_allclose(forecast.values[0], wave(612, noise=0)[600:] + jump, atol=most)


def test_training_just_after_a_jump_forecasts_at_the_new_level(strategy):
    moved = wave(500) + 100 * (np.arange(500) >= 495)
    forecast = fit(shortened(strategy), moved, 12).forecast(moved)
    # `quick` scores so few origins that the jump among them moves its median a little more.
    most = 3 if strategy == "quick" else 2
    np.testing.assert_allclose(forecast.values[0], wave(512, noise=0)[500:] + 100, atol=most)


def test_half_the_points_missing(strategy):
    values = np.where(np.random.default_rng(1).random(1_000) < 0.5, np.nan, wave(1_000))
    forecast = fit(shortened(strategy), values, 12).forecast(values)
    assert np.abs(forecast.values[0] - wave(1_012, noise=0)[1_000:]).mean() < 0.6
    assert 0.3 < forecast.filled_share[0] < 0.7


def test_no_line_is_learned_through_a_long_gap(strategy):
    """Three days every ten minutes near 20, 27 days of nothing, then one hour near 80."""
    noise = np.random.default_rng(0).normal(0, 0.1, 438)
    values = np.concatenate([20 + noise[:432], np.full(27 * 144, np.nan), 80 + noise[432:]])
    model = fit(shortened(strategy), values, 12)
    np.testing.assert_allclose(model.forecast(values).values, 80, atol=1)
    assert any("long gap" in warning for warning in model.warnings)


def test_a_budget_that_is_already_spent_still_gives_a_sound_model(strategy):
    model = fit(shortened(strategy), wave(600), 12, FitOptions(time_budget=1e-9))
    assert model.metrics.skill > 0.8
    # `trend` has no training to cut short.
    assert any("time budget" in warning for warning in model.warnings) == (strategy != "trend")


def test_a_glitch_stays_out_of_the_input_after_the_readings_are_back(strategy):
    clean = wave(420)
    model, glitched = on_a_clean_cycle(strategy), clean.copy()
    glitched[410] += 20
    made = [model.forecast(values, origins=range(411, 420)).values for values in (clean, glitched)]
    assert np.abs(made[0] - made[1]).max() < 0.2

"""Quantiles, paths and crossings, on series whose right answers are known."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

from forerun_models import Limit, ParameterError, fit, make_strategy
from signals import wave

WALK = np.random.default_rng(0).normal(size=14_000).cumsum()
ORIGINS = np.arange(10_000, 13_900, 3)
TOO_ROUGH = pytest.mark.xfail(
    strict=True, reason="the network's first steps are too rough: see docs/drift.md"
)


@cache
def of_the_walk():
    return fit(make_strategy("naive"), WALK[:10_000], 8)


def width(model, history):
    bands = model.forecast(history, quantiles=[0.1, 0.9]).quantiles
    return (bands[0.9] - bands[0.1])[0]


@pytest.mark.parametrize("level", [0.02, 0.1, 0.35, 0.9, 0.995])
def test_each_level_covers_what_it_says_at_each_step_and_past_the_horizon(level):
    band = of_the_walk().forecast(WALK, 32, origins=ORIGINS, quantiles=[level]).quantiles[level]
    below = WALK[ORIGINS[:, None] + np.arange(1, 33)] <= band
    np.testing.assert_allclose(below.mean(axis=0), level, atol=0.17 * (level * (1 - level)) ** 0.5)


def test_levels_beyond_the_held_out_errors_keep_widening():
    levels = [0.99, 0.9999, 1 - 1e-9]
    bands = of_the_walk().forecast(np.zeros(1), quantiles=levels).quantiles
    assert (np.diff([bands[level][0] for level in levels], axis=0) > 0.5).all()


@pytest.mark.parametrize(("factor", "least", "most"), [(5, 3.5, 6), (0.2, 0.2, 0.45)])
def test_the_band_follows_a_change_of_noise(factor, least, most):
    model = fit(make_strategy("linear"), wave(2_000), 12)
    ratio = width(model, wave(600, noise=0.2 * factor)) / width(model, wave(600))
    assert least < ratio.mean() < most


def test_the_band_is_wider_in_the_noisy_part_of_the_cycle():
    noisy = np.arange(2_400) % 24 < 12
    values = wave(2_400) + noisy * np.random.default_rng(1).normal(0, 1, 2_400)
    widths = width(fit(make_strategy("linear"), values, 24), values)
    assert widths[2:10].mean() > 1.4 * widths[16:22].mean()


def test_one_sided_errors_give_a_one_sided_band():
    values = np.random.default_rng(0).exponential(size=3_000)
    made = fit(make_strategy("linear"), values, 4).forecast(values, quantiles=[0.05, 0.95])
    assert (made.quantiles[0.95] - made.values > 1.4 * (made.values - made.quantiles[0.05])).all()


def test_paths_have_the_quantiles_and_the_memory_of_their_series():
    made = of_the_walk().forecast(WALK, 24, quantiles=[0.1, 0.9], samples=4_000)
    paths = made.samples[0]
    for level, band in made.quantiles.items():
        np.testing.assert_allclose((paths < band).mean(axis=0), level, atol=0.03)
    noise = np.random.default_rng(0).normal(size=3_000)
    paths = fit(make_strategy("linear"), noise, 8).forecast(noise, samples=2_000).samples[0]
    assert abs(np.corrcoef(paths.T)[0, 1:]).max() < 0.2


@pytest.mark.parametrize("horizon", [8, pytest.param(24, marks=TOO_ROUGH)])
def test_steps_s_and_t_of_a_walk_correlate_as_the_root_of_s_over_t(horizon):
    paths = of_the_walk().forecast(WALK, horizon, samples=1_000).samples[0]
    exact = (4 / np.arange(5, horizon + 1)) ** 0.5
    np.testing.assert_allclose(np.corrcoef(paths.T)[3, 4:], exact, atol=0.12)


def test_asking_for_more_paths_leaves_the_first_as_they_were():
    few, many = (of_the_walk().forecast(WALK, 20, samples=n).samples for n in (3, 50))
    np.testing.assert_array_equal(few, many[:, :3])


@pytest.mark.parametrize("horizon", [8, pytest.param(30, marks=TOO_ROUGH)])
def test_a_walk_crosses_as_the_reflection_principle_says(horizon):
    """For whole steps the limit counts 0.583 deviations further off (Siegmund 1979)."""
    limits = [Limit(above=WALK[-1] + 3), Limit(below=WALK[-1] - 3)]
    exact = 2 * stats.norm.sf(3.583 / np.sqrt(np.arange(1, horizon + 1)))
    for crossing in of_the_walk().forecast(WALK, horizon, limits=limits).crossings:
        np.testing.assert_allclose(crossing.by_step[0], exact, atol=0.07)
        assert crossing.first_step(0.1)[0] == pytest.approx(np.argmax(exact >= 0.1) + 1, abs=1)
        assert crossing.first_step(0.9)[0] == 0


def test_many_independent_chances_add_up():
    noise = np.random.default_rng(0).normal(size=8_000)
    model = fit(make_strategy("linear"), noise[:6_000], 20)
    made = model.forecast(noise, origins=range(6_000, 8_000, 100), limits=[Limit(1.96, -1.96)])
    assert made.crossings[0].probability.mean() == pytest.approx(1 - 0.95**20, abs=0.1)


@pytest.mark.parametrize("newest", [np.arange(1, 9), [6, 12, 20], [30, 30]])
def test_a_runaway_opens_the_band(newest):
    calm = 20 + (wave(600) - 20) / 5
    made = fit(make_strategy("linear"), calm, 12).forecast(
        np.append(calm, np.add(20, newest)), limits=[Limit(above=24 + newest[-1])]
    )
    assert made.crossings[0].probability[0] > 0.15


def test_spikes_that_recur_count_towards_a_limit_and_a_lone_one_does_not():
    rng = np.random.default_rng(0)
    values = rng.normal(5, 0.1, 3_000) + 20 * (rng.random(3_000) < 0.015)
    values[100] = 1e6
    made = fit(make_strategy("linear"), values, 24).forecast(values, limits=[Limit(15), Limit(100)])
    assert [each.probability[0] for each in made.crossings] == [pytest.approx(0.3, abs=0.1), 0]


def test_rain_gets_its_odds_and_stays_above_zero():
    rng = np.random.default_rng(0)
    rain = rng.exponential(2, 5_000) * (rng.random(5_000) < 0.1)
    made = fit(make_strategy("linear"), rain[:3_000], 24).forecast(
        rain, origins=range(3_000, 5_000, 50), limits=[Limit(above=1), Limit(below=0)]
    )
    chance = 1 - (1 - 0.1 * np.exp(-0.5)) ** 24
    assert [c.probability.mean() for c in made.crossings] == [pytest.approx(chance, abs=0.15), 0]


def test_a_limit_outside_the_bounds_is_never_crossed():
    limit = Limit(below=WALK[-1] - 1.01)
    made = of_the_walk().forecast(WALK, limits=[limit], bounds=(WALK[-1] - 1, None))
    assert made.crossings[0].probability[0] == 0


@pytest.mark.parametrize("side", [1, -1])
def test_a_limit_on_a_bound_that_the_user_set_is_crossed_by_reaching_it(side):
    edge = WALK[-1] + side
    limits = [Limit(above=edge) if side > 0 else Limit(below=edge)]
    bounds = (None, edge) if side > 0 else (edge, None)
    free, bounded = (
        of_the_walk().forecast(WALK, limits=limits, bounds=b) for b in ((None,) * 2, bounds)
    )
    assert bounded.crossings[0].probability[0] == free.crossings[0].probability[0] > 0.4


def test_too_many_sampled_values_are_refused():
    with pytest.raises(ParameterError, match="Ask for fewer"):
        of_the_walk().forecast(WALK, 1_000, samples=1_001)

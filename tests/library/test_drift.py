"""Drift and wear: when a limit is reached, far past the trained horizon, and when it is not."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from forerun_models import (
    Case,
    Covariates,
    HistoryError,
    Kind,
    Limit,
    ParameterError,
    dump_model,
    fit,
    fit_quick,
    load_model,
    make_strategy,
    zero_shot_model,
)
from signals import counter, wave

LEVELS = (0.1, 0.5, 0.9)


def noise(count, size=1.0, seed=0):
    return np.random.default_rng(seed).normal(0, size, count)


def trained(values, horizon, strategy="quick", **more):
    return load_model(dump_model(fit(make_strategy(strategy), values, horizon, **more)))[0]


def crossing(model, values, horizon, **limit):
    return model.forecast(values, horizon, limits=[Limit(**limit)]).crossings[0]


def steps_left(model, values, horizon, **limit):
    found = crossing(model, values, horizon, **limit)
    return [int(found.first_step(level)[0]) or np.inf for level in LEVELS]


def tank(count, seed=0, curve=1.0):
    """Drains from 100 by 0.5 a step, and is refilled anywhere from 5 to 45. It ends nearly full."""
    rng = np.random.default_rng(seed)
    run = 100 - 100 * (np.arange(200) / 200) ** curve
    runs = [run[run > rng.uniform(5, 45)] for _ in range(count)]
    values = np.concatenate([*runs, run[:6]])
    return values + rng.normal(0, 0.1, len(values))


@pytest.mark.parametrize("strategy", ["trend", "quick"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_steady_drift_crosses_when_its_line_does_with_a_band_around_that(strategy, sign):
    values = sign * (0.1 * np.arange(300) + noise(300, 0.3))
    limit = {"above": 45} if sign > 0 else {"below": -45}
    soon, median, late = steps_left(trained(values, 24, strategy), values, 1_200, **limit)
    assert median == pytest.approx(150, rel=0.12)
    assert 40 < soon < 150 < late < 300


def test_bursts_do_not_bend_a_drift_and_its_paths_go_on_bursting():
    values = 0.01 * np.arange(600) + noise(600, 0.05)
    values[[40, 130, 175, 310, 420, 510, 570, 590]] += 50
    model = trained(values, 24, "trend")
    assert model.forecast(values, 300).values[0, -1] == pytest.approx(9, abs=1)
    assert crossing(model, values, 300, above=40).probability[0] > 0.5


def test_auto_races_trend_and_follows_a_drift_far_past_its_horizon():
    values = 0.1 * np.arange(60) + noise(60, 0.2)
    model = trained(values, 20, "auto")
    assert "trend" in [standing.strategy for standing in model.leaderboard]
    soon, _, late = steps_left(model, values, 240, above=12)
    assert 10 < soon < 60 < late < 150


def test_auto_gives_a_trend_with_no_slope_no_weight_beside_its_learners():
    model = fit(make_strategy("auto"), wave(240, noise=1), 6)
    assert [each.weight for each in model.leaderboard if each.strategy == "trend"] == [0]


def test_an_accelerating_drift_crosses_before_its_tangent_and_a_slowing_one_after_its_mean_line():
    life = np.arange(400) / 400
    faster, slower = np.expm1(3 * life) + noise(400, 0.05), life**0.5 + noise(400, 0.003)
    # The tangent would take 140 steps, and the curve itself 96.
    assert 60 < steps_left(trained(faster, 20), faster, 1_600, above=40)[1] < 125
    # The mean line would take 80 steps, and the curve itself 176.
    soon, median, late = steps_left(trained(slower, 20), slower, 1_600, above=1.2)
    assert median > 100
    assert soon < 176 < late


@cache
def flat_disk():
    values = 40 + noise(2_000, 0.05)
    return values, trained(values, 72)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_drift_that_began_after_training_is_followed(sign):
    flat, model = flat_disk()
    values = np.append(flat, 40 + sign * np.arange(1, 15) + noise(14, 0.05, 1))
    limit = Limit(above=90) if sign > 0 else Limit(below=-10)
    forecast = model.forecast(values, limits=[limit])
    assert forecast.crossings[0].probability[0] > 0.5
    assert forecast.values[0, 3] == pytest.approx(40 + sign * 18, abs=2)
    assert forecast.spikes[0] == 0


@pytest.mark.parametrize("since", [5, 40, 400])
@pytest.mark.parametrize("size", [0.3, 8])
def test_a_step_to_a_new_level_is_no_drift(since, size):
    flat, model = flat_disk()
    values = np.append(flat, 40 + size + noise(since, 0.05, 1))
    assert model.forecast(values, 1_000).values[0, -1] < 40 + 1.5 * size


@pytest.mark.parametrize("shape", ["noise", "wandering", "cycle", "switching"])
def test_a_steady_series_does_not_begin_to_drift(shape):
    assert np.mean([odds_of_straying(shape, seed) for seed in range(4)]) < 0.45


def odds_of_straying(shape, seed):
    """By half its range on either side, within four times its length."""
    values = {
        "noise": noise(500, seed=seed),
        "wandering": lfilter([1], [1, -0.9], noise(500, seed=seed)),
        "cycle": wave(500 + 40 * seed, period=170, seed=seed),
        "switching": np.repeat(noise(25, seed=seed) > 0, 20) + noise(500, 0.02, seed),
    }[shape]
    margin = np.ptp(values) / 2
    band = {"above": values.max() + margin, "below": values.min() - margin}
    forecast = fit_quick(values, 2_000).forecast(values, 2_000, limits=[Limit(**band)])
    assert np.abs(forecast.values - values.mean()).max() < 1.5 * margin
    return forecast.crossings[0].probability[0]


def test_a_cycle_goes_on_in_phase_on_top_of_a_drift():
    whole = wave(720) + 0.05 * np.arange(720)
    forecast = trained(whole[:480], 24, "trend").forecast(whole[:480], 240).values[0]
    assert np.abs(forecast - whole[480:]).mean() < 1.5
    assert np.corrcoef(np.diff(forecast[-49:]), np.diff(whole[-49:]))[0, 1] > 0.9


@pytest.mark.parametrize("strategy", ["trend", "quick"])
@pytest.mark.parametrize(("curve", "due"), [(1, 85), (2, 129)])
def test_a_refilled_tank_drains_as_it_always_has_and_is_refilled_again(strategy, curve, due):
    values = tank(11, curve=curve)
    model = trained(values, 180, strategy)
    assert steps_left(model, values, 180, below=55)[1] == pytest.approx(due, rel=0.1)
    paths = model.forecast(values, 600, samples=100).samples[0]
    assert (paths[:, 250:].max(axis=1) > 90).mean() > 0.7
    assert (paths.min(axis=1) < 0).mean() < 0.1


@pytest.mark.xfail(strict=True, reason="the network expects the usual pace: see docs/drift.md")
def test_a_tank_that_drains_faster_than_ever_crosses_sooner():
    usual = tank(11)
    values = np.append(usual[:-6], 100 - 1.5 * np.arange(15))
    assert steps_left(trained(usual, 60, "trend"), values, 180, below=55)[1] == pytest.approx(
        16, abs=5
    )


def test_a_tank_below_every_earlier_refill_may_well_run_empty():
    usual = tank(11)
    values = np.append(usual[:-6], 100 - 0.5 * np.arange(196))
    assert crossing(trained(usual, 60, "trend"), values, 30, below=0).probability[0] > 0.5


def test_a_counters_drift_paths_never_fall_and_keep_its_rate():
    totals = counter(400, resets=(150,))
    model = trained(totals, 20, kind=Kind(name="counter"))
    forecast = model.forecast(totals, 200, samples=100)
    assert (np.diff(forecast.samples[0]) >= 0).all()
    assert forecast.values[0, -1] - totals[-1] == pytest.approx(200 * 50, rel=0.2)


def test_a_steady_meter_is_not_expected_to_double_its_use():
    totals = np.random.default_rng(0).gamma(3, 1 / 3, 1_200).cumsum()
    model = trained(totals, 24, kind=Kind(name="counter"))
    assert crossing(model, totals, 300, above=totals[-1] + 600).probability[0] < 0.02


def test_gaps_and_a_spike_do_not_hide_a_drift():
    values = 0.1 * np.arange(400) + noise(400, 0.3)
    values[100:180], values[::7], values[350] = np.nan, np.nan, 1e6
    assert steps_left(trained(values, 24), values, 800, above=55)[1] == pytest.approx(150, rel=0.25)


def test_drift_paths_are_the_same_for_any_horizon_and_any_number_of_samples():
    values = 0.1 * np.arange(300) + noise(300, 0.3)
    model = trained(values, 24)
    long = model.forecast(values, 500, samples=700).samples[0]
    for horizon in (5, 24, 100):
        short = model.forecast(values, horizon, samples=10).samples[0]
        np.testing.assert_allclose(short, long[:10, :horizon])


def test_a_plan_for_a_covariate_is_not_overruled_by_a_drift():
    load = np.append(np.linspace(0, 20, 300) + noise(300, seed=1), np.full(100, 20))
    values, given = 3 * load[:300] + noise(300, 0.1), Covariates(future={"load": load})
    forecast = trained(values, 10, covariates=given).forecast(values, 100, covariates=given)
    # The drift alone would reach 80.
    assert forecast.values[0, -1] == pytest.approx(60, abs=5)


@pytest.mark.parametrize("strategy", ["naive", "linear"])
def test_a_strategys_band_goes_on_past_its_horizon_as_wide_as_its_own_errors(strategy):
    values = wave(480)
    bands = trained(values, 12, strategy).forecast(values, 24, quantiles=[0.1, 0.9]).quantiles
    widths = (bands[0.9] - bands[0.1])[0]
    assert 0.5 < widths[18:].mean() / widths[11] < 2


@pytest.mark.parametrize("count", [10, 13, 25])
def test_a_quick_fit_works_from_ten_readings_for_any_horizon(count):
    values = np.arange(count) + noise(count, 0.2)
    soon, median, _ = steps_left(fit_quick(values, 10_000), values, 10 * count, above=2 * count)
    assert soon < count
    assert 0.9 * count < median < 2 * count


def test_a_zero_shot_model_follows_a_drift_and_a_cycle_and_claims_no_score():
    whole = wave(720) + 0.05 * np.arange(720)
    model = load_model(dump_model(zero_shot_model(whole[:480], 240)))[0]
    assert np.abs(model.forecast(whole[:480], 240).values[0] - whole[480:]).mean() < 1.5
    assert (model.metrics.origins, model.metrics.skill, model.profile().mae) == (0, None, None)


@pytest.mark.parametrize("kind", ["counter", "angle"])
def test_a_zero_shot_model_reads_each_kind(kind):
    values = counter(200) if kind == "counter" else (noise(200, 5) % 360)
    made = zero_shot_model(values, 20, kind=Kind(name=kind)).forecast(values, 20).values[0]
    if kind == "counter":
        assert made[-1] - values[-1] == pytest.approx(20 * 50, rel=0.2)
    else:
        assert np.minimum(made, 360 - made).max() < 10


def test_a_quick_fit_says_how_many_readings_it_needs():
    with pytest.raises(HistoryError, match="at least 10 readings, and there are 9"):
        fit_quick(np.append(np.arange(9), np.nan), 5)


def test_a_quick_fit_reads_only_the_newest_steps():
    values = wave(6_500)
    changed = np.append(np.full(500, 1e3), values[500:])
    assert dump_model(fit_quick(values, 6)) == dump_model(fit_quick(changed, 6))


def odds_on_readings(readings, limit, with_extremes=True):
    """`readings` is (steps, readings in a step)."""
    means = readings.mean(axis=1)
    extremes = (readings.min(axis=1), readings.max(axis=1)) if with_extremes else None
    forecast = fit_quick(means, 48).forecast_many(
        [Case(means, extremes=extremes)], 48, limits=[limit]
    )
    return forecast.crossings[0].probability[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_with_extremes_a_limit_concerns_the_readings_and_not_their_means(sign):
    readings = noise(480 * 30).reshape(480, 30)
    readings[3::24, 7] += 20 * sign
    limit = Limit(above=15) if sign > 0 else Limit(below=-15)
    assert odds_on_readings(readings, limit) > 0.9
    assert odds_on_readings(readings, limit, with_extremes=False) < 0.05


def test_a_machine_that_switches_within_steps_does_not_pass_its_full_load():
    on = np.repeat(noise(720) > 0, 20).reshape(480, 30)
    readings = 50 * on + noise(on.size, 0.5).reshape(on.shape)
    assert odds_on_readings(readings, Limit(above=75)) < 0.2
    assert odds_on_readings(readings, Limit(above=45)) > 0.9


def test_extremes_of_another_length_are_refused():
    with pytest.raises(ParameterError, match="as long as the history"):
        flat_disk()[1].forecast_many([Case(np.ones(5), extremes=(np.ones(4), np.ones(5)))])

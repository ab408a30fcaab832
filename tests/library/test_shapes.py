"""The odds on shapes that are not smooth: nightly peaks, sunshine, on and off, ceilings, rain."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from forerun_models import (
    Covariates,
    FitOptions,
    Limit,
    dump_model,
    fit,
    load_model,
    make_strategy,
)
from forerun_models.base.arrays import following
from forerun_models.paths.sources import PATHS
from signals import wave


def trained(values, horizon, strategy="linear", per_day=None, **more):
    options = FitOptions(periods=(per_day, 7 * per_day) if per_day else ())
    return load_model(dump_model(fit(make_strategy(strategy), values, horizon, options, **more)))[0]


def odds(model, values, origins=None, **limit):
    return model.forecast(values, origins=origins, limits=[Limit(**limit)]).crossings[0].probability


def sunshine(days, seed):
    """48 readings a day, which are 0 from 18:00 to 06:00. Each day has its own cloud."""
    rng = np.random.default_rng(seed)
    clear = np.maximum(-np.cos(2 * np.pi * np.arange(48) / 48), 0).round(9)
    cloud = rng.uniform(0.15, 1, (days, 1)) * rng.uniform(0.9, 1, (days, 48))
    return (3_000 * clear * cloud).ravel()


@cache
def compressor():
    rng = np.random.default_rng(0)
    lengths = np.column_stack([rng.integers(8, 13, 120), rng.integers(16, 27, 120)]).ravel()
    values = np.repeat(np.resize([90.0, 2.0], len(lengths)), lengths)
    values += rng.normal(0, 0.3, len(values))
    return values, trained(values[:3_000], 60)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sign", [1, -1])
def test_a_nightly_job_is_sure_by_night_and_impossible_by_day(seed, sign):
    rng = np.random.default_rng(seed)
    days = rng.normal(10, 1, (32, 72))
    days[np.arange(32), 9 + rng.integers(-2, 3, 32)] += 50
    values, limit = sign * days.ravel(), {"above": 50} if sign > 0 else {"below": -50}
    model, midnights = trained(values[: 28 * 72], 30, per_day=72), 72 * np.arange(28, 31)
    assert odds(model, values, midnights - 6, **limit).mean() > 0.8
    assert odds(model, values, midnights + 24, **limit).mean() < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_clouds_make_the_day_uncertain_and_not_the_night(seed):
    values = sunshine(44, seed)
    model, midnights = trained(values[: 40 * 48], 16, per_day=48), 48 * np.arange(40, 44)
    assert odds(model, values, midnights - 8, above=150).mean() <= 0.02
    bands = model.forecast(values, origins=midnights + 8, quantiles=[0.1, 0.9]).quantiles
    assert (bands[0.9] - bands[0.1])[:, -1].mean() > 1_200
    assert bands[0.1].min() >= 0


def test_an_inverter_that_is_silent_at_night_has_a_daily_cycle_and_a_noon():
    values = sunshine(40, 0)[13:]
    values[values == 0] = np.nan
    model, dawns = trained(values[: 32 * 48], 16, per_day=48), 48 * np.arange(32, 40)
    made = model.forecast(values, origins=dawns)
    assert model.seasons == (48,)
    assert made.filled_share.max() < 0.2
    assert made.values[:, 10].mean() == pytest.approx(values[dawns + 11].mean(), rel=0.3)


def test_a_compressor_is_on_or_off_and_never_between_or_beyond():
    values, model = compressor()
    paths = model.forecast(values, origins=range(3_000, 3_500, 25), samples=200).samples
    assert (np.minimum(abs(paths - 90), abs(paths - 2)) < 5).mean() > 0.95
    assert odds(model, values, range(3_000, 3_500, 25), above=80).min() > 0.95
    assert odds(model, values, range(3_000, 3_500, 25), above=100).mean() < 0.02


def test_the_time_of_the_next_start_depends_on_the_time_since_the_last_stop():
    values, model = compressor()
    stops = 3_001 + np.flatnonzero(np.diff(values[3_000:3_500]) < -50)
    for since, due in ((0, 21), (12, 9)):
        made = model.forecast(values, origins=stops + since, limits=[Limit(above=50)])
        assert made.crossings[0].first_step(0.5).mean() == pytest.approx(due, abs=2.5)


@pytest.mark.parametrize("horizon", [60, 200])
@pytest.mark.parametrize("factor", [0.5, 10])
def test_a_widening_widens_the_band_of_analogues_and_of_the_network_as_much(horizon, factor):
    values, model = compressor()
    plain, wide = (
        model.forecast(values, horizon, quantiles=[0.1, 0.9], widening=each) for each in (1, factor)
    )
    np.testing.assert_array_equal(wide.values, plain.values)
    for before, after in zip(plain.quantiles.values(), wide.quantiles.values(), strict=True):
        np.testing.assert_allclose(after - wide.values, factor * (before - plain.values), atol=1e-9)


def test_a_widening_leaves_rare_spikes_about_as_high_as_they_were():
    rng = np.random.default_rng(0)
    values = rng.normal(5, 0.1, 3_000) + 20 * (rng.random(3_000) < 0.02)
    model = trained(values, 24)
    plain, wide = (model.forecast(values, samples=200, widening=w).samples.max() for w in (1, 2))
    assert 20 < plain < wide < plain + 1


def test_quantiles_and_odds_are_those_of_the_samples():
    values, model = compressor()
    made = model.forecast(
        values, 90, quantiles=[0.9], samples=PATHS, limits=[Limit(above=91)], widening=1.1
    )
    paths = made.samples[0]
    exact = np.maximum(np.quantile(paths, 0.9, axis=0, method="hazen"), made.values[0])
    np.testing.assert_allclose(made.quantiles[0.9][0], exact)
    np.testing.assert_allclose(made.crossings[0].by_step[0], Limit(above=91).chance_by_step(paths))


def test_no_reading_after_an_origin_reaches_its_paths():
    values, model = compressor()
    whole, cut = (model.forecast(v, origins=[3_100], samples=50) for v in (values, values[:3_101]))
    np.testing.assert_array_equal(whole.samples, cut.samples)


def test_history_before_the_context_changes_no_path():
    values, model = compressor()
    whole, cut = (model.forecast(v, samples=50) for v in (values, values[-model.context :]))
    assert model.context < len(values)
    np.testing.assert_allclose(whole.samples, cut.samples, atol=1e-9)


def test_a_short_history_does_not_widen_the_band():
    model = trained(wave(2_000), 12)
    bands = model.forecast(wave(2_000), origins=[599, 1_999], quantiles=[0.1, 0.9]).quantiles
    assert (bands[0.9] - bands[0.1]).mean(axis=1) == pytest.approx(2.56 * 0.2, rel=0.15)


def test_a_level_that_was_never_seen_is_followed_and_not_pulled_back():
    values, model = compressor()
    made = model.forecast(np.append(values, np.full(40, 400.0)), limits=[Limit(above=300)])
    assert made.crossings[0].probability[0] > 0.5


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bound_that_readings_rest_on_is_not_passed_until_they_pass_it(sign):
    values = sign * np.minimum(wave(1_200, noise=1), 23)
    model, side = trained(values, 24), "above" if sign > 0 else "below"
    assert odds(model, values, **{side: sign * 23}) == 0
    assert odds(model, values, **{side: sign * 22.9}) > 0.9
    freed = np.append(values, sign * wave(48, noise=1))
    assert odds(model, freed, **{side: sign * 23}) > 0.15


def test_the_odds_of_rain_depend_on_whether_it_is_raining():
    rng = np.random.default_rng(0)
    spells = np.column_stack([rng.geometric(0.03, 170), rng.geometric(0.2, 170)]).ravel()
    wet = np.repeat(np.resize([False, True], len(spells)), spells)
    rain = wet * (0.3 + rng.exponential(1, len(wet)))
    model, later = trained(rain[:4_500], 2), np.arange(4_500, 5_300, 5)
    chances = odds(model, rain, later, above=0.1)
    assert chances[wet[later]].mean() == pytest.approx(0.8, abs=0.12)
    assert chances[~wet[later]].mean() == pytest.approx(0.06, abs=0.05)


@pytest.mark.parametrize("memory", [0, 0.8])
def test_steady_noise_stays_steady_past_the_trained_horizon(memory):
    noise = lfilter(
        [(1 - memory**2) ** 0.5], [1, -memory], np.random.default_rng(0).normal(size=3_000)
    )
    made = trained(noise, 10).forecast(noise, 400, quantiles=[0.1, 0.9], limits=[Limit(above=6)])
    assert (made.quantiles[0.9] - made.quantiles[0.1])[0, -50:].mean() == pytest.approx(
        2.56, rel=0.25
    )
    assert made.crossings[0].probability[0] < 0.03


def test_white_noise_has_skill_over_the_last_reading_and_none_over_the_mean():
    metrics = trained(np.random.default_rng(0).normal(size=3_000), 6).metrics
    assert metrics.skill == pytest.approx(1 - 0.5**0.5, abs=0.04)
    assert (metrics.baseline, metrics.baseline_skill) == ("mean", pytest.approx(0, abs=0.02))


def test_a_plain_cycle_is_judged_against_its_last_cycle():
    metrics = trained(wave(1_500), 12).metrics
    assert metrics.skill > 0.9
    assert (metrics.baseline, metrics.baseline_skill) == (
        "last_cycle",
        pytest.approx(0.27, abs=0.07),
    )


def test_spikes_count_in_the_reported_error():
    calm = wave(1_000)
    spiky = calm.copy()
    spiky[[870, 931]] += 1_000
    plain, marred = (
        fit(make_strategy("linear"), values, 4, FitOptions(correction="none")).metrics.mae
        for values in (calm, spiky)
    )
    # Two spikes of 1,000 in 200 held-out readings add 10 to the mean error.
    assert marred - plain == pytest.approx(10, rel=0.1)


def office(times, shut=()):
    days, hours = times.astype("datetime64[D]"), times.astype("datetime64[h]").astype(int) % 24
    is_open = np.is_busday(days, holidays=list(shut)) & (hours >= 7) & (hours < 17)
    return 10 + 60 * is_open + np.random.default_rng(0).normal(0, 1, len(times))


HOURS = np.datetime64("2026-01-05T00") + np.arange(24 * 66)


def test_one_odd_day_is_not_repeated_a_week_later():
    values, clock = office(HOURS, ["2026-03-04"]), Covariates(local_times=HOURS, calendar="auto")
    model = trained(values[:-24], 24, per_day=24, covariates=clock)
    made = model.forecast(values[:-24], covariates=clock)
    assert made.values[0, 12] == pytest.approx(70, abs=10)


def test_a_holiday_is_forecast_as_a_day_off():
    shut = np.array(["2026-03-11"], "datetime64[D]")
    values, clock = (
        office(HOURS, shut),
        Covariates(local_times=HOURS, calendar="auto", holidays=shut),
    )
    model = trained(values[:-24], 24, per_day=24, covariates=clock)
    made = model.forecast(values[:-24], covariates=clock, limits=[Limit(above=50)])
    assert made.values[0, 12] == pytest.approx(10, abs=10)
    assert made.crossings[0].probability[0] < 0.1


def test_a_calendar_that_was_only_tried_is_dropped_on_noise_and_never_required():
    clock = Covariates(local_times=HOURS, calendar="auto")
    noise = np.random.default_rng(0).normal(size=len(HOURS))
    model = trained(noise, 24, per_day=24, covariates=clock)
    timed, untimed = (model.forecast(noise[:-24], covariates=given) for given in (clock, None))
    np.testing.assert_array_equal(timed.values, untimed.values)
    model = trained(office(HOURS), 24, per_day=24, covariates=clock)
    assert model.uses_calendar
    # With no times, each origin finds its own place in the week: here on every day of one.
    values, origins = office(HOURS), np.arange(1_300, 1_500, 19)
    timed = model.forecast(values, origins=origins, covariates=clock).values
    np.testing.assert_allclose(model.forecast(values, origins=origins).values, timed, atol=1e-6)
    np.testing.assert_allclose(model.forecast(values[701:1_301]).values, timed[:1], atol=0.5)
    assert abs(timed - following(values, origins, 24)).max() < 5


def test_a_calendar_that_was_only_tried_must_help_beside_a_signal_too():
    load = np.random.default_rng(1).normal(size=len(HOURS))
    for values, helps in ((office(HOURS), True), (wave(len(HOURS), period=17), False)):
        given = Covariates(future={"load": load}, local_times=HOURS, calendar="auto")
        model = trained(values + 3 * load, 12, per_day=24, covariates=given)
        assert model.uses_calendar == helps

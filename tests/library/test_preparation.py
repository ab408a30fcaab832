"""Seasons, gaps, spikes and wavelet bands."""

import numpy as np
import pytest
import pywt

from forerun_models.learning.pooling import pool, pool_edges, pooled_windows
from forerun_models.series.examples import Examples
from forerun_models.series.gaps import fill_gaps
from forerun_models.series.outliers import level_shifts, training_shifts, training_spikes
from forerun_models.series.seasons import find_season
from forerun_models.strategies.garcia_pedrero.wavelets import edge_filters
from signals import wave

NAN = np.nan


@pytest.mark.parametrize("period", [2, 4, 7, 12, 24, 37, 96])
@pytest.mark.parametrize("trend", [0, 0.05])
def test_a_cycle_is_found_through_noise_trend_and_gaps(period, trend):
    cells, rng = np.arange(1_500), np.random.default_rng(period)
    values = 5 * np.cos(2 * np.pi * cells / period) + trend * cells + rng.normal(size=1_500)
    assert find_season(np.where(rng.random(1_500) < 0.2, np.nan, values)) == period


@pytest.mark.parametrize("seed", range(10))
def test_a_pattern_with_strong_harmonics_gets_its_whole_period(seed):
    rng = np.random.default_rng(seed)
    assert find_season(np.tile(rng.normal(size=12), 30) + rng.normal(0, 0.1, 360)) == 12


@pytest.mark.parametrize("seed", range(10))
def test_noise_and_random_walks_have_no_cycle(seed):
    noise = np.random.default_rng(seed).normal(size=2_000)
    assert [find_season(v) for v in (noise, noise.cumsum(), np.arange(99.0), np.ones(99))] == [
        1
    ] * 4


def test_a_calendar_period_is_used_only_when_the_data_is_near_it():
    assert find_season(wave(9_000, period=1_440, noise=3), periods=(60, 1_440)) == 1_440
    assert find_season(wave(900, period=17), periods=(24, 168)) == 17


def test_a_short_gap_gets_a_line_and_a_long_one_does_not():
    np.testing.assert_array_equal(fill_gaps(np.array([1, NAN, NAN, 4]), 2, 1), [1, 2, 3, 4])
    np.testing.assert_array_equal(fill_gaps(np.array([1, NAN, NAN, NAN, 9]), 2, 1), [9] * 5)


def test_a_gap_of_most_of_a_season_follows_the_season():
    values = wave(96, noise=0)
    gappy = np.where((np.arange(96) > 50) & (np.arange(96) < 70), np.nan, values)
    np.testing.assert_allclose(fill_gaps(gappy, 24, 24), values)


def test_two_and_a_half_clean_cycles_are_enough():
    assert find_season(wave(60, noise=0.05)) == 24


@pytest.mark.parametrize("places", [[50, 51, 200], [100, 250, 400, 550, 700, 990], range(300, 312)])
def test_spikes_are_found_alone_in_numbers_and_in_bursts(places):
    values = wave(1_000)
    values[places] = 1e6
    assert np.flatnonzero(training_spikes(values)).tolist() == list(places)


def test_regular_pulses_and_rain_are_no_spikes_but_a_glitch_among_them_is():
    pulses, rain = 1 + np.random.default_rng(0).normal(0, 0.02, 4_000), np.zeros(1_000)
    pulses[144::288], rain[[40, 41, 300, 450, 910]] = 50, [2, 5, 1, 9, 3]
    for values in (pulses, rain):
        assert not training_spikes(values).any()
        values[500] = 1e6
        assert np.flatnonzero(training_spikes(values)).tolist() == [500]


def test_only_a_lasting_and_rare_jump_is_a_change_of_level():
    cells = np.arange(1_000)
    np.testing.assert_allclose(
        training_shifts(wave(1_000) + 100 * (cells >= 700)), 100 * (cells < 700), atol=2
    )
    assert not training_shifts(wave(1_000) + 100 * (cells % 200 < 100)).any()
    assert not level_shifts(cells % 600.0, 50).any()
    assert not level_shifts(
        wave(1_000) + 100 * (cells >= 700) * 0.9 ** np.abs(cells - 700), 50
    ).any()


def test_each_band_is_the_last_sample_of_decomposing_the_past_alone():
    past = wave(160)
    coefficients, expected = pywt.wavedec(past, "db10", level=3), []
    for band in range(4):
        only = [c * (index == band) for index, c in enumerate(coefficients)]
        expected.append(pywt.waverec(only, "db10")[159])
    bands = edge_filters("db10", 3, 160) @ past
    np.testing.assert_allclose(bands, expected, atol=1e-10)
    assert bands.sum() == pytest.approx(past[-1])


@pytest.mark.parametrize("lags", [1, 7, 128, 131, 700])
def test_windows_pooled_from_moving_means_equal_those_pooled_one_by_one(lags):
    values = np.random.default_rng(0).normal(size=2_000)
    values[900:950] = np.nan
    data, edges = Examples.build(values, 4, 1, 1.0), pool_edges(lags)
    origins = data.origins(1)
    expected = pool(data.windows(origins, lags), edges)
    np.testing.assert_allclose(pooled_windows(data, origins, edges), expected, atol=1e-12)

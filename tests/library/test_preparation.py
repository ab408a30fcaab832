"""Seasons, gaps, spikes and wavelet bands."""

import numpy as np
import pytest
import pywt

from forerun_models.cleaning import fill_gaps, find_spikes
from forerun_models.learning.wavelets import edge_filters
from forerun_models.seasons import find_season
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


def test_spikes_are_brief_and_rare():
    values = wave(400)
    values[[50, 51, 200]], values[300:310] = -1e6, 1e6
    assert not find_spikes(np.tile([0.0] * 19 + [50.0], 20)).any()
    assert not find_spikes(values)[300:310].any()
    assert np.flatnonzero(find_spikes(values[:300])).tolist() == [50, 51, 200]


def test_each_band_is_the_last_sample_of_decomposing_the_past_alone():
    past = wave(160)
    coefficients, expected = pywt.wavedec(past, "db10", level=3), []
    for band in range(4):
        only = [c * (index == band) for index, c in enumerate(coefficients)]
        expected.append(pywt.waverec(only, "db10")[159])
    bands = edge_filters("db10", 3, 160) @ past
    np.testing.assert_allclose(bands, expected, atol=1e-10)
    assert bands.sum() == pytest.approx(past[-1])

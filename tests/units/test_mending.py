"""Error codes, changes of unit, freezes and new moves, and the sound series that resemble them."""

import numpy as np
import pytest

from forerun.series.grid import resample
from forerun.series.interpretation.faults.mending import mend
from forerun.series.interpretation.new_moves import new_move_warnings
from forerun.series.steps import Step
from signals import counter, wave

AT = np.arange(600)
NOISE = np.random.default_rng(0).normal(size=600)
BURSTS = [100, 101, 250, 400, 530]


def mended(values, bounds=(None, None)):
    return mend("s", False, np.arange(len(values)), np.asarray(values, float), bounds)


def with_values(values, places, put):
    changed = values.copy()
    changed[places] = put
    return changed


def moves(values, times=AT, step=1):
    return new_move_warnings(resample(times, values, Step("samples", step), None), values)


@pytest.mark.parametrize("code", [65_535, 6_553.5, -32_768, 9_999, -999.9, -127, 255, 9.9e37])
def test_a_code_that_recurs_is_left_out_with_a_warning(code):
    made = mended(with_values(wave(600), BURSTS, code))
    assert np.array_equal(made.values, np.delete(wave(600), BURSTS))
    assert made.codes == (code,)
    assert "the newest at 530" in made.warnings[0]


def test_two_codes_are_told_apart_and_one_that_still_lasts_is_left_out():
    values = with_values(with_values(wave(600), BURSTS, -999), slice(300, None), 65_535)
    assert (sorted(mended(values).codes), mended(values).times[-1]) == ([-999, 65_535], 299)


def test_a_bound_decides_what_may_be_a_code():
    assert mended(with_values(wave(600), BURSTS, 850), (None, 125)).codes == (850,)
    assert mended(with_values(wave(600), BURSTS, 255), (0, 255)).codes == ()


@pytest.mark.parametrize(
    ("factor", "offset"), [(1e-3, 0), (1e3, 0), (100, 0), (2**-20, 0), (1 / 60, 0), (1.8, 32)]
)
def test_readings_before_a_change_of_unit_are_converted(factor, offset):
    true = wave(600, period=96, noise=0.05) * factor + offset
    made = mended(with_values(true, slice(450), (true[:450] - offset) / factor))
    assert made.values == pytest.approx(true)
    assert "changed at 450" in made.warnings[0]


@pytest.mark.parametrize("way", [1, -1], ids=["a meter", "a tank"])
@pytest.mark.parametrize("end", [400, 599])
def test_a_catch_up_is_spread_over_its_freeze(way, end):
    true = 50_000 + way * counter(600)
    made = mended(with_values(true, slice(end - 40, end), true[end - 41]))
    assert np.abs(made.values - true).max() < 150
    assert f"froze at {end - 41} and caught up in one jump at {end}" in made.warnings[0]


SOUND = {
    "one wild reading": with_values(wave(600), 300, 65_535),
    "bursts of varying size": with_values(wave(600), BURSTS, 65_000 + 200 * NOISE[:5]),
    "bursts to a round ceiling": with_values(wave(600), BURSTS, 100),
    "a converter that saturates": np.minimum(700 + 400 * np.sin(AT / 9), 1_023),
    "a lamp": np.where(AT % 50 < 25, 255, 10 + NOISE),
    "on and off": np.where(AT % 200 < 100, 900, 0.9) * (1 + NOISE / 100),
    "a tenfold copy": np.where(AT < 400, 8, 80) + NOISE / 50,
    "a counter's restart": counter(600, resets=(400,)),
    "a meter that stood still": np.cumsum(with_values(50 + NOISE, slice(300, 340), 0)),
    "a meter that is sent in batches": counter(60).repeat(10),
    "a huge range": with_values(wave(600), [5, 6, 7, 8], [1.7e308, -1.7e308, 1e308, -1e308]),
}


@pytest.mark.parametrize("values", SOUND.values(), ids=SOUND)
def test_a_sound_series_is_left_as_it_is(values):
    made = mended(values)
    assert (made.warnings, np.array_equal(made.values, values)) == ((), True)


@pytest.mark.parametrize(("way", "word"), [(1, "rose"), (-1, "fell")])
@pytest.mark.parametrize("count", [1, 3, 8])
def test_a_move_in_the_last_few_readings_is_too_new_to_judge(way, word, count):
    [warning] = moves(50 + NOISE / 10 + way * 2 * (AT - 599 + count).clip(0))
    assert f"{word} by" in warning
    assert f"from {600 - count} on" in warning


def test_a_move_inside_the_newest_step_is_seen_among_the_readings():
    [warning] = moves((50 + NOISE / 10 + 2 * (AT - 590).clip(0))[:593], AT[:593], step=10)
    assert "from 591 on" in warning


def test_an_old_a_usual_or_a_returning_move_and_one_across_a_gap_are_not_new():
    flat, later = 50 + NOISE / 10, np.where(AT < 597, AT, AT + 500)
    assert moves(flat + 2 * (AT - 570).clip(0)) == []
    assert moves(flat + 30 * (AT % 60 > 56)) == []
    assert moves(with_values(flat, slice(590, 596), 0)) == []
    assert moves(flat + later / 10, later) == []
    assert moves(np.floor(AT / 299.5)) == []

"""Simulated instruments: the kind that each is taken for, and its values on a grid."""

import math

import numpy as np
import pytest

from forerun.base.times import DAY, HOUR, MINUTE, SECOND, format_stamp, parse_bound
from forerun.series.grid import resample
from forerun.series.interpretation.kinds import infer_kind
from forerun.series.steps import parse_step
from forerun_models import Kind
from signals import counter, kettle, vane, wave

NEW_YEAR = parse_bound("2026-01-01T00:00:00Z", True, "")
COUNTER, HELD, ANGLE = (Kind(name=name) for name in ("counter", "held", "angle"))
N = 2_000
STEPS = np.arange(N)


def at_random(rng, count=N, mean=600):
    return rng.exponential(mean, count).cumsum()


def on_change(values, deadband, heartbeat=math.inf):
    """What is sent of values that are polled each minute."""
    sent = [0]
    for minute, value in enumerate(values):
        if abs(value - values[sent[-1]]) >= deadband or minute - sent[-1] >= heartbeat:
            sent.append(minute)
    return 60 * np.array(sent), values[sent]


def only(kept, values, seconds=900):
    return seconds * np.flatnonzero(kept), values[kept]


def spells(rng, count, on, off):
    """True and false by turns, for random lengths with these means."""
    lengths = 1 + rng.exponential([on, off], (count, 2)).astype(int).ravel()
    return np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)[:count]


def washing(rng):
    starts = DAY / SECOND * (np.arange(30) + rng.uniform(0, 0.9, 30))
    power = np.append(rng.uniform(50, 2_000, (30, 99)), np.zeros((30, 1)), axis=1)
    return (starts[:, None] + 30 * np.arange(100)).ravel(), power.ravel()


def solar(rng):
    power = np.sin(2 * np.pi * (STEPS / 96 - 0.25)).clip(0) ** 1.5 * rng.uniform(2e3, 4e3, N)
    return only(power > 1, power)


def disk(rng):
    used = rng.exponential(1, N)
    used[rng.choice(N, 6)] -= 150
    return 900 + used.cumsum()


def polled_at_random(rng, decimals=9):
    seconds = at_random(rng)
    level = 20 + 5 * np.sin(2 * np.pi * seconds / 86_400) + rng.normal(0, 0.2, N)
    return seconds, level.round(decimals)


# Each gives values a minute apart, or seconds and values.
INSTRUMENTS = {
    "gauge": {
        "a wave": lambda r: wave(N),
        "a constant": lambda r: np.full(N, 7.0),
        "a straight line": lambda r: 0.1 * STEPS,
        "a climb with noise": lambda r: 5 + 0.1 * STEPS + r.normal(0, 1, N),
        "a climb that outruns its noise": lambda r: 5 + STEPS + r.normal(0, 0.1, N),
        "a bending climb": lambda r: 5 + STEPS + STEPS**2 / 500 + r.normal(0, 0.1, N),
        "a coarse slow climb": lambda r: np.round(5 + STEPS / 7.3),
        "smooth growth": lambda r: np.exp(STEPS / 400),
        "smooth growth in tenths": lambda r: np.round(10 * np.exp(STEPS[:500] / 170), 1),
        "slowing wear in whole units": lambda r: np.round(10 * np.sqrt(STEPS)),
        "a disk that also falls": disk,
        "a refilled tank": lambda r: 100 - r.uniform(0.4, 0.6, N).cumsum() % 80,
        "a sump that is pumped dry": lambda r: r.uniform(0.4, 0.6, N).cumsum() % 80,
        "a total of the day": lambda r: r.exponential(1, (20, 96)).cumsum(axis=1).ravel(),
        "a switch": lambda r: 120.0 * spells(r, N, 30, 60),
        "a motor that draws 360": lambda r: np.where(
            spells(r, N, 30, 60), 357 + r.normal(0, 1, N), 0
        ).clip(0, 360),
        "rain": lambda r: np.where(spells(r, N, 6, 50), r.exponential(1, N), 0),
        "noise up to 360": lambda r: r.uniform(0, 360, N),
        "a wave from 0 to 360": lambda r: 180 + 180 * np.sin(STEPS / 9),
        "long outages": lambda r: only(spells(r, 9_000, 100, 300), wave(9_000, 96)),
        "many outages": lambda r: only(spells(r, 9_000, 10, 40), wave(9_000, 96)),
        "noise with outages": lambda r: only(spells(r, 9_000, 10, 40), r.normal(0, 1, 9_000)),
        "a switch with outages": lambda r: only(spells(r, N, 9, 40), 1.0 * spells(r, N, 9, 9)),
        "half lost": lambda r: only(r.random(N) < 0.5, wave(N, noise=0)),
        "whole degrees, half lost": lambda r: only(r.random(N) < 0.5, wave(N, 900).round()),
        "silent at night": solar,
        "office hours": lambda r: only(STEPS % 96 < 32, wave(N, 96)),
        "polled at random": polled_at_random,
        "polled at random in whole degrees": lambda r: polled_at_random(r, 0),
        "noise at random times": lambda r: (at_random(r), r.normal(0, 1, N)),
    },
    "counter": {
        "reboots": lambda r: counter(N, resets=(310, 1_130, 1_890), seed=r),
        "no reset yet": lambda r: counter(N, seed=r),
        "uptime": lambda r: 60.0 * np.append(np.arange(1_500), np.arange(500)),
        "16 bits": lambda r: r.integers(500, 1_500, N).cumsum() % 2**16,
        "a meter that mostly rests": lambda r: (spells(r, N, 3, 20) * r.random(N)).cumsum(),
        "rare pulses": lambda r: (r.random(N) < 0.05).cumsum(),
        "a steady load": lambda r: r.normal(100, 1, N).cumsum().round(1),
        "a daily load": lambda r: wave(N, 96, seed=r).cumsum(),
        "pulses": lambda r: (at_random(r), STEPS + 1e4),
        "a reboot in an outage": lambda r: only(
            abs(STEPS - 1_000) > 50, counter(N, resets=(960,), seed=r)
        ),
    },
    "held": {
        "a kettle": lambda r: kettle(200, seed=r),
        "a washing machine": washing,
        "a door": lambda r: (at_random(r, 200), np.arange(200) % 2),
        "a setpoint": lambda r: (r.uniform(1e3, 3e4, 99).cumsum(), r.choice([16, 19, 21], 99)),
        "a timer": lambda r: (np.tile([57_600, 28_800], 30).cumsum(), np.tile([16, 21], 30)),
        "a deadband": lambda r: on_change(wave(20_000, 1_440, 0.02, r), 0.5),
        "a deadband with a heartbeat": lambda r: on_change(wave(20_000, 1_440, 0.02, r), 0.5, 60),
    },
    "angle": {
        "a vane": lambda r: vane(N, seed=r),
        "a vane in radians": lambda r: np.radians(vane(N, seed=r)),
        "a shaft": lambda r: (17 * STEPS + r.normal(0, 1, N)) % 360,
    },
}


def kind_of(made, unit=None, setting="auto"):
    seconds, values = made if isinstance(made, tuple) else (60 * np.arange(len(made)), made)
    times = NEW_YEAR + (seconds * SECOND).astype(np.int64)
    return infer_kind(times, values.astype(float), True, unit, setting)


@pytest.mark.parametrize(
    ("kind", "instrument"), [(kind, name) for kind in INSTRUMENTS for name in INSTRUMENTS[kind]]
)
def test_an_instrument_is_taken_for_its_kind(kind, instrument):
    made = (INSTRUMENTS[kind][instrument](np.random.default_rng(seed)) for seed in range(10))
    assert [kind_of(each).name for each in made] == [kind] * 10


@pytest.mark.parametrize(
    ("values", "unit", "turn", "start"),
    [
        (vane(N), "°", 360, 0),
        (vane(N) - 180, "Degrees", 360, -180),
        (np.radians(vane(N)), "rad", math.tau, 0),
        (np.radians(vane(N) - 180), None, math.tau, -math.pi),
        (np.round(vane(N) / 45) * 45 % 360, "deg", 360, 0),
        (np.append(vane(N), 999), "deg", 360, 0),
        (334 + wave(N), "deg", 360, 0),
    ],
)
def test_an_angle_gets_the_turn_and_range_that_it_is_read_in(values, unit, turn, start):
    assert kind_of(values, unit) == Kind(name="angle", turn=turn, start=start)


@pytest.mark.parametrize(
    ("values", "unit"),
    [
        (vane(N), "degC"),
        (vane(N), "°F"),
        (wave(N), "degrees"),
        (wave(N) - 20, "deg"),
        ((wave(N) - 20).clip(0), "deg"),
        (340 + wave(N), "degrees"),
        (counter(N) / 2_000, "%"),
        (counter(N), "GiB"),
        (counter(N), "µm"),
        (counter(N), "µA"),
    ],
)
def test_a_temperature_a_tilt_or_a_level_stays_a_gauge(values, unit):
    assert kind_of(values, unit).name == "gauge"


def test_a_restart_shows_a_counter_in_a_unit_of_disk_space():
    assert kind_of(counter(N, resets=(700,)), "GiB").name == "counter"


def test_a_setting_overrides_the_readings():
    assert kind_of(counter(N), setting="gauge").name == "gauge"
    assert kind_of(wave(18) - 20, "deg", "angle") == Kind(name="angle", start=-180)


def on_grid(minutes, values, step, kind, span=None):
    times = NEW_YEAR + MINUTE * np.array(minutes)
    span = span and tuple(NEW_YEAR + MINUTE * end for end in span)
    return resample(times, np.array(values, float), parse_step(step), None, kind, span)


def test_a_held_value_counts_for_as_long_as_it_lasted():
    grid = on_grid([30, 45, 195], [10, 2, 6], "1h", HELD, (30, 300))
    assert grid.values.tolist() == [6, 2, 2, 5, 6, 6]
    assert (grid.time_at(0), grid.last_complete) == (NEW_YEAR + 5 * HOUR, NEW_YEAR + 4 * HOUR)


def test_a_held_value_from_before_the_span_fills_its_start():
    grid = on_grid([-90_000, -50_000, 90], [1, 4, 8], "1h", HELD, (0, 130))
    assert grid.values.tolist() == [4, 6, 8]


def test_an_open_step_stands_for_the_newest_value_unless_values_change_within_steps():
    assert on_grid([0, 355], [16, 21], "1h", HELD).values[-2:].tolist() == [16, 21]
    minutes = np.arange(0, 200, 10)
    busy = on_grid(minutes, minutes % 60 == 0, "1h", HELD)
    np.testing.assert_allclose(busy.values, [1 / 6, 1 / 6, 1 / 6, np.nan])


def test_a_held_month_is_weighted_by_its_own_days():
    grid = on_grid(np.array([0, 38, 100]) * 1_440, [0, 4, 1], "P1M", HELD)
    assert grid.values[:3].tolist() == [0, 3, 4]


def test_angles_are_averaged_on_the_circle():
    grid = on_grid(range(0, 180, 20), [350, 0, 16, 340, 350, 0, 7.1, 7.1, 7.1], "1h", ANGLE)
    assert grid.values.tolist() == [pytest.approx(2, abs=0.05), pytest.approx(350), 7.1]


def test_a_counter_has_its_total_at_the_time_of_each_cell():
    minutes = np.arange(3, 250, 7)
    grid = on_grid(minutes, 1_000 + 2 * minutes, "1h", COUNTER)
    np.testing.assert_allclose(grid.values, [np.nan, 1_120, 1_240, 1_360, 1_480])
    assert format_stamp(grid.time_at(0)) == "2026-01-01T04:00:00Z"


def test_a_counter_goes_on_through_restarts_within_a_step():
    minutes = np.arange(181)
    grid = on_grid(minutes, minutes % 25, "1h", COUNTER)
    assert np.diff(grid.values).tolist() == [60, 60, 60]
    assert (grid.values[-1], (grid.values + grid.restarts).tolist()) == (5, [0, 10, 20, 5])


def test_a_counter_is_not_drawn_through_an_outage_but_stands_still_while_idle():
    minutes = [0, 1, 2, 6, 7, 11, 12]
    grid = on_grid(minutes, [0, 1, 2, 6, 7, 8, 9], "1min", COUNTER)
    np.testing.assert_array_equal(grid.values, [0, 1, 2, *[np.nan] * 3, 6, 7, 7, 7, 7, 8, 9])


@pytest.mark.parametrize("kind", [COUNTER, HELD, ANGLE])
@pytest.mark.parametrize("count", [1, 2, 60])
def test_any_readings_give_finite_cells_and_a_kind(kind, count):
    values = np.resize([1.7e308, -1.7e308, 0, 5e-324], count)
    grid = on_grid(7 * np.arange(count), values, "1h", kind)
    assert np.isfinite(grid.values).any()
    assert not np.isinf(grid.values).any()
    assert kind_of(values).name == "gauge"

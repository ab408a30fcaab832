from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forerun.base.errors import InvalidError
from forerun.base.times import DAY, HOUR, MINUTE, SECOND, format_stamp, parse_bound, parse_times
from forerun.series.grid import resample
from forerun.series.steps import Step, infer_step, parse_step
from signals import stamp

NEW_YEAR = parse_bound("2026-01-01T00:00:00Z", True, "")


def grid_of(times, step=None, zone=None):
    times = parse_times(times, "").times if isinstance(times[0], str) else np.asarray(times)
    step = parse_step(step) if step else infer_step(times, clock=True)
    return resample(times, np.arange(float(len(times))), step, zone)


def following(grid, count=3):
    return [format_stamp(grid.time_at(ahead)) for ahead in range(1, count + 1)]


def midnights(zone, year, month, days):
    first = datetime(year, month, 1, tzinfo=ZoneInfo(zone))
    return [stamp(first + timedelta(days=day)) for day in range(days)]


@given(st.integers(1, 20 * DAY), st.integers(0, 10**15))
def test_any_exact_cadence_is_kept_exactly(length, offset):
    times = NEW_YEAR + offset + length * np.arange(20)
    grid = grid_of(times)
    assert (grid.step, grid.time_at(1)) == (Step("nanoseconds", length), times[-1] + length)
    assert parse_step(grid.step.written()) == grid.step


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("jitter", "lost"), [(0.3, 0.1), (0.3, 0.6), (2.5, 0.0)])
def test_jitter_and_drop_outs_lose_no_reading_and_make_no_false_gap(seed, jitter, lost):
    rng = np.random.default_rng(seed)
    ticks = np.flatnonzero(rng.random(2_000) >= lost)
    noise = (rng.uniform(-jitter, jitter, len(ticks)) * SECOND).astype(np.int64)
    grid = grid_of(NEW_YEAR + ticks * 10 * SECOND + noise)
    assert grid.step.written() == "PT10S"
    np.testing.assert_array_equal(np.flatnonzero(~np.isnan(grid.values)), ticks - ticks[0])
    assert grid.time_at(1) == NEW_YEAR + (ticks[-1] + 1) * 10 * SECOND


def test_a_drifting_clock_makes_no_gaps():
    late = np.random.default_rng(0).uniform(0, 0.1, 5_000)
    grid = grid_of(NEW_YEAR + ((10 + late) * SECOND).astype(np.int64).cumsum())
    assert grid.step.count / SECOND == pytest.approx(10.05, abs=0.002)
    np.testing.assert_array_equal(grid.values, np.arange(5_000))


@pytest.mark.parametrize(
    ("period", "resolution", "written"),
    [(2.5, SECOND, "PT2.5S"), (1 / 128, 1_000, "PT0.0078125S"), (60.4, SECOND, "PT1M0.4S")],
)
def test_a_cadence_is_seen_through_coarse_stamps(period, resolution, written):
    ticks = np.floor(np.arange(2_001) * period * SECOND / resolution + 1e-6).astype(np.int64)
    grid = grid_of(NEW_YEAR + ticks * resolution)
    assert (grid.step.written(), len(grid.values)) == (written, 2_001)


def test_a_logger_that_was_slowed_down_has_the_slower_step():
    minutes = np.append(np.arange(600), 600 + 10 * np.arange(100))
    grid = grid_of(NEW_YEAR + minutes * MINUTE)
    assert (grid.step.written(), np.isnan(grid.values).any()) == ("PT10M", False)


def test_an_interval_that_has_barely_begun_counts_as_missing():
    for hours, last in ((51, np.nan), (71, 59)):
        grid = grid_of(NEW_YEAR + np.arange(hours) * HOUR, "1d")
        np.testing.assert_allclose(grid.values, [11.5, 35.5, last])
    after_a_gap = grid_of(NEW_YEAR + np.append(np.arange(24), 48) * HOUR, "1d")
    np.testing.assert_allclose(after_a_gap.values, [11.5, np.nan, 24])


def test_a_stray_reading_does_not_shift_the_rest():
    grid = grid_of(NEW_YEAR + np.sort(np.append(np.arange(100) * 60, 3_030)) * SECOND)
    assert (grid.step.written(), len(grid.values), grid.values[-1]) == ("PT1M", 100, 100)


def test_a_longer_step_averages_into_round_intervals():
    grid = grid_of(NEW_YEAR + (np.arange(9) * 20 + 20) * MINUTE, "1h")
    assert grid.values.tolist() == [0.5, 3, 6, 8]
    assert following(grid, 1) == ["2026-01-01T04:00:00Z"]


def test_readings_at_random_times_get_a_round_step_and_all_count():
    gaps = np.random.default_rng(0).exponential(60, 3_000)
    grid = grid_of(NEW_YEAR + (gaps.cumsum() * SECOND).astype(np.int64))
    assert grid.step.written() == "PT1M"
    assert grid.time_at(0) % MINUTE == 0


@pytest.mark.parametrize(
    ("days", "step", "expected"),
    [
        ("2025-09-01 2025-10-01 2025-11-01 2025-12-01", "P1M", "2026-01-01 2026-02-01 2026-03-01"),
        ("2025-11-30 2025-12-31 2026-01-31 2026-02-28", "P1M", "2026-03-31 2026-04-30 2026-05-31"),
        ("2025-11-30 2025-12-30 2026-01-30 2026-02-28", "P1M", "2026-03-30 2026-04-30 2026-05-30"),
        ("2025-03-31 2025-06-30 2025-09-30 2026-03-31", "P3M", "2026-06-30 2026-09-30 2026-12-31"),
        ("2026-01-05 2026-01-12 2026-01-19 2026-01-26", "P7D", "2026-02-02 2026-02-09 2026-02-16"),
    ],
)
def test_calendar_stamps_keep_their_anchor(days, step, expected):
    grid = grid_of(days.split())
    assert grid.step.written() == step
    assert following(grid) == [f"{day}T00:00:00Z" for day in expected.split()]


def test_every_28_days_is_not_monthly():
    assert grid_of(NEW_YEAR + np.arange(30) * 28 * DAY).step.written() == "P28D"


def test_yearly_data_from_1700_spans_more_than_int64_can_subtract():
    grid = grid_of([f"{year}-01-01" for year in range(1700, 2009)])
    assert (grid.step.written(), len(grid.values)) == ("P1Y", 309)
    assert format_stamp(grid.time_at(400)) == "2408-01-01T00:00:00Z"
    with pytest.raises(InvalidError, match="year 9999"):
        grid.time_at(9_000)


def test_days_are_averaged_into_calendar_months():
    grid = grid_of(NEW_YEAR + np.arange(90) * DAY, "P1M")
    assert grid.values.tolist() == pytest.approx([15, 44.5, 74])
    assert following(grid, 1) == ["2026-04-01T00:00:00Z"]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Pacific/Auckland"])
def test_local_midnight_is_kept_through_the_next_clock_change_with_no_zone_given(zone):
    days = midnights(zone, 2025, 2, 300)
    grid = grid_of(days[:100])
    assert (grid.step.written(), np.isnan(grid.values).any()) == ("P1D", False)
    assert following(grid, 200) == days[100:]


def test_local_midnight_is_inferred_through_jitter():
    days = parse_times(midnights("Europe/Berlin", 2025, 2, 300), "").times
    grid = grid_of(days[:100] + np.random.default_rng(0).integers(0, 5, 100) * SECOND)
    assert abs(grid.time_at(200) - days[-1]) < 5 * SECOND


def test_a_known_zone_keeps_midnight_before_any_change_was_seen():
    days = midnights("Europe/Berlin", 2025, 9, 70)
    assert following(grid_of(days[:40], zone="Europe/Berlin"), 30) == days[40:]


def test_monthly_at_local_midnight():
    london = ZoneInfo("Europe/London")
    months = [stamp(datetime(2023 + m // 12, m % 12 + 1, 1, tzinfo=london)) for m in range(36)]
    assert following(grid_of(months[:26]), 10) == months[26:]


def test_steps_until_an_origin_between_cells():
    grid = grid_of(NEW_YEAR + np.arange(5) * HOUR)
    last = NEW_YEAR + 4 * HOUR
    assert [grid.steps_until(last + t) for t in (-1, 0, HOUR - 1, HOUR, DAY)] == [0, 0, 0, 1, 24]


@pytest.mark.parametrize(
    ("text", "written"),
    [("5min", "PT5M"), ("1h", "PT1H"), ("8ms", "PT0.008S"), ("1.5d", "P1DT12H"), ("P1W", "P7D")],
)
def test_steps_are_written_in_iso_8601(text, written):
    assert parse_step(text).written() == written


@pytest.mark.parametrize("text", ["", "P", "0s", "-1h", "1M", "P1M1D", "0.5ns", "999y", "5", 0])
def test_a_step_that_is_unclear_or_empty_is_refused(text):
    with pytest.raises(InvalidError, match="`step`"):
        parse_step(text)


@given(st.integers(-(9 * 10**18), 9 * 10**18))
def test_times_survive_writing_and_reading(time):
    assert parse_bound(format_stamp(time), True, "") == time


@given(st.datetimes(datetime(1700, 1, 1), datetime(2200, 1, 1), timezones=st.just(UTC)))  # noqa: DTZ001
def test_offsets_are_applied(moment):
    local = moment.replace(tzinfo=None) - timedelta(hours=3, minutes=30)
    assert parse_bound(f"{local.isoformat()}-03:30", True, "") == parse_bound(
        stamp(moment), True, ""
    )

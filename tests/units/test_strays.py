import numpy as np
import pytest

from forerun.base.times import DAY, HOUR, SECOND, parse_bound
from forerun.series.interpretation.strays import find_strays

NOW = parse_bound("2026-06-01T00:00:00Z", True, "")
YEAR = 365 * DAY


def hours(count, end):
    return end - HOUR * np.arange(count)[::-1]


@pytest.mark.parametrize(
    ("rest", "strays"),
    [
        (hours(500, NOW), hours(1, NOW + 10 * YEAR)),
        (hours(500, NOW), hours(15, NOW + 10 * YEAR)),
        (hours(500, NOW), hours(1, NOW + DAY)),
        (hours(500, NOW), hours(30, NOW + YEAR)),
        (hours(20, NOW), hours(5_000, NOW + YEAR)),
        (hours(500, NOW), SECOND * np.arange(60)),
        (hours(12, NOW), [0, NOW + 80 * YEAR]),
        (hours(500, NOW), [0, 30 * YEAR, NOW + 10 * YEAR, NOW + 80 * YEAR]),
        (hours(500, NOW - 9 * YEAR), hours(2, NOW - 3 * YEAR)),
        (hours(500, NOW + YEAR), hours(1, NOW + 10 * YEAR)),
        (hours(500, NOW), [-9 * 10**18, 9 * 10**18]),
    ],
)
def test_a_few_readings_far_from_the_rest_are_strays(rest, strays):
    times = np.union1d(rest, strays)
    found = find_strays(times, True, NOW)
    assert (times[found.kept].tolist(), found.times.tolist()) == (rest.tolist(), list(strays))


@pytest.mark.parametrize(
    "parts",
    [
        pytest.param([hours(500, NOW - 5 * YEAR), hours(2, NOW)], id="back just now"),
        pytest.param([hours(500, NOW - 5 * YEAR), hours(2, NOW - 9 * DAY)], id="back last week"),
        pytest.param([hours(500, NOW - YEAR), hours(2, NOW + 2 * HOUR)], id="back in a wrong zone"),
        pytest.param([hours(72, NOW - YEAR), hours(1, NOW - YEAR + 27 * DAY)], id="an old outage"),
        pytest.param([hours(500, NOW - 9 * YEAR), hours(9, NOW - YEAR)], id="a second campaign"),
        pytest.param([hours(300, NOW - 9 * YEAR), hours(500, NOW)], id="two campaigns"),
        pytest.param([hours(500, NOW + YEAR), hours(2, NOW + YEAR + 9 * DAY)], id="all ahead"),
        pytest.param([hours(1, NOW - 50 * YEAR), hours(1, NOW)], id="only two"),
    ],
)
def test_readings_after_an_outage_are_no_strays(parts):
    assert len(find_strays(np.concatenate(parts), True, NOW).times) == 0

"""Local time, holidays, nightly gaps and stray stamps through HTTP."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from harness import assert_problem, eventually
from signals import stamp, stamps, wave

OPEN, SHUT = 60, 10
EARLY, LATE = "1970-01-01T00:00:07Z", "2106-02-07T06:28:15Z"


def shop(first, days, zone="UTC", shut_on=()):
    """The hourly times and load of a shop that opens from 9 to 17, local time, but not Sundays."""
    start = datetime.combine(first, datetime.min.time(), ZoneInfo(zone)).astimezone(UTC)
    local = [(start + timedelta(hours=n)).astimezone(ZoneInfo(zone)) for n in range(24 * days)]
    is_open = [9 <= t.hour < 17 and t.weekday() < 6 and t.date() not in shut_on for t in local]
    noise = np.random.default_rng(0).normal(0, 1, len(local))
    return list(map(stamp, local)), np.where(is_open, OPEN, SHUT) + noise


def worst_miss(forecast, actual):
    """As a share of the difference between open and shut."""
    return np.abs(forecast["values"] - actual).max() / (OPEN - SHUT)


def send_in_zone(service, name, times, values, zone):
    service.send(name, values, times)
    service.call("PATCH", f"/v1/series/{service.series(name)['id']}", {"timezone": zone})


def test_the_calendar_is_tried_unasked_and_follows_a_clock_change(service, name):
    # The clocks went back on Sunday 2 November, the last day that is stored.
    times, load = shop(date(2025, 10, 6), 29, "America/Chicago")
    send_in_zone(service, name, times[:-24], load[:-24], "America/Chicago")
    assert service.train(name, horizon=24)["calendar"] is True
    assert worst_miss(service.forecast(name), load[-24:]) < 0.25
    assert service.train(name, horizon=24, calendar=False)["calendar"] is False
    assert worst_miss(service.forecast(name), load[-24:]) > 0.5


def test_a_public_holiday_is_foreseen_and_not_repeated_a_week_later(service, name):
    # Ascension Day, Whit Monday and Corpus Christi. The last is a holiday only in some regions.
    holidays = [date(2025, 5, 29), date(2025, 6, 9), date(2025, 6, 19)]
    times, load = shop(date(2025, 5, 5), 53, "Europe/Berlin", holidays)
    send_in_zone(service, name, times, load, "Europe/Berlin")
    eves = [24 * (holidays[-1] - date(2025, 5, 5)).days - 1 + later for later in (0, 168)]
    run = service.train(name, horizon=24, holidays="DE-BY", until=times[eves[0]])
    assert (run["calendar"], run["holidays"]) == (True, "DE-BY")
    for eve in eves:
        assert worst_miss(service.forecast(name, origin=times[eve]), load[eve + 1 :][:24]) < 0.25


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"holidays": "Bavaria"}, "ISO 3166"),
        ({"holidays": "QQ"}, "no holidays are known"),
        ({"holidays": "DE-QQ"}, "BY"),
        ({"holidays": "DE", "calendar": False}, "cannot be false"),
    ],
)
def test_bad_holidays_are_refused_with_the_remedy(service, name, fields, words):
    body = {"model": name, "series": name, "horizon": 6, **fields}
    assert_problem(service.http.post("/v1/runs", json=body), 422, words)


def test_a_model_that_kept_the_calendar_unasked_can_still_be_updated(service, name):
    times, load = shop(date(2025, 9, 1), 30)
    service.send(name, load[:-24], times[:-24])
    options = {"strategy": "ekf_dmlp", "params": {"epochs": 2}, "until": times[-49]}
    assert service.train(name, horizon=24, **options)["calendar"] is True
    run = service.run(service.call("POST", f"/v1/models/{name}/update"), wait=140)
    assert (run["error"], run["version"], run["calendar"]) == (None, 2, True)
    assert worst_miss(service.forecast(name), load[-24:]) < 0.25


def test_a_gap_that_comes_every_night_does_not_split_the_history(service, name):
    # The logger runs from 7 to 16. Each night is longer than the horizon and than 12 steps.
    hours = np.arange(24 * 15 + 8)
    level = 50 + 30 * np.sin(np.pi * (hours % 24 - 7) / 9)
    sent = (hours % 24 >= 7) & (hours % 24 <= 16)
    noisy = level + np.random.default_rng(0).normal(0, 0.5, len(hours))
    service.send(name, noisy[sent], np.array(stamps(len(hours)))[sent].tolist())
    assert service.train(name)["metrics"]["mae"] < 1
    # Only the morning's first reading has come.
    assert service.forecast(name)["values"] == pytest.approx(level[8:14], abs=2)


def stray_warnings(reply):
    return [warning for warning in reply["warnings"] if "stray" in warning]


def test_stray_stamps_are_passed_over_with_a_warning_everywhere(service, name):
    values, times = wave(120), stamps(120)
    service.send(f"{name}-clean", values)
    service.send(name, [0, *values, 99], [EARLY, *times, LATE])
    clean, run = service.train(f"{name}-clean"), service.train(name)
    assert (run["step"], run["metrics"]) == (clean["step"], clean["metrics"])
    [warning] = stray_warnings(run)
    assert ("2 stray" in warning, EARLY in warning, LATE in warning) == (True, True, True)

    expected = service.forecast(f"{name}-clean")["values"]
    history = {"times": [*times, LATE], "values": [*values, 99]}
    [in_batch] = service.call("POST", "/v1/forecasts/batch", {"model": name})["items"]
    for made in (service.forecast(name), service.forecast(name, history=history), in_batch):
        assert (made["origin"], made["values"]) == (times[-1], pytest.approx(expected))
        assert LATE in stray_warnings(made)[0]

    body = {"model": name, "every": "1s", "limits": [{"above": 50}], "retrain": False}
    path = service.http.post("/v1/watches", json=body).headers["location"]
    eventually(lambda: service.call("GET", path)["ticks"])
    watch = service.call("GET", path)
    service.call("DELETE", path)
    assert (watch["latest"]["origin"], LATE in stray_warnings(watch)[0]) == (times[-1], True)
    assert service.call("GET", "/v1/alerts", model=name, kind="limit")["items"] == []
    assert len(service.stored(name)) == 122

"""Forecasts with no model."""

import csv
import io
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from pydantic import TypeAdapter

from forerun.forecasting.quick import quick_history
from forerun.forecasting.quick_forecasts import cached_fit
from forerun.registry.loading import ModelCache
from forerun.training.history import Traits
from harness import assert_problem
from signals import START, stamps, wave

TEN = {"times": stamps(10), "values": [50, 51.2, 51.9, 53.1, 54, 54.8, 56.1, 57, 58.2, 59]}
duration = TypeAdapter(timedelta).validate_python


def minutes(count):
    return [f"{START + timedelta(minutes=n):%FT%TZ}" for n in range(count)]


def ask(service, **body):
    return service.call("POST", "/v1/forecasts", body)


@pytest.fixture(scope="module")
def sqlite(service_on):
    """For what does not depend on the store."""
    return service_on("sqlite")


def test_a_stored_series_is_forecast_with_no_model_and_nothing_is_stored(service, name):
    values = wave(264)
    service.send(name, values[:240])
    made = ask(service, series=name, horizon="1d", samples=3, quantiles=[0.25, 0.75])
    assert [made[key] for key in ("model", "version", "strategy")] == [None, None, "quick"]
    assert (made["step"], made["times"]) == ("PT1H", stamps(264)[240:])
    assert np.abs(made["values"] - values[240:]).mean() < 0.25 * values.std()
    assert (np.shape(made["samples"]), list(made["quantiles"])) == ((3, 24), ["0.25", "0.75"])
    assert made["trust"]["skill"] > 0.5
    assert name not in str([service.call("GET", path) for path in ("/v1/models", "/v1/runs")])


def test_rows_are_the_same_forecast(sqlite, name):
    sqlite.send(name, wave(100))
    made = ask(sqlite, series=name, horizon=6, step="2h")
    rows = sqlite.call("GET", "/v1/forecast", series=name, horizon="6", step="2h")
    assert [row["value"] for row in rows] == made["values"]
    query = {"series": name, "horizon": "12h", "step": "2h", "to": made["times"][1]}
    text = sqlite.http.get("/v1/forecast", params=query | {"format": "csv"}).text
    upper = [float(row["upper"]) for row in csv.DictReader(io.StringIO(text))]
    assert upper == made["quantiles"]["0.9"][:2]


def test_nothing_after_the_origin_is_seen_in_the_store_or_in_a_history(service, name):
    values, times = np.append(wave(150), np.arange(400) * 1e3).tolist(), stamps(550)
    service.send(name, values)
    asked = {"series": name, "horizon": 12, "origin": times[149], "limits": [{"above": 21}]}
    before = ask(service, **asked, history={"times": times[:150], "values": values[:150]})
    assert ask(service, **asked) == before
    assert ask(service, **asked, history={"times": times, "values": values}) == before


def test_two_weeks_of_minutes_reach_30_days_and_a_limit_still_concerns_the_readings(service, name):
    values = 50 + np.random.default_rng(0).normal(0, 0.3, 20_160)
    values[::10] += 10
    service.send(name, values, minutes(len(values)))
    asked = {"series": name, "horizon": "30d", "limits": [{"above": 58}]}
    chosen, given = ask(service, **asked), ask(service, **asked, step="30min")
    assert (chosen["step"], len(chosen["times"])) == ("PT30M", 1_440)
    assert chosen["values"] == given["values"]
    assert chosen["limits"][0]["time_to_limit"]["0.9"] == "PT30M"
    assert given["limits"][0]["probability"] < 0.5


def test_a_dense_series_is_read_past_the_readings_that_show_its_step(service, name):
    service.send(name, wave(30_000), list(range(30_000)))
    made = ask(service, series=name, horizon=70, step=1_000)
    assert any("2.3 times as long as the history" in each for each in made["warnings"])


def test_the_readings_of_a_fit_are_bounded_and_a_cut_is_told():
    times, traits = np.arange(1_000), Traits("a", False, None, None)
    history = quick_history(traits, times, wave(1_000), 5, most=400)
    assert history.times.tolist() == times[-400:].tolist()
    assert "newest 400 readings" in history.warnings[0]


def test_ten_readings_give_a_time_to_the_limit_and_say_how_little_is_known(sqlite):
    made = ask(sqlite, history=TEN, horizon="2d", limits=[{"above": 60}, {"above": 1e9}])
    near, far = made["limits"]
    elapsed = datetime.fromisoformat(near["first_crossing"]["0.1"]) - datetime.fromisoformat(
        made["origin"]
    )
    assert duration(near["time_to_limit"]["0.1"]) == elapsed
    assert far["time_to_limit"] == {"0.1": None, "0.5": None, "0.9": None}
    warnings = " ".join(made["warnings"])
    assert "only 10 readings" in warnings
    assert "4.8 times as long as the history" in warnings
    assert not any(word in warnings.lower() for word in ("train", "model"))


def test_without_a_clock_the_time_to_the_limit_is_in_samples(sqlite):
    history = {"times": list(range(0, 500, 5)), "values": list(range(100))}
    made = ask(sqlite, history=history, horizon=20, limits=[{"above": 109.5}])
    assert made["limits"][0]["time_to_limit"]["0.5"] == 55


def test_a_short_history_keeps_a_finer_step_if_that_reaches_the_horizon(sqlite):
    history = {"times": minutes(60), "values": wave(60).tolist()}
    assert ask(sqlite, history=history, horizon="30d")["step"] == "PT5M"


def test_the_longest_horizon_that_a_refusal_names_is_answered(sqlite):
    history = {"times": minutes(600), "values": wave(600).tolist()}
    reply = sqlite.http.post("/v1/forecasts", json={"history": history, "horizon": "10y"})
    assert_problem(reply, 422, "Ask for up to P208DT8H,")
    assert ask(sqlite, history=history, horizon="P208DT8H")["step"] == "PT30M"


def test_the_example_query_of_the_openapi_page_is_complete(sqlite, name):
    sqlite.send(name, wave(50))
    parameters = sqlite.call("GET", "/openapi.json")["paths"]["/v1/forecast"]["get"]["parameters"]
    query = {each["name"]: each["example"] for each in parameters if each["required"]}
    assert len(sqlite.call("GET", "/v1/forecast", **query | {"series": name})) == 6


def test_the_series_kind_and_bounds_apply(sqlite, name):
    sqlite.send(name, np.linspace(100, 10, 60))
    path = f"/v1/series/{sqlite.series(name)['id']}"
    sqlite.call("PATCH", path, {"min": 0})
    made = ask(sqlite, series=name, horizon=20, limits=[{"below": 0}])
    assert (min(made["quantiles"]["0.1"]), made["limits"][0]["probability"] > 0.5) == (0, True)
    sqlite.call("PATCH", path, {"min": None, "kind": "angle"})
    assert ask(sqlite, series=name, horizon=5)["kind"] == "angle"
    body = {"series": name, "horizon": 5, "limits": [{"above": 9}]}
    assert_problem(sqlite.http.post("/v1/forecasts", json=body), 422, "both `below` and `above`")


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ({"history": None}, 422, "name a `model`, or for a quick forecast give a `series`"),
        ({"horizon": None}, 422, "needs a `horizon`"),
        ({"horizon": "soon"}, 422, "such as 30d or PT6H"),
        ({"horizon": 10_001}, 422, "A duration, such as 30d, can reach further"),
        ({"version": 1}, 422, "`version` needs a `model`"),
        ({"future_covariates": {"load": [1]}}, 422, "train a model with them"),
        ({"model": "oil", "step": "1h"}, 422, "Leave out `step`"),
        ({"step": 5}, 422, "must be a duration"),
        ({"step": "5h"}, 422, "Use a shorter `step`"),
        ({"step": "1h", "horizon": "2y"}, 422, "up to P416DT16H"),
        ({"horizon": "10y"}, 422, "up to P416DT16H"),
        ({"origin": stamps(7)[-1]}, 422, "Send at least 3 more, or use a later `origin`"),
        ({"history": {"values": [1, 2] * 9}, "horizon": "1d"}, 422, "has no clock"),
        ({"history": {"times": [*range(20), 9_000], "values": [1] * 21}}, 422, "a longer `step`"),
        ({"history": None, "series": "not stored"}, 404, "GET /v1/series"),
    ],
)
def test_bad_input_is_told_what_would_work(sqlite, body, status, words):
    reply = sqlite.http.post("/v1/forecasts", json={"history": TEN, "horizon": 3} | body)
    assert_problem(reply, status, words)


def test_a_batch_with_no_model_equals_single_calls_and_lists_what_it_could_not_do(service, name):
    names = [f"{name}.{each}" for each in ("a", "short", "b")]
    for seed, (series, count) in enumerate(zip(names, (40, 4, 30), strict=True)):
        service.send(series, wave(count, seed=seed))
    asked = {"horizon": "6h", "step": "2h", "origin": stamps(30)[-1], "limits": [{"above": 21}]}
    made = service.call("POST", "/v1/forecasts/batch", {"series": {"prefix": name}, **asked})
    assert (made["model"], made["version"]) == (None, None)
    assert made["items"] == [ask(service, series=series, **asked) for series in names[::2]]
    [refused] = made["errors"]
    assert (refused["series"], refused["status"]) == (names[1], 422)
    assert "Send at least 6 more" in refused["detail"]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"series": None}, "name a `model`, or for quick forecasts give `series`"),
        ({"horizon": None}, "needs a `horizon`"),
        ({"version": 1}, "`version` needs a `model`"),
        ({"model": "oil", "step": "1h"}, "Leave out `step`"),
        ({"step": "soon"}, "`step`"),
    ],
)
def test_a_bad_batch_is_told_what_would_work(sqlite, body, words):
    reply = sqlite.http.post("/v1/forecasts/batch", json={"series": ["a"], "horizon": 3} | body)
    assert_problem(reply, 422, words)


def test_a_write_or_a_setting_reaches_the_next_quick_forecast(service, name):
    values = wave(30).tolist()

    def check():
        """A fit is kept by its series' name too, so each copy gets a fresh one."""
        copy = f"{name}-{len(seen)}"
        service.send(copy, values)
        service.call("PATCH", f"/v1/series/{service.series(copy)['id']}", settings)
        kept, fresh = (ask(service, series=each, horizon=8) for each in (name, copy))
        assert (kept["quantiles"], kept["kind"]) == (fresh["quantiles"], fresh["kind"])
        assert kept["quantiles"] not in seen
        seen.append(kept["quantiles"])

    seen, settings = [], {}
    service.send(name, values)
    check()
    # The count and the first and last time stay as they were.
    values[27] += 1
    service.send(name, values)
    check()
    settings["kind"] = "angle"
    service.call("PATCH", f"/v1/series/{service.series(name)['id']}", settings)
    check()


def test_a_fit_is_reused_only_for_the_same_history_and_the_least_used_is_dropped():
    cache = ModelCache(capacity=80_000)
    times, traits = np.arange(12), Traits("a", False, None, None)
    history = quick_history(traits, times, wave(12), 2)
    first = cached_fit(history, cache)
    assert cached_fit(quick_history(traits, times.copy(), wave(12), 2), cache) is first
    for other in (
        quick_history(traits, times + 1, wave(12), 2),
        quick_history(traits, times, wave(12), 3),
        quick_history(replace(traits, kind="held"), times, wave(12), 2),
    ):
        assert cached_fit(other, cache) is not first
    assert cached_fit(history, cache) is not first

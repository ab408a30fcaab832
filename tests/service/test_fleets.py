from datetime import timedelta

import numpy as np
import pytest

from harness import assert_problem, eventually
from signals import START, stamps, wave

SECONDS = int(START.timestamp()) + 3_600 * np.arange(400)


def write(service, field, tags, values, first=0):
    pairs = zip(values, SECONDS[first:], strict=False)
    lines = "\n".join(
        f"{field.replace('.', f',{tags} ')}={value} {second}" for value, second in pairs
    )
    assert service.http.post("/write?precision=s", content=lines).is_success
    return f"{field},{tags}"


@pytest.fixture
def pumps(service, name):
    """Four pumps' temperatures, each ten times the last, and the selector that finds them."""
    names = [
        write(service, f"{name}.temp", f"id={n},site={name}", 10**n * wave(300, seed=n))
        for n in range(4)
    ]
    write(service, f"{name}.flow", f"id=0,site={name}", wave(300, period=7))
    return names, {"tags": {"site": name}, "prefix": f"{name}.temp"}


def batch(service, model, **fields):
    return service.call("POST", "/v1/forecasts/batch", {"model": model, **fields})


def test_a_selector_trains_one_model_that_also_serves_a_new_sensor(service, name, pumps):
    names, selector = pumps
    short = write(service, f"{name}.temp", f"id=9,site={name}", wave(10))
    run = service.train(name, series=selector)
    assert [own["series"] for own in run["fleet"]] == names
    assert [own["mae"] for own in run["fleet"]] == pytest.approx([0.18, 1.8, 18, 180], rel=0.3)
    assert [(own["series"], ": It needs at" in own["reason"]) for own in run["skipped"]] == [
        (short, True)
    ]
    version = service.call("GET", f"/v1/models/{name}/versions/1")
    assert (version["fleet"], version["skipped"]) == (run["fleet"], run["skipped"])
    assert_problem(service.http.post("/v1/forecasts", json={"model": name}), 422, "`series`")
    coming = wave(306, noise=0)[300:]
    known = service.forecast(name, series=names[2])
    assert known["values"] == pytest.approx(100 * coming, abs=30)
    assert known["trust"]["skill"] == run["fleet"][2]["skill"]
    service.http.post(f"/v1/models/{name}-copy/versions", content=service.artifact(name))
    history = {"times": stamps(300), "values": (wave(300, seed=7) - 500).tolist()}
    new = service.forecast(f"{name}-copy", history=history)
    assert new["values"] == pytest.approx(coming - 500, abs=0.4)
    assert any("never saw" in warning for warning in new["warnings"])


def test_a_batch_equals_single_calls_and_lists_what_it_could_not_do(service, name, pumps):
    names, selector = pumps
    service.send(f"{name}-trace", [1, 2, 3], times=None)
    odd = ["nothing", f"{name}-trace"]
    run = service.train(name, series=[*names, *odd])
    assert [own["series"] for own in run["skipped"]] == odd
    asked = {"origin": stamps(290)[-1], "quantiles": [0.05, 0.95], "limits": [{"above": 240}]}
    made = batch(service, name, series=[odd[0], *names, odd[1]], **asked)
    assert [(own["series"], own["status"]) for own in made["errors"]] == [
        *zip(odd, (404, 422), strict=True)
    ]
    for item, series in zip(made["items"], names, strict=True):
        alone = service.forecast(name, series=series, **asked)
        assert item["values"] == pytest.approx(alone.pop("values"), rel=1e-9)
        assert item["quantiles"]["0.95"] == pytest.approx(alone.pop("quantiles")["0.95"], rel=1e-9)
        assert alone.items() <= item.items()
    for chosen in (None, selector):
        assert [item["series"] for item in batch(service, name, series=chosen)["items"]] == names
    huge = {"model": name, "series": [f"s{n}" for n in range(9_000)], "horizon": 9_000}
    assert_problem(service.http.post("/v1/forecasts/batch", json=huge), 422, "values")


@pytest.mark.parametrize(
    ("series", "status", "words"),
    [
        ({"tags": {"site": '%"nowhere'}}, 404, "No series matches"),
        ({}, 422, "`tags`, `prefix`, `search` or `match`"),
        ({"site": "north"}, 422, "series.site"),
        (["none", "neither"], 404, "no series 'none'"),
        ([], 422, "series"),
    ],
)
def test_a_fleet_with_nothing_in_it_is_refused_at_once(service, series, status, words):
    body = {"model": "m", "series": series, "horizon": 3}
    assert_problem(service.http.post("/v1/runs", json=body), status, words)


def test_a_watch_takes_a_fleet_and_retrains_it_when_it_changes(service, name, pumps):
    names, selector = pumps
    service.train(name, series=selector)
    body = {"model": name, "every": "1s", "series": [*names, "gone"], "limits": [{"above": 1_000}]}
    path = service.http.post("/v1/watches", json=body).headers["location"]
    eventually(lambda: service.call("GET", path)["ticks"])
    assert "1 of 5 series fail" in service.call("GET", path)["error"]
    alerts = service.call("GET", "/v1/alerts", model=name, kind="limit")["items"]
    assert {alert["series"] for alert in alerts} == set(names[2:])
    listed = service.call("GET", f"{path}/series")["items"]
    assert {own["series"] for own in listed if own["error"]} == {"gone"}
    assert_problem(service.http.get(f"{path}/forecasts"), 422, "`series`")
    assert len(service.call("GET", f"{path}/forecasts", series=names[1])["items"]) == 1
    service.call("PATCH", path, {"paused": True})
    for n in range(4):
        write(
            service, f"{name}.temp", f"id={n},site={name}", 10**n * wave(100, period=5, seed=n), 300
        )
    service.call("PATCH", path, {"paused": False, "series": selector})
    eventually(lambda: service.call("GET", f"/v1/models/{name}")["live"] == 2)
    watch = service.call("GET", path)
    decision = service.call("GET", f"/v1/runs/{watch['last_run']}")["decision"]
    assert (watch["status"], decision["new_mae"] < decision["live_mae"] / 2) == ("ok", True)
    assert service.call("GET", f"/v1/models/{name}/track-record", series=names[0])["readings"] == 6
    service.call("DELETE", path)


def test_each_series_of_a_fleet_finds_its_covariate_by_its_tags(service, name):
    loads = np.random.default_rng(9).normal(0, 1, (3, 306))
    for n, load in enumerate(loads):
        write(service, f"{name}.load", f"id={n}", load)
        series = write(service, f"{name}.temp", f"id={n}", wave(300, seed=n) + 2 * load[:300])
    selector = {"prefix": f"{name}.temp"}
    service.train(name, series=selector, future_covariates=[f"{name}.load,id={{id}}"])
    expected = wave(306, noise=0)[300:] + 2 * loads[2, 300:]
    assert service.forecast(name, series=series)["values"] == pytest.approx(expected, abs=0.5)


@pytest.fixture
def heated(service, name):
    """A series that is three times its load above a cycle. The load is stored six steps ahead."""
    load = np.random.default_rng(9).normal(5, 1, 306)
    service.send(name, wave(300) + 3 * load[:300])
    service.send(f"{name}-load", load)
    return f"{name}-load", load


def test_a_future_covariate_is_stored_ahead_or_sent_for_a_what_if(service, name, heated):
    covariate, load = heated
    service.train(name, future_covariates=[covariate])
    stored = np.array(service.forecast(name)["values"])
    assert stored == pytest.approx(wave(306, noise=0)[300:] + 3 * load[300:], abs=0.4)
    more = (load[300:] + 1).tolist()
    for plan in (more, {"times": stamps(306)[300:], "values": more}):
        what_if = service.forecast(name, future_covariates={covariate: plan})
        assert what_if["values"] == pytest.approx(stored + 3, abs=0.15)
    wild = service.forecast(name, future_covariates={covariate: [30] * 6})
    assert any(f"is 30 at {stamps(301)[300]}, outside" in text for text in wild["warnings"])
    between = {"times": [stamps(303)[302].replace(":00:", ":20:")], "values": [load[302] + 1]}
    what_if = service.forecast(name, future_covariates={covariate: between})
    assert what_if["values"] - stored == pytest.approx([0, 0, 3, 0, 0, 0], abs=0.15)
    astray = {"times": ["2020-01-01T00:00:00Z"], "values": [5]}
    assert "has no time between" in str(
        service.forecast(name, future_covariates={covariate: astray})
    )
    service.send(f"{name}-other", wave(300))
    assert "still reads" in str(service.forecast(name, series=f"{name}-other")["warnings"])

    def refusal(**fields):
        return service.http.post("/v1/forecasts", json={"model": name, **fields})

    assert_problem(refusal(horizon=8), 422, covariate[:40], stamps(307)[306], "2 of the 8")
    assert_problem(refusal(future_covariates={"other": [1]}), 422, "no future covariate 'other'")
    short = {"model": name, "future_covariates": {covariate: [1, 2]}}
    for path in ("/v1/forecasts", "/v1/forecasts/batch"):
        assert_problem(service.http.post(path, json=short), 422, "2 values", "6 steps")
    service.call(
        "DELETE", "/v1/points", series=covariate, **dict.fromkeys(("from", "to"), stamps(303)[302])
    )
    assert "filled" in str(service.forecast(name)["warnings"])


def test_a_slower_plan_is_drawn_through_the_steps_between(service, name):
    air = np.random.default_rng(9).normal(0, 1, 104).cumsum()
    hourly = np.interp(np.arange(310), 3 * np.arange(104), air)
    service.send(name, wave(300) + 2 * hourly[:300])
    service.send(f"{name}-air", air, stamps(104, timedelta(hours=3)))
    service.train(name, future_covariates=[f"{name}-air"])
    expected = wave(306, noise=0)[300:] + 2 * hourly[300:306]
    assert service.forecast(name)["values"] == pytest.approx(expected, abs=0.5)
    holed = {"model": name, "future_covariates": {f"{name}-air": [1, None, 1, 1, 1, 1]}}
    assert "filled" in str(service.forecast(name, future_covariates=holed["future_covariates"]))
    holed["future_covariates"] = {f"{name}-air": [1, None, None, 1, 1, 1]}
    assert_problem(service.http.post("/v1/forecasts", json=holed), 422, stamps(302)[301])


def test_a_past_covariate_is_never_read_after_the_origin_or_until(service, name):
    """It is read every ten minutes, and gives away each reading fifty minutes before it comes."""
    values = np.random.default_rng(0).normal(0, 1, 301)
    covariate, times = (
        f"{name}-spy",
        stamps(1_800, timedelta(minutes=10), START + timedelta(minutes=10)),
    )
    service.send(name, values[:300])
    service.send(covariate, np.repeat(values[1:], 6), times)
    fields = {"past_covariates": [covariate], "until": stamps(250)[-1], "horizon": 1}
    assert service.train(name, **fields)["metrics"]["mae"] > 0.6
    before = service.forecast(name, origin=stamps(260)[-1])
    service.send(covariate, np.full(246, 9.0), times[-246:])
    assert service.forecast(name, origin=stamps(260)[-1]) == before
    service.send(covariate, np.full(306, 9.0), times[-306:])
    service.train(name, **fields)
    assert service.artifact(name, 2) == service.artifact(name, 1)


def test_a_late_past_covariate_is_named_with_its_age(service, name):
    service.send(name, wave(300))
    service.send(f"{name}-load", wave(298, period=7))
    service.train(name, past_covariates=[f"{name}-load"])
    assert f"in the 2 steps after {stamps(298)[-1]}" in str(service.forecast(name)["warnings"])
    body = {"model": name, "series": name, "horizon": 6, "past_covariates": ["load,id={id}"]}
    assert_problem(service.http.post("/v1/runs", json=body), 404, "no tag 'id'")


def test_the_calendar_follows_the_series_zone_across_a_clock_change(service, name):
    start = START.replace(month=3) - timedelta(days=1)
    berlin = (np.arange(740) + 1 + (np.arange(740) >= 29 * 24 + 1)) % 24
    values = 10.0 * np.cos(2 * np.pi * berlin / 24) + np.random.default_rng(0).normal(0, 0.1, 740)
    service.send(name, values[:695], stamps(695, start=start))
    service.call("PATCH", f"/v1/series/{service.series(name)['id']}", {"timezone": "Europe/Berlin"})
    service.train(name, calendar=True, horizon=24)
    assert service.forecast(name)["values"] == pytest.approx(values[695:719], abs=0.6)


def test_a_backtest_shows_what_a_covariate_gains(service, name, heated):
    body = {"series": name, "horizon": 6, "strategies": ["linear", "naive"], "origins": 5}
    errors = []
    for more in ({}, {"future_covariates": [heated[0]]}):
        path = service.http.post("/v1/backtests", json=body | more).headers["location"]
        errors.append(service.call("GET", path, wait=100)["results"][0]["metrics"]["mae"])
    assert errors[1] < errors[0] / 5


def test_covariates_that_cannot_be_used_are_refused_at_once(service, name, heated):
    def refusal(**fields):
        return service.http.post(
            "/v1/runs", json={"model": name, "series": name, "horizon": 6, **fields}
        )

    service.send(f"{name}-old", wave(20), stamps(20, start=START - timedelta(days=400)))
    assert_problem(refusal(strategy="naive", past_covariates=[heated[0]]), 422, "mo_lstm", "linear")
    assert_problem(refusal(past_covariates=["nothing"]), 404, "'nothing'")
    assert_problem(refusal(future_covariates=[name]), 422, "its own")
    assert_problem(refusal(past_covariates=[f"{name}-old"]), 422, "no time at which")
    assert_problem(refusal(past_covariates=[heated[0]], future_covariates=[heated[0]]), 422, "once")

"""Counters, angles, held values and bounds through HTTP, each against its known right answer."""

from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from harness import assert_problem, eventually
from signals import START, counter, kettle, stamp, stamps, vane, wave

HOURS, HORIZON, RATE = 240, 6, 50
KINDS = {"oil": "gauge", "meter": "counter", "vane": "angle", "plug": "held"}
TIMES = stamps(HOURS)
# The second reset lies in the readings that a run holds out and that a backtest forecasts.
METER = counter(HOURS, RATE, resets=(80, 220))
# The plug draws 2,000 W for two minutes of each hour, and else 5 W.
PLUG_MEAN = 5 + 1_995 * 2 / 60


def off_north(degrees):
    return np.abs((np.asarray(degrees) + 180) % 360 - 180)


def set_on(service, name, **fields):
    return service.call("PATCH", f"/v1/series/{service.series(name)['id']}", fields)


def odds(service, name, limit, **fields):
    return service.forecast(name, limits=[limit], **fields)["limits"][0]


@pytest.fixture(scope="module")
def plant(service):
    """A series of each kind with a model of the same name, and the model `plant` of them all."""
    service.send("plant.oil", wave(HOURS))
    service.send("plant.meter", METER)
    service.send("plant.vane", vane(4 * HOURS), stamps(4 * HOURS, timedelta(minutes=15)))
    seconds, power = kettle(HOURS)
    service.send("plant.plug", power, [stamp(START + timedelta(seconds=int(s))) for s in seconds])
    started = {name: service.start(f"plant.{name}", step="1h") for name in KINDS}
    started["fleet"] = service.start("plant", series={"prefix": "plant."}, step="1h")
    runs = {name: service.run(run, wait=140) for name, run in started.items()}
    assert [run["error"] for run in runs.values()] == [None] * len(runs)
    return SimpleNamespace(**runs)


@pytest.mark.parametrize("name", KINDS)
def test_the_run_the_version_and_the_forecast_show_the_inferred_kind(service, plant, name):
    model = f"plant.{name}"
    version = service.call("GET", f"/v1/models/{model}/versions/1")
    shown = [getattr(plant, name), version, service.forecast(model)]
    assert [each["kind"] for each in shown] == [KINDS[name]] * 3
    assert service.series(model)["kind"] == "auto"


def test_a_kind_that_is_set_overrides_the_readings_from_the_next_run(service, name):
    service.send(name, METER[:100])
    service.train(name)
    assert set_on(service, name, kind="gauge")["kind"] == "gauge"
    made = service.forecast(name)
    assert made["kind"] == "counter"
    assert any("trained for `counter`" in warning for warning in made["warnings"])
    assert service.train(name)["kind"] == service.forecast(name)["kind"] == "gauge"
    assert set_on(service, name, kind=None)["kind"] == "auto"
    path = f"/v1/series/{service.series(name)['id']}"
    assert_problem(service.http.patch(path, json={"kind": "dial"}), 422, "kind", "counter")


@pytest.mark.parametrize("origin", [HOURS - 1, 219, 220, 221])
def test_a_counter_rises_at_its_rate_from_the_total_shown_and_no_path_falls(service, plant, origin):
    made = service.forecast("plant.meter", origin=TIMES[origin], samples=300, horizon=24)
    assert made["values"][-1] - METER[origin] == pytest.approx(24 * RATE, rel=0.1)
    for paths in (made["samples"], list(made["quantiles"].values())):
        assert np.diff(paths, prepend=METER[origin]).min() >= 0


def test_a_counter_crosses_a_limit_when_its_rate_says(service, plant):
    near, far = (
        odds(service, "plant.meter", {"above": METER[-1] + hours * RATE}) for hours in (3.5, 10)
    )
    assert (near["probability"] > 0.99, far["probability"] < 0.01) == (True, True)
    assert near["expected_time"] == stamps(HOURS + 4)[-1]


def test_a_reset_does_not_count_as_a_counters_error(plant):
    assert plant.meter["metrics"]["mae"] < RATE


def test_an_angle_is_forecast_across_its_wrap_with_a_band_around_the_forecast(service, plant):
    for origin in TIMES[-40::8]:
        made = service.forecast("plant.vane", origin=origin)
        values, (low, _, high) = np.array(made["values"]), made["quantiles"].values()
        assert ((values >= 0) & (values < 360) & (off_north(values) < 30)).all()
        assert ((values - 45 < low) & (low < values) & (values < high) & (high < values + 45)).all()


def test_an_angles_errors_are_taken_the_short_way_round(plant):
    metrics = plant.vane["metrics"]
    assert max(metrics["mae"], metrics["rmse"], metrics["naive"]["mae"]) < 20


def test_an_angles_limit_is_a_sector_that_may_span_the_wrap(service, plant):
    wide, narrow, opposite = (
        odds(service, "plant.vane", {"below": below, "above": above})
        for below, above in ((270, 90), (358, 2), (90, 270))
    )
    assert (wide["probability"] < 0.01, wide["already_crossed"]) == (True, False)
    assert narrow["probability"] > 0.95
    assert (opposite["probability"] > 0.99, opposite["already_crossed"]) == (True, True)


@pytest.mark.parametrize("path", ["/v1/forecasts", "/v1/forecasts/batch", "/v1/watches"])
@pytest.mark.parametrize(
    ("model", "limit", "words"),
    [
        ("plant.vane", {"above": 10}, "needs both"),
        ("plant.oil", {"below": 350, "above": 10}, "must be the lower one"),
    ],
)
def test_a_limit_that_does_not_suit_the_kind_is_refused(service, plant, path, model, limit, words):
    assert_problem(service.http.post(path, json={"model": model, "limits": [limit]}), 422, words)


def test_a_held_series_is_forecast_as_its_time_weighted_mean(service, plant):
    # The plain mean of its readings is over 1,800.
    made = service.forecast("plant.plug", origin=TIMES[-1])
    assert made["values"] == pytest.approx([PLUG_MEAN] * HORIZON, rel=0.05)


def test_a_held_value_lasts_through_a_silence_and_is_neither_stale_nor_stuck(service, name):
    rng = np.random.default_rng(0)
    hours = rng.uniform(1, 8, 42).cumsum()
    times = [stamp(START + timedelta(hours=hour)) for hour in hours]
    service.send(name, np.resize([16, 21, 19], 42), times)
    assert service.train(name, step="1h", strategy="naive")["kind"] == "held"
    origin = stamp(START + timedelta(hours=int(hours[-1]) + 200))
    made = service.forecast(name, origin=origin)
    assert (made["origin"], made["values"]) == (origin, [19] * HORIZON)
    assert made["trust"]["filled_share"] == 0
    assert [w for w in made["warnings"] if "stale" in w or "stuck" in w] == []


@pytest.mark.parametrize(("side", "bound", "level"), [("below", "min", 0), ("above", "max", 100)])
def test_a_limit_on_a_bound_that_was_set_is_crossed_by_reaching_it(
    service, name, side, bound, level
):
    # The tank drains or fills by 0.3 a step, and is three steps from the end.
    left = 0.3 * np.arange(102, 2, -1) + np.random.default_rng(0).normal(0, 0.02, 100)
    service.send(name, np.abs(level - left))
    set_on(service, name, **{bound: level})
    service.train(name)
    beyond = level + (0.1 if level else -0.1)
    made = service.forecast(name, limits=[{side: level}, {side: beyond}])
    assert [round(limit["probability"], 2) for limit in made["limits"]] == [1, 0]
    assert made["values"][-1] == level
    service.send(name, [level], stamps(101)[-1:])
    assert odds(service, name, {side: level})["already_crossed"]


def test_a_limit_on_a_ceiling_that_was_only_inferred_must_be_passed(service, name):
    service.send(name, (78 + wave(HOURS, noise=0.5)).clip(None, 100))
    service.train(name, horizon=24)
    limits = [{"above": 99.9}, {"above": 100}]
    made = service.forecast(name, limits=limits, origin=TIMES[24 * 9 + 6])
    assert (made["limits"][0]["probability"] > 0.9, made["limits"][1]["probability"]) == (True, 0)
    assert [limit["already_crossed"] for limit in made["limits"]] == [True, False]
    set_on(service, name, max=100)
    assert odds(service, name, {"above": 100})["probability"] > 0.9


def test_each_series_of_a_fleet_keeps_its_own_kind(service, plant):
    kinds = {f"plant.{name}": kind for name, kind in KINDS.items()}
    assert (plant.fleet["kind"], plant.fleet["kinds"]) == (None, kinds)
    body = {"model": "plant", "origin": TIMES[-1]}
    made = {
        each["kind"]: each for each in service.call("POST", "/v1/forecasts/batch", body)["items"]
    }
    assert made["counter"]["values"][-1] - METER[-1] == pytest.approx(HORIZON * RATE, rel=0.25)
    assert off_north(made["angle"]["values"]).max() < 30
    assert made["held"]["values"] == pytest.approx([PLUG_MEAN] * HORIZON, rel=0.1)
    for each in made.values():
        alone = service.forecast("plant", series=each["series"], origin=TIMES[-1])
        assert alone["values"] == pytest.approx(each["values"])


def test_a_fleets_sector_is_refused_only_for_the_series_that_are_no_angles(service, plant):
    body = {"model": "plant", "limits": [{"below": 270, "above": 90}]}
    batch = service.call("POST", "/v1/forecasts/batch", body)
    assert [each["series"] for each in batch["items"]] == ["plant.vane"]
    assert [each["status"] for each in batch["errors"]] == [422] * 3


def test_a_sensor_that_a_mixed_fleet_never_saw_gets_its_kind_inferred(service, plant, name):
    service.send(name, totals := counter(200, 7, resets=(90,), seed=1))
    made = service.forecast("plant", series=name)
    assert made["kind"] == "counter"
    assert made["values"][-1] - totals[-1] == pytest.approx(HORIZON * 7, rel=0.3)


@pytest.mark.parametrize(("name", "most"), [("meter", RATE), ("vane", 20), ("plug", 2)])
def test_a_backtest_reads_and_scores_a_series_as_its_kind(service, plant, name, most):
    body = {"series": f"plant.{name}", "horizon": HORIZON, "step": "1h", "strategies": ["linear"]}
    started = service.call("POST", "/v1/backtests", body)
    done = service.call("GET", f"/v1/backtests/{started['id']}", wait=140)
    [result] = done["results"]
    assert (done["kind"], result["error"]) == (KINDS[name], None)
    assert result["metrics"]["mae"] < most
    assert 0.6 < result["metrics"]["coverage_80"] < 0.97
    if name == "meter":
        actual = np.ravel([window["actual"] for window in done["windows"]])
        assert actual == pytest.approx(METER[-len(actual) :])


def test_a_watch_alerts_by_the_rules_of_each_kind(service, plant):
    limits = {
        "plant.meter": [{"above": METER[-1] + 2 * RATE}, {"above": METER[-1] + 20 * RATE}],
        "plant.vane": [{"below": 358, "above": 2}, {"below": 270, "above": 90}],
        "plant": [],
    }
    common = {"every": "1s", "retrain": False}
    bodies = (common | {"model": model, "limits": own} for model, own in limits.items())
    paths = [service.http.post("/v1/watches", json=body).headers["location"] for body in bodies]
    eventually(lambda: all(service.call("GET", path)["ticks"] for path in paths))
    assert [service.call("GET", path)["error"] for path in paths] == [None] * 3

    def firing(model, **query):
        return service.call("GET", "/v1/alerts", model=model, status="firing", **query)["items"]

    for model in ("plant.meter", "plant.vane"):
        [alert] = firing(model, kind="limit")
        assert alert["above"] == limits[model][0]["above"]
    # All four stopped sending long ago, which only the held series may do.
    silent = {alert["series"] for alert in firing("plant", kind="silent")}
    assert silent == {"plant.oil", "plant.meter", "plant.vane"}
    assert firing("plant", kind="stuck") == []
    for path in paths:
        service.call("DELETE", path)

"""Watches through HTTP, on real workers."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from standardwebhooks import Webhook

from forerun.base.errors import InvalidError
from forerun.watching.webhooks import require_allowed
from harness import Process, Service, assert_problem, eventually, forerun
from receivers import receiver
from signals import START, stamps, wave


def send_on(service, name, values, first):
    service.send(name, values, stamps(len(values), start=START + timedelta(hours=first)))


def watch_of(service, name, **fields):
    return service.call("POST", "/v1/watches", {"model": name, "every": "1s", **fields})


def shown(service, watch):
    return service.call("GET", f"/v1/watches/{watch['id']}")


def after_ticks(service, watch, count=2):
    goal = shown(service, watch)["ticks"] + count
    eventually(lambda: shown(service, watch)["ticks"] >= goal)
    return shown(service, watch)


def alerts(service, name, **query):
    return service.call("GET", "/v1/alerts", model=name, **query)["items"]


def delete_watches(service, name):
    for watch in service.call("GET", "/v1/watches", model=name)["items"]:
        service.call("DELETE", f"/v1/watches/{watch['id']}")


@pytest.fixture
def trained(service, name):
    service.send(name, wave(200))
    service.train(name)
    yield name
    delete_watches(service, name)


def test_a_watch_forecasts_scores_alerts_and_can_be_paused_and_deleted(service, trained):
    name, limits = trained, [{"above": 22, "probability": 0.5}]
    watch = watch_of(service, name, limits=limits)
    assert (watch["every"], watch["status"]) == ("PT1S", "waiting")
    assert service.call("GET", f"/v1/models/{name}/track-record")["mae"] is None
    after_ticks(service, watch)
    [alert] = alerts(service, name, kind="limit")
    assert (alert["series"], alert["status"], alert["resolved"]) == (name, "firing", None)
    assert service.call("GET", f"/v1/alerts/{alert['id']}")["started"] == alert["started"]
    gauges = {
        (sample.name, sample.labels.get("step"), sample.labels.get("quantile")): sample.value
        for family in text_string_to_metric_families(service.http.get("/metrics").text)
        for sample in family.samples
        if sample.labels.get("model") == name
    }
    made = service.forecast(name, limits=[{"above": 22}])
    assert gauges["forerun_forecast", "6", "0.9"] == made["quantiles"]["0.9"][-1]
    assert gauges["forerun_limit_probability", None, None] == made["limits"][0]["probability"]

    send_on(service, name, wave(206)[200:], 200)
    after_ticks(service, watch, 4)
    assert alerts(service, name, kind="limit", status="resolved")[0]["id"] == alert["id"]
    record = service.call("GET", f"/v1/models/{name}/track-record")
    assert record["per_step"]["mae"] == pytest.approx(np.abs(wave(206)[200:] - made["values"]))
    assert service.forecast(name)["trust"]["live"]["skill"] == record["skill"]
    again = service.forecast(name, origin=made["origin"])
    assert (again["quantiles"], again["trust"]["live"]) == (made["quantiles"], None)
    path = f"/v1/watches/{watch['id']}"
    page = service.call("GET", f"{path}/forecasts", limit=1)
    [first] = service.call("GET", f"{path}/forecasts", cursor=page["next"])["items"]
    assert (first["values"], first["times"]) == (made["values"], made["times"])

    paused = service.call("PATCH", path, {"paused": True})
    assert (paused["status"], paused["next_tick"]) == ("paused", None)
    assert paused["limits"][0]["above"] == 22
    assert alerts(service, name, status="firing") == []
    service.call("PATCH", path, {"paused": False, "limits": [{"below": 100}]})
    after_ticks(service, watch)
    assert alerts(service, name, kind="limit", status="firing")[0]["below"] == 100
    service.call("DELETE", path)
    assert alerts(service, name, status="firing") == []
    assert_problem(service.http.get(path), 404, "no watch")


@pytest.mark.parametrize(
    ("fields", "status", "words"),
    [
        ({"model": "nothing"}, 404, "no model"),
        ({"series": "nothing"}, 404, "no series"),
        ({"every": "often"}, 422, "`every`"),
        ({"every": "10ms"}, 422, "from 1s"),
        ({"every": "P1M"}, 422, "`every`"),
        ({"limits": [{"probability": 0.5}]}, 422, "`above` or `below`"),
        ({"limits": [{"above": 1, "probability": 50}]}, 422, "limits[0].probability"),
        ({"limits": [{"above": 1}, {"above": 1}]}, 422, "twice"),
        ({"retrain": {"update_every": "1h"}}, 422, "ekf_dmlp"),
        ({"retrain": {"each": "1h"}}, 422, "retrain.each"),
        ({"notify": ["ops"]}, 422, "FORERUN_CHANNELS"),
        ({"webhook": "ftp://127.0.0.1/x"}, 422, "webhook.url"),
        ({"webhook": "http://unlisted.invalid/x"}, 422, "FORERUN_WEBHOOK_HOSTS"),
    ],
)
def test_a_bad_watch_is_refused_when_it_is_made(service, trained, fields, status, words):
    reply = service.http.post("/v1/watches", json={"model": trained, **fields})
    assert_problem(reply, status, words)
    assert service.call("GET", "/v1/watches", model=trained)["items"] == []


def test_a_failing_watch_shows_its_error_stops_no_other_and_recovers(service, trained):
    other = f"{trained}-b"
    service.train(other, series=trained)
    failing, sound = watch_of(service, other), watch_of(service, trained)
    after_ticks(service, failing)
    service.call("DELETE", f"/v1/models/{other}")
    found = after_ticks(service, failing)
    assert (found["status"], "no model" in found["error"]) == ("failing", True)
    assert alerts(service, other, kind="failing")[0]["status"] == "firing"
    assert after_ticks(service, sound)["status"] == "ok"
    service.train(other, series=trained)
    assert after_ticks(service, failing, 3)["error"] is None
    assert alerts(service, other, kind="failing")[0]["status"] == "resolved"
    service.call("DELETE", f"/v1/watches/{failing['id']}")


def test_a_retraction_marks_its_versions_and_a_watch_replaces_the_live_one(service, trained):
    times = stamps(200)
    service.train(trained, until=times[99], promote=False)
    service.call("DELETE", "/v1/points", series=trained, **{"from": times[150], "to": times[155]})

    def model():
        return service.call("GET", f"/v1/models/{trained}")

    assert [version["retracted"] for version in model()["versions"]] == [True, False]
    assert any("retracted" in warning for warning in service.forecast(trained)["warnings"])
    watch = watch_of(service, trained)
    eventually(lambda: model()["live"] == 3)
    assert [version["retracted"] for version in model()["versions"]] == [True, False, False]
    run = service.call("GET", f"/v1/runs/{shown(service, watch)['last_run']}")
    assert (run["renewal"]["cause"], run["decision"]["promoted"]) == ("retraction", True)


def test_an_update_absorbs_the_new_readings_of_a_series_without_a_clock(service, name):
    path, values = f"/v1/models/{name}", wave(330)
    service.send(name, values[:300], times=None)
    service.train(name)
    assert_problem(service.http.post(f"{path}/update"), 422, "linear", "ekf_dmlp")
    service.train(name, strategy="ekf_dmlp", params={"linear_path": False})
    assert_problem(service.http.post(f"{path}/update"), 409, "no reading after 299")
    service.send(name, values[300:], times=None)
    reply = service.http.post(f"{path}/update")
    run = service.call("GET", reply.headers["location"], wait=100)
    assert (reply.status_code, run["status"], run["version"]) == (202, "succeeded", 3)
    version = service.call("GET", f"{path}/versions/3")
    assert (version["live"], version["data"]["last"], version["data"]["readings"]) == (
        True,
        329,
        330,
    )
    new, old = (service.forecast(name, version=number)["values"] for number in (3, 2))
    assert new != old == pytest.approx(new, abs=0.5)
    service.send(name, [20], times=None)
    service.call("DELETE", "/v1/points", series=name, **{"from": 310, "to": 310})
    assert_problem(service.http.post(f"{path}/update"), 409, "retracted")


@pytest.mark.slow
def test_each_tick_happens_once_with_two_workers_and_through_kills_and_a_restore(store):
    def due_times(found):
        start, end = (datetime.fromisoformat(found[key]) for key in ("created", "next_tick"))
        return round((end - start).total_seconds())

    with Service(store, "--no-worker", worker_timeout=2) as service:
        now = datetime.now(UTC)
        service.send("oil", wave(200), stamps(200, start=now - timedelta(hours=199)))
        with Process(store, "worker", worker_timeout=2) as one, Process(store, "worker") as two:
            service.wait_for_workers(2)
            service.train("oil")
            made = [watch_of(service, "oil", limits=[{"above": 0}]) for _ in range(30)]
            after_ticks(service, made[-1], 3)
            before = [shown(service, watch) for watch in made]
            one.process.kill()
            after_ticks(service, made[0], 6)
            two.process.kill()
        assert forerun(store, "backup", "all.db").returncode == 0
        assert forerun(store, "restore", "all.db", "--replace").returncode == 0
    with Service(store) as service:
        for then in before:
            now = after_ticks(service, then, 1)
            counted = [found["ticks"] + found["missed_ticks"] for found in (then, now)]
            assert counted[1] - counted[0] == due_times(now) - due_times(then)
        assert len(alerts(service, "oil")) == len(made)


def delivery(service, watch):
    """Of the alert of the watch's one limit."""
    [alert] = eventually(lambda: alerts(service, watch["model"], watch=watch["id"], kind="limit"))
    return alert["delivery"]


@pytest.fixture
def without_a_clock(service, name):
    """Like `trained`. With no clock, no alert about a silent sensor joins that of a limit."""
    service.send(name, wave(200), times=None)
    service.train(name)
    yield name
    delete_watches(service, name)


def test_webhooks_are_signed_retried_in_order_and_never_redirected(service, without_a_clock):
    with receiver(500, 307) as (port, calls), receiver() as (slow_port, slow_calls):
        name, limits, url = without_a_clock, [{"above": 0}], f"http://127.0.0.1:{port}/hook"
        watch_of(service, name, limits=limits, webhook=f"http://127.0.0.1:{slow_port}/hangs")
        watch = watch_of(service, name, limits=limits, webhook=url)
        assert shown(service, watch)["webhook"] == {"url": url}
        eventually(lambda: calls)
        service.call("DELETE", f"/v1/watches/{watch['id']}")
        eventually(lambda: delivery(service, watch)["status"] == "delivered")
        assert {path for path, *_ in eventually(lambda: slow_calls)} == {"/hangs"}
        verifier = Webhook(watch["webhook"]["secret"])
        events = [verifier.verify(body, headers) for _, headers, body in calls]
        assert [event["type"] for event in events] == [*["alert.firing"] * 3, "alert.resolved"]
        assert {path for path, *_ in calls} == {"/hook"}
        assert len({headers["Webhook-Id"] for _, headers, _ in calls}) == 2
        assert events[0]["data"]["kind"] == json.loads(calls[0][2])["data"]["kind"] == "limit"
        assert watch["webhook"]["secret"] not in service.log.read_text()


@pytest.mark.parametrize("secret", ["open sesame!", "abcd1234", "whsec_c2VzYW1l"])
def test_the_standard_form_of_any_secret_verifies_in_the_official_library(
    service, without_a_clock, secret
):
    with receiver() as (port, calls):
        hook = {"url": f"http://127.0.0.1:{port}/hook", "secret": secret}
        watch = watch_of(service, without_a_clock, limits=[{"above": 0}], webhook=hook)
        assert watch["webhook"]["secret"] == secret
        _, headers, body = eventually(lambda: calls)[0]
        assert Webhook(watch["webhook"]["standard_secret"]).verify(body, headers)["data"]
        # A reply's webhook can be sent back as it is, and is then shown with neither secret.
        service.call("PATCH", f"/v1/watches/{watch['id']}", {"webhook": watch["webhook"]})
        assert shown(service, watch)["webhook"] == {"url": hook["url"]}


def test_a_worker_does_not_call_a_host_that_its_own_settings_leave_out(service, without_a_clock):
    """A second API on the same store lists the receiver under a name that the worker does not."""
    with (
        receiver() as (port, calls),
        Service(service.store, "--no-worker", webhook_hosts=f"localhost:{port}") as second,
    ):
        url = f"http://localhost:{port}/"
        watch = watch_of(second, without_a_clock, limits=[{"above": 0}], webhook=url)
        assert "FORERUN_WEBHOOK_HOSTS" in eventually(lambda: delivery(service, watch)["error"])
        assert calls == []


@pytest.mark.parametrize(
    ("url", "allowed"),
    [
        ("https://HOOKS.example/a", True),
        ("http://a.b.plant.example:81/", True),
        ("https://only.example/", True),
        ("http://[::1]:9000/", True),
        ("http://only.example/", False),
        ("https://hooks.example.other.example/", False),
        ("https://myhooks.example/", False),
        ("https://myplant.example/", False),
        ("https://hooks.example@other.example/", False),
        ("https://other.example/#.plant.example", False),
        ("https://me:password@hooks.example/", False),
    ],
)
def test_only_a_listed_host_is_allowed(url, allowed):
    hosts = ["hooks.example", "*.plant.example", "only.example:443", "[::1]:9000"]
    if allowed:
        assert require_allowed(url, hosts) is None
    else:
        with pytest.raises(InvalidError):
            require_allowed(url, hosts)


def test_a_watch_with_no_model_serves_every_route_of_a_watch(service, name):
    service.send(f"{name}.a", wave(60))
    request = {"series": {"prefix": name}, "horizon": "6h", "limits": [{"above": 0}], "every": "1s"}
    watch = service.call("POST", "/v1/watches", request)
    model, path = watch["model"], f"/v1/watches/{watch['id']}"
    assert (watch["owns_model"], watch["horizon"], watch["horizon_duration"]) == (
        True,
        None,
        "PT6H",
    )
    [limit] = after_ticks(service, watch)["latest"]["limits"]
    [alert] = alerts(service, model, kind="limit")
    assert alert["time_to_limit"]["0.5"] == limit["time_to_limit"]["0.5"] == "PT1H"
    [issued] = service.call("GET", f"{path}/forecasts")["items"]
    assert (issued["version"], issued["times"]) == (0, stamps(66)[60:])
    assert service.call("GET", "/v1/models", search=model)["items"] == []
    assert_problem(service.http.post("/v1/forecasts", json={"model": model}), 409, "no `model`")

    send_on(service, f"{name}.a", wave(66)[60:], 60)
    service.send(f"{name}.b", wave(3))
    after_ticks(service, watch)
    record = service.call("GET", f"/v1/models/{model}/track-record", series=f"{name}.a")
    errors = np.abs(wave(66)[60:] - issued["values"])
    assert record["per_step"]["mae"] == pytest.approx(errors)
    assert_problem(service.http.get(f"/v1/models/{model}/track-record"), 422, "Name a `series`")
    members = service.call("GET", f"{path}/series")["items"]
    assert [own["status"] for own in members] == ["ok", "waiting"]
    assert f'model="{model}",series="{name}.a"' in service.http.get("/metrics").text

    assert_problem(service.http.patch(path, json={"horizon": None}), 422, "needs a `horizon`")
    assert service.call("PATCH", path, {"horizon": 3})["horizon"] == 3
    service.call("DELETE", path)
    assert_problem(service.http.get(f"/v1/models/{model}"), 404, "no model")
    assert alerts(service, model, status="firing") == []


def test_a_worker_fits_a_large_watchs_models_between_its_ticks(service_on, name):
    service = service_on("sqlite")
    for number in range(21):
        service.send(f"{name}.{number:02d}", wave(20, seed=number))
    request = {"series": {"prefix": name}, "horizon": 2, "every": "1s", "retrain": False}
    watch = service.call("POST", "/v1/watches", request)
    path = f"/v1/watches/{watch['id']}"
    after_ticks(service, watch)

    def rough():
        items = service.call("GET", f"{path}/series")["items"]
        return sum("rough first forecast" in str(own["latest"]["warnings"]) for own in items)

    eventually(lambda: rough() < 21)
    service.call("DELETE", path)

"""What a forecast may cost, and how heavy requests share the service.

A test suspends the process that does heavy work, so that requests queue without any being slow.
"""

import http.client
import json
import select
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace

import psutil
import pytest

from forerun.base.errors import InvalidError
from forerun.base.times import HOUR, SECOND
from forerun.forecasting.answering.batches import BatchRequest
from forerun.forecasting.answering.costs import estimate
from forerun.forecasting.answering.pool import MAX_PENDING
from forerun.forecasting.schemas import ForecastRequest
from forerun.registry.loading import load
from forerun.series.catalogue import Series
from forerun_models import dump_model, fit, make_strategy
from harness import Service, assert_problem, eventually, is_gone, new_store
from signals import stamps, wave

BATCH, QUICK = "/v1/forecasts/batch", {"series": "s0", "horizon": 2}
NAMES = [f"s{n}" for n in range(250)]
LEVELS = [n / 200 for n in range(1, 200)]
LIMITS = [{"above": n} for n in range(50)]
HOURLY = Series(1, "a", True, {}, None, None, None, None, 700, 0, 699 * HOUR, "auto", False, 0)


@pytest.fixture(scope="module")
def artifact():
    labels = {"series": "s0", "step": "PT1H", "timezone": None, "readings": 200}
    labels |= {"first": stamps(1)[0], "last": stamps(200)[-1]}
    return dump_model(fit(make_strategy("naive"), wave(200), 24), labels)


@pytest.fixture(scope="module")
def own(tmp_path_factory, artifact):
    """A service with the model `m`, and twelve readings of each of `NAMES`."""
    with (
        new_store("sqlite", tmp_path_factory.mktemp("heavy")) as store,
        Service(store, "--no-worker", max_forecast_seconds=500) as service,
    ):
        for seed, name in enumerate(NAMES):
            service.send(name, wave(12, seed=seed))
        service.http.post("/v1/models/m/versions", content=artifact).raise_for_status()
        yield service


def child_of(service):
    return next(each for each in service.descendants() if "answering.child" in str(each.cmdline()))


@contextmanager
def stalled(service):
    """Gives the suspended process, and a function that sends a request and returns at once."""
    service.call("POST", "/v1/forecasts", QUICK)
    child = child_of(service)

    def send(path, body):
        link = http.client.HTTPConnection("127.0.0.1", service.port, timeout=120)
        stack.enter_context(closing(link))
        link.request("POST", path, json.dumps(body), {"Content-Type": "application/json"})
        return link

    with ExitStack() as stack:
        child.suspend()
        try:
            yield child, send
        finally:
            with suppress(psutil.NoSuchProcess):
                child.resume()


def answered(links):
    ready = select.select([link.sock for link in links], [], [], 0)[0]
    return [link for link in links if link.sock in ready]


def test_ordinary_requests_are_within_the_default_cost(artifact):
    loaded, limits = load(artifact), [{"above": 1}]
    for count, horizon in ((1_000, 24), (1_000, 480), (10_000, 48)):
        request = BatchRequest(model="m", horizon=horizon, limits=limits)
        cost = estimate(request, loaded, [HOURLY] * count)
        cost.require_within(120)
        assert not cost.is_light
    assert estimate(ForecastRequest(model="m", limits=limits), loaded, [HOURLY]).is_light


@pytest.mark.parametrize(
    ("fields", "found", "words"),
    [
        ({"quantiles": LEVELS, "limits": LIMITS}, HOURLY, "fewer `limits` or `quantiles`"),
        ({"horizon": 1_000}, HOURLY, "a shorter `horizon`, or for fewer `quantiles`"),
        ({"horizon": 390, "limits": LIMITS}, HOURLY, "fewer `limits`, or for a shorter"),
        ({"origin": "1971-01-01T00:00:00Z"}, HOURLY, "an earlier `origin`"),
        ({}, replace(HOURLY, points=10**6, last=10**6 * SECOND), "reading history"),
        ({"model": None, "series": "a", "horizon": "2d"}, HOURLY, "name a `model`"),
    ],
)
def test_a_refusal_names_what_to_reduce_and_a_size_that_is_accepted(artifact, fields, found, words):
    request = BatchRequest(**{"model": "m"} | fields)
    loaded = request.model and load(artifact)
    with pytest.raises(InvalidError, match=words) as refused:
        estimate(request, loaded, [found] * 1_000).require_within(50)
    fitting = int(str(refused.value).partition("at most ")[2].split()[0])
    estimate(request, loaded, [found] * fitting).require_within(50)


def test_every_route_refuses_a_costly_request_without_waiting_for_a_turn(own):
    with stalled(own):
        wide = {"model": "m", "series": NAMES, "quantiles": LEVELS, "limits": LIMITS}
        assert_problem(own.http.post(BATCH, json=wide), 422, "values", "at most 100 `series`")
        fits = {"series": [f"s{n}" for n in range(1_000)], "horizon": 2}
        assert_problem(own.http.post(BATCH, json=fits), 422, "SECONDS allows 500")
        long = {"model": "m", "horizon": 10_000, "quantiles": LEVELS, "samples": 100}
        assert_problem(own.http.post("/v1/forecasts", json=long), 422, "fewer `quantiles`")


def test_a_heavy_forecast_begins_as_the_light_one_does(own):
    light, heavy = (own.forecast("m", horizon=steps) for steps in (24, 2_000))
    assert (len(heavy["values"]), heavy["values"][:24]) == (2_000, light["values"])
    rows = own.call("GET", "/v1/models/m/forecast", horizon=2_000)
    assert [row["value"] for row in rows] == heavy["values"]


def test_a_batch_of_several_parts_keeps_its_order_and_equals_single_calls(own):
    made = own.call("POST", BATCH, {"model": "m", "series": [*NAMES[::-1], "none"]})
    assert [item["series"] for item in made["items"]] == NAMES[::-1]
    assert (made["version"], [each["status"] for each in made["errors"]]) == (1, [404])
    assert made["items"][-1]["values"] == pytest.approx(own.forecast("m")["values"])


def test_reads_writes_and_light_forecasts_do_not_wait_for_heavy_requests(own):
    with stalled(own) as (child, send):
        heavy = [send(BATCH, {"model": "m", "series": NAMES[:60]}) for _ in range(6)]
        own.send("flow", [1.0, 2.0])
        assert len(own.stored("flow")) == 2
        assert len(own.forecast("m")["values"]) == 24
        assert len(own.call("POST", BATCH, {"model": "m", "series": NAMES[:3]})["items"]) == 3
        assert not answered(heavy)
        child.resume()
        assert [len(json.load(link.getresponse())["items"]) for link in heavy] == [60] * 6


def test_a_long_batch_gives_way_and_stops_when_its_client_goes(own):
    with stalled(own) as (child, send):
        batch = send(BATCH, {"series": NAMES, "horizon": 3})
        child.resume()
        for _ in range(2):
            assert len(own.call("POST", "/v1/forecasts", QUICK)["values"]) == 2
        assert not answered([batch])
    abandoned = f'_count{{method="POST",route="{BATCH}",status="400"}} 1'
    assert eventually(lambda: abandoned in own.http.get("/metrics").text)


def test_large_replies_share_a_bound_that_leaves_small_ones_a_place(own):
    large = {"model": "m", "series": [f"none{n}" for n in range(400)], "quantiles": LEVELS}
    with stalled(own) as (child, send):
        links = [send(BATCH, large) for _ in range(6)]
        [refused] = eventually(lambda: answered(links))
        assert refused.getresponse().status == 503
        links[links.index(refused)] = send("/v1/forecasts", QUICK)
        child.resume()
        assert [link.getresponse().status for link in links] == [200] * 6


def test_a_full_queue_refuses_at_once_and_a_dead_process_is_replaced(own):
    expected = own.call("POST", "/v1/forecasts", QUICK)
    with stalled(own) as (child, send):
        links = [send("/v1/forecasts", QUICK) for _ in range(MAX_PENDING + 1)]
        refused = eventually(lambda: answered(links))[0]
        reply = refused.getresponse()
        assert (reply.status, reply.getheader("Retry-After")) == (503, "2")
        assert "Too many quick forecasts" in json.load(reply)["detail"]
        child.kill()
        replies = [json.load(link.getresponse()) for link in links if link is not refused]
    assert sum("was stopped" in each.get("detail", "") for each in replies) == 1
    made = [each["values"] for each in replies if each.get("status") != 503]
    assert made == [expected["values"]] * max(len(made), 1)


def test_the_process_loads_no_trainer_and_ends_with_the_api(tmp_path):
    with new_store("sqlite", tmp_path) as store, Service(store, "--no-worker") as service:
        service.send("s0", wave(12))
        service.call("POST", "/v1/forecasts", QUICK)
        child = child_of(service)
        assert not any(name in str(child.memory_maps()) for name in ("libtorch", "llvmlite"))
        service.process.kill()
        assert eventually(lambda: is_gone(child))

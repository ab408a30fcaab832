"""Every recorded release's clients, stores and artifacts still work."""

import copy
import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from contracts import breaks
from harness import Service, forerun

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
# The models were trained for 3 steps, and are asked for 5. Paths are drawn afresh, so a quantile
# may differ from the release's by this share of the mean width between the outer quantiles. Past
# the trained horizon the paths are the drift network's, and may differ more.
TRAINED, TOLERANCES = 3, np.array([0.25, 0.25, 0.25, 0.75, 0.75])
# These models' values are the median of their paths, from this step on.
BY_MEDIAN = {"auto": TRAINED, "quick": TRAINED, "trend": TRAINED, "meter": 0}
# A request that leaves `calendar` out now has it tried. `true` and `false` mean what they did.
INTENDED_CHANGES = {
    "POST /v1/runs.calendar has another default",
    "POST /v1/backtests.calendar has another default",
    # These are null only for a request with no `model`, which those releases refused.
    *(
        f"POST /v1/forecasts{place}.{name} has changed from {kind} to null"
        for place in (" 200", "/batch 200", "/batch 200.items[]")
        for name, kind in (("model", "string"), ("version", "integer"))
    ),
    # A side is an object only in a watch that was given a share, which those releases refused.
    *(
        f"{place}.limits[].{side} has changed from number to object"
        for place in (
            "POST /v1/watches 201",
            "GET /v1/watches 200.items[]",
            "GET /v1/watches/{id} 200",
            "PATCH /v1/watches/{id} 200",
        )
        for side in ("above", "below")
    ),
}


def assert_holds(now, then, place=""):
    """All that was there still is. New fields may have come."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value, f"{place}.{key}")
    elif isinstance(then, list):
        for new, old in zip(now, then, strict=True):
            assert_holds(new, old, f"{place}[]")
    else:
        assert now == (pytest.approx(then, rel=1e-7) if isinstance(then, float) else then), place


def assert_same_forecast(now, then, place):
    """Only what is read from paths may differ."""
    drawn = ("values", "quantiles", "samples", "limits")
    assert_holds(now, {key: then[key] for key in then if key not in drawn}, place)
    exact = slice(BY_MEDIAN.get(place))
    assert_holds(now["values"][exact], then["values"][exact], place)
    for new, old in zip(now["limits"], then["limits"], strict=True):
        assert_holds(new, {key: old[key] for key in old if "probability" not in key}, place)
        assert new["probability"] == pytest.approx(old["probability"], abs=0.05), place
    assert list(now["quantiles"]) == list(then["quantiles"]), place
    new, old = (np.array(list(each["quantiles"].values())) for each in (now, then))
    width = np.mean(old[-1] - old[0])
    assert (np.abs(new - old) <= TOLERANCES * width).all(), place
    assert now["quantiles"]["0.5"] == now["values"], place
    assert np.shape(now["samples"]) == np.shape(then["samples"]), place
    assert np.abs(np.subtract(now["samples"], then["values"])).max() <= 2 * width, place


def restore(release, store):
    """Put the release's store in place of an empty one, and return what the release recorded."""
    file = store.folder / ("backup.db" if store.url else "data/forerun.db")
    file.parent.mkdir(exist_ok=True)
    file.write_bytes(gzip.decompress((release / "store.db.gz").read_bytes()))
    assert not store.url or forerun(store, "restore", file).returncode == 0
    return json.loads((release / "expected.json").read_text())


@each_release
def test_its_store_opens_whole_with_the_same_forecasts(release, store):
    expected = restore(release, store)
    with Service(store, "--no-worker", admin_key="admin") as service:
        service.http.headers["Authorization"] = f"Bearer {expected['key']}"
        for path, reply in expected["replies"].items():
            assert_holds(service.http.get(path).json(), reply, path)
        assert {each["wears"] for each in service.call("GET", "/v1/series")["items"]} == {False}
        for name, forecast in expected["forecasts"].items():
            request = expected["request"] | {"series": forecast["series"]}
            if not forecast["limits"]:
                request["limits"] = []
            assert_same_forecast(service.forecast(name, **request), forecast, name)
            service.http.post(
                f"/v1/models/{name}/versions",
                content=(release / f"{name}.safetensors").read_bytes(),
                headers={"Authorization": "Bearer admin"},
            ).raise_for_status()
            assert_same_forecast(service.forecast(name, **request), forecast | {"version": 2}, name)


def test_a_store_from_before_kinds_gets_them_and_its_models_stay_gauges(store):
    expected = restore(RELEASES[1], store)
    with Service(store, "--no-worker", admin_key="admin") as service:
        service.http.headers["Authorization"] = "Bearer admin"
        assert {each["kind"] for each in service.call("GET", "/v1/series")["items"]} == {"auto"}
        runs = service.call("GET", "/v1/runs")["items"]
        assert {(run["kind"], run["calendar"]) for run in runs} == {
            ("gauge", False),
            ("gauge", True),
        }
        assert service.call("PATCH", "/v1/series/1", {"kind": "held"})["kind"] == "held"
        made = service.forecast("linear", horizon=5)
        assert made["values"] == pytest.approx(expected["forecasts"]["linear"]["values"])
        assert made["kind"] == "gauge"
        assert any("trained for `gauge`" in warning for warning in made["warnings"])


@each_release
def test_no_route_or_field_of_its_api_is_gone_or_narrowed(release, service):
    promised = json.loads((release / "openapi.json").read_text())
    assert set(breaks(promised, service.call("GET", "/openapi.json"))) <= INTENDED_CHANGES


def field(document, schema, name=None):
    fields = document["components"]["schemas"][schema]["properties"]
    return fields[name] if name else fields


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d["paths"].pop("/write"), "POST /write is gone"),
        (lambda d: d["paths"]["/v1/imports"]["post"]["parameters"].pop(0), "prefix is gone"),
        (lambda d: field(d, "Trust").pop("skill"), "trust.skill is gone"),
        (lambda d: field(d, "ForecastRequest").pop("origin"), "origin is gone"),
        (lambda d: field(d, "RunRequest", "horizon").update(maximum=10), "narrower maximum"),
        (lambda d: field(d, "RunRequest", "strategy")["enum"].pop(), "narrower enum"),
        (lambda d: field(d, "RunRequest", "seed").update(default=1), "another default"),
        (lambda d: field(d, "ForecastRequest", "version")["anyOf"].pop(), "from null"),
        (lambda d: field(d, "Forecast", "version").update(type="string"), "to string"),
        (
            lambda d: d["components"]["schemas"]["RunRequest"]["required"].append("seed"),
            "now required",
        ),
        (lambda d: field(d, "Trust").update(more={"type": "number"}), None),
        (lambda d: field(d, "RunRequest", "horizon").update(maximum=10**6), None),
    ],
)
def test_the_comparison_finds_each_kind_of_break(change, words):
    before = json.loads((RELEASES[0] / "openapi.json").read_text())
    change(after := copy.deepcopy(before))
    found = breaks(before, after)
    assert any(words in each for each in found) if words else not found

"""Every recorded release's clients, stores and artifacts still work."""

import copy
import gzip
import json
from pathlib import Path

import pytest

from contracts import breaks
from harness import Service, forerun

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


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


@each_release
def test_its_store_opens_whole_with_the_same_forecasts(release, store):
    expected = json.loads((release / "expected.json").read_text())
    file = store.folder / ("backup.db" if store.url else "data/forerun.db")
    file.parent.mkdir(exist_ok=True)
    file.write_bytes(gzip.decompress((release / "store.db.gz").read_bytes()))
    assert not store.url or forerun(store, "restore", file).returncode == 0
    with Service(store, "--no-worker", admin_key="admin") as service:
        service.http.headers["Authorization"] = f"Bearer {expected['key']}"
        for path, reply in expected["replies"].items():
            assert_holds(service.http.get(path).json(), reply, path)
        for name, forecast in expected["forecasts"].items():
            request = expected["request"] | {"series": forecast["series"]}
            assert_holds(service.forecast(name, **request), forecast, name)
            service.http.post(
                f"/v1/models/{name}/versions",
                content=(release / f"{name}.safetensors").read_bytes(),
                headers={"Authorization": "Bearer admin"},
            ).raise_for_status()
            assert_holds(service.forecast(name, **request), forecast | {"version": 2}, name)


@each_release
def test_no_route_or_field_of_its_api_is_gone_or_narrowed(release, service):
    promised = json.loads((release / "openapi.json").read_text())
    assert breaks(promised, service.call("GET", "/openapi.json")) == []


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

"""Record what this release promises: its OpenAPI document, a tiny store and its artifacts.

    python tests/compatibility/record_release.py NAME

Each folder under `releases/` is made once, by its release, and never changes. The lists of names in
`*_surface.json` only grow.
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from compatibility import library_surface, service_surface
from forerun_models import STRATEGIES
from harness import Service, Store, eventually, forerun
from signals import counter, vane, wave

REQUEST = {"quantiles": [0.05, 0.5, 0.9], "horizon": 5, "samples": 2, "limits": [{"above": 17}]}
SMALL = {"layers": [4], "trees": 10, "depth": 3, "epochs": 3}


def keep(service: Service, folder: Path, name: str, **fields: object) -> dict:
    (folder / f"{name}.safetensors").write_bytes(service.artifact(name))
    forecast = service.forecast(name, **REQUEST | fields)
    del forecast["trust"]["data_age"], forecast["warnings"]
    return forecast


def record_fleet(service: Service, folder: Path) -> dict:
    load, lead = (wave(206, period=period, noise=2, seed=period) for period in (5, 7))
    service.send("load", load)
    service.send("lead", lead)
    for n in (1, 2):
        service.send(f"fan{n}", wave(200, seed=n) + n * load[:200] + np.roll(lead, 3)[:200] / 2)
    covariates = {"future_covariates": ["load"], "past_covariates": ["lead"], "calendar": True}
    service.train("fans", series={"prefix": "fan"}, horizon=3, **covariates)
    return keep(service, folder, "fans", series="fan2")


def record_shapes(service: Service, folder: Path) -> dict:
    """A model of each kind of series, one of an on/off series, and one of a drift."""
    hours = np.arange(200)
    shapes = {
        "meter": ("counter", counter(200, resets=(70,))),
        "vane": ("angle", vane(200)),
        "setpoint": ("held", 18.0 + 3 * (hours % 24 > 7)),
        "heater": ("gauge", 20 * (hours % 11 < 4) + wave(200, noise=1) / 100),
        "wear": ("gauge", wave(200, noise=1) / 10 + hours**2 / 3_000),
    }
    forecasts = {}
    for name, (kind, values) in shapes.items():
        service.send(name, values)
        service.call("PATCH", f"/v1/series/{service.series(name)['id']}", {"kind": kind})
        service.train(name, series=name, horizon=3, strategy="linear", holidays="NO")
        # No limit is asked for, since an angle's has two sides.
        forecasts[name] = keep(service, folder, name, limits=[])
    return forecasts


def record_quick_watch(service: Service) -> list[str]:
    """One with no model, over a search, that is paused. Returns the paths that show it."""
    body = {"series": {"search": "wear"}, "horizon": "1d", "limits": [{"above": 16}]}
    watch = service.http.post("/v1/watches", json=body | {"retrain": False}).headers["location"]
    eventually(lambda: service.call("GET", f"{watch}/forecasts")["items"])
    service.call("PATCH", watch, {"paused": True})
    return [watch, f"{watch}/forecasts", f"{watch}/series"]


def record_watch(service: Service) -> list[str]:
    """One that has fired, has been scored and is paused. Returns the paths that show it."""
    values = wave(96, period=12)
    service.send("watched", values[:90], times=None)
    service.train("watched", horizon=3)
    body = {"model": "watched", "every": "1s", "limits": [{"below": 19}], "retrain": False}
    watch = service.http.post("/v1/watches", json=body).headers["location"]
    eventually(lambda: service.call("GET", "/v1/alerts")["items"])
    service.send("watched", values[90:], times=None)
    eventually(lambda: service.call("GET", "/v1/models/watched/track-record")["readings"])
    service.call("PATCH", watch, {"paused": True})
    return [watch, f"{watch}/forecasts", "/v1/alerts", "/v1/models/watched/track-record"]


def record(service: Service, folder: Path) -> None:
    values = wave(90, period=12)
    values[[40, 85]] = float("nan")
    service.send("Öl", values)
    service.call("PATCH", "/v1/series/1", {"unit": "°C", "min": 15, "timezone": "Europe/Oslo"})
    service.send("trace", [1, None, 3], times=None)
    service.http.post("/write", content="pump,site=north flow=1.5 1767225600000000001")
    forecasts = {}
    for name, kind in STRATEGIES.items():
        params = {key: value for key, value in SMALL.items() if key in kind.model_fields}
        correction = {"ekf_dmlp": "residuals", "linear": "values"}.get(name, "none")
        service.train(
            name, series="Öl", horizon=3, strategy=name, params=params, correction=correction
        )
        forecasts[name] = keep(service, folder, name)
    forecasts["fans"] = record_fleet(service, folder)
    forecasts |= record_shapes(service, folder)
    body = {"series": "Öl", "horizon": 3, "strategies": ["naive"], "origins": 2}
    backtest = service.http.post("/v1/backtests", json=body).headers["location"]
    service.call("GET", backtest, wait=60)
    run = service.call("GET", "/v1/runs", model="narx")["items"][0]["id"]
    paths = ["/v1/series", "/v1/models", "/v1/models/auto/versions/1", backtest]
    paths += [f"/v1/runs/{run}", f"/v1/runs/{run}/metrics"]
    paths += [f"/v1/points?series={name}" for name in ("Öl", "trace", "pump.flow,site=north")]
    paths += record_watch(service) + record_quick_watch(service)
    replies = {path: service.http.get(path).json() for path in paths}
    (folder / "openapi.json").write_text(json.dumps(service.call("GET", "/openapi.json")) + "\n")
    # A key to a store of made-up readings, kept to show that it still opens.
    key = forerun(service.store, "keys", "create", "reader", "--scope", "read").stdout.strip()
    expected = {"key": key, "request": REQUEST, "forecasts": forecasts, "replies": replies}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
    forerun(service.store, "backup", backup := service.store.folder / "backup.db")
    (folder / "store.db.gz").write_bytes(gzip.compress(backup.read_bytes()))


def record_names() -> None:
    """Run the tests first. They show that no released name is gone from the new lists."""
    here, names = Path(__file__).parent, sorted(library_surface.surface().items())
    rows = ",\n".join(f"  {json.dumps(name)}: {json.dumps(own)}" for name, own in names)
    (here / "library_surface.json").write_text(f"{{\n{rows}\n}}\n")
    listed = json.dumps(service_surface.surface(), indent=1)
    (here / "service_surface.json").write_text(f"{listed}\n")


if __name__ == "__main__":
    target = Path(__file__).parent / "releases" / sys.argv[1]
    target.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch, Service(Store(Path(scratch), None)) as running:
        record(running, target)
    record_names()

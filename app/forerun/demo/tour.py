"""What `forerun demo` shows. It uses the public API, as a user would."""

import time
from typing import Any

import httpx
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from forerun.base.settings import Settings
from forerun.demo.samples import SUNSPOT_SOURCE, simulated_gyroscope, sunspots_csv

_SUNSPOTS, _GYROSCOPE = "demo.sunspots", "demo.simulated_gyroscope_temperature"


def tour(address: str, settings: Settings) -> None:
    console = Console(highlight=False, markup=False)
    key = settings.admin_key
    headers = {"Authorization": f"Bearer {key.get_secret_value()}"} if key else {}
    with httpx.Client(base_url=address, headers=headers, timeout=60, trust_env=False) as client:
        try:
            _load_samples(client, console)
            _show(client, console, "demo-sunspots", _SUNSPOTS, 11, "ekf_dmlp")
            _show(client, console, "demo-gyroscope", _GYROSCOPE, 12, "mo_lstm")
        except httpx.HTTPError as error:
            console.print(f"The demo stopped: {error}", style="red")
            return
    console.print(f"\nForerun is serving. Open {address}/docs, or try:", style="bold")
    console.print(
        f"  curl '{address}/v1/models/demo-gyroscope/forecast?format=csv'", soft_wrap=True
    )
    console.print("Ctrl-C stops it.")


def _call(client: httpx.Client, method: str, path: str, **options: Any) -> Any:
    reply = client.request(method, path, **options)
    if reply.is_error:
        raise httpx.HTTPError(reply.json()["detail"])
    return reply.json()


def _load_samples(client: httpx.Client, console: Console) -> None:
    _call(client, "POST", "/v1/imports", params={"prefix": "demo."}, content=sunspots_csv())
    times, values = simulated_gyroscope(time.time_ns())
    _call(
        client, "POST", "/v1/points", json={"series": _GYROSCOPE, "times": times, "values": values}
    )
    for name, source, facts in (
        (_SUNSPOTS, SUNSPOT_SOURCE, {"min": 0}),
        (_GYROSCOPE, "simulated", {"unit": "°C"}),
    ):
        found = _call(client, "GET", "/v1/series", params={"name": name})["items"][0]
        _call(
            client, "PATCH", f"/v1/series/{found['id']}", json={**facts, "tags": {"source": source}}
        )
        console.print(f"Loaded {found['points']:,} readings of {name} ({source}).", soft_wrap=True)


def _show(
    client: httpx.Client, console: Console, model: str, series: str, horizon: int, strategy: str
) -> None:
    request = {"model": model, "series": series, "horizon": horizon, "strategy": strategy}
    run = _call(client, "POST", "/v1/runs", json=request)
    console.print()
    with Progress(console=console) as bar:
        task = bar.add_task("", total=1)
        while run["status"] in ("queued", "running"):
            run = _call(client, "GET", f"/v1/runs/{run['id']}", params={"wait": 0.2})
            waiting = "Starting the worker (the first start compiles its kernels)"
            doing = waiting if run["status"] == "queued" else f"Training {strategy} on {series}"
            bar.update(task, completed=run["progress"], description=doing)
    if run["status"] != "succeeded":
        raise httpx.HTTPError(run["error"] or "the run was cancelled")
    forecast = _call(client, "POST", "/v1/forecasts", json={"model": model})
    table = Table("Time", "Forecast", "80% band", title=f"Forecast of {model}")
    bands = forecast["quantiles"]
    for when, value, low, high in zip(
        forecast["times"], forecast["values"], bands["0.1"], bands["0.9"], strict=True
    ):
        table.add_row(when, f"{value:.2f}", f"{low:.2f} to {high:.2f}")
    console.print(table)
    metrics = run["metrics"]
    console.print(
        f"Mean error on held-out readings: {metrics['mae']:.3g}, against "
        f"{metrics['naive']['mae']:.3g} for repeating the last reading.",
        soft_wrap=True,
    )

"""What `forerun demo` shows. It uses the public API, as a user would."""

import threading
import time
import webbrowser

import httpx
from rich.console import Console
from rich.table import Table

from forerun.base.settings import Settings
from forerun.demo.client import Client
from forerun.demo.rig import Rig
from forerun.demo.samples import SUNSPOT_SOURCE, simulated_gyroscope, sunspots_csv

_SUNSPOTS, _GYROSCOPE = "demo.sunspots", "demo.simulated_gyroscope_temperature"


def tour(address: str, settings: Settings, browse: bool) -> None:
    """Train and show the samples, then feed the live instrument until the process ends."""
    console = Console(highlight=False, markup=False)
    key = settings.admin_key
    headers = {"Authorization": f"Bearer {key.get_secret_value()}"} if key else {}
    with httpx.Client(base_url=address, headers=headers, timeout=60, trust_env=False) as http:
        client = Client(http, console)
        try:
            _load_samples(client)
            _show(client, "demo-sunspots", _SUNSPOTS, 11, "ekf_dmlp")
            _show(client, "demo-gyroscope", _GYROSCOPE, 12, "mo_lstm")
            console.print()
            page = f"{address}/#/watches/{(rig := Rig(client)).start_watch()}"
        except httpx.HTTPError as error:
            console.print(f"The demo stopped: {error}", style="red")
            return
        console.print("\nA simulated gearbox is heating towards its limit:", style="bold")
        console.print(f"  {page}\nThe API is at {address}/docs. Ctrl-C stops it.", soft_wrap=True)
        if browse:
            # Use a thread, because with some browsers this call blocks until the window closes.
            threading.Thread(target=webbrowser.open, args=(page,), daemon=True).start()
        rig.run()


def _load_samples(client: Client) -> None:
    client.call("POST", "/v1/imports", params={"prefix": "demo."}, content=sunspots_csv())
    client.describe(_SUNSPOTS, SUNSPOT_SOURCE, min=0)
    client.send(_GYROSCOPE, simulated_gyroscope(time.time_ns()))
    client.describe(_GYROSCOPE, "simulated", unit="°C")


def _show(client: Client, model: str, series: str, horizon: int, strategy: str) -> None:
    (console := client.console).print()
    run = client.train({"model": model, "series": series, "horizon": horizon, "strategy": strategy})
    forecast = client.call("POST", "/v1/forecasts", json={"model": model})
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

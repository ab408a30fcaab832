"""The demo's live instrument, and the watch on it."""

import time
from contextlib import suppress
from typing import NoReturn

import httpx

from forerun.base.times import HOUR, SECOND, format_stamp
from forerun.demo.client import Client
from forerun.demo.samples import OIL_LIMIT, OIL_STEP, simulated_oil

_SERIES, _MODEL = "demo.simulated_oil_temperature", "demo-oil"
# The history is in nanoseconds, and the horizon in steps.
_HISTORY, _HORIZON = 2 * HOUR, 60


class Rig:
    """A simulated gearbox. Each start rewrites its history, to put the limit two minutes away."""

    def __init__(self, client: Client) -> None:
        self._client, now = client, time.time_ns()
        self._cycle_start, self._sent = now - 70 * SECOND, now - _HISTORY

    def start_watch(self) -> int:
        client, first = self._client, format_stamp(self._sent)
        for watch in client.call("GET", "/v1/watches", params={"model": _MODEL})["items"]:
            client.call("DELETE", f"/v1/watches/{watch['id']}")
        client.http.delete(f"/v1/models/{_MODEL}")
        self._catch_up()
        client.describe(_SERIES, "simulated", unit="°C")
        run = {"model": _MODEL, "series": _SERIES, "horizon": _HORIZON, "time_budget": 15}
        client.train(run | {"from": first})
        self._catch_up()
        watch = {"model": _MODEL, "every": "2s", "limits": [{"above": OIL_LIMIT}]}
        return int(client.call("POST", "/v1/watches", json=watch)["id"])

    def run(self) -> NoReturn:
        """Send readings for ever. Any that a busy store refuses are sent again with the next."""
        while True:
            time.sleep((OIL_STEP - time.time_ns() % OIL_STEP) / SECOND)
            with suppress(httpx.HTTPError):
                self._catch_up()

    def _catch_up(self) -> None:
        now = time.time_ns()
        if (readings := simulated_oil(max(self._sent, now - _HISTORY), now, self._cycle_start))[0]:
            self._client.send(_SERIES, readings)
            self._sent = now

"""The demo's live instrument, and the watch on it."""

import time
from contextlib import suppress
from typing import NoReturn

import httpx

from forerun.base.times import HOUR, SECOND, format_stamp
from forerun.demo.client import Client
from forerun.demo.samples import OIL_LIMIT, OIL_STEP, simulated_oil

_SERIES, _MODEL = "demo.simulated_oil_temperature", "demo-oil"
_HISTORY, _HORIZON = 2 * HOUR, 60


class Rig:
    """Its history is made anew at each start, so that the limit is about two minutes away."""

    def __init__(self, client: Client) -> None:
        self._client, now = client, time.time_ns()
        self._cool, self._sent = now - 70 * SECOND, now - _HISTORY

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
        """What a busy store refuses goes with the next reading."""
        while True:
            time.sleep((OIL_STEP - time.time_ns() % OIL_STEP) / SECOND)
            with suppress(httpx.HTTPError):
                self._catch_up()

    def _catch_up(self) -> None:
        now = time.time_ns()
        if (readings := simulated_oil(max(self._sent, now - _HISTORY), now, self._cool))[0]:
            self._client.send(_SERIES, readings)
            self._sent = now

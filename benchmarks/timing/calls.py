"""Timing quick calls against one another."""

import json
import time
from collections.abc import Callable
from http.client import HTTPConnection

import numpy as np

from serving import Forerun


def median_seconds(
    calls: dict[str, Callable[[], object]],
    rounds: int = 30,
    before: Callable[[str], object] = lambda name: None,
) -> dict[str, float]:
    """The calls take turns, so that a slow spell of the machine falls on all of them.

    `before` is given the name of each call that is about to be made, and is not timed.
    """
    seconds = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            for _ in range(5):
                before(name)
                began = time.perf_counter()
                call()
                seconds[name].append(time.perf_counter() - began)
    return {name: float(np.median(times)) for name, times in seconds.items()}


def forecaster(forerun: Forerun, **body: object) -> Callable[[], object]:
    """With the standard library's client, on one connection, down to the parsed reply."""
    connection = HTTPConnection(forerun.http.base_url.host, forerun.http.base_url.port)
    request = json.dumps(body).encode()

    def call() -> object:
        connection.request("POST", "/v1/forecasts", request, {"Content-Type": "application/json"})
        return json.load(connection.getresponse())["values"]

    return call

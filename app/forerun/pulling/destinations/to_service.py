"""Sending pulled readings to a running service, through the routes that their live streams use."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import httpx

from forerun.base.errors import InvalidError, UnavailableError
from forerun.base.settings import Settings, is_loopback
from forerun.base.times import format_stamp
from forerun.pulling.destination import CheckPoint
from forerun.pulling.destinations.encoding import as_line_protocol, as_remote_write
from forerun.pulling.retries import BusyError, NeverReachedError, may_pass
from forerun.pulling.source import Readings

# Readings in one request. Few enough that collectors get their turn at the database in between.
_READINGS_AT_ONCE = 20_000
_REMOTE_WRITE = {"Content-Type": "application/x-protobuf", "Content-Encoding": "snappy"}
_REMEDY = "Give --url as in http://localhost:8000, or name a store with --data-dir."


class ToService:
    sees_retractions = False

    def __init__(self, url: str, settings: Settings) -> None:
        try:
            address = httpx.URL(url)
        except httpx.InvalidURL as error:
            raise InvalidError(f"--url is no address. {_REMEDY}") from error
        if address.scheme not in ("http", "https") or (address.port or 0) >= 2**16:
            raise InvalidError(f"--url is no web address. {_REMEDY}")
        key = settings.admin_key
        self.place = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {key.get_secret_value().strip()}"} if key else {},
            timeout=httpx.Timeout(120, connect=10),
            verify=httpx.create_ssl_context(),
            trust_env=not is_loopback(address.host) and url != settings.address(),
        )
        self._reached = False

    def write(self, readings: list[Readings], with_retracted: bool) -> list[Readings]:
        for part in _in_parts(readings, _READINGS_AT_ONCE):
            self._send(part)
        return readings

    def has(self, check_point: CheckPoint) -> bool:
        stamp = format_stamp(check_point.time)
        asked = {"series": check_point.series, "from": stamp, "to": stamp}
        reply = self._request("GET", "/v1/points", params=asked)
        # A key that may only write cannot look, so the store is taken to be the same.
        return reply.status_code == 403 or (reply.is_success and bool(reply.json()["times"]))

    def close(self) -> None:
        self._http.close()

    def _send(self, readings: list[Readings]) -> None:
        if readings[0].field is None:
            body = as_remote_write(readings)
            reply = self._request("POST", "/api/v1/write", content=body, headers=_REMOTE_WRITE)
        else:
            reply = self._request("POST", "/write", content=as_line_protocol(readings))
        count = sum(len(each.times) for each in readings)
        if reply.status_code == 413 and count > 1:
            for part in _in_parts(readings, (count + 1) // 2):
                self._send(part)
        elif reply.status_code != 204:
            raise InvalidError(f"{self.place} refused the readings: {_detail(reply)}")

    def _request(self, method: str, path: str, **parts: Any) -> httpx.Response:
        try:
            if not self._reached:
                self._check_identity()
            reply = self._http.request(method, path, **parts)
        except httpx.LocalProtocolError as error:
            raise InvalidError("FORERUN_ADMIN_KEY must be one line of text.") from error
        except httpx.HTTPError as error:
            cause = f"{self.place} does not answer: {str(error).rstrip('.') or 'timed out'}."
            if self._reached:
                raise UnavailableError(cause) from error
            raise NeverReachedError(f"{cause} {_REMEDY}") from error
        if reply.status_code == 401:
            raise InvalidError(f"{self.place} needs its key. Put it in FORERUN_ADMIN_KEY.")
        if may_pass(reply):
            raise BusyError(f"{self.place} is not ready: {_detail(reply)}", reply)
        return reply

    def _check_identity(self) -> None:
        """InfluxDB and Prometheus have the same write routes, and must never be written to."""
        ping = self._http.build_request("GET", "/ping")
        ping.headers.pop("Authorization", None)
        reply = self._http.send(ping)
        if may_pass(reply):
            raise BusyError(f"{self.place} is not ready: {_detail(reply)}", reply)
        if reply.headers.get("x-influxdb-build") != "Forerun":
            raise InvalidError(f"{self.place} does not answer as Forerun does. {_REMEDY}")
        self._reached = True


def _detail(reply: httpx.Response) -> str:
    with suppress(ValueError, LookupError, AttributeError):
        problem = reply.json()
        return str(problem.get("detail") or problem["error"])
    return f"its status is {reply.status_code}."


def _in_parts(readings: list[Readings], most: int) -> Iterator[list[Readings]]:
    """The same readings, with no more than `most` in each part."""
    part, room = list[Readings](), most
    for each in readings:
        begin = 0
        while begin < len(each.times):
            own = slice(begin, begin + room)
            part.append(replace(each, times=each.times[own], values=each.values[own]))
            begin, room = own.stop, room - len(part[-1].times)
            if not room:
                yield part
                part, room = [], most
    if part:
        yield part

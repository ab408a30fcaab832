"""Sending pulled readings to a running service, through the routes that their live streams use."""

from collections.abc import Iterator
from dataclasses import replace

from forerun.base.errors import InvalidError
from forerun.base.settings import Settings
from forerun.base.times import format_stamp
from forerun.pulling.destination import CheckPoint
from forerun.pulling.destinations.encoding import as_line_protocol, as_remote_write
from forerun.pulling.destinations.service_client import ServiceClient, detail_of
from forerun.pulling.source import Readings

# Readings in one request. Few enough that collectors get their turn at the database in between.
_READINGS_AT_ONCE = 20_000
_REMOTE_WRITE = {"Content-Type": "application/x-protobuf", "Content-Encoding": "snappy"}
_REMEDY = "Give --url as in http://localhost:8000, or name a store with --data-dir."


class ToService:
    sees_retractions = False

    def __init__(self, url: str, settings: Settings) -> None:
        self._client = ServiceClient(url, settings, _REMEDY)
        self.place = self._client.place

    def write(self, readings: list[Readings], with_retracted: bool) -> list[Readings]:
        for part in _in_parts(readings, _READINGS_AT_ONCE):
            self._send(part)
        return readings

    def has(self, check_point: CheckPoint) -> bool:
        stamp = format_stamp(check_point.time)
        asked = {"series": check_point.series, "from": stamp, "to": stamp}
        reply = self._client.request("GET", "/v1/points", params=asked)
        # A key that may only write cannot look, so the store is taken to be the same.
        return reply.status_code == 403 or (reply.is_success and bool(reply.json()["times"]))

    def close(self) -> None:
        self._client.close()

    def _send(self, readings: list[Readings]) -> None:
        if readings[0].field is None:
            body = as_remote_write(readings)
            reply = self._client.request(
                "POST", "/api/v1/write", content=body, headers=_REMOTE_WRITE
            )
        else:
            reply = self._client.request("POST", "/write", content=as_line_protocol(readings))
        count = sum(len(each.times) for each in readings)
        if reply.status_code == 413 and count > 1:
            for part in _in_parts(readings, (count + 1) // 2):
                self._send(part)
        elif reply.status_code != 204:
            raise InvalidError(f"{self.place} refused the readings: {detail_of(reply)}")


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

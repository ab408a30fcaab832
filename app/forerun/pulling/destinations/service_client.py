"""A command's connection to a running service."""

from contextlib import suppress
from typing import Any

import httpx

from forerun.base.errors import InvalidError, UnavailableError
from forerun.base.settings import Settings, is_loopback
from forerun.pulling.retries import BusyError, NeverReachedError, may_pass


class ServiceClient:
    """`remedy` tells a user what to do about a wrong address."""

    def __init__(self, url: str, settings: Settings, remedy: str) -> None:
        try:
            address = httpx.URL(url)
        except httpx.InvalidURL as error:
            raise InvalidError(f"--url is no address. {remedy}") from error
        if address.scheme not in ("http", "https") or (address.port or 0) >= 2**16:
            raise InvalidError(f"--url is no web address. {remedy}")
        key = settings.admin_key
        self.place = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {key.get_secret_value().strip()}"} if key else {},
            timeout=httpx.Timeout(120, connect=10),
            verify=httpx.create_ssl_context(),
            trust_env=not is_loopback(address.host) and url != settings.address(),
        )
        self._reached, self._remedy = False, remedy

    def close(self) -> None:
        self._http.close()

    def request(self, method: str, path: str, **parts: Any) -> httpx.Response:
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
            raise NeverReachedError(f"{cause} {self._remedy}") from error
        if reply.status_code == 401:
            raise InvalidError(f"{self.place} needs its key. Put it in FORERUN_ADMIN_KEY.")
        if may_pass(reply):
            raise BusyError(f"{self.place} is not ready: {detail_of(reply)}", reply)
        return reply

    def _check_identity(self) -> None:
        """InfluxDB and Prometheus have the same write routes, and must never be written to."""
        ping = self._http.build_request("GET", "/ping")
        ping.headers.pop("Authorization", None)
        reply = self._http.send(ping)
        if may_pass(reply):
            raise BusyError(f"{self.place} is not ready: {detail_of(reply)}", reply)
        if reply.headers.get("x-influxdb-build") != "Forerun":
            raise InvalidError(f"{self.place} does not answer as Forerun does. {self._remedy}")
        self._reached = True


def detail_of(reply: httpx.Response) -> str:
    with suppress(ValueError, LookupError, AttributeError):
        problem = reply.json()
        return str(problem.get("detail") or problem["error"])
    return f"its status is {reply.status_code}."

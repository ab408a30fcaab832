"""Sending queued webhooks and messages, at least once, and each alert's in order."""

import asyncio
import json
import logging
import ssl
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import sqlalchemy as sa

from forerun.base.database import Database, Row
from forerun.base.errors import InvalidError
from forerun.base.settings import Settings
from forerun.base.times import retry_after
from forerun.watching.alerts import silences
from forerun.watching.alerts.schemas import Alert
from forerun.watching.alerts.sending import channels, claims
from forerun.watching.alerts.sending.alertmanager import Alertmanager
from forerun.watching.alerts.sending.claims import Outcome
from forerun.watching.alerts.sending.messages import message_of_all
from forerun.watching.alerts.sending.pagers import key_of
from forerun.watching.tables import CHANNEL
from forerun.watching.webhooks import require_allowed, signed_headers

_log = logging.getLogger(__name__)

# The numbers below are guesses that bound time and load. All are in seconds.
# The wait for a receiver's answer.
_TIMEOUT = 10
# The pause between two checks for deliveries, when the last found none or some.
_IDLE_POLL, _BUSY_POLL = 0.5, 0.02
# The pause after a 429 that names none, and the longest one that is obeyed.
_USUAL_PAUSE, _LONGEST_PAUSE = 10, 86_400
# Alerts are compared with the silences when one begins or ends, and else this often.
_SILENCES_EVERY = 10


class Notifier:
    """Each worker has one. A receiver that hangs holds up only its own messages."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings = database, settings
        self._sending: dict[asyncio.Task[None], str] = {}
        self._urls = {CHANNEL + n: url.get_secret_value() for n, url in settings.channels.items()}
        self._pagers = [name for name, url in self._urls.items() if channels.is_pager(url)]
        self._silences: tuple[list[int], float] | None = None
        # Apprise blocks, so it gets threads of its own and cannot hold up the database's work.
        self._channel_threads = ThreadPoolExecutor(claims.MAX_SENDING)

    async def serve(self) -> None:
        managers = [
            Alertmanager(self._database, url.get_secret_value(), self._settings.public_url)
            for url in self._settings.alertmanager_url
        ]
        async with httpx.AsyncClient(
            follow_redirects=False,
            trust_env=False,
            timeout=None,
            verify=ssl.create_default_context(),
        ) as client:
            await asyncio.gather(self._send_queued(client), *(m.serve(client) for m in managers))

    async def _send_queued(self, client: httpx.AsyncClient) -> None:
        while True:
            try:
                claimed = await asyncio.to_thread(self._claim, list(self._sending.values()))
            except sa.exc.SQLAlchemyError as error:
                _log.debug("Deliveries wait for the database: %s", error)
                claimed = []
            except Exception:
                # This loop must go on, or the worker would look well and send nothing.
                _log.exception("Deliveries could not be claimed, and will be tried again")
                claimed = []
            for rows in claimed:
                task = asyncio.create_task(self._deliver(client, rows))
                self._sending[task] = rows[0].url
                task.add_done_callback(self._sending.pop)
            await asyncio.sleep(_BUSY_POLL if claimed else _IDLE_POLL)

    def _claim(self, sending: list[str]) -> list[list[Row]]:
        with self._database.read() as connection:
            present = silences.Silences(connection, now := time.time_ns())
        if self._silences != (state := (present.ids, time.monotonic() // _SILENCES_EVERY)):
            silences.update_alerts(self._database, present, now)
            self._silences = state
        return claims.claim(self._database, sending, self._pagers, time.time_ns())

    async def _deliver(self, client: httpx.AsyncClient, rows: list[Row]) -> None:
        row, loop = rows[0], asyncio.get_running_loop()
        is_channel = row.url.startswith(CHANNEL)
        what = f"message to {row.url.removeprefix(CHANNEL)}" if is_channel else "webhook"
        try:
            if is_channel:
                error = await loop.run_in_executor(self._channel_threads, self._notify, rows)
                outcome = Outcome(error)
            else:
                outcome = await self._post(client, row)
            if outcome.error:
                _log.warning("The %s of alert %d failed: %s", what, row.alert_id, outcome.error)
            await asyncio.to_thread(claims.record, self._database, rows, outcome, time.time_ns())
        except sa.exc.SQLAlchemyError as failure:
            _log.warning("The %s of alert %d will be sent again: %s", what, row.alert_id, failure)

    def _notify(self, rows: list[Row]) -> str | None:
        """What went wrong, if anything."""
        if (url := self._urls.get(rows[0].url)) is None:
            return "This worker's FORERUN_CHANNELS has no channel of that name."
        each = [Alert.model_validate(json.loads(row.body)["data"]) for row in rows]
        message = message_of_all(each, self._settings.public_url, time.time_ns())
        return channels.send(url, message, key_of(each[0]), _TIMEOUT)

    def _is_gone(self, url: str) -> bool:
        with self._database.read() as connection:
            return claims.is_gone(connection, url)

    async def _post(self, client: httpx.AsyncClient, row: Row) -> Outcome:
        """The reply's body is never read."""
        if await asyncio.to_thread(self._is_gone, row.url):
            return Outcome(claims.GONE, is_gone=True)
        body = row.body.encode()
        headers = signed_headers(row.secret, row.message_id, int(time.time()), body)
        try:
            require_allowed(row.url, self._settings.webhook_hosts)
            async with (
                asyncio.timeout(_TIMEOUT),
                client.stream("POST", row.url, content=body, headers=headers) as reply,
            ):
                return _outcome_of(reply)
        except InvalidError as error:
            return Outcome(str(error))
        except TimeoutError:
            return Outcome(f"The receiver did not answer within {_TIMEOUT} s.")
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            return Outcome(f"The receiver could not be reached: {error or type(error).__name__}")


def _outcome_of(reply: httpx.Response) -> Outcome:
    status = reply.status_code
    if reply.is_success:
        return Outcome()
    if status == httpx.codes.GONE:
        return Outcome(claims.GONE, is_gone=True)
    error = f"The receiver answered {status}."
    if reply.is_redirect:
        return Outcome(f"{error} A redirect is not followed: set the new `url`.")
    pause = retry_after(reply.headers.get("retry-after", ""), time.time_ns())
    if pause is None:
        pause = _USUAL_PAUSE * (status == httpx.codes.TOO_MANY_REQUESTS)
    return Outcome(error, min(pause, _LONGEST_PAUSE))

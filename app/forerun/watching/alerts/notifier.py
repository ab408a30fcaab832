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
from forerun.base.times import SECOND
from forerun.watching.alerts import channels
from forerun.watching.alerts.alertmanager import Alertmanager
from forerun.watching.alerts.episodes import Alert
from forerun.watching.alerts.messages import message_of
from forerun.watching.tables import CHANNEL, deliveries
from forerun.watching.webhooks import require_allowed, signed_headers

_log = logging.getLogger(__name__)
# The numbers below are guesses that bound time and load.
# In seconds: the wait for a receiver's answer, and the longer time for which a worker claims a
# delivery.
_TIMEOUT, _LEASE = 10, 30
# In seconds: the pause between two checks for deliveries, when the last found none or some.
_IDLE_POLL, _BUSY_POLL = 0.5, 0.02
# The pause after a failure doubles from a second to an hour, so these attempts span about a day.
_ATTEMPTS, _LONGEST_PAUSE = 36, 3_600
# Requests in flight from one worker: in all, and to one URL.
_MAX_SENDING, _MAX_SENDING_PER_URL = 64, 4
_own, _earlier = deliveries.c, deliveries.alias().c
# A delivery is ready when it is due and no earlier one of its alert to that receiver is pending.
_READY = (
    deliveries.select()
    .where(_own.due <= sa.bindparam("now"))
    .where(_own.url.not_in(sa.bindparam("busy", expanding=True)))
    .where(
        ~sa.exists().where(
            _earlier.alert_id == _own.alert_id,
            _earlier.url == _own.url,
            _earlier.id < _own.id,
            _earlier.due.is_not(None),
        )
    )
    .order_by(_own.due)
    .limit(_MAX_SENDING)
)


class Notifier:
    """Each worker has one. A receiver that hangs holds up only its own messages."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings = database, settings
        self._sending: dict[asyncio.Task[None], str] = {}
        # Apprise blocks, so it gets threads of its own and cannot hold up the database's work.
        self._channel_threads = ThreadPoolExecutor(_MAX_SENDING)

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
            for row in claimed:
                task = asyncio.create_task(self._deliver(client, row))
                self._sending[task] = row.url
                task.add_done_callback(self._sending.pop)
            await asyncio.sleep(_BUSY_POLL if claimed else _IDLE_POLL)

    def _claim(self, sending: list[str]) -> list[Row]:
        """Claim deliveries by postponing them, so that they are sent again if this worker dies."""
        now, claimed = time.time_ns(), []
        busy = [url for url in set(sending) if sending.count(url) >= _MAX_SENDING_PER_URL]
        with self._database.read() as connection:
            ready = connection.execute(_READY, {"now": now, "busy": busy}).all()
        if not ready or len(sending) >= _MAX_SENDING:
            return []
        with self._database.write() as connection:
            for row in sorted(ready):
                if len(sending) >= _MAX_SENDING or sending.count(row.url) >= _MAX_SENDING_PER_URL:
                    continue
                lease = deliveries.update().where(_own.id == row.id, _own.due == row.due)
                if connection.execute(lease.values(due=now + _LEASE * SECOND)).rowcount:
                    claimed.append(row)
                    sending.append(row.url)
        return claimed

    async def _deliver(self, client: httpx.AsyncClient, row: Row) -> None:
        if row.url.startswith(CHANNEL):
            loop, what = asyncio.get_running_loop(), f"message to {row.url.removeprefix(CHANNEL)}"
            error = await loop.run_in_executor(self._channel_threads, self._notify, row)
        else:
            what, error = "webhook", await self._post(client, row)
        if error:
            _log.warning("The %s of alert %d failed: %s", what, row.alert_id, error)
        try:
            await asyncio.to_thread(self._record, row, error)
        except sa.exc.SQLAlchemyError as failure:
            _log.warning("The %s of alert %d will be sent again: %s", what, row.alert_id, failure)

    def _notify(self, row: Row) -> str | None:
        """What went wrong, if anything."""
        if (url := self._settings.channels.get(row.url.removeprefix(CHANNEL))) is None:
            return "This worker's FORERUN_CHANNELS has no channel of that name."
        alert = Alert.model_validate(json.loads(row.body)["data"])
        message = message_of(alert, self._settings.public_url)
        return channels.send(url.get_secret_value(), message, bool(alert.resolved), _TIMEOUT)

    async def _post(self, client: httpx.AsyncClient, row: Row) -> str | None:
        """What went wrong, if anything. The reply's body is never read."""
        body = row.body.encode()
        headers = signed_headers(row.secret, row.message_id, int(time.time()), body)
        try:
            require_allowed(row.url, self._settings.webhook_hosts)
            async with (
                asyncio.timeout(_TIMEOUT),
                client.stream("POST", row.url, content=body, headers=headers) as reply,
            ):
                status = reply.status_code
        except InvalidError as error:
            return str(error)
        except TimeoutError:
            return f"The receiver did not answer within {_TIMEOUT} s."
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            return f"The receiver could not be reached: {error or type(error).__name__}"
        if httpx.codes.is_redirect(status):
            return f"The receiver answered {status}. A redirect is not followed: set the new `url`."
        return None if httpx.codes.is_success(status) else f"The receiver answered {status}."

    def _record(self, row: Row, error: str | None) -> None:
        outcome: dict[str, object] = {"due": None, "secret": None}
        if error and row.attempts + 1 < _ATTEMPTS:
            outcome = {"due": time.time_ns() + min(2**row.attempts, _LONGEST_PAUSE) * SECOND}
        with self._database.write() as connection:
            connection.execute(
                deliveries.update()
                .where(_own.id == row.id, _own.due.is_not(None))
                .values(attempts=row.attempts + 1, error=error, **outcome)
            )

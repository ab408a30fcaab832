"""Taking a collector's request in its turn, or turning it away before the collector gives up."""

import asyncio
import gzip
import io
import threading
import zlib
from collections.abc import Callable
from typing import Annotated, TypeVar

from fastapi import Depends, HTTPException, Request
from fastapi.concurrency import run_in_threadpool

from forerun.base.capacity import BUSY, acquire_slot
from forerun.base.database import Database
from forerun.base.errors import MalformedError, TooLargeError, UnavailableError, quote
from forerun.base.metrics import POINTS_WRITTEN
from forerun.base.settings import Settings
from forerun.formats.batch import Batch, PointTable, count_points
from forerun.series import writing

# A request waits for a turn, then for the database. Together they stay under Telegraf's 5 s.
_REQUEST_WAIT_SECONDS, _LOCK_WAIT_SECONDS = 2.0, 1.0
# Imports that run at once, which bounds memory, and how long another waits. Both are guesses.
_FILES_AT_ONCE, _FILE_WAIT_SECONDS = 2, 120.0

Result = TypeVar("Result")


class Receiver:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._max_series = database, settings.max_series
        self.max_bytes = settings.max_body_bytes
        # On SQLite one request is parsed while another commits. More would only wait.
        self._requests = asyncio.Semaphore(2 if database.is_sqlite else 4)
        # SQLite's own waiting is a poll, which leaves the file idle between writers.
        self._writers = threading.Semaphore(1 if database.is_sqlite else 5)
        self._files = asyncio.Semaphore(_FILES_AT_ONCE)

    async def handle(self, request: Request, work: Callable[[bytes], Result]) -> Result:
        """Run `work` on the request's body in a thread."""
        body = await request.body()
        async with acquire_slot(self._requests, _REQUEST_WAIT_SECONDS):
            return await run_in_threadpool(work, body)

    async def handle_file(self, work: Callable[[], Result]) -> Result:
        """Files take turns too, since each is held in memory until it is stored."""
        async with acquire_slot(self._files, _FILE_WAIT_SECONDS):
            return await run_in_threadpool(work)

    def store(
        self, source: str, sent: list[Batch] | PointTable, atomic: bool = False
    ) -> dict[str, str]:
        """Commit, and return the reason for each refused series. With `atomic`, one refusal
        stores nothing."""
        if not self._writers.acquire(timeout=_LOCK_WAIT_SECONDS):
            raise UnavailableError(BUSY)
        try:
            with self._database.write(_LOCK_WAIT_SECONDS) as connection:
                refused = writing.write_accepted(connection, sent, self._max_series)
                if refused and atomic:
                    connection.rollback()
                    return refused
        finally:
            self._writers.release()
        POINTS_WRITTEN.labels(source).inc(count_points(sent, refused))
        return refused

    def decompressed(self, body: bytes, encoding: str) -> bytes:
        """The body with its `Content-Encoding` undone."""
        if encoding.lower() in ("", "identity"):
            return body
        if encoding.lower() not in ("gzip", "x-gzip"):
            raise HTTPException(415, f"`Content-Encoding` is {quote(encoding)}. Use gzip or none.")
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(body)) as compressed:
                body = compressed.read(self.max_bytes + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise MalformedError(f"The body is not whole gzip data: {error}.") from error
        if len(body) > self.max_bytes:
            raise TooLargeError(
                f"The body expands to more than {self.max_bytes:,} bytes. Send it in parts, or "
                "raise FORERUN_MAX_BODY_BYTES."
            )
        return body


async def _receiver(request: Request) -> Receiver:
    receiver: Receiver = request.app.state.receiver
    return receiver


SharedReceiver = Annotated[Receiver, Depends(_receiver)]

"""The processes that do the API's heavy work, and the bounded queue before them.

In a thread, such work would hold the GIL against ingestion and reads, and a fit's limit on BLAS
threads would apply to the whole process.
"""

import asyncio
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

import sqlalchemy as sa
from fastapi import Request
from fastapi.concurrency import run_in_threadpool

from forerun.base.capacity import acquire_slot, require_client
from forerun.base.errors import UnavailableError
from forerun.base.settings import Settings
from forerun.forecasting.answering.child import Job
from forerun.forecasting.answering.costs import MAX_VALUES, Cost
from forerun.pretrained import hosting

# The requests that may wait or work at once, for each process. This only bounds memory.
MAX_PENDING = 200
# A request is refused at once if it would wait longer than this many seconds for its first turn.
_EXPECTED_WAIT = 60
# The most seconds that a request waits for any turn, and that a turn may take.
_WAIT_SECONDS, _WORK_SECONDS = 120, 60
# The values that pending requests may hold between them. A request under the second number is
# always let in, so that large ones cannot crowd it out.
_MAX_HELD, _FEW_HELD = 4 * MAX_VALUES, 50_000
# A reading that was sent counts as this many values, to leave room for collectors' large bodies.
_VALUES_PER_READING = 20
# The newest turn's share in the running mean of their seconds. A guess.
_NEWEST_SHARE = 0.1
_BUSY = (
    "Too many quick forecasts and large requests are waiting. Send this one again shortly. For a "
    "series that is asked about often, train a model, or raise FORERUN_QUICK_PROCESSES."
)
_log = logging.getLogger(__name__)

Result = TypeVar("Result")


class Pool:
    """Use it only from the event loop. A process starts when it is first needed."""

    def __init__(self, settings: Settings) -> None:
        self._processes = [_Process(settings.store_url()) for _ in range(settings.quick_processes)]
        self._idle, self._slots = self._processes.copy(), asyncio.Semaphore(len(self._processes))
        self._pending = self._held = 0
        self._turn_seconds = 1.0

    @contextmanager
    def admitting(self, cost: Cost) -> Iterator[None]:
        """Hold a place in the queue for all of a request's turns, or else answer 503."""
        held = round(cost.values) + _VALUES_PER_READING * cost.sent
        ahead = self._pending / len(self._processes)
        too_large = held > _FEW_HELD and self._held and self._held + held > _MAX_HELD
        if too_large or ahead >= MAX_PENDING or ahead * self._turn_seconds >= _EXPECTED_WAIT:
            raise UnavailableError(_BUSY)
        self._pending, self._held = self._pending + 1, self._held + held
        try:
            yield
        finally:
            self._pending, self._held = self._pending - 1, self._held - held

    async def run(self, job: Job[Result], client: Request) -> Result:
        """Take one turn. Turns are given in the order in which they were asked for."""
        async with acquire_slot(self._slots, _WAIT_SECONDS, _BUSY):
            await require_client(client)
            # Take the one that was used last, so that others start only under load.
            process, began = self._idle.pop(), time.monotonic()
            # A turn that also starts the process says nothing of the pace.
            share = _NEWEST_SHARE if process.is_running() else 0
            try:
                return await run_in_threadpool(process.run, job)
            finally:
                self._idle.append(process)
                self._turn_seconds += share * (time.monotonic() - began - self._turn_seconds)

    def close(self) -> None:
        for process in self._processes:
            process.stop()


class _Process:
    """One process of `child`. One that has ended is replaced at the next request."""

    def __init__(self, store: sa.URL) -> None:
        self._store, self._lock = store, threading.Lock()
        self._child: subprocess.Popen[bytes] | None = None

    def run(self, job: Job[Result]) -> Result:
        # A cancelled request frees its slot while its thread still waits for the answer.
        with self._lock:
            answer = self._ask(job)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def is_running(self) -> bool:
        child = self._child
        return child is not None and child.poll() is None

    def stop(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            with suppress(OSError), child:
                child.kill()

    def _ask(self, job: Job[Result]) -> Result | Exception:
        child = self._running()
        assert child.stdin is not None
        assert child.stdout is not None
        deadline = threading.Timer(_WORK_SECONDS, child.kill)
        deadline.start()
        try:
            pickle.dump((self._store, hosting.current(), job), child.stdin)
            child.stdin.flush()
            answer: Result | Exception = pickle.load(child.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.stop()
            _log.warning("The process for heavy forecasts ended during a request")
            return UnavailableError(
                f"The forecast was stopped: it ran out of memory, or took over "
                f"{_WORK_SECONDS} s. Send it again, or ask for a shorter `horizon`."
            )
        finally:
            deadline.cancel()
        return answer

    def _running(self) -> subprocess.Popen[bytes]:
        if self._child is None or not self.is_running():
            self.stop()
            # Its own group keeps Ctrl-C from ending it before the API has answered its requests.
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", "forerun.forecasting.answering.child"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
                process_group=0,
            )
        return self._child

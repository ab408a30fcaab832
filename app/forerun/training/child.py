"""The process that trains. It lives across runs, so PyTorch and Numba are loaded once.

It has no database. It takes a `Job` from its pipe, and sends `Progress` and then one `Done` or
`Failed`. `None` from the worker cancels the job, and a closed pipe ends the process.
"""

import contextlib
import logging
import os
import queue
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection

from forerun.base.errors import ForerunError
from forerun.base.memory import be_killed_first, tune_memory
from forerun_models import Loss, ModelError, warm_up

OUT_OF_MEMORY = (
    "The worker ran out of memory. Use a smaller network, a later `from` or a longer `step`, or "
    "give the worker more memory."
)
# Seconds between two messages of progress. It bounds the traffic on the pipe.
_REPORT_EVERY = 0.1


# Takes the share that is done, and perhaps a loss. It stops the job by raising.
Report = Callable[[float, Loss | None], None]
# A job and its result cross the pipe, so both must be picklable.
Job = Callable[[Report], object]


@dataclass(frozen=True)
class Progress:
    done: float
    losses: list[Loss]


@dataclass(frozen=True)
class Done:
    result: object


@dataclass(frozen=True)
class Failed:
    reason: str


class _CancelledError(Exception):
    pass


def main(pipe: Connection) -> None:
    # The worker decides when this process ends, also when a signal goes to the whole group.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    lower_priority()
    jobs: queue.SimpleQueue[tuple[Job, threading.Event]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, jobs), daemon=True).start()
    has_cuda = warm_up()
    tune_memory()
    pipe.send(has_cuda)
    while True:
        pipe.send(_train(*jobs.get(), pipe))


def lower_priority() -> None:
    """Be the last to get a core, and the first to be killed when memory runs out."""
    with contextlib.suppress(OSError, AttributeError):
        os.nice(10)
        be_killed_first()


def _listen(pipe: Connection, jobs: queue.SimpleQueue[tuple[Job, threading.Event]]) -> None:
    cancelled = threading.Event()
    try:
        while True:
            if (job := pipe.recv()) is None:
                cancelled.set()
            else:
                cancelled = threading.Event()
                jobs.put((job, cancelled))
    finally:
        os._exit(0)


def _train(job: Job, cancelled: threading.Event, pipe: Connection) -> Done | Failed:
    lock, losses = threading.Lock(), list[Loss]()
    best, sent = 0.0, time.monotonic()

    def report(done: float, loss: Loss | None) -> None:
        nonlocal best, sent
        if cancelled.is_set():
            raise _CancelledError
        with lock:
            best = max(best, done)
            losses.extend([loss] if loss else [])
            if done == 1 or time.monotonic() - sent > _REPORT_EVERY:
                pipe.send(Progress(best, losses))
                losses.clear()
                sent = time.monotonic()

    try:
        return Done(job(report))
    except _CancelledError:
        return Failed("The run was cancelled.")
    except (ForerunError, ModelError) as error:
        return Failed(str(error))
    except MemoryError:
        return Failed(OUT_OF_MEMORY)
    except Exception as error:
        logging.getLogger(__name__).exception("Training failed")
        return Failed(f"Training failed unexpectedly: {type(error).__name__}: {error}")

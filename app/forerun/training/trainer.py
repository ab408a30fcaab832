"""The worker's handle on its training process: keeping it warm, and stopping it in time."""

import multiprocessing
import signal
import time
from collections.abc import Callable

from forerun.base.errors import StartupError
from forerun.training import child
from forerun.training.child import Done, Failed, Job, Progress
from forerun_models import Loss

# Seconds between two reports. It bounds the writes to the store, and the delay of a cancel.
_REPORT_EVERY = 0.25
# Seconds that a cancelled job gets to stop by itself, which saves a restart. It is a guess.
_GRACE = 1.0

# Takes the share that is done and the new losses. Returns whether the job should go on.
OnProgress = Callable[[float, list[Loss]], bool]


class Trainer:
    """Runs one job at a time. The process is warm once PyTorch and Numba are loaded."""

    def __init__(self) -> None:
        self._spawn()

    def _spawn(self) -> None:
        # Spawn, since a fork would inherit the worker's threads and connections.
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=child.main, args=(theirs,), daemon=True)
        self._process.start()
        theirs.close()
        self._has_cuda: bool | None = None

    def is_warm(self, timeout: float) -> bool:
        """Wait up to `timeout` seconds for the process to be warm, and return whether it is."""
        return self._has_cuda is not None or self._pipe.poll(timeout)

    def wait_until_warm(self) -> bool:
        """Returns whether the process can use CUDA. One that has died is replaced first."""
        if not self._process.is_alive():
            self._replace()
        if self._has_cuda is None:
            try:
                self._has_cuda = bool(self._pipe.recv())
            except (EOFError, OSError) as error:
                raise StartupError("The training process ended as it started.") from error
        return self._has_cuda

    def run(self, job: Job, report: OnProgress) -> Done | Failed | None:
        """Call `report` a few times a second. When it returns False, stop and return None."""
        self.wait_until_warm()
        done, losses, reported = 0.0, list[Loss](), time.monotonic()
        outcome: Done | Failed | None = None
        try:
            self._pipe.send(job)
            while outcome is None:
                message = self._pipe.recv() if self._pipe.poll(_REPORT_EVERY) else None
                if isinstance(message, Progress):
                    done, losses = message.done, losses + message.losses
                else:
                    outcome = message
                if outcome is not None or time.monotonic() - reported >= _REPORT_EVERY:
                    if not report(done, losses):
                        return None
                    losses, reported = [], time.monotonic()
        except (EOFError, OSError):
            outcome = Failed(self._cause_of_death())
            self._replace()
        finally:
            if outcome is None:
                self._abandon_job()
        return outcome

    def kill(self) -> None:
        self._process.kill()
        self._process.join()

    def _replace(self) -> None:
        self.kill()
        self._pipe.close()
        self._spawn()

    def _abandon_job(self) -> None:
        deadline = time.monotonic() + _GRACE
        try:
            self._pipe.send(None)
            while self._pipe.poll(max(deadline - time.monotonic(), 0)):
                if not isinstance(self._pipe.recv(), Progress):
                    return
        except (EOFError, OSError):
            pass
        self._replace()

    def _cause_of_death(self) -> str:
        self._process.join(_GRACE)
        code = self._process.exitcode
        if code == -getattr(signal, "SIGKILL", 9):
            return f"The training process was killed. The usual cause: {child.OUT_OF_MEMORY}"
        return f"The training process ended with code {code}. The worker's log may have the cause."

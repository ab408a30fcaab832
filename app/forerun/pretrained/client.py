"""Asking the process that holds the pretrained model."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing import connection

import numpy as np

from forerun.base.times import Floats
from forerun_models import Context, PretrainedError

# The rows in one question, its covariates included. Other callers get a turn between two.
ROWS_AT_ONCE = 4
# The seconds to wait for an answer, in a request and in a run. A run also waits for a new start.
_WAIT, _PATIENT_WAIT = 15, 120

Answer = tuple[Sequence[float], Floats]


@dataclass(frozen=True)
class Question:
    """A `patient` one is never refused, and waits while any other does."""

    contexts: Sequence[Context]
    steps: int
    patient: bool


@dataclass(frozen=True)
class Client:
    """It is the library's `Pretrained`, and can be sent to another process of this host."""

    name: str
    sha256: str
    address: str
    patient: bool = False

    def patiently(self) -> "Client":
        return replace(self, patient=True)

    def is_running(self) -> bool:
        with suppress(OSError), connection.Client(self.address):
            return True
        return False

    def __call__(self, contexts: Sequence[Context], steps: int) -> Answer:
        size = max(ROWS_AT_ONCE // rows_of(contexts[0]), 1)
        answers = [
            self._ask(Question(contexts[first : first + size], steps, self.patient))
            for first in range(0, len(contexts), size)
        ]
        return answers[0][0], np.concatenate([quantiles for _, quantiles in answers])

    def _ask(self, question: Question) -> Answer:
        deadline = time.monotonic() + (_PATIENT_WAIT if self.patient else _WAIT)
        while self.patient and time.monotonic() < deadline and not self.is_running():
            time.sleep(0.2)
        try:
            with connection.Client(self.address) as server:
                server.send(question)
                if not server.poll(max(deadline - time.monotonic(), 0)):
                    raise PretrainedError("is busy")
                answer: Answer | PretrainedError = server.recv()
        except (OSError, EOFError) as error:
            raise PretrainedError("is not running") from error
        if isinstance(answer, PretrainedError):
            raise answer
        return answer


def rows_of(context: Context) -> int:
    return 1 + len(context.past) + len(context.future)

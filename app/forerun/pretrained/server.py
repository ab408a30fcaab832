"""The process that holds the pretrained model, and answers every other process of its host.

It ends when its input closes, so it never outlives the process that started it.
"""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Listener
from pathlib import Path
from typing import NamedTuple

from forerun.base.memory import be_killed_first
from forerun.pretrained.client import ROWS_AT_ONCE, Answer, Question, rows_of
from forerun.pretrained.weights import sha256_of
from forerun_models import Context, PretrainedError

# A request is refused at once if so many wait already. The API has more threads than that, so its
# other forecasts go on without the model.
_MOST_WAITING = 2
# The rows that are forecast together. More are no quicker on a CPU, and would delay the first.
_LARGEST_BATCH = 2 * ROWS_AT_ONCE

Model = Callable[[Sequence[Context], int], Answer]


class Asked(NamedTuple):
    question: Question
    caller: Connection

    @property
    def shape(self) -> tuple[int, int, int, bool]:
        """Only questions of one shape go together."""
        first = self.question.contexts[0]
        return self.question.steps, len(first.past), len(first.future), self.question.patient

    def reply(self, answer: Answer | PretrainedError) -> None:
        with suppress(OSError), self.caller:
            self.caller.send(answer)


class Questions:
    """Those that wait. Requests go before runs, and else the oldest first."""

    def __init__(self) -> None:
        self._waiting, self._changed = list[Asked](), threading.Condition()

    def add(self, asked: Asked) -> None:
        with self._changed:
            requests = sum(not own.question.patient for own in self._waiting)
            if not (is_refused := requests >= _MOST_WAITING and not asked.question.patient):
                self._waiting.append(asked)
                self._changed.notify()
        if is_refused:
            asked.reply(PretrainedError("is busy"))

    def answer_some(self, model: Model) -> None:
        # A caller sends nothing more, so one that can be read from has given up.
        if not (batch := [own for own in self._take() if not own.caller.poll()]):
            return
        contexts = [context for own in batch for context in own.question.contexts]
        try:
            levels, quantiles = model(contexts, batch[0].question.steps)
        except Exception as error:
            print(f"The pretrained model failed: {error!r}", file=sys.stderr)
            for own in batch:
                own.reply(PretrainedError(f"failed with {type(error).__name__}"))
            return
        for own in batch:
            count = len(own.question.contexts)
            own.reply((levels, quantiles[:count]))
            quantiles = quantiles[count:]

    def _take(self) -> list[Asked]:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting)
            shape = min(self._waiting, key=lambda own: own.question.patient).shape
            # A run's questions go one at a time, so that a request waits for only one.
            batch, room = list[Asked](), 1 if shape[-1] else _LARGEST_BATCH
            for own in self._waiting:
                if own.shape == shape and room > 0:
                    batch.append(own)
                    room -= sum(map(rows_of, own.question.contexts))
            self._waiting = [own for own in self._waiting if all(own is not b for b in batch)]
            return batch


def listen(listener: Listener, questions: Questions) -> None:
    def receive(caller: Connection) -> None:
        with suppress(OSError, EOFError):
            questions.add(Asked(caller.recv(), caller))

    while True:
        threading.Thread(target=receive, args=(listener.accept(),), daemon=True).start()


def _end_with_the_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def main(folder: Path, sha256: str, address: str) -> None:
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    # It takes much memory, and all else goes on without it.
    be_killed_first()
    # Questions are taken from the start, and wait for the model to load.
    Path(address).unlink(missing_ok=True)
    listener, questions = Listener(address, backlog=64), Questions()
    threading.Thread(target=listen, args=(listener, questions), daemon=True).start()
    try:
        if sha256_of(folder) != sha256:
            raise ValueError("Its weights have changed. Start Forerun again to use them.")
        from forerun.pretrained.chronos_model import ChronosModel

        model = ChronosModel(folder)
    except Exception as error:
        raise SystemExit(f"The pretrained model cannot be loaded: {error}") from error
    while True:
        questions.answer_some(model)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:4])

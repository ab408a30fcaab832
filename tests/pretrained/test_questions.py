"""The order in which the pretrained model's process answers, and when it refuses."""

from multiprocessing import Pipe

import numpy as np

from forerun.pretrained.client import Question
from forerun.pretrained.server import Asked, Questions
from forerun_models import Context


def ask(questions, value, patient=False):
    ours, theirs = Pipe()
    context = Context(np.array([value]), np.empty((0, 1)), np.empty((0, 2)))
    questions.add(Asked(Question([context], 1, patient), theirs))
    return ours


def test_requests_go_together_and_before_runs_and_too_many_are_refused():
    questions, batches = Questions(), []

    def model(contexts, _steps):
        batches.append([own.values[0] for own in contexts])
        return [0.5], np.array([own.values for own in contexts])

    run, gone, _ = (ask(questions, value, patient=True) for value in (1, 2, 3))
    first, second, third = (ask(questions, value) for value in (4, 5, 6))
    assert str(third.recv()) == "is busy"
    gone.close()
    for _turn in range(4):
        questions.answer_some(model)
    assert batches == [[4, 5], [1], [3]]
    assert [own.recv()[1].item() for own in (run, first, second)] == [1, 4, 5]

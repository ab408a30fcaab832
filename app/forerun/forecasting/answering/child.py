"""The process that does the API's heavy work, one job at a time.

It reads a pickled store URL, pretrained model and job from its input, and writes the result or an
error to its output. It ends when its input closes, so it never outlives the API.
"""

import os
import pickle
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import TypeVar

from forerun.base.database import Database, is_transient
from forerun.base.errors import ForerunError, UnavailableError
from forerun.base.memory import tune_memory
from forerun.base.problems import DATABASE_DOWN
from forerun.pretrained import hosting
from forerun.registry.loading import ModelCache
from forerun.training.child import lower_priority
from forerun_models import ModelError

Result = TypeVar("Result")
# A job gets the database and the models of the process that runs it. It must be picklable, and so
# must its result.
Job = Callable[[Database, ModelCache], Result]


def main() -> None:
    # Keep the pipe for answers alone, so that nothing that is printed can corrupt one.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    lower_priority()
    tune_memory()
    open_database, models = cache(Database), ModelCache()
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), answers:
        while True:
            store, pretrained, job = pickle.load(sys.stdin.buffer)
            hosting.use(pretrained)
            pickle.dump(_run(job, open_database(store), models), answers)
            answers.flush()


def _run(job: Job[Result], database: Database, models: ModelCache) -> Result | Exception:
    try:
        return job(database, models)
    except (ForerunError, ModelError) as error:
        return error
    except Exception as error:
        if is_transient(error):
            return UnavailableError(DATABASE_DOWN)
        return RuntimeError(f"A forecast failed:\n{traceback.format_exc()}")


if __name__ == "__main__":
    main()

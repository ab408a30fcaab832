"""A run as a worker's job: one fit, stored as a model's next version."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import sqlalchemy as sa

from forerun.base.database import Row
from forerun.training import tables
from forerun.training.child import Report
from forerun.training.history import History, load_history
from forerun.training.ledger import Ledger, step_of
from forerun.training.request import RunRequest
from forerun.training.workflow import Prepared
from forerun_models import FitOptions, dump_model, fit

runs = Ledger(tables.runs, "run", "train")
_log = logging.getLogger(__name__)

# Stores an artifact as the next version of a model: (connection, model, artifact, promote, run id).
Publish = Callable[[sa.Connection, str, bytes, bool, str], int]


def prepare(publish: Publish, connection: sa.Connection, row: Row, threads: int) -> Prepared:
    """`publish` is passed in because the registry lies downstream."""
    began, request = time.monotonic(), RunRequest.model_validate(row.request)
    history = load_history(connection, request, request.make_strategy(), step_of(row))
    options = history.fit_options(request, request, threads, time.monotonic() - began)

    def keep(connection: sa.Connection, made: tuple[bytes, dict[str, Any]]) -> dict[str, Any]:
        version = publish(connection, request.model, made[0], request.promote, row.id)
        _log.info("Run %s made %s version %d", row.id, request.model, version)
        return {"version": version, "result": made[1]}

    return Prepared(partial(_train, request, history, options), keep)


def _train(
    request: RunRequest, history: History, options: FitOptions, report: Report
) -> tuple[bytes, dict[str, Any]]:
    options = replace(options, progress=report)
    model = fit(request.make_strategy(), history.grid.values, request.horizon, options)
    result = {
        "chosen_strategy": model.chosen_strategy,
        "chosen_params": model.params,
        "chosen_correction": model.correction,
        "seasons": model.seasons,
        "metrics": model.metrics.model_dump(),
        "leaderboard": [standing.model_dump() for standing in model.leaderboard],
        "warnings": [*history.warnings, *model.warnings],
    }
    return dump_model(model, history.source.model_dump()), result

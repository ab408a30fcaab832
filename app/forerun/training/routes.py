"""Routes over strategies and runs."""

import asyncio
import inspect
import logging
import time
from typing import Annotated, Any, Literal

import sqlalchemy as sa
from fastapi import APIRouter, Body, Header, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from forerun.base.database import Database, Row, Store
from forerun.base.fields import ModelName, Page, PageQuery, Strict, Text
from forerun.base.jobs import Jobs, live_workers
from forerun.base.times import format_moment
from forerun.training import runs, tables
from forerun.training.history import check_request
from forerun.training.request import RunRequest
from forerun_models import STRATEGIES, Loss, Metrics, make_strategy

router = APIRouter(prefix="/v1", tags=["Training"])
RunId = Annotated[Text, Path(alias="id")]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
_log = logging.getLogger(__name__)
_EXAMPLES: dict[str, Any] = {
    "least": {
        "summary": "The least to say",
        "value": {"model": "oil", "series": "oil", "horizon": 6},
    },
    "by_hand": {
        "summary": "A strategy chosen by hand",
        "value": {
            "model": "oil",
            "series": "oil",
            "horizon": 6,
            "strategy": "ekf_dmlp",
            "params": {"hidden": 4},
            "time_budget": 20,
        },
    },
}


class StrategyInfo(BaseModel):
    name: str
    description: str
    params: dict[str, Any] = Field(description="JSON Schema of a run's `params`.")
    presets: dict[str, dict[str, Any]] = Field(description="The `params` of each preset.")
    uses_gpu: bool


@router.get("/strategies")
def list_strategies() -> Page[StrategyInfo]:
    return Page(
        items=[
            StrategyInfo(
                name=name,
                description=inspect.getdoc(kind) or "",
                params=kind.model_json_schema(),
                presets={p: make_strategy(name, p).model_dump(mode="json") for p in kind.presets},
                uses_gpu=kind.uses_gpu,
            )
            for name, kind in STRATEGIES.items()
        ]
    )


class Standing(BaseModel):
    strategy: str
    mae: float = Field(description="On the held-out readings.")


class Run(BaseModel):
    id: str
    status: Status
    progress: float = Field(description="From 0 to 1.")
    model: str
    version: int | None = Field(description="The version that the run made.")
    error: str | None
    warnings: list[str] = []
    series: str
    strategy: str = Field(description="As requested.")
    horizon: int
    step: str | int
    chosen_strategy: str | None = Field(None, description="The one that makes the forecasts.")
    chosen_params: dict[str, Any] | None = Field(
        None, description="With lags and the like filled in."
    )
    chosen_correction: str | None = Field(None, description="`none`, `residuals` or `values`.")
    leaderboard: list[Standing] = Field([], description="The strategies tried, best first.")
    created: str
    started: str | None
    finished: str | None
    request: dict[str, Any] = Field(description="With its defaults filled in.")
    metrics: Metrics | None = None


def _shown(connection: sa.Connection, row: Row) -> Run:
    fields = {name: row._mapping[name] for name in ("id", "status", "progress", "model", "version")}
    fields |= {name: row.request[name] for name in ("series", "strategy", "horizon")}
    for name in ("created", "started", "finished"):
        fields[name] = row._mapping[name] and format_moment(row._mapping[name])
    if row.status == "queued" and not any(
        row.queue in q for q in live_workers(connection).values()
    ):
        fields["warnings"] = [
            f"No worker serves the {row.queue} queue now, so the run waits. A worker takes a few "
            f"seconds to start; `forerun worker --queue {row.queue}` starts one."
        ]
    step = runs.step_of(row).written()
    return Run(**fields, **(row.result or {}), error=row.error, step=step, request=row.request)


@router.post("/runs", status_code=202)
def start_run(
    request: Annotated[RunRequest, Body(openapi_examples=_EXAMPLES)],
    response: Response,
    database: Store,
    jobs: Jobs,
    key: Annotated[
        Text | None,
        Header(alias="Idempotency-Key", description="A repeat with this key gets the same run."),
    ] = None,
) -> Run:
    """Train a model in the background. Follow the run at its `Location`."""
    key = key or None
    with database.read() as connection:
        row = runs.find_repeat(connection, request, key)
        step = runs.step_of(row) if row else check_request(connection, request)
    with database.write() as connection:
        run = _shown(connection, row or runs.create(connection, request, step, key))
    try:
        jobs.enqueue(runs.WORKFLOW, request.queue(), run.id)
    except sa.exc.OperationalError as error:
        _log.warning("Run %s is stored, and a worker will enqueue it: %s", run.id, error.orig)
    response.headers["Location"] = f"/v1/runs/{run.id}"
    return run


class RunsQuery(PageQuery):
    model: ModelName | None = None
    status: Status | None = None


@router.get("/runs")
def list_runs(query: Annotated[RunsQuery, Query()], database: Store) -> Page[Run]:
    """Runs, newest first."""
    filters = query.model_dump(include={"model", "status"}, exclude_none=True)
    with database.read() as connection:
        select = tables.runs.select().filter_by(**filters)
        rows, cursor = query.rows(connection, select, tables.runs.c.number, newest_first=True)
        return Page(items=[_shown(connection, row) for row in rows], next=cursor)


class WaitQuery(Strict):
    wait: float = Field(0, ge=0, le=3_600, description="Seconds to wait for the run to end.")


def _read(database: Database, run_id: str) -> Run:
    with database.read() as connection:
        return _shown(connection, runs.get(connection, run_id))


@router.get("/runs/{id}")
async def get_run(
    run_id: RunId, query: Annotated[WaitQuery, Query()], request: Request, database: Store
) -> Run:
    began = time.monotonic()
    while True:
        run = await run_in_threadpool(_read, database, run_id)
        waited = time.monotonic() - began
        ended = run.status not in runs.UNFINISHED or waited >= query.wait
        if ended or request.app.state.stopping() or await request.is_disconnected():
            return run
        await asyncio.sleep(min(0.03 + waited / 20, 0.25, query.wait - waited))


class LossQuery(PageQuery):
    limit: int = Field(10_000, ge=1, le=100_000, description="Items in a page.")


@router.get("/runs/{id}/metrics")
def get_loss_curve(
    run_id: RunId, query: Annotated[LossQuery, Query()], database: Store
) -> Page[Loss]:
    """The loss after each epoch, as it happens. Epoch 0 is before training.

    The `holdout` stage trains without the newest readings, and `refit` trains on all. Strategies
    that are solved in one step have no curve.
    """
    with database.read() as connection:
        runs.get(connection, run_id)
        select = tables.losses.select().where(tables.losses.c.run_id == run_id)
        rows, cursor = query.rows(connection, select, tables.losses.c.position)
    items = [Loss(r.strategy, r.stage, r.restart, r.epoch, r.loss, r.validation_loss) for r in rows]
    return Page(items=items, next=cursor)


@router.post("/runs/{id}/cancel")
def cancel_run(run_id: RunId, database: Store) -> Run:
    """Stop a queued or running run. It makes no version."""
    with database.write() as connection:
        return _shown(connection, runs.cancel(connection, run_id))

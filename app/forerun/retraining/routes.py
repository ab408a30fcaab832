"""The route that starts an online update of a model."""

from typing import Annotated

from fastapi import APIRouter, Body, Response
from pydantic import Field

from forerun.base.capacity import LARGE
from forerun.base.database import Store
from forerun.base.fields import Strict, TextOrInteger
from forerun.base.jobs import Jobs
from forerun.registry.routes import Name
from forerun.registry.versions import Cache, open_version
from forerun.retraining.jobs import request_like
from forerun.retraining.updates import read_update
from forerun.training.job_api import enqueue
from forerun.training.runs import runs
from forerun.training.schemas import RetrainingPlan, Run, show_run

router = APIRouter(prefix="/v1/models/{name}")


class UpdateRequest(Strict):
    until: TextOrInteger | None = Field(None, description="Ignore later readings.")
    promote: bool = Field(True, strict=True, description="Make the new version the live one.")


@router.post("/update", status_code=202, tags=["Training"], dependencies=[LARGE])
def update_model(
    name: Name,
    response: Response,
    database: Store,
    cache: Cache,
    jobs: Jobs,
    request: Annotated[UpdateRequest | None, Body(examples=[{}])] = None,
) -> Run:
    """Let the live version's Kalman filter absorb the readings since its last, as a new version.

    It is a run, which takes a fraction of a second once a worker is free. Follow its `Location`.
    """
    request = request or UpdateRequest()
    with database.read() as connection:
        runs.require_room(connection, jobs.max_queued)
        located, loaded = open_version(connection, cache, name, None)
        # Read one new reading, to refuse now an update that the worker would refuse later.
        read_update(connection, located, loaded, request.until, most=1)
    plan = RetrainingPlan(method="update", cause="request", base_version=located.number)
    asked = request_like(name, loaded, **dict(request))
    with database.write() as connection:
        row = runs.create(connection, asked, loaded.step, None, renewal=plan.model_dump())
        run = show_run(connection, row)
    enqueue(runs, row.queue, row.id, jobs, response)
    return run

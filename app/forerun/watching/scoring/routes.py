"""The route that shows a model's track record."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from forerun.base.database import Store
from forerun.base.fields import SeriesName, Strict
from forerun.forecasting.recent import resolve_series
from forerun.registry.routes import Name
from forerun.registry.versions import Cache, open_version
from forerun.series import catalogue
from forerun.watching.scoring.scorer import load_score
from forerun.watching.scoring.track_record import RunningScore, TrackRecord

router = APIRouter(prefix="/v1/models/{name}")


class TrackQuery(Strict):
    series: SeriesName | None = Field(
        None, description="Empty: the one that the model was trained on. Required for a fleet."
    )


@router.get("/track-record", tags=["Watches"])
def get_track_record(
    name: Name, query: Annotated[TrackQuery, Query()], database: Store, cache: Cache
) -> TrackRecord:
    """How the forecasts of the model's watches have turned out. Null until one has been scored."""
    with database.read() as connection:
        located, loaded = open_version(connection, cache, name, None)
        series = resolve_series(query.series, loaded)
        score = load_score(connection, located.id, series)
        if score is None and series not in loaded.source.spans():
            # This raises if there is no such series.
            catalogue.named(connection, series)
    score = score or RunningScore.empty(loaded.step.written(), loaded.model.horizon, 0, 0)
    return score.of_fit(loaded.fit_id, 0).show(name, series)

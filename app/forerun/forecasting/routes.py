"""Routes that forecast."""

from itertools import compress
from typing import Annotated, Any

from fastapi import APIRouter, Body, Query, Request, Response
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from forerun.base.capacity import LARGE
from forerun.base.database import Store
from forerun.base.fields import CSV_REPLY, MAX_ID, Format, SeriesName, Strict, wants_csv
from forerun.base.times import Time, parse_range, parse_times
from forerun.forecasting.batches import Batch, BatchRequest, make_batch
from forerun.forecasting.forecasts import make_forecast, to_columns
from forerun.forecasting.schemas import DEFAULT_LEVELS, Forecast, ForecastRequest, Levels
from forerun.registry.routes import Name
from forerun.registry.versions import Cache
from forerun_models import MAX_FORECAST_HORIZON

router = APIRouter(prefix="/v1", tags=["Forecasts"])
_EXAMPLES: dict[str, Any] = {
    "newest": {"summary": "From the newest reading", "value": {"model": "oil"}},
    "earlier": {
        "summary": "From an earlier time, with a wider band",
        "value": {"model": "oil", "origin": "2026-03-03T12:00:00Z", "quantiles": [0.05, 0.95]},
    },
}


@router.post("/forecasts")
async def forecast(
    request: Annotated[ForecastRequest, Body(openapi_examples=_EXAMPLES)],
    http: Request,
    database: Store,
    cache: Cache,
) -> Forecast:
    """The trajectory over the next `horizon` steps, with quantiles and a report on its trust."""
    return await make_forecast(database, cache, request, http.app.state.forecasts)


@router.post("/forecasts/batch", response_model=Batch, dependencies=[LARGE])
def forecast_batch(
    request: Annotated[BatchRequest, Body(examples=[{"model": "oil", "series": ["oil"]}])],
    database: Store,
    cache: Cache,
) -> Response:
    """Many series by one model at once. One that cannot be forecast is listed under `errors`."""
    made = make_batch(database, cache, request)
    return Response(made.model_dump_json(), media_type="application/json")


def _split_commas(items: list[object]) -> list[str]:
    return [part for item in items for part in str(item).split(",") if part]


class RowsQuery(Strict):
    version: int | None = Field(None, ge=1, le=MAX_ID)
    horizon: int | None = Field(None, ge=1, le=MAX_FORECAST_HORIZON)
    series: SeriesName | None = None
    origin: str | None = None
    start: str | None = Field(None, alias="from", description="Leave out earlier rows.")
    to: str | None = Field(None, description="Leave out later rows. RFC 3339 or Unix milliseconds.")
    quantiles: Annotated[Levels, BeforeValidator(_split_commas)] = DEFAULT_LEVELS
    format: Format | None = Field(None, description="Default: by the `Accept` header.")


class ForecastRow(BaseModel):
    """One step. Each quantile is also a field of its own, such as `q0.1`."""

    model_config = ConfigDict(extra="allow")

    time: Time
    value: float
    lower: float = Field(description="The lowest of the quantiles.")
    upper: float = Field(description="The highest of the quantiles.")


@router.get("/models/{name}/forecast", response_model=list[ForecastRow], responses=CSV_REPLY)
async def forecast_rows(
    name: Name,
    query: Annotated[RowsQuery, Query()],
    request: Request,
    database: Store,
    cache: Cache,
) -> list[ForecastRow] | Response:
    """The same forecast as one row a step, in JSON or CSV, for Grafana and spreadsheets."""
    asked = ForecastRequest(model=name, **query.model_dump(exclude={"format", "start", "to"}))
    result = await make_forecast(database, cache, asked, request.app.state.forecasts)
    columns = to_columns(result)
    rows = list(zip(*columns.values(), strict=True))
    if query.start or query.to:
        times = parse_times(result.times, "times")
        first, last = parse_range(query.start, query.to, times.clock, "to")
        shown = [(first is None or first <= t) and (last is None or t <= last) for t in times.times]
        rows = list(compress(rows, shown))
    if wants_csv(request, query.format):
        lines = "".join(",".join(map(str, row)) + "\n" for row in [columns, *rows])
        return Response(lines, media_type="text/csv")
    return [ForecastRow(**dict(zip(columns, row, strict=True))) for row in rows]

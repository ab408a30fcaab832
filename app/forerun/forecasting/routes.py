"""Routes that forecast."""

from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Body, Query, Request, Response
from pydantic_core import to_json

from forerun.base.fields import CSV_REPLY, wants_csv
from forerun.forecasting.answering.answerer import Answerer, SharedAnswerer
from forerun.forecasting.answering.batches import Batch, BatchRequest
from forerun.forecasting.rows import ForecastRow, QuickRowsQuery, RowsQuery
from forerun.forecasting.schemas import Forecast, ForecastRequest
from forerun.registry.routes import Name

router = APIRouter(prefix="/v1", tags=["Forecasts"])
_EXAMPLES: dict[str, Any] = {
    "newest": {"summary": "From the newest reading", "value": {"model": "oil"}},
    "quick": {
        "summary": "With no model: when will it pass 80?",
        "value": {"series": "oil", "horizon": "2d", "limits": [{"above": 80}]},
    },
    "earlier": {
        "summary": "From an earlier time, with a wider band",
        "value": {"model": "oil", "origin": "2026-03-03T12:00:00Z", "quantiles": [0.05, 0.95]},
    },
}
_BATCH_EXAMPLES = [{"model": "oil", "series": ["oil"]}, {"series": ["oil"], "horizon": "2d"}]
_JSON = "application/json"


@router.post("/forecasts", response_model=Forecast)
async def forecast(
    request: Annotated[ForecastRequest, Body(openapi_examples=_EXAMPLES)],
    client: Request,
    answerer: SharedAnswerer,
) -> Response:
    """The trajectory over the `horizon`, with quantiles and a report on its trust.

    With no `model` it is a quick forecast of `series` or `history`: it is fitted on the spot, and
    nothing is stored.
    """
    return Response(await answerer.forecast(request, to_json, client), media_type=_JSON)


@router.post("/forecasts/batch", response_model=Batch)
async def forecast_batch(
    request: Annotated[BatchRequest, Body(examples=_BATCH_EXAMPLES)],
    client: Request,
    answerer: SharedAnswerer,
) -> Response:
    """Many series at once, by one `model`, or else each by a quick forecast.

    One that cannot be forecast is listed under `errors`.
    """
    return Response(await answerer.batch(request, client), media_type=_JSON)


@router.get("/models/{name}/forecast", response_model=list[ForecastRow], responses=CSV_REPLY)
async def forecast_rows(
    name: Name, query: Annotated[RowsQuery, Query()], client: Request, answerer: SharedAnswerer
) -> Response:
    """The same forecast as one row a step, in JSON or CSV, for Grafana and spreadsheets."""
    return await _rows(name, query, client, answerer)


@router.get("/forecast", response_model=list[ForecastRow], responses=CSV_REPLY)
async def quick_forecast_rows(
    query: Annotated[QuickRowsQuery, Query()], client: Request, answerer: SharedAnswerer
) -> Response:
    """A quick forecast, with no model, as one row a step in JSON or CSV."""
    return await _rows(None, query, client, answerer)


async def _rows(
    model: str | None, query: RowsQuery | QuickRowsQuery, client: Request, answerer: Answerer
) -> Response:
    request = ForecastRequest(model=model, **query.forecast_fields())
    as_csv = wants_csv(client, query.format)
    body = await answerer.forecast(request, partial(query.render, as_csv), client)
    return Response(body, media_type="text/csv" if as_csv else _JSON)

"""Routes that write, read and retract points."""

from typing import Annotated

import numpy as np
from fastapi import APIRouter, Body, Query, Request, Response
from pydantic import BaseModel, Discriminator, Field, Tag

from forerun.base.database import Store
from forerun.base.fields import CSV_REPLY, Format, SeriesName, Strict, wants_csv
from forerun.base.times import Time, format_time, parse_range
from forerun.base.uploads import Upload, upload_body
from forerun.ingest.csv_file import Column, FileOptions, read_csv
from forerun.ingest.json_points import Readings
from forerun.series import catalogue, points

router = APIRouter(prefix="/v1", tags=["Points"])

_EXAMPLE = {
    "series": "oil",
    "times": [f"2026-03-{1 + hour // 24:02d}T{hour % 24:02d}:00:00Z" for hour in range(72)],
    "values": [
        round(70 + hour / 50 + 4 * float(np.sin(hour * np.pi / 12)), 1) for hour in range(72)
    ],
}
_EXAMPLE_FILE = "time,flow,pressure\n2026-03-01T00:00:00Z,12.5,2.1\n2026-03-01T00:05:00Z,12.9,2.0\n"


class SeriesPoints(Readings):
    series: SeriesName = Field(description="Any text. The series is made if it is new.")


PointsBody = Annotated[
    Annotated[SeriesPoints, Tag("<one>")] | Annotated[list[SeriesPoints], Tag("<many>")],
    Discriminator(lambda body: "<many>" if isinstance(body, list) else "<one>"),
    Body(
        openapi_examples={"oil": {"summary": "Three days of made-up readings", "value": _EXAMPLE}}
    ),
]


class Written(BaseModel):
    written: int = Field(description="Points received, missing readings included.")
    warnings: list[str] = []


@router.post("/points", response_model_exclude_defaults=True)
def write_points(body: PointsBody, database: Store) -> Written:
    """Store readings of one series or several: all of them, or none.

    A repeated time keeps the last value. Without `times`, the values are appended to a series that
    has no clock.
    """
    entries = (
        [(f"[{i}].", e) for i, e in enumerate(body)] if isinstance(body, list) else [("", body)]
    )
    parsed = [entry.to_batch(entry.series, place) for place, entry in entries]
    with database.write() as connection:
        points.write(connection, [batch for batch, _ in parsed])
    return Written(
        written=sum(len(batch.values) for batch, _ in parsed),
        warnings=sorted({warning for _, warnings in parsed for warning in warnings}),
    )


class RangeQuery(Strict):
    series: SeriesName = Field(examples=["oil"])
    start: str | None = Field(None, alias="from", description="The first time, included.")
    to: str | None = Field(None, description="The last time, included.")


class PointsQuery(RangeQuery):
    limit: int = Field(10_000, ge=1, le=1_000_000, description="Readings in a page.")
    cursor: str | None = Field(None, pattern=r"^-?[0-9]{1,19}$", description="A page's `next`.")
    format: Format | None = Field(None, description="Empty: by the `Accept` header.")


class PointsPage(BaseModel):
    times: list[Time]
    values: list[float]
    next: str | None = Field(description="Send as `cursor` for the next page.")


@router.get("/points", response_model=PointsPage, responses=CSV_REPLY)
def read_points(
    query: Annotated[PointsQuery, Query()], request: Request, database: Store
) -> PointsPage | Response:
    """Readings, oldest first. Missing ones are left out.

    As CSV a page holds a million readings unless `limit` says otherwise, and a `Link` header gives
    the next page.
    """
    as_csv = wants_csv(request, query.format)
    limit = 1_000_000 if as_csv and "limit" not in request.query_params else query.limit
    with database.read() as connection:
        found = catalogue.named(connection, query.series)
        start, end = parse_range(query.start, query.to, found.clock, "to")
        if query.cursor is not None:
            cursor = min(int(query.cursor), 2**63 - 1)
            start = cursor if start is None else max(start, cursor)
        times, values = points.oldest(connection, found, start, end, limit + 1)
    page = PointsPage(
        times=[format_time(time, found.clock) for time in times[:limit].tolist()],
        values=values[:limit].tolist(),
        next=str(times[limit]) if len(times) > limit else None,
    )
    if not as_csv:
        return page
    rows = "".join(f"{t},{v!r}\n" for t, v in zip(page.times, page.values, strict=True))
    following = request.url.include_query_params(cursor=page.next, format="csv")
    link = {"Link": f'<{following.path}?{following.query}>; rel="next"'} if page.next else {}
    return Response(f"time,value\n{rows}", headers=link, media_type="text/csv")


class Retracted(BaseModel):
    deleted: int


@router.delete("/points")
def retract_points(query: Annotated[RangeQuery, Query()], database: Store) -> Retracted:
    """Retract the readings in a range. An end that is left out is open."""
    with database.write() as connection:
        found = catalogue.named(connection, query.series, lock=True)
        start, end = parse_range(query.start, query.to, found.clock, "to")
        return Retracted(deleted=points.retract(connection, found, start, end))


class ImportQuery(FileOptions):
    dry_run: bool = Field(False, description="Show how the file reads, and store nothing.")


class ImportedSeries(BaseModel):
    name: str
    column: str
    points: int = Field(description="Real readings.")
    missing: int
    first: Time
    last: Time

    @classmethod
    def of(cls, column: Column) -> "ImportedSeries":
        batch = column.batch
        real = column.times[~np.isnan(batch.values)]
        span = real if len(real) else column.times
        return cls(
            name=batch.series,
            column=column.header,
            points=len(real),
            missing=len(column.times) - len(real),
            first=format_time(int(span[0]), batch.clock),
            last=format_time(int(span[-1]), batch.clock),
        )


class Imported(BaseModel):
    series: list[ImportedSeries]
    warnings: list[str]


@router.post("/imports", openapi_extra=upload_body("text/csv", _EXAMPLE_FILE))
def import_file(query: Annotated[ImportQuery, Query()], data: Upload, database: Store) -> Imported:
    """Store a CSV file with a header row. Each column of numbers becomes a series.

    A file that is refused stores nothing.
    """
    columns, warnings = read_csv(data, query)
    if query.dry_run:
        with database.read() as connection:
            for column in columns:
                if found := catalogue.find(connection, column.batch.series):
                    catalogue.require_kind(found, column.batch.clock)
    else:
        with database.write() as connection:
            points.write(connection, [column.batch for column in columns])
    return Imported(series=[ImportedSeries.of(column) for column in columns], warnings=warnings)

"""The routes that InfluxDB's clients write to. Database, bucket and organisation are ignored."""

import re
import time
from importlib.metadata import version
from typing import Annotated, Any, Literal
from urllib.parse import parse_qs

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel

from forerun.base.errors import MalformedError
from forerun.base.problems import InfluxError, influx_error
from forerun.base.times import HOUR, MINUTE, SECOND
from forerun.formats.line_protocol import MAX_FAULTS, Fault, LineReader, in_blocks
from forerun.ingest.receiver import Receiver, SharedReceiver

router = APIRouter(
    tags=["Collectors"],
    responses={"default": {"model": InfluxError, "description": "As InfluxDB would answer."}},
)
_UNITS = {
    **dict.fromkeys(("ns", "n", "nanosecond"), 1),
    **dict.fromkeys(("us", "u", "microsecond"), 10**3),
    **dict.fromkeys(("ms", "millisecond"), 10**6),
    **dict.fromkeys(("s", "second"), SECOND),
    "m": MINUTE,
    "h": HOUR,
    "auto": None,
}
# Clients choose features by this number. It is the last release with both /write and /api/v2/write.
_HEADERS = {"X-Influxdb-Version": "1.8.10", "X-Influxdb-Build": "Forerun"}
_LINE_PROTOCOL_BODY: dict[str, Any] = {
    "requestBody": {
        "content": {
            "text/plain": {
                "schema": {"type": "string"},
                "example": "pump,site=north flow=12.5,running=true 1772366400000000000",
            }
        }
    }
}
_FAULTS_IN_TEXT = 10
Precision = Annotated[
    str, Query(description="The unit of the timestamps.", json_schema_extra={"enum": list(_UNITS)})
]


@router.post("/write", status_code=204, openapi_extra=_LINE_PROTOCOL_BODY)
async def write_influx_v1(
    request: Request, receiver: SharedReceiver, precision: Precision = "ns"
) -> Response:
    """Line protocol, as InfluxDB 1 takes it.

    Each numeric or boolean field is a series, named as `pump.flow,site=north`. The reply is 204
    after the commit. With bad lines it is 400 and names them, and the good lines are stored.
    """
    return await _write(request, receiver, precision or "ns", atomic=False)


@router.post("/api/v2/write", status_code=204, openapi_extra=_LINE_PROTOCOL_BODY)
async def write_influx_v2(
    request: Request, receiver: SharedReceiver, precision: Precision = "ns"
) -> Response:
    """The same, with the errors of InfluxDB 2."""
    return await _write(request, receiver, precision or "ns", atomic=False)


@router.post("/api/v3/write_lp", status_code=204, openapi_extra=_LINE_PROTOCOL_BODY)
async def write_influx_v3(
    request: Request,
    receiver: SharedReceiver,
    precision: Precision = "auto",
    accept_partial: bool = True,
) -> Response:
    """The same, with the errors of InfluxDB 3. With `accept_partial=false`, one bad line stores
    nothing."""
    return await _write(request, receiver, precision or "auto", atomic=not accept_partial)


async def _write(request: Request, receiver: Receiver, precision: str, atomic: bool) -> Response:
    if precision not in _UNITS:
        raise MalformedError(f"`precision` must be one of {', '.join(_UNITS)}.")
    unit, encoding = _UNITS[precision], request.headers.get("content-encoding", "")

    def work(body: bytes) -> tuple[list[Fault], int]:
        reader = LineReader(unit, time.time_ns())
        text = receiver.decompressed(body, encoding).decode(errors="surrogateescape")
        reader.read(in_blocks(text))
        if not reader.points or (atomic and reader.faults):
            return reader.faults, reader.bad_lines
        refused = receiver.store("influx", reader.table(), atomic)
        lines = text.split("\n") if refused else []
        places = {reader.first_line(name): reason for name, reason in refused.items()}
        faults = [Fault(n, lines[n - 1][:200], reason.rstrip(".")) for n, reason in places.items()]
        return sorted(reader.faults + faults, key=lambda f: f.line), reader.bad_lines + len(faults)

    faults, count = await receiver.handle(request, work)
    if not faults:
        return Response(status_code=204, headers=_HEADERS)
    return _bad_lines(request.scope["route"].path, faults[:MAX_FAULTS], count, atomic)


def _bad_lines(path: str, faults: list[Fault], count: int, atomic: bool) -> Response:
    """Clients look for these very words and shapes."""
    data = [
        {"line_number": fault.line, "original_line": fault.text, "error_message": fault.reason}
        for fault in faults
    ]
    if atomic:
        return influx_error(400, "parsing failed for write_lp endpoint", data=data[0])
    if path.endswith("write_lp"):
        return influx_error(400, "partial write of line protocol occurred", data=data)
    named = "; ".join(f"line {fault.line}: {fault.reason}" for fault in faults[:_FAULTS_IN_TEXT])
    message = f"partial write: {count} line(s) were refused, and the others stored. {named}"
    return influx_error(400, message, code="invalid", message=message, data=data)


@router.get("/ping", status_code=204)
@router.head("/ping", status_code=204, include_in_schema=False)
async def ping_influx() -> Response:
    """Tells an InfluxDB client that it has found its server."""
    return Response(status_code=204, headers=_HEADERS)


class InfluxHealth(BaseModel):
    name: Literal["forerun"] = "forerun"
    status: Literal["pass"] = "pass"
    message: str = "ready for writes"
    version: str = version("forerun")


@router.get("/health")
async def check_influx_health() -> InfluxHealth:
    """`/healthz` in the shape that InfluxDB's clients read."""
    return InfluxHealth()


class QueryResults(BaseModel):
    results: list[dict[str, Any]]


@router.post("/query")
@router.get("/query", include_in_schema=False)
async def query_influx(
    request: Request, q: Annotated[str, Query(examples=['CREATE DATABASE "telegraf"'])] = ""
) -> QueryResults:
    """Agrees to the statements that collectors send before they write, and does nothing.

    `q` is in the query or in a form. Readings are read with GET /v1/points.
    """
    statement = q or parse_qs((await request.body())[:10_000].decode("latin-1")).get("q", [""])[0]
    if re.fullmatch(r"\s*create\s+(database|retention\s+policy)\s[^;]+;?\s*", statement, re.I):
        return QueryResults(results=[{"statement_id": 0}])
    if re.fullmatch(r"\s*show\s+databases[\s;]*", statement, re.I):
        table = {"name": "databases", "columns": ["name"], "values": [["forerun"]]}
        return QueryResults(results=[{"statement_id": 0, "series": [table]}])
    raise MalformedError(
        "Forerun takes writes as InfluxDB does, and answers only CREATE DATABASE and SHOW "
        "DATABASES. Read with GET /v1/points."
    )

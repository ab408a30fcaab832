"""Turning every error into an RFC 9457 problem document."""

import json
import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from sqlalchemy import exc
from starlette.exceptions import HTTPException

from forerun.base.errors import ForerunError, quote
from forerun_models import ModelError

MEDIA_TYPE = "application/problem+json"
_log = logging.getLogger(__name__)


class Problem(BaseModel):
    """An RFC 9457 problem document."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The cause, the place and the remedy.")


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status}
    retry = {"Retry-After": "2"} if status == 503 else {}
    # ASCII escapes, because `detail` may quote text that is not valid Unicode.
    content = json.dumps({**body, "detail": detail})
    return Response(content, status, {**retry, **(headers or {})}, MEDIA_TYPE)


def handle_errors(app: FastAPI) -> None:
    for kind in (
        ForerunError,
        ModelError,
        RequestValidationError,
        HTTPException,
        exc.OperationalError,
        exc.TimeoutError,
        Exception,
    ):
        app.add_exception_handler(kind, _reply)


async def _reply(request: Request, error: Exception) -> Response:
    match error:
        case ForerunError():
            return problem(error.status, str(error))
        case ModelError():
            return problem(422, str(error))
        case RequestValidationError():
            return _invalid(request, error)
        case HTTPException(status_code=404 | 405):
            detail = f"There is no route {request.method} {quote(request.url.path)}. See /docs."
            return problem(error.status_code, detail, error.headers)
        case HTTPException():
            return problem(error.status_code, error.detail, error.headers)
        case exc.OperationalError() | exc.TimeoutError():
            _log.warning("The database failed: %s", getattr(error, "orig", error))
            return problem(503, "The database is busy or out of reach. Send the request again.")
    return problem(500, "Forerun failed unexpectedly. The service's log has the cause.")


def _invalid(request: Request, error: RequestValidationError) -> Response:
    faults = error.errors()
    if faults[0]["type"] == "json_invalid":
        cause, place = faults[0]["ctx"]["error"], faults[0]["loc"][-1]
        return problem(400, f"The body is not valid JSON: {cause} at character {place}.")
    if isinstance(error.body, bytes) and "json" not in request.headers.get("content-type", ""):
        return problem(415, "Send the body as JSON, with `Content-Type: application/json`.")
    more = f" And {len(faults) - 5} more." if len(faults) > 5 else ""
    return problem(422, " ".join(_describe(fault) for fault in faults[:5]) + more)


def _describe(fault: Mapping[str, Any]) -> str:
    where, *path = fault["loc"]
    # A part in angle brackets tags the branch of a union, and is no place in the request.
    parts = [f"[{p}]" if isinstance(p, int) else f".{p}" for p in path if str(p)[:1] != "<"]
    name = "".join(parts).lstrip(".")[:120]
    place = f"`{name}` in the {where}" if name else f"The {where}"
    if fault["type"] == "missing":
        return f"{place} is required."
    if fault["type"] == "extra_forbidden":
        return f"{place} is not a known field; /docs lists them."
    got = fault.get("input")
    shown = "" if isinstance(got, dict | list | bytes) else f" (got {quote(got)})"
    return f"{place}: {fault['msg'].removeprefix('Value error, ')}{shown}."

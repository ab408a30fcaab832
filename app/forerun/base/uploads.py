"""A file sent as the raw body or as a multipart form."""

import tempfile
from collections.abc import AsyncIterator
from typing import IO, Annotated, Any

from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from forerun.base.errors import InvalidError


async def _uploaded_file(request: Request) -> AsyncIterator[IO[bytes]]:
    """On disk, so that its size costs no memory."""
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        with tempfile.TemporaryFile() as file:
            async for part in request.stream():
                await run_in_threadpool(file.write, part)
            file.seek(0)
            yield file
        return
    async with request.form() as form:
        parts = [part for _, part in form.multi_items()]
        if len(parts) != 1 or not isinstance(parts[0], UploadFile):
            raise InvalidError(
                "The form must hold one file and nothing else, as `curl -F file=@data.csv` sends. "
                "Options go in the query."
            )
        yield parts[0].file


UploadedFile = Annotated[IO[bytes], Depends(_uploaded_file)]


def _uploaded(file: UploadedFile) -> bytes:
    return file.read()


Upload = Annotated[bytes, Depends(_uploaded)]


def upload_body(raw_type: str, example: str | None = None) -> dict[str, Any]:
    """The OpenAPI description of an `Upload`."""
    file = {"type": "string", "format": "binary"}
    raw = {"schema": {"type": "string"}, "example": example} if example else {"schema": file}
    form = {"schema": {"type": "object", "properties": {"file": file}, "required": ["file"]}}
    return {
        "requestBody": {"required": True, "content": {raw_type: raw, "multipart/form-data": form}}
    }

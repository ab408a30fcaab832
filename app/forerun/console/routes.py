"""Serving the console's files."""

import hashlib
from functools import cache
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

from forerun.base.auth.access import CONSOLE_ASSETS

router = APIRouter(include_in_schema=False)
_FOLDER = Path(__file__).parent / "static"
# Listed here rather than taken from `mimetypes`, because Windows' registry may call a script plain
# text, which a browser then refuses to run.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".txt": "text/plain",
}
_HEADERS = {
    # Trusted Types with no policy make the browser refuse any text that a script offers as markup.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


@cache
def _files() -> dict[str, Path]:
    found = (path for path in _FOLDER.rglob("*") if path.suffix in _MEDIA_TYPES)
    return {path.relative_to(_FOLDER).as_posix(): path for path in found}


@router.get("/")
def console_page(request: Request) -> Response:
    return console_file("index.html", request)


@router.get(CONSOLE_ASSETS + "/{name:path}")
def console_file(name: str, request: Request) -> Response:
    if (path := _files().get(name)) is None:
        raise HTTPException(404)
    content = path.read_bytes()
    headers = _HEADERS | {"ETag": f'"{hashlib.sha256(content).hexdigest()[:16]}"'}
    if request.headers.get("if-none-match") == headers["ETag"]:
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[path.suffix])

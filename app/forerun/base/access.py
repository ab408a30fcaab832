"""The gate that every request passes: who may call, and how large a body may be."""

import hmac
from urllib.parse import urlsplit

from fastapi import HTTPException, Response
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from forerun.base.errors import StartupError, quote
from forerun.base.problems import problem
from forerun.base.settings import Settings, is_loopback

DOCS_ASSETS = "/docs/assets"
_NEED_NO_KEY = ("/healthz", "/readyz", "/docs", "/openapi.json")


def require_key_off_loopback(settings: Settings) -> None:
    if settings.admin_key is None and not is_loopback(settings.host):
        raise StartupError(
            f"Other machines can reach {settings.host}, so a key is needed. Set FORERUN_ADMIN_KEY "
            "to a long random text, or serve on 127.0.0.1."
        )


class Gate:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._limit = app, settings.max_body_bytes
        self._key = settings.admin_key.get_secret_value().encode() if settings.admin_key else None
        self._too_large = (
            f"The body is larger than {self._limit:,} bytes. Send it in parts, or raise "
            "FORERUN_MAX_BODY_BYTES."
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        received = 0

        async def counting() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > self._limit:
                raise HTTPException(413, self._too_large)
            return message

        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, counting, send)

    def _refusal(self, scope: Scope) -> Response | None:
        headers, path = Headers(scope=scope), scope["path"]
        if self._key is None:
            if foreign := _foreign(headers):
                return problem(
                    403,
                    f"With no key set, only this machine may call, and the request has {foreign}. "
                    "Use 127.0.0.1, or set FORERUN_ADMIN_KEY.",
                )
        elif path not in _NEED_NO_KEY and not path.startswith(f"{DOCS_ASSETS}/"):
            scheme, _, key = headers.get("authorization", "").partition(" ")
            sent = key.strip().encode("latin-1")
            if scheme.lower() != "bearer" or not hmac.compare_digest(sent, self._key):
                detail = "The key is missing or wrong. Send it as `Authorization: Bearer <key>`."
                return problem(401, detail, {"WWW-Authenticate": "Bearer"})
        length = headers.get("content-length", "")
        if length.isdecimal() and int(length) > self._limit:
            return problem(413, self._too_large)
        return None


def _foreign(headers: Headers) -> str | None:
    """The header that shows a request to come from a web page elsewhere, if one does."""
    host, origin = headers.get("host", ""), headers.get("origin")
    try:
        local = is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        local = False
    if not local:
        return f"Host {quote(host)}"
    if origin is not None and origin.partition("://")[2] != host:
        return f"Origin {quote(origin)}"
    return None

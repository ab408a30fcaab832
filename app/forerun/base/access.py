"""The gate that every request passes: who may call, and how large a body may be."""

import base64
import binascii
import hmac
from contextlib import suppress
from urllib.parse import unquote_to_bytes, urlsplit

from fastapi import HTTPException
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from forerun.base.errors import StartupError, quote
from forerun.base.problems import INFLUX_PATHS, Failure
from forerun.base.settings import Settings, is_loopback

DOCS_ASSETS = "/docs/assets"
_NEED_NO_KEY = ("/healthz", "/readyz", "/ping", "/health", "/docs", "/openapi.json")


def require_key_off_loopback(settings: Settings) -> None:
    if settings.admin_key is None and not is_loopback(settings.host):
        raise StartupError(
            f"Other machines can reach {settings.host}, so a key is needed. Set FORERUN_ADMIN_KEY "
            "to a long random text, or serve on 127.0.0.1."
        )


class Gate:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings
        self._key = settings.admin_key.get_secret_value().encode() if settings.admin_key else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        headers, received = Headers(scope=scope), 0
        setting = "max_file_bytes" if scope["path"] == "/v1/imports" else "max_body_bytes"
        limit = getattr(self._settings, setting)

        def too_large() -> str:
            return (
                f"The body is larger than {limit:,} bytes. Send it in parts, or raise "
                f"FORERUN_{setting.upper()}."
            )

        async def counting() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise HTTPException(413, too_large())
            return message

        password = _take_password(scope)
        refusal = self._refusal(scope["path"], headers, password)
        length = headers.get("content-length", "")
        if refusal is None and length.isdecimal() and int(length) > limit:
            refusal = Failure(413, too_large())
        await (refusal.reply(scope["path"]) if refusal else self._app)(scope, counting, send)

    def _refusal(self, path: str, headers: Headers, password: bytes) -> Failure | None:
        if self._key is None:
            if foreign := _foreign(headers):
                return Failure(
                    403,
                    f"With no key set, only this machine may call, and the request has {foreign}. "
                    "Use 127.0.0.1, or set FORERUN_ADMIN_KEY.",
                )
        elif path not in _NEED_NO_KEY and not path.startswith(f"{DOCS_ASSETS}/"):
            offered = [password, *_keys(headers.get("authorization", ""))]
            if not any(hmac.compare_digest(sent, self._key) for sent in offered):
                detail = "The key is missing or wrong. Send it as `Authorization: Bearer <key>`."
                return Failure(401, detail, {"WWW-Authenticate": "Bearer"})
        return None


def _keys(authorization: str) -> list[bytes]:
    """What may be the key, in each form that collectors send. A user name is ignored."""
    scheme, _, sent = authorization.encode("latin-1").partition(b" ")
    match scheme.lower():
        case b"bearer":
            return [sent.strip()]
        case b"token":
            return [sent.strip(), sent.strip().partition(b":")[2]]
        case b"basic":
            with suppress(binascii.Error):
                return [base64.b64decode(sent).partition(b":")[2]]
    return []


def _take_password(scope: Scope) -> bytes:
    """The `p=` of an InfluxDB 1 client. It is taken out of the query, which may be logged."""
    if scope["path"] not in INFLUX_PATHS:
        return b""
    pairs = scope["query_string"].split(b"&")
    scope["query_string"] = b"&".join(pair for pair in pairs if not pair.startswith(b"p="))
    sent = next((pair[2:] for pair in pairs if pair.startswith(b"p=")), b"")
    return unquote_to_bytes(sent.replace(b"+", b" "))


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

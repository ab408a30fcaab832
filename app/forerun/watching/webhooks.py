"""Where alerts may be sent, and their signature, which follows the Standard Webhooks scheme."""

import base64
import binascii
import hmac
import secrets
from typing import Annotated

import httpx
from pydantic import AfterValidator, Field

from forerun.base.errors import InvalidError, quote
from forerun.base.fields import Strict

_PREFIX = "whsec_"


def _url(text: str) -> str:
    try:
        url = httpx.URL(text)
        valid = url.scheme in ("http", "https") and url.host and 0 < _port(url) < 2**16
    except (httpx.InvalidURL, ValueError):
        valid = False
    if not valid:
        raise ValueError("use an address such as https://hooks.example.com/forerun")
    return text


def _port(url: httpx.URL) -> int:
    return url.port if url.port is not None else 443 if url.scheme == "https" else 80


def _key(secret: str) -> bytes:
    if not secret.startswith(_PREFIX):
        return secret.encode()
    return base64.b64decode(secret.removeprefix(_PREFIX), validate=True)


def _secret(text: str) -> str:
    try:
        valid = text.isascii() and text.isprintable() and _key(text)
    except binascii.Error:
        valid = False
    if not valid:
        raise ValueError(f"use printable ASCII, or base64 after `{_PREFIX}`")
    return text


class Webhook(Strict):
    url: Annotated[str, Field(max_length=2_000), AfterValidator(_url)] = Field(
        description="Its host must be in FORERUN_WEBHOOK_HOSTS."
    )
    secret: Annotated[str, Field(max_length=200), AfterValidator(_secret)] | None = Field(
        None, exclude_if=lambda secret: secret is None, description="Empty: one is made."
    )
    standard_secret: Annotated[str, Field(max_length=300)] | None = Field(
        None,
        exclude_if=lambda secret: secret is None,
        description="In a reply, `secret` in the `whsec_` form that the Standard Webhooks "
        "libraries need. Ignored in a request.",
    )


def new_secret() -> str:
    return _PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def in_standard_form(secret: str) -> str:
    """The libraries decode every secret as base64, even one without the prefix."""
    return _PREFIX + base64.b64encode(_key(secret)).decode()


def require_allowed(address: str, hosts: list[str]) -> None:
    """Check the host with httpx, which also sends, so that both read the URL the same way."""
    url = httpx.URL(address)
    if url.userinfo:
        raise InvalidError(
            "A webhook's `url` cannot hold a user or a password, since a `read` key sees it. Let "
            "the receiver check the signature."
        )
    host = url.raw_host.decode("ascii").lower()
    host = f"[{host}]" if ":" in host else host
    names = (host, f"{host}:{_port(url)}")
    for allowed in hosts:
        if any(n == allowed or (allowed[0] == "*" and n.endswith(allowed[1:])) for n in names):
            return
    raise InvalidError(
        f"Webhooks may not go to {quote(names[1])}. The operator allows a host by adding it to "
        "FORERUN_WEBHOOK_HOSTS, for the API and the workers."
    )


def signed_headers(secret: str, message_id: str, seconds: int, body: bytes) -> dict[str, str]:
    digest = hmac.digest(_key(secret), f"{message_id}.{seconds}.".encode() + body, "sha256")
    return {
        "Content-Type": "application/json",
        "Webhook-Id": message_id,
        "Webhook-Timestamp": str(seconds),
        "Webhook-Signature": f"v1,{base64.b64encode(digest).decode()}",
    }

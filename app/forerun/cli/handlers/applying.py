"""`forerun apply`: making a service's watches those of a file."""

import json
from contextlib import closing
from pathlib import Path
from typing import Any

import httpx

from forerun.base.errors import InvalidError
from forerun.base.settings import Settings
from forerun.cli.handlers.output import printable
from forerun.cli.handlers.rule_files import RuleFile, read_rules
from forerun.pulling.destinations.service_client import ServiceClient, detail_of
from forerun.pulling.retries import with_retries
from forerun.watching.schemas import WatchRequest

_REMEDY = "Start it with `forerun serve`, or give --url as in http://localhost:8000."
_SETTINGS = [*WatchRequest.model_fields, "horizon_duration"]
Shown = dict[str, Any]


def apply(path: Path, url: str, settings: Settings, dry_run: bool, prune: bool) -> None:
    """Every watch is tried first, so that a file with a fault changes nothing."""
    rules = read_rules(path)
    with closing(ServiceClient(url, settings, _REMEDY)) as client:
        before, tried = _named_watches(client), _try_all(client, rules, path)
        for name, body in rules.bodies.items():
            after = tried[name] if dry_run else _put(client, name, body, dry_run=False)
            _tell(name, body, before.get(name), after, dry_run)
        for name, watch in before.items():
            if watch["source"] != rules.source or name in rules.bodies:
                continue
            if prune and not dry_run:
                _call(client, "DELETE", f"/v1/watches/{watch['id']}")
            done = "would be deleted" if dry_run else "deleted"
            _print(f"{name}: {done if prune else 'no longer in the file. --prune deletes it.'}")


def _call(client: ServiceClient, method: str, path: str, **parts: Any) -> httpx.Response:
    """Each call may be repeated safely. A watch that is already gone counts as deleted."""
    reply = with_retries(lambda: client.request(method, path, **parts), _print, endless=False)
    if not (reply.is_success or (method, reply.status_code) == ("DELETE", 404)):
        raise InvalidError(detail_of(reply))
    return reply


def _named_watches(client: ServiceClient) -> dict[str, Shown]:
    found, query = dict[str, Shown](), {"limit": "100"}
    while True:
        page = _call(client, "GET", "/v1/watches", params=query).json()
        found |= {watch["name"]: watch for watch in page["items"] if watch.get("name")}
        if not page["next"]:
            return found
        query["cursor"] = page["next"]


def _put(client: ServiceClient, name: str, body: bytes, dry_run: bool) -> Shown:
    parts = {"params": {"dry_run": dry_run}, "headers": {"Content-Type": "application/json"}}
    watch: Shown = _call(client, "PUT", f"/v1/watches/{name}", content=body, **parts).json()
    return watch


def _try_all(client: ServiceClient, rules: RuleFile, path: Path) -> dict[str, Shown]:
    tried = {}
    for name, body in rules.bodies.items():
        try:
            tried[name] = _put(client, name, body, dry_run=True)
        except InvalidError as error:
            _print(f"{name}: refused. {error}")
    if refused := len(rules.bodies) - len(tried):
        raise InvalidError(f"{refused} of the watches in {path} were refused, so none was changed.")
    return tried


def _tell(name: str, body: bytes, before: Shown | None, after: Shown, dry_run: bool) -> None:
    hook = after["webhook"] or {}
    secret, _ = hook.pop("secret", None), hook.pop("standard_secret", None)
    changes = [
        f"  {field.removesuffix('_duration')}: {_text(before[field])} -> {_text(after[field])}"
        for field in _SETTINGS
        if before and before[field] != after[field]
    ]
    done = "created" if before is None else "changed" if changes or secret else "unchanged"
    done = f"would be {done}" if dry_run and done != "unchanged" else done
    count = after["series_count"]
    matches = f"{count:,} series" if count else "but no series matches, so it fails until one does"
    _print(f"{name}: {done}, {matches}")
    for line in changes:
        _print(line)
    # A secret that the file gave is known already, and does not belong in a log.
    if secret and json.dumps(secret).encode() not in body:
        _print(f"  Its webhook's secret, shown only now: {secret}")


def _text(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _print(line: str) -> None:
    print(printable(line), flush=True)

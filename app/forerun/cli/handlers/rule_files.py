"""Reading a YAML file of watches.

It is read as YAML 1.2, in which `no` is text, `1e9` is a number, and no key may be there twice.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from forerun.base.errors import InvalidError, quote
from forerun.watching.schemas import WatchName

_SHAPE = "It needs `watches`: a list in which each has a `name`, and the settings of a watch."


@dataclass(frozen=True)
class RuleFile:
    """`source` marks the watches that it made. `bodies` has each watch's request, by its name."""

    source: str
    bodies: dict[str, bytes]


def read_rules(path: Path) -> RuleFile:
    document = _load(path)
    if isinstance(document, dict) and "groups" in document:
        raise InvalidError(f"{path} looks like Prometheus's own rules. {_SHAPE}")
    if not isinstance(document, dict) or not isinstance(document.get("watches"), list):
        raise InvalidError(f"{path} is no file of watches. {_SHAPE}")
    # As in Compose, a key that begins with `x-` may hold anchors for the watches to share.
    for key in document:
        if key not in ("watches", "source") and not str(key).startswith("x-"):
            raise InvalidError(f"{path} has {quote(key)}. It may have `watches` and `source`.")
    source = document.get("source") or str(path.resolve())
    if not isinstance(source, str):
        raise InvalidError(f"{path}: `source` must be text.")
    bodies = {}
    for number, watch in enumerate(document["watches"], 1):
        if (name := _name_of(watch, f"{path}: watch {number}")) in bodies:
            raise InvalidError(f"{path} has two watches named {quote(name)}.")
        try:
            # YAML reads a bare date as a date, and only text can be meant.
            bodies[name] = json.dumps(watch | {"source": source}, default=str).encode()
        except (TypeError, ValueError) as error:
            raise InvalidError(f"{path}: {quote(name)} cannot be sent as JSON: {error}") from error
    return RuleFile(source, bodies)


def _load(path: Path) -> Any:
    try:
        return YAML(typ="safe", pure=True).load(path.read_bytes())
    except OSError as error:
        raise InvalidError(f"{path} cannot be read: {error.strerror}.") from error
    except MarkedYAMLError as error:
        place = f"{path}, line {error.problem_mark.line + 1}" if error.problem_mark else path
        raise InvalidError(f"{place}: {error.problem}.") from error
    except (YAMLError, ValueError, RecursionError) as error:
        raise InvalidError(f"{path} is no YAML: {str(error).splitlines()[0]}.") from error


def _name_of(watch: object, place: str) -> str:
    if not isinstance(watch, dict) or "name" not in watch:
        raise InvalidError(f"{place} has no `name`.")
    try:
        name: str = TypeAdapter(WatchName).validate_python(str(watch["name"]))
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InvalidError(f"{place} has the name {quote(watch['name'])}: {reason}.") from error
    return name

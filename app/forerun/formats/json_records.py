"""JSON records as flat names and values, for messages and files alike."""

from collections.abc import Iterator
from typing import Any

import pydantic_core


def parse_json(text: str | bytes) -> Any:
    """Raises ValueError. NaN is allowed, since many loggers write it."""
    return pydantic_core.from_json(text, allow_inf_nan=True)


def flatten(record: dict[str, Any], stem: str = "") -> Iterator[tuple[str, Any]]:
    """`{"a": {"b": [1, 2]}}` gives `a.b.0` and `a.b.1`."""
    for key, value in record.items():
        if isinstance(value, list):
            value = {str(index): item for index, item in enumerate(value)}
        if isinstance(value, dict):
            yield from flatten(value, f"{stem}{key}.")
        else:
            yield stem + key, value

"""The payload of an MQTT message: a number, JSON or line protocol."""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from math import isfinite
from typing import Any

import numpy as np
from pydantic import ValidationError

from forerun.base.errors import InvalidError, MalformedError, quote
from forerun.base.times import EARLIEST, LATEST, epoch_unit, parse_times
from forerun.formats.batch import Batch
from forerun.formats.json_points import Readings
from forerun.formats.json_records import flatten, parse_json
from forerun.formats.limits import MAX_COLUMNS
from forerun.formats.line_protocol import LineReader, in_blocks
from forerun.formats.names import field_name, tagged

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
_TIME_KEYS = ("timestamp", "time", "ts", "datetime", "_time", "@timestamp")
# A smaller number is the seconds since a device started, or a clock that was never set.
_MIN_UNIX_TIME = 10**8


@dataclass
class Payload:
    """`untimed` says that some readings had no time of their own."""

    batches: list[Batch] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    untimed: bool = False


def read_payload(topic: str, payload: bytes, now: int) -> Payload:
    """Readings with no time are given `now`. Whatever is good in a payload is kept."""
    text, read = payload.decode(errors="surrogateescape").strip("\ufeff\0 \t\r\n"), Payload()
    try:
        if text[:1] in ("{", "["):
            _read_json(read, topic, parse_json(text.encode(errors="surrogateescape")), now)
        elif "=" in text:
            reader = LineReader(None, now)
            reader.read(in_blocks(text))
            read.batches = [batch for _, batch in reader.batches()]
            read.faults = [f"line {fault.line}: {fault.reason}" for fault in reader.faults]
            read.untimed = reader.untimed > 0
        elif text:
            value = _number(text.strip('"'))
            if value is None:
                raise ValueError(f"{quote(text)} is not a number, JSON or line protocol")
            read.batches, read.untimed = [_point(tagged(topic, {}), now, value)], True
    except (ValueError, MalformedError) as error:
        read.faults.append(str(error))
    return read


def _read_json(read: Payload, topic: str, document: Any, now: int) -> None:
    for index, record in enumerate(document if isinstance(document, list) else [document]):
        try:
            if not isinstance(record, dict):
                raise ValueError(f"{quote(record)} is not a JSON object")
            # A nanosecond apart, so that one reading does not replace another.
            read.batches += _record(read, topic, record, now + index)
        except ValidationError as error:
            read.faults.append(error.errors()[0]["msg"])
        except (ValueError, InvalidError) as error:
            read.faults.append(str(error))


def _record(read: Payload, topic: str, record: dict[str, Any], now: int) -> list[Batch]:
    stem = record.pop("series") if isinstance(record.get("series"), str) else topic
    if isinstance(record.get("values"), list) and "times" in record:
        return [Readings.model_validate(record).to_batch(tagged(stem, {}), "")[0]]
    keys = [key for wanted in _TIME_KEYS for key in record if key.lower() == wanted]
    timestamps = [timestamp for key in keys if (timestamp := record.pop(key)) is not None]
    time = _time(timestamps[0]) if timestamps else now
    read.untimed |= not timestamps
    tags = record.pop("tags") if isinstance(record.get("tags"), dict) else {}
    tags = {key: str(value) for key, value in tags.items()}
    unit = record.pop("unit") if isinstance(record.get("unit"), str) else None
    # Telegraf's JSON gets the names that its line protocol would.
    telegraf = isinstance(record.get("fields"), dict) and isinstance(record.get("name"), str)
    leaves = flatten(record["fields"] if telegraf else record)
    numbers = {key: value for key, leaf in leaves if (value := _number(leaf)) is not None}
    if not 0 < len(numbers) <= MAX_COLUMNS:
        raise ValueError(f"the JSON object holds {len(numbers)} numbers, not 1 to {MAX_COLUMNS:,}")
    batches = []
    for key, value in numbers.items():
        if telegraf:
            name = field_name(record["name"], key, tags)
        else:
            name = tagged(stem if key == "value" else f"{stem}.{key}", tags)
        own = tagged(unit, {}) if unit and (key == "value" or len(numbers) == 1) else None
        batches.append(_point(name, time, value, own, tags))
    return batches


def _point(
    name: str, time: int, value: float, unit: str | None = None, tags: dict[str, str] | None = None
) -> Batch:
    return Batch(name, np.array([time]), np.array([value]), True, unit, tags=tags or {})


def _number(item: object) -> float | None:
    if isinstance(item, bool):
        return float(item)
    text = str(item).strip()
    value = float(text) if _NUMBER.fullmatch(text) else _WORDS.get(text.lower())
    return value if value is not None and isfinite(value) else None


def _time(timestamp: object) -> int:
    if not re.fullmatch(r"\d{1,19}(\.\d+)?(e\+\d\d)?", str(timestamp), re.ASCII):
        return int(parse_times([str(timestamp)], "time").times[0])
    number = Decimal(str(timestamp))
    time = int(number * epoch_unit(int(number)))
    if number < _MIN_UNIX_TIME or not EARLIEST <= time <= LATEST:
        raise ValueError(f"the time {quote(timestamp)} is not a Unix time")
    return time

"""One line of InfluxDB line protocol: `measurement[,tag=value...] field=value[,...] [time]`.

Each function raises ValueError with what is wrong, in words that follow "line 3: ".
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from math import isinf

from forerun.base.errors import quote
from forerun.formats.limits import MAX_COLUMNS
from forerun.formats.names import around_field, field_word

# The longest string that InfluxDB takes.
MAX_STRING = 2**16
# A field of this name is dropped and the line's other fields are kept, as InfluxDB 1 does.
TIME_FIELD = "time"
# Strings with a line break in one point, and characters in a cached key. They only bound cost.
_MAX_MULTILINE_STRINGS = 10
_MAX_CACHED_KEY = 1_000

FLOAT = r"-?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_KEY = r"(?:[^\\ ]++|\\[, =\\]?+)++"
_WORD = r"(?:[^\\, =]++|\\[, =\\]?+)"
_STRING = r'"(?:[^"\\]++|\\.)*+"'
_HEAD = re.compile(rf"({_KEY}) ++")
_FIELD = re.compile(rf"({_WORD}++)=(?:({_STRING})|([^, ]*+))(,?)", re.DOTALL)
_TIMESTAMP = re.compile(r"(?: +-?[0-9]{1,19})?").fullmatch
_OPEN_STRING = re.compile(
    rf'{_KEY} ++(?:{_WORD}++=(?:{_STRING}|[^", ]*+),)*+{_WORD}++="(?:[^"\\]++|\\.)*+\\?', re.DOTALL
).fullmatch
_CLOSES_STRING = re.compile(r'(?:[^"\\]++|\\.)*+"(?:$|,| +-?\d+$)').match
_MEASUREMENT = re.compile(r"(?:[^\\,]++|\\[,\\]?+)*+")
_TAG = re.compile(rf",({_WORD}++)=({_WORD}++)(?=,|\Z)")
_NUMBER = re.compile(rf"(-?\d{{1,19}})i|(\d{{1,20}})u|{FLOAT}", re.ASCII).fullmatch
BOOLEANS = {
    **dict.fromkeys(("t", "T", "true", "True", "TRUE"), 1.0),
    **dict.fromkeys(("f", "F", "false", "False", "FALSE"), 0.0),
}


@dataclass(frozen=True)
class Key:
    """A line's measurement and tags. Each of its series is named `before`, a field, `after`."""

    before: str
    after: str
    tags: dict[str, str]


@dataclass(frozen=True)
class Field:
    name: str
    # As it stands in a series' name.
    word: str


def scan(line: str) -> tuple[str, list[tuple[str, float]], list[str], int | None]:
    """The key, the numeric fields, the names of the string fields, and the timestamp."""
    head = _HEAD.match(line)
    if head is None:
        raise ValueError("it has no field; write `measurement field=value`")
    numbers, strings, at, more = list[tuple[str, float]](), list[str](), head.end(), True
    fields = dropped = 0
    while more:
        pair = _FIELD.match(line, at)
        if pair is None:
            raise ValueError(f"`field=value` was expected at {quote(line[at:])}")
        name, string, text, more = pair[1], pair[2], pair[3], bool(pair[4])
        at, fields, dropped = pair.end(), fields + 1, dropped + (name == TIME_FIELD)
        if string:
            strings.append(name)
        elif name != TIME_FIELD:
            numbers.append((name, _value(name, text)))
        if fields > MAX_COLUMNS:
            raise ValueError(f"it has more than {MAX_COLUMNS:,} fields")
    if dropped == fields:
        raise ValueError("its only field is named `time`, which is not stored; rename the field")
    timestamp = line[at:]
    if not _TIMESTAMP(timestamp):
        raise ValueError(f"{quote(timestamp.strip())} is not a timestamp, a whole number")
    return head[1], numbers, strings, int(timestamp) if timestamp else None


def last_line(lines: list[str], first: int) -> int | None:
    """Where the line at `first` ends, since clients send raw line breaks inside strings.

    That is `first` itself if a string never ends well, and None if `lines` end too soon to tell.
    """
    at, text, size = first, lines[first].lstrip(), 0
    for _ in range(_MAX_MULTILINE_STRINGS):
        if '"' not in text or not _OPEN_STRING(text):
            break
        text = ""
        while size <= MAX_STRING and '"' not in text.replace("\\\\", "").replace('\\"', ""):
            if (at := at + 1) == len(lines):
                return None
            text = lines[at].rstrip()
            size += len(lines[at]) + 1
        if not _CLOSES_STRING(text):
            return first
        text = f'm f="{text}'
    return at


def key_of(text: str) -> Key:
    return (_key if len(text) <= _MAX_CACHED_KEY else _key.__wrapped__)(text)


def field_of(text: str) -> Field:
    name = _unescaped(text)
    return Field(name, field_word(name))


def _value(name: str, text: str) -> float:
    if text in BOOLEANS:
        return BOOLEANS[text]
    number = _NUMBER(text)
    if number is None:
        raise ValueError(
            f"the field {quote(name)} is {quote(text)}, which is not a number, a boolean or a "
            "string in double quotes"
        )
    if (number[1] and not -(2**63) <= int(number[1]) < 2**63) or int(number[2] or 0) >= 2**64:
        raise ValueError(f"the field {quote(name)} is too large for a 64-bit integer")
    value = float(text.rstrip("iu"))
    if isinf(value):
        raise ValueError(f"the field {quote(name)} is too large for a float")
    return value


def _unescaped(word: str, marks: str = ", =") -> str:
    return re.sub(rf"\\([\\{marks}])", r"\1", word)


def _parts(key: str) -> tuple[str, dict[str, str]]:
    head = _MEASUREMENT.match(key)
    if not (head and head[0]):
        raise ValueError("it has no measurement")
    tags, at = dict[str, str](), head.end()
    while at < len(key):
        tag = _TAG.match(key, at)
        if tag is None:
            raise ValueError(f"`tag=value` was expected at {quote(key[at + 1 :])}")
        name, at = _unescaped(tag[1]), tag.end()
        if name in tags:
            raise ValueError(f"the tag {quote(name)} comes twice")
        tags[name] = _unescaped(tag[2])
    return _unescaped(head[0], ", "), tags


@lru_cache(maxsize=20_000)
def _key(text: str) -> Key:
    measurement, tags = _parts(text)
    return Key(*around_field(measurement, tags), tags)

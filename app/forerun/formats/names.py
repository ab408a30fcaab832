"""Names of series that come with tags: `cpu.usage_idle,core=0,host=pump1`.

Users' models and watches hold these names, so the rules can never change. Two different sources
never share a name: a backslash marks each separator that is part of a word. A word that
cannot be stored raises ValueError.
"""

import hashlib
import re
from collections.abc import Mapping

from forerun.base.fields import MAX_NAME_LENGTH
from forerun.formats.limits import MAX_TAGS

_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_STEM = re.compile(r"(?:[^,\\]|\\.?)*", re.DOTALL)


def field_name(measurement: str, field: str, tags: Mapping[str, str]) -> str:
    before, after = around_field(measurement, tags)
    return shortened(before + field_word(field) + after)


def around_field(measurement: str, tags: Mapping[str, str]) -> tuple[str, str]:
    """The parts of a name before and after its field."""
    return f"{_escaped(measurement, ',')}.", _suffix(tags)


def field_word(field: str) -> str:
    """The last unmarked dot comes before the field, so a measurement keeps its own dots."""
    return _escaped(field, ",.")


def metric_name(metric: str, tags: Mapping[str, str]) -> str:
    return tagged(_escaped(metric, ","), tags)


def tagged(stem: str, tags: Mapping[str, str]) -> str:
    name = _storable(stem) + _suffix(tags)
    if not name.strip():
        raise ValueError("the name is blank")
    return shortened(name)


def stem_of(name: str) -> str:
    """The name up to its first unmarked comma, where its tags begin."""
    found = _STEM.match(name)
    return found[0] if found else name


def shortened(name: str) -> str:
    if len(name) <= MAX_NAME_LENGTH:
        return name
    return f"{name[: MAX_NAME_LENGTH - 17]}~{hashlib.sha256(name.encode()).hexdigest()[:16]}"


def _suffix(tags: Mapping[str, str]) -> str:
    if len(tags) > MAX_TAGS:
        raise ValueError(f"there are {len(tags):,} tags, and the most is {MAX_TAGS}")
    return "".join(f",{_escaped(key, ',=')}={_escaped(tags[key], ',')}" for key in sorted(tags))


def _escaped(word: str, marks: str) -> str:
    return re.sub(rf"[\\{marks}]", r"\\\g<0>", _storable(word))


def _storable(word: str) -> str:
    if _UNSTORABLE.search(word):
        raise ValueError("a name or tag holds a NUL character, or bytes that are not UTF-8")
    return word

"""Names of series that come with tags: `cpu.usage_idle,core=0,host=pump1`.

Users' models and watches hold these names, so the rules can never change. Two different sources
never share a name: a backslash marks each separator that is part of a word.
"""

import hashlib
import re
from collections.abc import Mapping

from forerun.base.fields import MAX_NAME_LENGTH
from forerun.formats.limits import MAX_TAGS


def _escaped(word: str, marks: str) -> str:
    return re.sub(rf"[\\{marks}]", r"\\\g<0>", word)


def field_name(measurement: str, field: str, tags: Mapping[str, str]) -> str:
    """The last unmarked dot comes before the field, so a measurement keeps its own dots."""
    return tagged(f"{_escaped(measurement, ',')}.{_escaped(field, ',.')}", tags)


def metric_name(metric: str, tags: Mapping[str, str]) -> str:
    return tagged(_escaped(metric, ","), tags)


def tagged(stem: str, tags: Mapping[str, str]) -> str:
    """Raises ValueError for words that cannot be stored."""
    if len(tags) > MAX_TAGS:
        raise ValueError(f"there are {len(tags):,} tags, and the most is {MAX_TAGS}")
    pairs = (f",{_escaped(key, ',=')}={_escaped(tags[key], ',')}" for key in sorted(tags))
    name = stem + "".join(pairs)
    if not name.strip():
        raise ValueError("the name is blank")
    if re.search("[\0\ud800-\udfff]", name):
        raise ValueError("a name or tag holds a NUL character, or bytes that are not UTF-8")
    if len(name) <= MAX_NAME_LENGTH:
        return name
    return f"{name[: MAX_NAME_LENGTH - 17]}~{hashlib.sha256(name.encode()).hexdigest()[:16]}"

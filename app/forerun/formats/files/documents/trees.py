"""What the values of a tree look like, and its records as flat names and values."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, wraps
from itertools import islice
from typing import Any, TypeVar

from forerun.formats.files import headers
from forerun.formats.files.cells import CellType, kind_of
from forerun.formats.files.parts import dotted
from forerun.formats.files.time_formats import format_of

# In characters, and the most values that are kept of a scope. Both only bound memory.
_LONGEST_NAME, _MOST_FACTS = 300, 10_000
# From 2001 to 2065 in any unit, or a date such as 20260313 with or without its clock.
_DIGITS_OF_A_TIME = re.compile(
    r"[12]\d{9}(?:\d{3}){0,3}(?:\.\d*)?|(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:\d\d){0,3}"
)
Record = dict[str, Any]
Found = TypeVar("Found")


def is_nested(node: Any) -> bool:
    return isinstance(node, (dict, list))


def is_number(value: Any) -> bool:
    if isinstance(value, str):
        return kind_of(value) == CellType.NUMBER
    return isinstance(value, (int, float))


def is_text(value: Any) -> bool:
    return isinstance(value, str) and kind_of(value) == CellType.TEXT


def is_spelt_time(value: Any) -> bool:
    found = format_of(value) if isinstance(value, str) else None
    return found is not None and found.has_plausible_year(value)


def is_time(value: Any) -> bool:
    """Digits may as well be a large reading, so their name or their place must agree."""
    return not is_nested(value) and (
        bool(_DIGITS_OF_A_TIME.fullmatch(str(value))) or is_spelt_time(value)
    )


@lru_cache(maxsize=10_000)
def words(name: str) -> tuple[str, ...]:
    return tuple(headers.words(name))


def leaf(name: str) -> str:
    return name.rpartition(".")[2]


@lru_cache(maxsize=10_000)
def names_thing(key: str) -> bool:
    """Whether a text under this key says what is measured."""
    return headers.names_quantity(key) or words(key) in (("label",), ("target",))


@lru_cache(maxsize=10_000)
def is_naming(key: str) -> bool:
    """Whether a text under this key says what is measured, or where."""
    return names_thing(key) or headers.names_source(key)


def flat(record: Record) -> Record:
    """`{"a": {"b": [1, 2]}}` gives `a.b.0` and `a.b.1`. Records in a list that each say what they
    are go by that name instead of their place, which may change from row to row."""
    if {dict, list}.isdisjoint(map(type, record.values())):
        return record
    return dict(leaves(record))


def leaves(node: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    for key, child in node.items() if isinstance(node, dict) else _named_items(node):
        full = dotted(name, key)[:_LONGEST_NAME] if name else key
        if is_nested(child):
            yield from leaves(child, full)
        else:
            yield full, child


def _named_items(items: list[Any]) -> Iterator[tuple[str, Any]]:
    for key in items[0] if items and isinstance(items[0], dict) else ():
        is_pair = len(items[0]) == 2 and sum(map(is_number, items[0].values())) == 1
        if (
            (is_pair and not headers.names_remark(key))
            or is_naming(key)
            or words(key)[-1:] == ("type",)
        ):
            names = [item.get(key) if isinstance(item, dict) else None for item in items]
            if all(map(is_text, names)) and len(set(names)) == len(items):
                rests = ({k: v for k, v in item.items() if k != key} for item in items)
                return zip(map(str, names), rests, strict=True)
    return ((str(place), item) for place, item in enumerate(items))


@dataclass(eq=False)
class Scope:
    """A record around a block, without its `fields` that hold readings. `key` is its own key."""

    key: str
    fields: Record
    memory: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def facts(self) -> Record:
        """The least nested come first."""
        each = (islice(leaves({key: child}), _MOST_FACTS) for key, child in self.fields.items())
        found = [fact for own in each for fact in own if fact[1] not in (None, "")]
        return dict(sorted(found, key=lambda fact: fact[0].count("."))[:_MOST_FACTS])

    @cached_property
    def has_time(self) -> bool:
        return any(
            is_time(value) if hints_at_time(name) else is_spelt_time(value)
            for name, value in self.facts.items()
        )


def once_a_scope(function: Callable[..., Found]) -> Callable[..., Found]:
    """Keeps the result, since one large scope may be around thousands of blocks."""

    @wraps(function)
    def remembered(scope: Scope, *arguments: Any) -> Found:
        if (key := (function, *arguments)) not in scope.memory:
            scope.memory[key] = function(scope, *arguments)
        found: Found = scope.memory[key]
        return found

    return remembered


@once_a_scope
def matching(scope: Scope, key: re.Pattern[str]) -> list[tuple[re.Match[str], Any]]:
    """The facts whose last key, as words in lower case, matches."""
    tried = ((key.fullmatch(" ".join(words(leaf(n)))), value) for n, value in scope.facts.items())
    return [(found, value) for found, value in tried if found]


@lru_cache(maxsize=10_000)
def hints_at_time(name: str) -> bool:
    short = ("t", "x", "dt", "start", "begin", "from", "clock", "created", "index")
    return headers.mentions_time(name) or leaf(name).lower() in short

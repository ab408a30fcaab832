"""The series that lines of line protocol name, numbered in the order in which they appear."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from forerun.base.fields import MAX_NAME_LENGTH
from forerun.base.times import Ints
from forerun.formats.batch import SeriesList
from forerun.formats.limits import MAX_SERIES_AT_ONCE
from forerun.formats.line_syntax import Field, Key, field_of, key_of
from forerun.formats.names import shortened

_TOO_MANY = f"there are more than {MAX_SERIES_AT_ONCE:,} series at once"

Part = TypeVar("Part", Key, Field)


@dataclass(frozen=True)
class NamedSeries:
    name: str
    field: str
    tags: dict[str, str]


class _Parsed(Generic[Part]):
    """Distinct texts, parsed and numbered in the order in which they appear."""

    def __init__(self, parse: Callable[[str], Part]) -> None:
        self.parts: list[Part] = []
        self._parse: Callable[[str], Part] = parse
        self._numbers: dict[str, int] = {}

    def number(self, text: str) -> int:
        if text not in self._numbers:
            if len(self.parts) >= MAX_SERIES_AT_ONCE:
                raise ValueError(_TOO_MANY)
            self.parts.append(self._parse(text))
            self._numbers[text] = len(self._numbers)
        return self._numbers[text]


class LineSeries:
    """Each key and each field is parsed once, however many series it is part of."""

    def __init__(self) -> None:
        self._keys, self._fields = _Parsed(key_of), _Parsed(field_of)
        self._numbers: dict[str, int] = {}
        # For each series: the numbers of its key and field, and the line on which it first appears.
        self._key: list[int] = []
        self._field: list[int] = []
        self._line: list[int] = []

    def __len__(self) -> int:
        return len(self._numbers)

    def number(self, key: str, field: str, line: int) -> int:
        """Raises ValueError if the series cannot be stored."""
        own_key, own_field = self._keys.number(key), self._fields.number(field)
        parts = self._keys.parts[own_key]
        name = shortened(parts.before + self._fields.parts[own_field].word + parts.after)
        if name not in self._numbers:
            if len(self) >= MAX_SERIES_AT_ONCE:
                raise ValueError(_TOO_MANY)
            self._numbers[name] = len(self)
            self._key.append(own_key)
            self._field.append(own_field)
            self._line.append(line)
        return self._numbers[name]

    def numbers(
        self, keys: list[str], key: Ints, fields: list[str], field: Ints, lines: Ints
    ) -> Ints:
        """`number` for each pair of places in `keys` and `fields`, or -1 where it would raise."""
        with suppress(ValueError):
            own_keys = np.array(list(map(self._keys.number, keys)))[key].tolist()
            own_fields = np.array(list(map(self._fields.number, fields)))[field].tolist()
            if (added := self._add_if_all_new(own_keys, own_fields, lines)) is not None:
                return added
        numbers = np.full(len(key), -1)
        for at, (k, f, line) in enumerate(np.column_stack((key, field, lines)).tolist()):
            with suppress(ValueError):
                numbers[at] = self.number(keys[k], fields[f], line)
        return numbers

    def _add_if_all_new(self, keys: list[int], fields: list[int], lines: Ints) -> Ints | None:
        """The usual case of a request's one block, in a few steps for all of its series."""
        parts = map(self._keys.parts.__getitem__, keys)
        words = map(self._fields.parts.__getitem__, fields)
        names = [f"{k.before}{f.word}{k.after}" for k, f in zip(parts, words, strict=True)]
        if max(map(len, names)) > MAX_NAME_LENGTH:
            names = list(map(shortened, names))
        begin, end = len(self), len(self) + len(names)
        added = dict(zip(names, range(begin, end), strict=True))
        is_distinct = len(added) == len(names) and added.keys().isdisjoint(self._numbers.keys())
        if not is_distinct or end > MAX_SERIES_AT_ONCE:
            return None
        self._numbers |= added
        self._key += keys
        self._field += fields
        self._line += lines.tolist()
        return np.arange(begin, end)

    def first_line(self, name: str) -> int:
        return self._line[self._numbers[name]]

    def sources(self) -> list[NamedSeries]:
        return [
            NamedSeries(name, self._fields.parts[field].name, self._keys.parts[key].tags)
            for name, key, field in zip(self._numbers, self._key, self._field, strict=True)
        ]

    def listed(self, numbers: Ints) -> SeriesList:
        """The series that have these numbers, which are in rising order."""
        names = list(self._numbers)
        if len(numbers) < len(names):
            names = [names[number] for number in numbers.tolist()]
        clock, tags = np.ones(len(names), bool), np.array(self._key, np.int64)[numbers]
        return SeriesList(names, clock, ~clock, tags, [key.tags for key in self._keys.parts])

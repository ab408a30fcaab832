"""The settings in the lines above a file's readings, such as `Start time: 14:20`."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from forerun.formats.files import headers
from forerun.formats.files.cells import CellType, kind_of

_PAIR = re.compile(r"\W*([^\t:=]+?)\s*[:=\t][\s:=]*([^\t]+)")
# The cells of a row that are read. It only bounds time.
_MOST_CELLS = 40
_CHANNEL_WORDS = {"name", "identification", "label", "title", "description", "parameter"}
_CHANNEL_WORDS |= {"variable", "channel", "ch", "column", "col", "field", "sensor"}


def settings(rows: list[list[str]]) -> Iterator[tuple[str, str]]:
    """Each key in lower case, and its value. A row may hold several side by side, or only keys,
    with their values in the row below."""
    for row, below in pairwise([*rows, []]):
        if len(row) == len(below) > 2 and _are_keys(row) and not _are_keys(below):
            yield from ((key.lower(), value) for key, value in zip(row, below, strict=True))
        for at, cell in enumerate(row[:_MOST_CELLS]):
            begins_pair = not at or not row[at - 1] or re.search("[:=]", cell)
            if cell and begins_pair and (pair := _PAIR.match("\t".join(row[at : at + 4])[:300])):
                yield pair[1].lower().replace("_", " "), pair[2].strip()


def _are_keys(row: list[str]) -> bool:
    return all(kind_of(cell) == CellType.TEXT for cell in row[:_MOST_CELLS])


def channels(rows: list[list[str]], count: int) -> list[tuple[str, str]] | None:
    """The name and unit of each of `count` columns, if a key is given once for each of them.

    That is so in a section for each channel, and in lines such as `Channel 2 name: flow`.
    """
    values = defaultdict[tuple[str, ...], list[str]](list)
    for key, value in settings(rows):
        values[tuple(headers.words(re.sub(r"\d", "", key)))].append(value)
    listed = (own[-count:] for words, own in values.items() if {"unit", "units"} & {*words})
    units = next((own for own in listed if len(own) == count), [""] * count)
    # Some files list their channels twice. The key nearest to the readings wins.
    for words, own in reversed(values.items()):
        names = list(dict.fromkeys(own))
        is_naming = words and words[-1] in _CHANNEL_WORDS and (count > 1 or "channel" in words)
        if is_naming and len(names) == count and all(kind_of(n) == CellType.TEXT for n in names):
            return list(zip(names, units, strict=True))
    return None

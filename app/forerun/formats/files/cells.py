"""What a single cell looks like. This finds a file's layout; `numbers.py` reads the values."""

import re
import unicodedata
from enum import Enum
from functools import lru_cache

from forerun.formats.files.time_formats import MAX_TIME_LENGTH, TO_SHAPE, format_of_shape

MISSING_WORDS = frozenset(
    [
        *("nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none", "nil", "missing"),
        *("inf", "+inf", "-inf", "infinity", "-infinity", "?", ".", "\\n"),
        *(dash * count for dash in "-\u2013\u2014" for count in range(1, 13)),
    ]
)
BOOLEANS = {"true": "1", "false": "0"}
# A unit that follows a number in its cell.
UNIT_SUFFIX = r"['%°º℃℉‰$€£A-Za-zµμΩ][%°/·²³A-Za-zµμΩ]{0,9}[23]?(?: [AD]C)?"
# Typographic and full-width characters, and the plain ones that they stand for in a number.
TO_ASCII = dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-") | {"\u2019": "'"}
TO_ASCII |= dict.fromkeys("\xa0\u202f\u2009\u2007", " ")
TO_ASCII |= {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789+-.,"}
_TO_SHAPE = TO_SHAPE | {ord(odd): plain.translate(TO_SHAPE) for odd, plain in TO_ASCII.items()}
_DIGITS = r"(?:9+(?:[.,' ]999)*(?:[.,]9*)?|[.,]9+)"
_NUMBER = re.compile(
    rf"['$€£]?(?:[-+] *)?[$€£]?{_DIGITS}(?:[eEdD][-+]?9+)?(?: ?{UNIT_SUFFIX})?"
    rf"|\({_DIGITS}\)|{_DIGITS}-"
)


class CellType(Enum):
    EMPTY = 0
    MISSING = 1
    NUMBER = 2
    TIME = 3
    TEXT = 4


def kind_of(cell: str) -> CellType:
    return _kind(cell.strip()[: MAX_TIME_LENGTH + 1].translate(_TO_SHAPE))


def as_seen(text: str) -> str:
    """The same for any two labels that a reader would take for one: they differ only in their
    spaces, in how accents are encoded, or in characters that are invisible or damaged."""
    visible = re.sub("[\xad\u200b-\u200f\u2060\ufeff\ufffd]", "", text)
    return " ".join(unicodedata.normalize("NFC", visible).split()) or text


@lru_cache(maxsize=10_000)
def _kind(shape: str) -> CellType:
    if not shape:
        return CellType.EMPTY
    if shape.lower() in MISSING_WORDS:
        return CellType.MISSING
    if format_of_shape(shape):
        return CellType.TIME
    return (
        CellType.NUMBER if shape.lower() in BOOLEANS or _NUMBER.fullmatch(shape) else CellType.TEXT
    )

"""The ways to spell a time.

A cell's shape is its text with each digit turned to 9. A file has few shapes, so each is matched
once, and the digits of all its cells are then cut out by place.
"""

import re
from dataclasses import dataclass
from functools import cache, lru_cache

from forerun.formats.files.zones import UNCLEAR, parse_zone

MAX_LENGTH = 90
TO_SHAPE = str.maketrans("012345678", "9" * 9)
# English, German, French, Spanish, Italian, Dutch, Portuguese and the Nordic languages.
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février fevrier febrero febbraio februari fevereiro",
    "march märz maerz mrz mars marzo maart mrt março marts",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro desember",
)
_WEEKDAY = (
    r"(?:(?:mon?|tue?|wed?|thu?|fri?|sat?|sun?|die?|mit?|don?|sam|son?|lun|mar|mer|mi[eé]|j[eu][ue]"
    r"|v[ei][ne]|dim|s[aá]b|dom)[^\W\d_]{0,7}\.?,? +)??"
)
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>99?)(?:st|nd|rd|th|er|\.)?"
_DATES = (
    r"(?P<year>9999)[-/.:_ 年] ?(?P<month>99?)[-/.:_ 月] ?(?P<day>99?)[日.]?",
    r"(?P<first>99?)[-/.] ?(?P<second_part>99?)[-/.] ?(?P<year>9999|99)\.?",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)(?=[ T_-])",
    rf"{_DAY}[-/ ]*(?:de )?{_NAME}[-/ ,]*(?:de )?(?P<year>9999|99)",
    rf"{_NAME}[-/ ]*{_DAY}[-/ ,]+(?P<year>9999|99)",
    rf"(?P<year>9999)[-/. ]{_NAME}(?:[-/ ](?P<day>99?))?",
    r"(?P<year>9999)-(?P<day_of_year>999)",
    r"(?P<year>9999)(?:[-/M](?P<month>99?)|[- ]?Q(?P<quarter>9))$",
    rf"(?:{_NAME}[-/ ]|(?P<month>99?)[-/])(?P<year>9999)$",
)
_HALF = r"(?: ?(?P<half>[ap])(?:\.? ?m\.?)?)?(?: Uhr)?"
_FRACTION = r"(?:[.,](?P<fraction>9+)|:(?P<millisecond>9{1,3}))?"
_CLOCK = (
    r"(?P<hour>99?)(?:(?:[:.h_-]|(?=99))(?P<minute>99?)"
    rf"(?:(?:[:._-]|(?=99))(?P<second>99?){_FRACTION})?)?{_HALF}"
)
_ZONE = (
    r"(?: ?\(?(?P<zone>[a-z][a-z_/]*)\)?)?"
    r"(?: ?(?P<sign>[-+])(?P<zone_hour>99?):?(?P<zone_minute>99)?"
    r"(?: ?[\[(][^\])]*[\])]| [a-z]{3,5})?)?"
)
_HALVES = {"오전": "a", "오후": "p", "上午": "a", "下午": "p", "午前": "a", "午後": "p"}
_EARLY = rf"(?:(?P<early>{'|'.join(_HALVES)}) ?)?"
# An interval is named by its start.
_END = r"(?: - 9[-9/.: ]+)?"
_NOT_DIGITS = ("name", "half", "early", "zone", "sign")


@dataclass(frozen=True)
class Spelling:
    """`places` says where each number is. `half` is `a`, `p` or empty, and `zone` as written."""

    places: dict[str, tuple[int, int]]
    month: int | None
    half: str
    zone: str
    sign: int

    @property
    def has_date(self) -> bool:
        return "year" in self.places

    def has_sane_year(self, cell: str) -> bool:
        """An address such as 28-0001 has the shape of a month."""
        begin, end = self.places.get("year", (0, 0))
        return end - begin < 4 or cell[begin] in "12"

    @property
    def has_clock(self) -> bool:
        return "hour" in self.places or "minute" in self.places


@cache
def _patterns() -> list[re.Pattern[str]]:
    texts = [
        rf"{_WEEKDAY}{date}(?:(?:[T_:-]|,? +(?:at |- |@ )?){_EARLY}{_CLOCK}{_ZONE}{_END})?"
        for date in _DATES
    ]
    texts += [rf"(?=99?:){_CLOCK}{_ZONE},? +{date}" for date in _DATES[:5]]
    texts += [
        rf"{_WEEKDAY}{_NAME} +{_DAY} +{_CLOCK}{_ZONE} (?P<year>9999)",
        r"(?P<minute>99?):(?P<second>99)[.,](?P<fraction>9+)",
        rf"(?:(?P<days>9{{1,4}}) days?,? )?(?P<hour>9{{1,4}}):(?P<minute>99?)"
        rf"(?::(?P<second>99?){_FRACTION})?{_HALF}{_ZONE}",
        r"(?P<hour>99?) ?(?P<half>[ap])\.?m\.?",
    ]
    return [re.compile(text, re.IGNORECASE) for text in texts]


def month_number(word: str) -> int | None:
    """Of a name, or of a beginning that only one month has."""
    found = [n for n, names in enumerate(_MONTH_NAMES, 1) if f" {word.lower()}" in f" {names}"]
    return found[0] if len(found) == 1 else None


@lru_cache(maxsize=10_000)
def spelling_of(shape: str) -> Spelling | None:
    if len(shape) > MAX_LENGTH or "9" not in shape:
        return None
    # Newer systems put a narrow space before AM and PM.
    shape = re.sub(r"\s", " ", shape)
    for pattern in _patterns():
        if match := pattern.fullmatch(shape):
            parts = {name: text for name, text in match.groupdict().items() if text}
            month = month_number(parts["name"]) if "name" in parts else None
            zone = parts.get("zone", "")
            known = not zone or zone.upper() in UNCLEAR or parse_zone(zone) is not None
            if known and (month or "name" not in parts):
                places = {name: match.span(name) for name in parts if name not in _NOT_DIGITS}
                sign = {"+": 1, "-": -1}.get(parts.get("sign", ""), 0)
                half = _HALVES.get(parts.get("early", ""), parts.get("half", "").lower())
                return Spelling(places, month, half, zone, sign)
    return None


def spelling(cell: str) -> Spelling | None:
    return spelling_of(cell[: MAX_LENGTH + 1].translate(TO_SHAPE))

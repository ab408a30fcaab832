"""Prometheus selectors, such as `disk.used{env="prod",mount!~"/boot.*"}`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated

import promql_parser
import re2
from promql_parser import MatchOp, VectorSelector
from pydantic import AfterValidator, Field

from forerun.formats.names import stem_of

# In characters. This only bounds time.
_LONGEST = 2_000
_NAME = "__name__"
_EXAMPLE = 'disk.used{env="prod",mount!~"/boot.*"}'
DESCRIPTION = (
    f"A Prometheus selector, such as `{_EXAMPLE}`. Its name is a series' name up to the first "
    "comma. A pattern must match the whole value."
)


@dataclass(frozen=True)
class Match:
    """`name` and `tags` are what it asks for outright, which an index can find."""

    name: str
    tags: dict[str, str]
    tests: tuple[tuple[str, Callable[[str], bool]], ...]

    def accepts(self, name: str, tags: Mapping[str, str]) -> bool:
        """As in Prometheus, a tag that a series lacks is one with an empty value."""
        return all(
            test(stem_of(name) if key == _NAME else tags.get(key, "")) for key, test in self.tests
        )


@lru_cache(maxsize=256)
def parse_match(text: str) -> Match:
    """Raises `ValueError`, with the reason."""
    # The name is split off first, because PromQL allows no dot, slash or space in one.
    name, brace, rest = text.partition("{")
    name = name.strip()
    try:
        parsed = promql_parser.parse("name" * bool(name) + brace + rest)
    except ValueError as error:
        raise ValueError(f"{error}. Write a selector such as {_EXAMPLE}") from error
    if not isinstance(parsed, VectorSelector) or parsed.offset or parsed.at:
        raise ValueError(f"give only a selector, with no function, range or offset: {_EXAMPLE}")
    if parsed.matchers.or_matchers:
        raise ValueError('a selector has no `or`. Use a pattern, as in {env=~"prod|test"}')
    triples = [(each.name, each.op, each.value) for each in parsed.matchers.matchers]
    triples += [(_NAME, MatchOp.Equal, name)] if name else []
    if any("\0" in key + value for key, _, value in triples):
        raise ValueError("text cannot hold a NUL character")
    exact = {key: value for key, op, value in triples if op == MatchOp.Equal and value}
    tests = tuple((key, _test(op, value)) for key, op, value in triples)
    return Match(exact.pop(_NAME, ""), exact, tests)


def _test(op: MatchOp, wanted: str) -> Callable[[str], bool]:
    if op in (MatchOp.Equal, MatchOp.NotEqual):
        return wanted.__eq__ if op == MatchOp.Equal else wanted.__ne__
    # RE2 has Prometheus's syntax, and takes linear time whatever the pattern.
    options = re2.Options()
    options.dot_nl, options.log_errors = True, False
    try:
        pattern = re2.compile(wanted.encode(), options)
    except re2.error as error:
        raise ValueError(f"{wanted[:80]!r} is no pattern in RE2's syntax") from error
    is_positive = op == MatchOp.Re
    return lambda value: bool(pattern.fullmatch(value.encode(errors="replace"))) == is_positive


def _checked(text: str) -> str:
    if text.strip():
        parse_match(text)
    return text.strip()


MatchText = Annotated[str, Field(max_length=_LONGEST), AfterValidator(_checked)]

"""MQTT topic filters: which to subscribe to so that they overlap little, and what they match.

Of a filter inside another, only the outer one is subscribed to. Filters that partly overlap are
both subscribed to under MQTT 5. Under 3.1.1, or with no subscription identifiers, the narrowest
filter that holds both is used, and the topics that were not asked for are dropped. A `$share/`
filter is never widened.
"""

import re
from collections.abc import Container, Iterable
from itertools import combinations

# A shared subscription gets only its part of the messages, so it can stand in for no other.
_SHARED = re.compile(r"\$share/[^/]+/|\$queue/")


def matches(filters: Iterable[str], topic: str) -> bool:
    return any(_covers(_without_share(each), topic) for each in filters)


def to_subscribe(wanted: Iterable[str], refused: Container[str], identified: bool) -> list[str]:
    """Filters that bring each message of the `wanted` ones, in copies that can be told apart.

    Unless the broker marks each copy with its subscription (`identified`), that means one copy.
    What it has `refused` is left out, and the narrower filters that this stood for take its place.
    """
    allowed = [each for each in wanted if each not in refused]
    if identified or any(each in refused for each in disjoint(allowed)):
        return outermost(allowed)
    return disjoint(allowed)


def outermost(filters: Iterable[str]) -> list[str]:
    """The filters that lie inside no other. They match the same topics as all of them."""
    distinct = sorted({*filters})
    plain = [each for each in distinct if not _SHARED.match(each)]
    return [
        inner
        for inner in distinct
        if not any(outer != inner and _covers(outer, _without_share(inner)) for outer in plain)
    ]


def disjoint(filters: Iterable[str]) -> list[str]:
    """Filters of which no two match one topic, shared ones apart.

    Two that partly overlap give way to the narrowest that holds both, which matches more topics.
    """
    kept = outermost(filters)
    while True:
        pairs = combinations((each for each in kept if not _SHARED.match(each)), 2)
        pair = next((pair for pair in pairs if _overlap(*pair)), None)
        if pair is None:
            return kept
        kept = outermost([*({*kept} - {*pair}), _around(*pair)])


def _without_share(text: str) -> str:
    return text[share.end() :] if (share := _SHARED.match(text)) else text


def _hides(wild: str, other: str) -> bool:
    """A filter that begins with a wildcard does not match a broker's own topics, such as $SYS."""
    return wild.startswith(("+", "#")) and other.startswith("$")


def _covers(outer: str, inner: str) -> bool:
    """Whether `outer` matches all that `inner` does. `inner` may be a topic."""
    if _hides(outer, inner):
        return False
    wide, narrow = outer.split("/"), inner.split("/")
    for place, level in enumerate(wide):
        if level == "#":
            return True
        if place == len(narrow) or narrow[place] == "#" or level not in ("+", narrow[place]):
            return False
    return len(wide) == len(narrow)


def _overlap(one: str, other: str) -> bool:
    if _hides(one, other) or _hides(other, one):
        return False
    short, long = sorted((one.split("/"), other.split("/")), key=len)
    for levels in zip(short, long, strict=False):
        if "#" in levels:
            return True
        if "+" not in levels and levels[0] != levels[1]:
            return False
    # `a/#` also matches `a`.
    return long[len(short) :] in ([], ["#"])


def _around(one: str, other: str) -> str:
    first, second, levels = one.split("/"), other.split("/"), list[str]()
    for pair in zip(first, second, strict=False):
        if "#" in pair:
            return "/".join([*levels, "#"])
        levels.append(pair[0] if pair[0] == pair[1] else "+")
    return "/".join(levels if len(first) == len(second) else [*levels, "#"])

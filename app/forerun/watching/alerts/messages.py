"""An alert in words, for people who read it in a chat, a mail or Alertmanager."""

import re
from dataclasses import dataclass
from datetime import timedelta

from pydantic import TypeAdapter

from forerun.forecasting.limits import Limit
from forerun.watching.alerts.episodes import Alert

_DURATION = TypeAdapter(timedelta)
_UNITS = (("day", 86_400), ("hour", 3_600), ("minute", 60), ("second", 1))
_TOPICS = {
    "anomaly": "unexpected reading",
    "silent": "no readings",
    "stuck": "readings stuck",
    "accuracy": "forecasts lost accuracy",
    "failing": "watch failing",
}
# Text that means nothing in any markup. An underscore is safe only inside a word.
_PLAIN = re.compile(r"(?:[^\W_]|(?<=[^\W_])_(?=[^\W_])|[ .,=/%+-])+")


@dataclass(frozen=True)
class Message:
    """Plain text. `link` is the watch's page, if the service's address is known."""

    title: str
    lines: list[str]
    link: str | None


def message_of(alert: Alert, public_url: str | None) -> Message:
    subject = alert.series or f"Watch {alert.watch}"
    topic = _TOPICS.get(alert.kind) or Limit(above=alert.above, below=alert.below).describe()
    if alert.kind == "limit" and not alert.crossed:
        topic = f"expected {topic}"
    # Some services read markup in a title and give no way to escape it, so an odd name is left out.
    title = f"{subject if _PLAIN.fullmatch(subject) else 'A series'}: {topic}"
    # Only the message of a failure can hold a user's text.
    said = _literal(alert.message) if alert.kind == "failing" else alert.message
    lines = [f"Series: {_literal(alert.series)}"] if alert.series else []
    if alert.resolved:
        title = f"Resolved. {title}"
        lines += [f"This alert ended at {alert.resolved}.", f"It last said: {said}"]
    else:
        lines += [said, *filter(None, [time_left(alert)])]
    return Message(title, lines, public_url and f"{public_url}/#/watches/{alert.watch}")


def time_left(alert: Alert) -> str | None:
    levels = {} if alert.crossed else alert.time_to_limit or {}
    soonest, median = (None if levels.get(q) is None else _words(levels[q]) for q in ("0.1", "0.5"))
    if median is None:
        return soonest and f"Time left: possibly only {soonest}."
    if soonest in (None, median):
        return f"Time left: about {median}."
    return f"Time left: about {median}, and possibly only {soonest}."


def _words(duration: str | int | None) -> str:
    """A series with no clock counts in readings."""
    if isinstance(duration, int):
        count, unit = duration, "reading"
    else:
        seconds = _DURATION.validate_python(duration).total_seconds()
        unit, size = next((each for each in _UNITS if seconds >= 2 * each[1]), _UNITS[-1])
        count = round(seconds / size)
    return f"{count:,} {unit}{'s' * (count != 1)}"


def _literal(text: str) -> str:
    """Anything but plain text goes between backticks, because some services render Markdown in
    what is sent to them as text. A zero-width space keeps `@all` from calling everyone."""
    if _PLAIN.fullmatch(text):
        return text
    text = " ".join(text.splitlines()).replace("@", "@\N{ZERO WIDTH SPACE}")
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"`{text}`" if len(fence) == 1 else f"{fence} {text} {fence}"

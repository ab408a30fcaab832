"""A file that says which spans of one pull have been copied, so that a later run can carry on.

It is written after each commit, so it never claims too much. Without it a pull reads everything.
"""

import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path

from pydantic import BaseModel

from forerun.pulling.destination import CheckPoint
from forerun.pulling.source import Readings, Span

# Check points taken from a page. With several, retracting one reading does not void the bookmark.
_CHECK_POINTS = 8


class Bookmark(BaseModel):
    """`spans` are in order and apart. The check points are of the oldest and the newest page."""

    spans: list[Span] = []
    oldest: list[CheckPoint] = []
    newest: list[CheckPoint] = []

    def gaps(self, wanted: Span) -> list[Span]:
        """The parts of `wanted` that have not been copied."""
        starts = [wanted.start, *(max(span.end, wanted.start) for span in self.spans)]
        ends = [*(min(span.start, wanted.end) for span in self.spans), wanted.end]
        return [Span(start, end) for start, end in zip(starts, ends, strict=True) if start < end]

    def add(self, copied: Span, readings: list[Readings]) -> None:
        merged: list[Span] = []
        for span in sorted([*self.spans, copied]):
            if merged and span.start <= merged[-1].end:
                merged[-1] = Span(merged[-1].start, max(merged[-1].end, span.end))
            else:
                merged.append(span)
        self.spans = merged
        if check_points := _check_points(readings):
            if not self.oldest or check_points[0].time < self.oldest[0].time:
                self.oldest = check_points
            if not self.newest or check_points[-1].time > self.newest[-1].time:
                self.newest = check_points

    def holds_for(self, has: Callable[[CheckPoint], bool]) -> bool:
        """Whether a store is the one that was copied to.

        A new store lacks the oldest readings, even if a live stream has brought it the newest. One
        that was restored from a backup lacks the newest.
        """
        return any(map(has, self.oldest)) and any(map(has, self.newest))


def _check_points(readings: list[Readings]) -> list[CheckPoint]:
    """Spread over the page's series and over its time, oldest first."""
    chosen = set()
    for turn in range(_CHECK_POINTS if readings else 0):
        each = readings[turn * len(readings) // _CHECK_POINTS]
        place = turn * (len(each.times) - 1) // (_CHECK_POINTS - 1)
        chosen.add(CheckPoint(each.name, int(each.times[place])))
    return sorted(chosen, key=lambda check_point: check_point.time)


def bookmark_path(identity: list[object]) -> Path:
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:32]
    return Path(state, "forerun", "pulls", f"{digest}.json")


def load(path: Path) -> Bookmark:
    """An empty bookmark if the file is missing or damaged."""
    try:
        return Bookmark.model_validate_json(path.read_bytes())
    except (OSError, ValueError):
        return Bookmark()


def save(path: Path, bookmark: Bookmark) -> None:
    """Replace the file in one step, so that a kill leaves either the old one or the new."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}.tmp")
    draft.write_text(bookmark.model_dump_json())
    draft.replace(path)

"""A pull: read a page, commit it, move the bookmark, and go on."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NoReturn, TypeVar

from forerun.base.times import MINUTE, SECOND, format_moment
from forerun.pulling import bookmarks
from forerun.pulling.bookmarks import Bookmark
from forerun.pulling.destination import Destination
from forerun.pulling.paging import Pager
from forerun.pulling.retries import with_retries
from forerun.pulling.source import Readings, Source, Span
from forerun.pulling.tally import Tally

# Readings reach a database some time after they are taken. A time is read for the last time, and
# bookmarked, only once it is this old.
_SETTLING = 5 * MINUTE
# Each round of following also reads this far back, which covers Telegraf's usual delay.
_OVERLAP = 30 * SECOND
# The time between rounds is the source's step, held within these. They only bound cost and delay.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 2 * SECOND, MINUTE

Result = TypeVar("Result")


class Pull:
    """`tell` is given notes for the user. With `endless`, trouble that may pass never ends it.

    With `afresh`, neither a bookmark nor a retraction keeps a reading from being copied.
    """

    def __init__(
        self,
        source: Source,
        destination: Destination,
        tell: Callable[[str], None],
        afresh: bool = False,
        endless: bool = False,
    ) -> None:
        self._source, self._destination, self._tell = source, destination, tell
        self._afresh, self._endless = afresh, endless
        self._told = set[str]()
        self.tally = Tally()
        # Whether a bookmark spared any of the range.
        self.resumed = False
        # Notes on names wait for the first readings, since a wrong address would make them false.
        self._notes_on_names = self._patiently(source.prepare)
        self._pager = Pager(source)
        self._path = bookmarks.bookmark_path([*source.identity(), destination.place])
        self._bookmark = Bookmark() if afresh else self._earlier_bookmark()

    def copy(self, since: int, until: int, progress: Callable[[float], None]) -> None:
        """Copy the readings between the two times, both included. `progress` gets the share."""
        grid = self._source.grid
        wanted = Span(grid.first_from(since), grid.end_at(until))
        for span in self._bookmark.spans:
            start, end = max(span.start, wanted.start), min(span.end, wanted.end)
            if start < end:
                self.resumed = True
                self._tell(
                    f"An earlier run copied {format_moment(start)} to {format_moment(end)}, so "
                    "that is not read again. Add --afresh if the server's history has changed."
                )
        self._copy(self._bookmark.gaps(wanted), self._settled(), progress)

    def follow(self, since: int, copied_until: int) -> NoReturn:
        """Keep copying what is new. Each time is read as it comes, and again once it settles."""
        grid = self._source.grid
        start = grid.first_from(since)
        while True:
            time.sleep(min(max(grid.step, _SHORTEST_PAUSE), _LONGEST_PAUSE) / SECOND)
            now, settled = time.time_ns(), self._settled()
            fresh = Span(
                max(start, settled, grid.end_at(copied_until - _OVERLAP)), grid.end_at(now)
            )
            self._copy([*self._bookmark.gaps(Span(start, settled)), fresh], settled, lambda _: None)
            copied_until = now

    def finish(self) -> None:
        """Drop the bookmark, so that the next run also finds what reached the server late.

        It stays where retractions cannot be seen, because reading again would undo them.
        """
        if self._destination.sees_retractions:
            with suppress(OSError):
                self._path.unlink()

    def _earlier_bookmark(self) -> Bookmark:
        bookmark = bookmarks.load(self._path)
        if self._patiently(partial(bookmark.holds_for, self._destination.has)):
            return bookmark
        if bookmark.spans:
            self._tell("What an earlier run copied is not all there, so this one starts over.")
        return Bookmark()

    def _settled(self) -> int:
        return self._source.grid.end_at(time.time_ns() - _SETTLING)

    def _copy(self, spans: list[Span], settled: int, progress: Callable[[float], None]) -> None:
        total, done = sum(span.end - span.start for span in spans), 0
        for start, end in spans:
            while start < end:
                reached = self._copy_page(Span(start, end), settled)
                start, done = reached, done + reached - start
                progress(done / total)

    def _copy_page(self, wanted: Span, settled: int) -> int:
        """Copy the first page of `wanted`, and return where it ends."""
        span, page = self._patiently(partial(self._pager.first_page, wanted))
        for warning in page.warnings:
            self._tell_once(f"The server warns: {warning}.")
        stored: list[Readings] = []
        if page.readings:
            stored = self._patiently(partial(self._destination.write, page.readings, self._afresh))
            for note in self._notes_on_names:
                self._tell_once(note)
        self.tally.add(stored)
        self.tally.left_out += page.left_out
        self.tally.retracted += _count(page.readings) - _count(stored)
        if span.start < settled:
            self._mark(Span(span.start, min(span.end, settled)), stored)
        return span.end

    def _mark(self, span: Span, stored: list[Readings]) -> None:
        self._bookmark.add(span, stored)
        # A bookmark with no check point could not be checked against the store.
        if self._bookmark.oldest:
            try:
                bookmarks.save(self._path, self._bookmark)
            except OSError as error:
                self._tell_once(
                    f"No bookmark can be kept in {self._path.parent} ({error.strerror}), so the "
                    "next run will start over. Name another folder in XDG_STATE_HOME."
                )

    def _patiently(self, work: Callable[[], Result]) -> Result:
        return with_retries(work, self._tell, self._endless)

    def _tell_once(self, note: str) -> None:
        if note not in self._told:
            self._told.add(note)
            self._tell(note)


def _count(readings: list[Readings]) -> int:
    return sum(len(each.times) for each in readings)

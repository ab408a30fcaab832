"""The time of each row, from whatever the file and the options say."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from forerun.base.errors import InvalidError, quote
from forerun.base.times import DAY, EARLIEST, LATEST, SECOND, Ints, format_duration, format_stamp
from forerun.formats.files.array_builder import ArrayBuilder
from forerun.formats.files.options import FileOptions
from forerun.formats.files.table import Chunk, Table, cell_error
from forerun.formats.files.time_formats import format_of
from forerun.formats.files.times.metadata import read_metadata
from forerun.formats.files.times.numeric_times import NumericTimes, RawTimes
from forerun.formats.files.times.text_times import TextTimes
from forerun.formats.files.times.time_columns import find_time_columns
from forerun.formats.files.zones import AMBIGUOUS_ZONES, Zone, offsets, parse_zone, zone_in


@dataclass(frozen=True)
class Times:
    """`as_written` are the times as the file shows them. `zones` has the zone of each number in
    `zone_of_row`, or just one for all rows."""

    name: str
    as_written: Ints
    lines: Ints
    clock: bool
    zones: tuple[Zone, ...] = (0,)
    zone_of_row: Ints | None = None

    @property
    def zone_name(self) -> str | None:
        return next((zone for zone in self.zones if isinstance(zone, str)), None)

    def of(self, rows: Ints | slice) -> Ints:
        """In UTC. The rows must be one series', since their order tells a repeated hour."""
        as_written = self.as_written[rows]
        if not any(self.zones):
            return as_written
        times = as_written.copy()
        for number, zone in enumerate(self.zones):
            own = slice(None) if self.zone_of_row is None else self.zone_of_row[rows] == number
            if isinstance(zone, int):
                times[own] -= zone * SECOND
                continue
            shift, skipped = offsets(as_written[own], zone)
            if skipped.any():
                row = int(skipped.argmax())
                raise cell_error(
                    self.lines[rows][own][row],
                    self.name,
                    format_stamp(int(as_written[own][row]))[:-1].replace("T", " "),
                    f"does not exist in {zone}: the clocks skipped it. For a logger that stays on "
                    "standard time, set `timezone` to an offset such as UTC+1.",
                )
            times[own] += shift
        return times


class Timeline:
    def __init__(self, table: Table, first: Chunk, options: FileOptions, notes: list[str]) -> None:
        self._table, self._options, self._notes = table, options, notes
        self.columns = find_time_columns(table, first, options.time_column, options.time_unit)
        roles = self.columns.roles
        self._name = " + ".join(table.names[i] for role, i in roles.items() if role != "zone")
        self._said = " ".join(f"{table.names[i]} {table.units[i]}" for i in roles.values())
        if self.columns.joins_numbers():
            notes.append(f"The time was joined from {quote(self._name)}. See `time_column`.")
        self._lines, self._last_date = ArrayBuilder(np.int32), None
        self._text_times, self._zones = TextTimes(self._name), ArrayBuilder(np.int16)
        self._numeric_times = (
            NumericTimes(self._name, table.units[roles["ticks"]]) if "ticks" in roles else None
        )

    def add(self, chunk: Chunk) -> None:
        roles = self.columns.roles
        self._lines.add(chunk.lines)
        if self._numeric_times:
            self._numeric_times.add(chunk.cells[roles["ticks"]], chunk.lines)
        elif roles:
            if "date" in roles and "clock" in roles:
                # Some sheets write the date only when it changes.
                dates = chunk.cells[roles["date"]].forward_fill()
                dates = dates if self._last_date is None else dates.fill_null(self._last_date)
                chunk.cells[roles["date"]], self._last_date = dates, dates[-1]
            later = self.columns.added(chunk, self._table.names)
            self._text_times.add(self.columns.stamps(chunk), chunk.lines, later)
            if "zone" in roles:
                written = chunk.cells[roles["zone"]].fill_null("").str.replace(r"^([0-9])", "+$1")
                numbers = {zone: self._text_times.zone_number(zone) for zone in written.unique()}
                self._zones.add(written.replace_strict(numbers).to_numpy())

    def finish(self) -> Times:
        options, lines = self._options, self._lines.take()
        zone_of_row = self._text_times.zone_of_row()
        if len(self._zones):
            beside = self._zones.take()
            zone_of_row = (
                beside if zone_of_row is None else np.where(zone_of_row, zone_of_row, beside)
            )
        if self._numeric_times:
            raw = self._numeric_times.finish(options.time_unit, bool(options.start), self._notes)
        elif not self.columns.roles:
            raw = RawTimes(np.arange(len(lines)), "sample")
        else:
            wall = self._wall(self._text_times)
            raw = RawTimes(wall, "wall") if self._text_times.has_dates else _over_midnight(wall)
        if raw.kind == "utc":
            return Times(self._name, raw.times, lines, True)
        if raw.kind != "wall":
            wall_or_none = self._from_start(raw, lines)
            if wall_or_none is None:
                return Times(self._name, self._sample_numbers(raw), lines, False)
            raw = RawTimes(wall_or_none, "wall")
        used = [0] if zone_of_row is None else np.unique(zone_of_row).tolist()
        zones = [self._zone(z) if n in used else 0 for n, z in enumerate(self._text_times.zones)]
        if len(used) == 1:
            zones, zone_of_row = [zones[used[0]]], None
        return Times(self._name, raw.times, lines, True, tuple(zones), zone_of_row)

    def _wall(self, stamps: TextTimes) -> Ints:
        day_first = self._options.day_first
        if day_first is None and (
            hint := re.search(r"dd?\Wmm?\Wyy|mm?\Wdd?\Wyy", self._said.lower())
        ):
            day_first = hint[0][0] == "d"
        return stamps.wall_times(day_first, self._options.year_first, self._notes)

    def _from_start(self, raw: RawTimes, lines: Ints) -> Ints | None:
        """Wall times for rows that count from a start, if one is known. Each block of a file that
        has its own header counts from its own start."""
        asked, said = self._options.start, read_metadata(self._table.metadata.get(0, []))
        start, of_day = asked or said.start, "clock" in self.columns.roles
        time_format = format_of(start or "")
        if asked and not (time_format and time_format.has_date):
            raise InvalidError(f"`start`, {quote(asked)}, is not a time such as 2026-03-01 12:00.")
        if raw.kind == "sample" and said.interval is None:
            if asked:
                raise InvalidError("`start` needs a column of times and their `time_unit`.")
            return None
        if not (start and time_format and (asked or time_format.has_time_of_day or of_day)):
            return None
        starts = {0: start}
        for line, rows in self._table.metadata.items():
            if line and not asked and (own := read_metadata(rows).start):
                starts[line] = own
        stamps = TextTimes("start")
        stamps.add(pl.Series(list(starts.values())), np.array(list(starts)))
        self._said += (
            f" {stamps.zones[-1][:3]}:{stamps.zones[-1][3:]}"
            if time_format.sign
            else f" {time_format.zone}"
        )
        edges = [*np.searchsorted(lines, list(starts)).tolist(), len(lines)]
        times = np.empty(len(lines), np.int64)
        for moment, begin, end in zip(self._wall(stamps).tolist(), edges, edges[1:], strict=False):
            own_times = raw.times[begin:end]
            if not len(own_times):
                continue
            if begin and (not self.columns.roles or own_times[0] > raw.times[begin - 1]):
                own_times = own_times - own_times[0]
            scale = said.interval if raw.kind == "sample" and said.interval else 1
            # A clock that begins near the start's time of day shows that, and does not count up.
            if of_day and own_times[0] >= moment % DAY - SECOND:
                moment -= moment % DAY
            if not all(
                EARLIEST <= moment + int(t) * scale <= LATEST
                for t in (own_times.min(), own_times.max())
            ):
                raise InvalidError(
                    "The times run past the year 2261. Check `time_unit` and `start`."
                )
            times[begin:end] = moment + (
                own_times if scale == 1 else np.rint(own_times * scale).astype(np.int64)
            )
        if not asked:
            step = (
                f", {format_duration(round(said.interval or 0))} apart"
                if raw.kind == "sample"
                else ""
            )
            self._notes.append(
                f"Times count from {quote(start)}{step}, as the lines above the header say. Set "
                "`start` if that is not when the readings began."
            )
        return times

    def _sample_numbers(self, raw: RawTimes) -> Ints:
        times = raw.times
        if not self.columns.roles:
            self._notes.append(
                "No time column was found, so rows are numbered from 0. See `time_column`."
            )
        elif raw.kind == "sample":
            self._notes.append(
                f"Column {quote(self._name)} was read as sample numbers, so there is no clock. "
                "See `time_unit` and `start`."
            )
        else:
            steps = np.diff(np.unique(times))
            usual = float(np.median(steps.astype(np.float64))) if len(steps) else SECOND
            numbers: Ints = np.rint((times - times.min()) / usual).astype(np.int64)
            if abs(numbers * usual - (times - times.min())).max() > usual / 4:
                # Uneven times keep their spacing, in the largest round unit that holds them all.
                usual = next(
                    10**power for power in range(9, -1, -1) if not (times % 10**power).any()
                )
                numbers = times // int(usual)
            self._notes.append(
                f"Column {quote(self._name)} has no date, so there is no clock: one sample number "
                f"is {format_duration(round(usual))}. Set `start` to give the readings their "
                "times."
            )
            return numbers
        return times

    def _zone(self, written: str) -> Zone:
        """A cell's own zone, else an exact one in the header, else the option, else any named."""
        asked = self._options.timezone
        if written and (written.upper() not in AMBIGUOUS_ZONES or not asked):
            zone = parse_zone(written)
            if zone is None:
                raise InvalidError(
                    f"The times of column {quote(self._name)} are in the zone {quote(written)}, "
                    "which is unknown or has several meanings. Set `timezone`, or write an "
                    "offset."
                )
            return zone
        stated = zone_in(self._said) or read_metadata(self._table.metadata.get(0, [])).zone
        exact = stated is not None and bool(re.search("[0-9/]|UTC|GMT", stated.upper()))
        chosen = stated if exact or not asked else asked
        if chosen is None:
            self._notes.append(
                "Times with no zone were read as UTC. Set `timezone` if they are local."
            )
        elif asked and parse_zone(asked) != parse_zone(chosen):
            self._notes.append(f"The file gives its zone as {chosen}, so `timezone` was not used.")
        elif not (asked or exact):
            self._notes.append(
                f"Times were read as {chosen} all year. Set `timezone` if they change."
            )
        return parse_zone(chosen or "UTC") or 0


def _over_midnight(clock: Ints) -> RawTimes:
    """Times of day with no date. One that falls back by over half a day is on the next day."""
    steps = np.diff(clock, prepend=clock[0])
    days = np.cumsum(steps < -DAY / 2) - np.cumsum((steps > DAY / 2) & (np.median(steps) < 0))
    return RawTimes(clock + (days - days.min()) * DAY, "elapsed")

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forerun.base.errors import InvalidError
from forerun.base.times import format_time
from forerun.ingest.csv_file import FileOptions, read_csv

PLAIN = "time,flow\n2026-03-01T00:00:00Z,1.5\n2026-03-01T00:05:00Z,-2\n"
READINGS = {"flow": {"2026-03-01T00:00:00Z": 1.5, "2026-03-01T00:05:00Z": -2}}


def read(text, **options):
    data = text.encode() if isinstance(text, str) else text
    columns, warnings = read_csv(data, FileOptions(**options))
    found = {
        column.batch.series: {
            format_time(int(time), column.batch.clock): None if np.isnan(value) else value
            for time, value in zip(column.times, column.batch.values, strict=True)
        }
        for column in columns
    }
    return found, " ".join(warnings)


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\n\n"),
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace(",", ";"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " , "),
        f"# exported by hand\n{PLAIN}",
        'flow,when\n"-2","2026-03-01 01:05+01:00"\n1.5,2026-02-28T19:00:00.000-0500',
    ],
)
def test_ordinary_spellings_read_the_same(data):
    assert read(data) == (READINGS, "")


@pytest.mark.parametrize("zeros", ["", "000", "000000", "000000000"])
def test_unix_times_are_read_in_their_unit(zeros):
    found, warnings = read(f"time,flow\n1772323200{zeros},1.5\n1772323500{zeros},-2")
    assert found == READINGS
    assert "Unix time" in warnings


@pytest.mark.parametrize(
    ("cell", "options", "time"),
    [
        ("1772323200.000000125", {}, "2026-03-01T00:00:00.000000125Z"),
        ("202603011205", {}, "2026-03-01T12:05:00Z"),
        ("2026030112", {}, "2026-03-01T12:00:00Z"),
        ("13.02.2026 08:00", {}, "2026-02-13T08:00:00Z"),
        ("2/13/2026", {}, "2026-02-13T00:00:00Z"),
        ("01/02/2026", {"day_first": True}, "2026-02-01T00:00:00Z"),
        ("01/02/2026", {"day_first": False}, "2026-01-02T00:00:00Z"),
    ],
)
def test_other_spellings_of_a_time(cell, options, time):
    assert read(f"time,v\n{cell},1", **options)[0] == {"v": {time: 1}}


@pytest.mark.parametrize("header", ["^a$", "*", "^.*$"])
def test_a_header_is_text_and_never_a_pattern(header):
    assert read(f"t,{header},b\n0,1,2")[0] == {header: {0: 1}, "b": {0: 2}}


def test_a_year_column_is_yearly_time():
    assert read("YEAR,n\n1700,5\n")[0] == {"n": {"1700-01-01T00:00:00Z": 5}}


def test_without_a_time_column_rows_are_numbered_and_a_blank_keeps_its_place():
    found, warnings = read("level\n3\n\n5\n")
    assert found == {"level": {0: 3, 1: None, 2: 5}}
    assert "No time column" in warnings


def test_missing_readings_and_skipped_columns_are_told():
    cells = ["", "NaN", "-999", "9.9E+37", "ERR", "-200", "7"]
    text = "t,a,note\n" + "".join(f"{row},{cell},fine\n" for row, cell in enumerate(cells))
    found, warnings = read(text, missing=["-200"], prefix="lab.")
    assert found == {"lab.a": {**dict.fromkeys(range(6)), 6: 7}}
    assert "'ERR'" in warnings
    assert "skipped: 'note'" in warnings


@pytest.mark.parametrize("order", [1, -1])
def test_the_hour_that_comes_twice_gives_distinct_points(order):
    clock = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [f"2025-10-26 {time},{value}" for value, time in enumerate(clock)][::order]
    found, _ = read("\n".join(["time,v", *rows]), timezone="Europe/Berlin")
    utc = ["25T23:30", "26T00:00", "26T00:30", "26T01:00", "26T01:30", "26T02:00"]
    assert found == {"v": {f"2025-10-{time}:00Z": value for value, time in enumerate(utc)}}


def test_a_repeated_time_keeps_the_last_value_and_says_so():
    found, warnings = read("time,v\n2026-01-01,1\n2026-01-01,2\n")
    assert found == {"v": {"2026-01-01T00:00:00Z": 2}}
    assert "repeat" in warnings
    assert "read as UTC" in warnings


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        ("", {}, "no readings"),
        ("time,v\n", {}, "no readings"),
        ("2026-01-01,1\n2026-01-02,2", {}, "Add a header"),
        ("time,v,v\n2026-01-01,1,2", {}, "two columns 'v'"),
        ("time,v\n2026-01-01,1\n2026-01-02,2,5", {}, "Line 3 has 3"),
        ("time,v\n2026-01-01,1\n2026-01-", {}, "Line 3 has 1"),
        ("time,v\n2026-01-01,1\n2026-02-30,2", {}, "Line 3.*'2026-02-30'"),
        ("time,v\n2026-01-01,1\n,2", {}, "Line 3.*needs a time"),
        ("time,v\n01/02/2026,1", {}, "01/02/2026.*`day_first`"),
        ("year,month,v\n2026,1,5", {}, "a part of one"),
        ("date,v\n46082,1", {}, "46082, that are not Unix times"),
        ("time,v\n1492-10-12,1", {}, "outside the years"),
        ('time,v\n2026-01-01,"1,234"', {}, "Line 2.*1,234"),
        ("time,v\n2026-01-01,1\n2026-01-02,2 bar", {}, "Line 3.*not a plain number"),
        ("time,v\n2026-01-01,on", {}, "No column holds numbers"),
        ("start,end,v\n2026-01-01,2026-01-02,1", {}, "time_column"),
        ("time,id,v\n2026-01-01,a,1\n2026-01-01,b,2", {}, "long form"),
        ('time,v\n2026-01-01,"1', {}, "not valid CSV"),
        ("time,v °C\n2026-01-01,1".encode("cp1252"), {}, "Line 1 is not UTF-8"),
        (b"PK\x03\x04\x00\x00", {}, "not text"),
        (PLAIN, {"time_column": "when"}, "the columns are"),
        ("time,v\n2025-03-30 02:30,1", {"timezone": "Europe/Berlin"}, "clocks skipped it"),
    ],
)
def test_an_unclear_file_is_refused_with_the_place_and_the_reason(data, options, words):
    with pytest.raises(InvalidError, match=words):
        read(data, **options)


CELLS = [
    "time",
    "year",
    "v",
    "2026-01-01",
    "2025-10-26 02:30",
    "7",
    "-1e999",
    "9" * 19,
    "",
    '"',
    "^.*$",
]


@given(st.lists(st.lists(st.sampled_from(CELLS) | st.text(max_size=3), max_size=3), max_size=4))
def test_any_text_is_read_or_refused(rows):
    try:
        found, _ = read("\n".join(",".join(row) for row in rows), timezone="Europe/Berlin")
    except InvalidError:
        return
    assert all(found.values())

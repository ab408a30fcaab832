"""Delimiters, headers, and what stands around the readings."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from forerun.base.errors import ForerunError, InvalidError
from reading import content_of, read, units

A, B, C = (f"2026-03-13T0{hour}:00:00Z" for hour in range(3))
PLAIN = f"time,flow,level\n{A},1.5,7\n{B},-2,8.25\n{C},3,9\n"
ROWS = PLAIN.partition("\n")[2]
READINGS = {"flow": {A: 1.5, B: -2, C: 3}, "level": {A: 7, B: 8.25, C: 9}}
QUOTED = "\n".join(",".join(f'"{cell}"' for cell in row.split(",")) for row in PLAIN.split())


@pytest.mark.parametrize(
    "text",
    [
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\r\r\n", ",\n", "\n,,\n")),
        *(PLAIN.replace(",", mark) for mark in (";", "\t", "|", " , ", " ", "    ", " \t ")),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "  ").replace(".", ","),
        QUOTED,
        QUOTED.replace(".", ",").replace('","', '" , "'),
        PLAIN + "\x1a",
        PLAIN + "\0" * 512,
        f'# by hand, 5" pipe\n{PLAIN}# the end',
        f"# {PLAIN}",
        PLAIN.replace(B, f"#{B},5,5\n{B}"),
        PLAIN.replace(B, f"\ufefftime,flow,level\n{B}"),
        "time,flow,level\n" + "\n".join(ROWS.split()[::-1]),
    ],
)
def test_ordinary_spellings_read_the_same_with_no_warning(text):
    assert read(text) == (READINGS, "")


@pytest.mark.parametrize(
    "text",
    [
        f"Pump house log\n\n{PLAIN}",
        f"sep=,\n{PLAIN}",
        f"Site,North,East\nSerial,1234,\nExported:,{C},\n{PLAIN}",
        f"{A}\nChannels,2\n1,flow,4,20\n2,level,4,20\n{PLAIN}",
        f"logger,model,v2\ntime,flow,level\nTS,l/s,m\n,Avg,Smp\n{ROWS}",
        f"time,flow,level\n20d,14n,14n\n{ROWS}",
        f"time,flow,level\nGain,1,1\n----,----,-----\n{ROWS}",
        f"{PLAIN}Average,0.83,8.08\nTotal,2.5,24.25\nEnd of file",
        f"{PLAIN},2.5,24.25",
        PLAIN.replace(B, f"Logger restarted\n{B}"),
        f"{PLAIN}2026-03-13T03:00:00Z,1",
        f"{PLAIN}2026-03-1",
    ],
)
def test_rows_that_are_not_readings_are_passed_over_and_told(text):
    found, warnings = read(text)
    assert found == READINGS
    assert "passed over" in warnings or "cut off" in warnings


def test_aligned_columns_may_have_gaps_and_spaces_in_their_names():
    text = """\
Boiler 2 daily report

Date       Time      Inlet temp   Flow [l/s]   State
----------------------------------------------------
2026-03-13 00:00:00        21.5          1.5   pump on
2026-03-13 01:00:00                      2.5   off
2026-03-13 02:00:00        23.5          3.5   off
"""
    found, _ = read(text)
    assert found == {
        "Inlet temp": {A: 21.5, B: None, C: 23.5},
        "Flow [l/s]": {A: 1.5, B: 2.5, C: 3.5},
    }


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"time,flow,level\n,l/s,m\n{ROWS}", ["l/s", "m"]),
        (f"time,flow,level\n[UTC],[widgets],[]\n{ROWS}", ["widgets", None]),
        (f"Unit,g,m/s^2\nGain,2,2\ntime,flow,level\n{ROWS}", ["g", "m/s^2"]),
        (f"time,oil (°C),p[bar]\n{ROWS}", ["°C", "bar"]),
        (f'time,"RH, % (S/N: 7)",flow in l/s\n{ROWS}', ["%", "l/s"]),
        (f'time,"Temp\n(°C)",CO(GT)\n{ROWS}', ["°C", None]),
        (f"time,a,b\n{A},21.5 °C,45%\n{B},22 °C,46%", ["°C", "%"]),
    ],
)
def test_units_are_kept(text, expected):
    assert units(text) == expected


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("time,^a$,*", ["^a$", "*"]),
        ("time,101,102", ["101", "102"]),
        ("time,v,v", ["v", "v #3"]),
        (",north,south\ntime,v,v", ["north v", "south v"]),
        ("time,v,v\n,°C,°F", ["v (°C)", "v (°F)"]),
        ("time,'=SUM(A1),", ["=SUM(A1)", "column 3"]),
        ("", ["column 2", "column 3"]),
    ],
)
def test_names(header, names):
    found, _ = read(f"{header}\n{ROWS}")
    assert found == dict(zip(names, READINGS.values(), strict=True))


def test_the_header_can_be_named_by_its_line():
    assert list(read(f"a,b,c\ntime,flow,level\n{ROWS}", header_line=1)[0]) == ["b", "c"]
    assert list(read(PLAIN, header_line=0)[0]) == ["column 2", "column 3"]


@pytest.mark.parametrize(
    "text", ["level\n3\n\n5.5\n", "level\n3\nERR\n5,5\n\n", "level\n3,0\n-\n5,5"]
)
def test_in_a_single_column_a_missing_reading_keeps_its_place(text):
    found, warnings = read(text)
    assert found == {"level": {0: 3, 1: None, 2: 5.5}}
    assert "No time column" in warnings


def test_rows_may_leave_out_their_last_cells():
    found, warnings = read(PLAIN.replace(",7\n", "\n"))
    assert (found["level"], "line 2" in warnings) == ({A: None, B: 8.25, C: 9}, True)


def test_counters_labels_and_flags_are_skipped_and_told_unless_asked_for():
    rows = (f"{n},{t},{n * 60},17,0,{n % 2},{n + 5},ok" for n, t in enumerate((A, B, C)))
    text = "\n".join(["Record,time,Minutes run,station_id,Alarm 1,Alarm 2,count,note", *rows])
    found, warnings = read(text)
    assert list(found) == ["Alarm 2", "count"]
    for name in ("Record", "Minutes run", "station_id", "Alarm 1", "note"):
        assert repr(name) in warnings
    assert read(text, column=["record"])[0] == {"Record": {A: 0, B: 1, C: 2}}


@pytest.mark.parametrize(
    ("header", "labels", "names"),
    [
        ("sensor,value", ("a", "b"), ["a", "b"]),
        ("sensor_id,temp", (7, 8), ["temp,sensor_id=7", "temp,sensor_id=8"]),
        ("room,temp", ("a", "b"), ["temp,room=a", "temp,room=b"]),
        ("depth,temp", (0.5, 2), ["temp,depth=0.5", "temp,depth=2"]),
        ("site,metric,value", ("x,p", "x,q"), ["p,site=x", "q,site=x"]),
        ("_measurement,_field,bay,_value", ("m,f,1", "m,f,2"), ["m.f,bay=1", "m.f,bay=2"]),
        ("TagName,Quality,Value", ("a,Good", "b,Bad"), ["a", "b"]),
    ],
)
@pytest.mark.parametrize("by_series", [False, True])
def test_a_long_file_is_sorted_into_series(header, labels, names, by_series):
    rows = [
        (n, k, f"{t},{label},{n}.{k}5")
        for n, t in enumerate((A, B, C))
        for k, label in enumerate(labels)
    ]
    rows.sort(key=lambda row: row[by_series])
    found, _ = read("\n".join([f"time,{header}", *(text for *_, text in rows)]))
    assert found == {
        names[0]: {A: 0.05, B: 1.05, C: 2.05},
        names[1]: {A: 0.15, B: 1.15, C: 2.15},
    }


def test_sensors_that_never_share_a_time_are_still_told_apart():
    text = f"entity_id,state,unit,last_changed\nt,1.5,°C,{A}\nt,unavailable,°C,{B}\nh,40,%,{C}"
    assert read(text)[0] == {"t": {A: 1.5, B: None}, "h": {C: 40}}
    assert units(text) == ["°C", "%"]
    assert list(read(text, series_column=["none"])[0]) == ["state"]


@pytest.mark.parametrize(("header", "labels"), [("room", "ab"), ("index", "01")])
@pytest.mark.parametrize("delay", [1, 30])
def test_sensors_that_take_turns_are_told_apart_or_told_of(header, labels, delay):
    rows = [
        f"2026-03-13 00:0{n}:{k * delay:02d},{label},{k}.5"
        for n in range(6)
        for k, label in enumerate(labels)
    ]
    found, warnings = read("\n".join([f"time,{header},temp", *rows]))
    assert "`series_column`" in warnings
    assert (f"temp,{header}={labels[1]}" in found) == (delay == 1)


@pytest.mark.parametrize(
    "text",
    [
        "time\tflow\tlevel\n"
        + "".join(f"{n},{r}\n" for n, r in enumerate(ROWS.split(), 1)).replace(",", "\t"),
        f"{A} flow=1.5 level=7\n{B} flow=-2 level=8.25\n{C} flow=3 level=9",
        f"Report of,the,day\n{A},flow,level\n{ROWS}",
        f"{PLAIN}62,,",
    ],
)
def test_rarer_layouts(text):
    assert read(text)[0] == READINGS


@pytest.mark.parametrize(
    "above",
    [
        "Event,CellType,Time\n1,start,0.0\n\nTime,a,b\n",
        "# name 0 = Time\n",
        "",
    ],
)
def test_a_trace_with_no_dates_keeps_all_its_rows(above):
    found, _ = read(above + "".join(f"{n / 4},1.5,{n * n}\n" for n in range(8)))
    assert list(found.values()) == [dict.fromkeys(range(8), 1.5), {n: n * n for n in range(8)}]


def test_a_column_of_states_does_not_split_a_series():
    text = f"time,mode,v\n{A},on,1\n{B},off,2\n{C},on,3"
    assert read(text)[0] == {"v": {A: 1, B: 2, C: 3}}
    assert list(read(text, series_column=["mode"])[0]) == ["v,mode=on", "v,mode=off"]


def test_a_repeated_time_keeps_the_last_reading_of_each_column():
    found, warnings = read(f"time,a,b\n{A},1,5\n{A},2,\n")
    assert (found, "repeat" in warnings) == ({"a": {A: 2}, "b": {A: 5}}, True)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("", {}, "no readings"),
        ("time,v\n", {}, "no readings"),
        (f"time,v\n{A},on", {}, "no readings"),
        (f"time,v\n{A},1,5\n{B},2,5", {}, "Line 2 has 3 cells"),
        (PLAIN.replace("8.25", "8,25"), {}, "Line 3 has 4 cells"),
        (PLAIN.replace(B, ""), {}, "Line 3.*not a time"),
        (PLAIN.replace(A, "2026-03-1x"), {}, "Line 2.*not a time"),
        (PLAIN.replace("1.5", '"1.5'), {}, "Line 2 opens a quotation mark"),
        (PLAIN.replace(B, f"time,level,flow\n{B}"), {}, "Line 3 begins a table with other"),
        (f"seen,sent,v\n{A},{B},1\n{B},{C},2", {}, "`time_column`"),
        (f"time,a,time,b\n{A},1,{B},2\n{B},1,{C},2", {}, "`time_column`"),
        (PLAIN, {"time_column": ["when"]}, "the columns are 'time', 'flow'"),
        (PLAIN, {"header_line": 99}, "`header_line`"),
    ],
)
def test_an_unclear_file_is_refused_with_the_place_and_the_reason(text, options, words):
    with pytest.raises(InvalidError, match=words):
        read(text, **options)


CELLS = [
    "time",
    "year",
    "hour",
    "id",
    "value",
    A,
    "2025-10-26 02:30",
    "02:30",
    "1/2/26",
    "7",
    "1,5",
]
CELLS += ["-1e999", "9" * 19, "46082.5", "", '"', "#", "^.*$", "NaN", "°C", "1772323200"]
CELL = st.sampled_from(CELLS) | st.text(max_size=3)


@given(st.lists(st.lists(CELL, max_size=4), max_size=5), st.sampled_from(",;\t "))
def test_any_text_is_read_or_refused(rows, mark):
    try:
        content = content_of("\n".join(mark.join(row) for row in rows), timezone="Europe/Berlin")
    except ForerunError:
        return
    for each in content.series:
        assert len(each.times) == len(each.batch.values) > 0
        assert (each.times[1:] > each.times[:-1]).all()

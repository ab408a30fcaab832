"""Whatever way points come in, the store and the catalogue's totals agree with a dictionary."""

from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa

from forerun.base.database import Database
from forerun.base.migrations import migrate
from forerun.formats.batch import Batch
from forerun.formats.line_protocol import LineReader
from forerun.series import catalogue, tables, writing


@pytest.fixture
def database(store):
    migrate(store.settings())
    with closing(Database(store.settings().store_url())) as opened:
        yield opened


def table_of(lines):
    reader = LineReader(1, None)
    reader.read(["\n".join(lines)])
    assert not reader.faults
    return reader.table()


def stored(connection):
    rows = connection.execute(
        sa.select(tables.series.c.name, *tables.points.c["time", "value"]).select_from(
            tables.points.outerjoin(tables.series)
        )
    )
    return {(name, time): value for name, time, value in rows}


def test_appends_overwrites_and_missing_values_in_any_order(database, monkeypatch):
    monkeypatch.setattr(writing, "_CHUNK", 37)
    random, expected = np.random.default_rng(0), {}
    for turn in range(40):
        count, start = random.integers(1, 200), 20 * turn * random.integers(2)
        hosts, times = random.integers(6, size=count), start + random.integers(30, size=count)
        values = random.normal(size=count).round(3)
        if turn % 2:
            rows = zip(hosts, values, times, strict=True)
            sent = table_of(f"m,host={host} v={value} {time}" for host, value, time in rows)
        else:
            values[times >= start + 18] = np.nan
            sent = [
                Batch(f"m.v,host={host}", times[hosts == host], values[hosts == host], True)
                for host in set(hosts)
            ]
        for host, time, value in zip(hosts, times.tolist(), values.tolist(), strict=True):
            expected[f"m.v,host={host}", time] = None if np.isnan(value) else value
        with database.write() as connection:
            assert writing.write_accepted(connection, sent, 100) == {}
            assert stored(connection) == expected
            for found in catalogue.find_all(connection, [name for name, _ in expected]).values():
                own = [t for (n, t), v in expected.items() if n == found.name and v is not None]
                ends = (min(own, default=None), max(own, default=None))
                assert (found.points, found.first, found.last) == (len(own), *ends)


def test_a_reading_takes_the_place_of_a_missing_one_after_the_last(database):
    with database.write() as connection:
        writing.write(connection, [Batch("m.v", np.array([1, 2]), np.array([5, np.nan]), True)], 9)
        writing.write_accepted(connection, table_of(["m v=6 2", "m v=7 3"]), 9)
        assert stored(connection) == {("m.v", 1): 5, ("m.v", 2): 6, ("m.v", 3): 7}


def test_a_deleted_series_leaves_no_points(database):
    with database.write() as connection:
        writing.write_accepted(connection, table_of(["m a=1,b=2 1"]), 9)
        catalogue.delete(connection, catalogue.named(connection, "m.a").id)
        assert stored(connection) == {("m.b", 1): 2}


def test_a_wide_batch_and_its_resend_take_few_statements(database, monkeypatch):
    monkeypatch.setattr("forerun.series.rollups.LONG", 2)
    monkeypatch.setattr("forerun.series.rollups.GROWTH", 2**40)
    fields, statements = ",".join(f"f{n}={n}i" for n in range(16)), []
    sa.event.listen(database.engine, "before_cursor_execute", lambda *a: statements.append(a[2]))
    for time in (1, 2, 2):
        statements.clear()
        with database.write() as connection:
            lines = [f"cpu,host=h{host} {fields} {time}" for host in range(128)]
            writing.write_accepted(connection, table_of(lines), 10_000)
            assert len(statements) < 20
            assert len(stored(connection)) == 2_048 * time
            assert catalogue.named(connection, "cpu.f3,host=h77").tags == {"host": "h77"}

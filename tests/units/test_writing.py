"""Whatever way points come in, the store and the catalogue's totals agree with a dictionary."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa

from forerun.base.database import Database
from forerun.base.migrations import migrate
from forerun.formats.batch import Batch
from forerun.formats.line_protocol import LineReader
from forerun.ingest import group_commit
from forerun.series import catalogue, tables, writing
from harness import eventually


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


def store_as_a_group(database, monkeypatch, senders):
    """Each sender's outcome, and the number of commits. All of them wait behind one first write."""
    monkeypatch.setattr(group_commit, "_TURN_WAIT", 60)
    writer, commits = group_commit.GroupCommit(database, max_series=4), []

    def hold_the_first(_):
        commits.append(1)
        if len(commits) == 1:
            eventually(lambda: len(writer._waiting) == len(senders))

    sa.event.listen(database.engine, "commit", hold_the_first)
    with ThreadPoolExecutor(len(senders) + 1) as pool:
        first, others = pool.submit(writer.store, table_of(["first v=0 0"])), []
        eventually(lambda: commits)
        for lines in senders:
            others.append(pool.submit(writer.store, table_of(lines)))
            eventually(lambda: len(writer._waiting) == len(others) or first.done())
    return [each.exception() or each.result() for each in others], len(commits) - 1


def test_waiting_senders_share_a_commit_and_each_learns_of_its_own_refusals(database, monkeypatch):
    senders = [["a,k=1 v=1 1", "b v=2 1"], ["c,k=3 v=3 1", "a,k=1 v=4 1"], ["d v=5 1", "b v=6 2"]]
    outcomes, commits = store_as_a_group(database, monkeypatch, senders)
    assert ([list(refused) for refused in outcomes], commits) == ([[], [], ["d.v"]], 1)
    with database.read() as connection:
        expected = {("a.v,k=1", 1): 4, ("b.v", 1): 2, ("b.v", 2): 6, ("c.v,k=3", 1): 3}
        assert stored(connection) == expected | {("first.v", 0): 0}
        assert catalogue.named(connection, "c.v,k=3").tags == {"k": "3"}


def test_one_senders_failure_is_not_anothers(database, monkeypatch):
    with database.write() as connection:
        # The store now fails any write that leaves a second series with two readings.
        connection.exec_driver_sql("CREATE UNIQUE INDEX once ON series (points) WHERE points = 2")
        writing.write_accepted(connection, table_of(["z v=1 1", "z v=1 2"]), 9)
    outcomes, _ = store_as_a_group(database, monkeypatch, [["a v=1 1", "a v=2 2"], ["b v=3 1"]])
    assert isinstance(outcomes[0], sa.exc.IntegrityError)
    assert outcomes[1] == {}
    with database.read() as connection:
        assert {name for name, _ in stored(connection)} == {"first.v", "z.v", "b.v"}

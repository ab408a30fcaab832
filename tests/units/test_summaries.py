"""A summary equals the readings that it stands for, whatever was written or erased before."""

import re
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa

from forerun.base.database import Database
from forerun.base.migrations import migrate
from forerun.formats.batch import Batch
from forerun.series import bulk, catalogue, points, rollups, summaries, writing
from forerun.series.tables import blocks


@pytest.fixture
def connection(store, monkeypatch):
    for name, readings in {"LONG": 60, "BLOCK": 3, "GROWTH": 16}.items():
        monkeypatch.setattr(rollups, name, readings)
    migrate(store.settings())
    with closing(Database(store.settings().store_url())) as database, database.write() as opened:
        yield opened


def write(connection, name, times, values):
    batch = Batch(series=name, times=np.array(times), values=np.array(values, float), clock=True)
    writing.write(connection, [batch], 100)
    return catalogue.named(connection, name)


def covered(connection, found):
    return connection.scalar(
        sa.select(sa.func.sum(blocks.c["count"])).filter_by(series_id=found.id)
    )


def assert_sums_up(parts, readings, most):
    assert len(parts) <= most
    times, at = sorted(readings), 0
    for part in parts:
        own = times[at : (at := at + part.readings)]
        values = [readings[time] for time in own]
        assert part == (own[0], own[-1], len(own), min(values), max(values))
    assert at == len(times)
    assert len(parts) == len(times) or len(times) > most


def test_summaries_stay_exact_through_appends_rewrites_and_erasures(connection):
    steps_with_blocks = 0
    for seed in range(8):
        rng, name, held = np.random.default_rng(seed), f"s{seed}", {}
        found = write(connection, name, [0], [np.nan])
        for _ in range(80):
            newest, kind = max(held, default=0), rng.random()
            start = newest + 1 if kind < 0.55 else int(rng.integers(-50, newest + 51))
            if kind > 0.85:
                end = start + int(rng.choice([0, 10, 300, 10**6]))
                start = int(rng.choice([start, min((t for t in held if t > start), default=start)]))
                points.erase(connection, found, start, end)
                held = {time: value for time, value in held.items() if not start <= time <= end}
            else:
                times = start + np.cumsum(rng.choice([1, 1, 1, 2, 40], rng.integers(1, 40))) - 1
                values = np.where(rng.random(len(times)) < 0.1, np.nan, rng.normal(size=len(times)))
                write(connection, name, times, values)
                held |= dict(zip(times.tolist(), values.tolist(), strict=True))
                held = {time: value for time, value in held.items() if not np.isnan(value)}
            found = catalogue.named(connection, name)
            steps_with_blocks += bool(covered(connection, found))
            low, high = sorted(rng.integers(-60, newest + 200, 2).tolist())
            most = int(rng.choice([1, 4, 30]))
            assert_sums_up(summaries.summarise(connection, found, None, None, most), held, most)
            inside = {time: value for time, value in held.items() if low <= time <= high}
            assert_sums_up(summaries.summarise(connection, found, low, high, most), inside, most)
    assert steps_with_blocks > 300


def test_blocks_keep_up_with_a_stream_and_mend_after_a_rewrite(connection):
    for time in range(300):
        found = write(connection, "s", [time], [time])
    assert covered(connection, found) >= 300 - 16
    write(connection, "s", [100], [-1])
    assert covered(connection, found) >= 300 - 16
    # Behind the catalogue's back, to show that a wide view reads the blocks alone.
    connection.exec_driver_sql("DELETE FROM points WHERE time BETWEEN 50 AND 200")
    assert summaries.summarise(connection, found, None, None, 1) == [(0, 299, 300, -1, 299)]


def test_a_stray_time_at_either_end_of_the_calendar_leaves_the_blocks_small(connection):
    times = [-(2**63) + 1, *range(500), 2**63 - 2]
    found = write(connection, "s", times, np.arange(502))
    assert connection.scalar(sa.select(sa.func.max(blocks.c["count"]))) <= 6
    parts = summaries.summarise(connection, found, None, None, 9)
    assert [part.readings for part in parts] == [1, 500, 1]


def test_the_newest_readings_are_found_by_the_index_before_any_statistics(connection):
    found, times = write(connection, "s", [0], [0]), np.arange(300_000)
    bulk.put_points(connection, np.full_like(times, found.id), times, np.zeros(len(times)))
    explain = "EXPLAIN QUERY PLAN" if connection.dialect.name == "sqlite" else "EXPLAIN"
    plan = connection.exec_driver_sql(
        f"{explain} SELECT time, value FROM points WHERE series_id = {found.id} "
        "AND time BETWEEN 0 AND 300000 ORDER BY time DESC LIMIT 100"
    )
    assert not re.search("Sort|B-TREE", str(plan.all()))

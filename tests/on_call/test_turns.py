"""A tick in parts: watches take turns, workers share one, and nothing takes effect twice."""

from contextlib import suppress

import pytest

from disks import RULE, stage_disk, usage
from forerun.base import jobs
from forerun.watching import watches
from forerun.watching.evaluation import parts
from forerun.watching.evaluation.ticks import Ticker


@pytest.fixture
def large(stage, monkeypatch):
    """A watch of three parts, each of whose series is over its limit."""
    monkeypatch.setattr(parts, "PART_SIZE", 2)
    for host in range(6):
        stage_disk(stage, [95], host=str(host))
    return stage.watch(model=None, **RULE)


def next_watch(stage, now):
    with stage.database.read() as connection:
        return parts.next_watch(connection, "stage", now)


def test_a_new_watch_goes_before_the_rest_of_a_large_one(stage, large):
    stage.ticker.take_turn(stage.row(large), stage.now + 1)
    shown = stage.shown(large)
    assert (shown.series_count, shown.checked_count) == (6, 2)
    assert "It has checked 2 of its 6 series so far." in shown.warnings
    small, order = (
        stage.watch(model=None, **RULE | {"series": stage_disk(stage, usage(5), "x")}),
        [],
    )
    while row := next_watch(stage, now := stage.now + 2 + len(order)):
        stage.ticker.take_turn(row, now)
        order.append(row.id)
    assert order == [small, large, large]
    assert (stage.shown(large).ticks, stage.shown(large).checked_count) == (1, 6)


def test_a_live_workers_part_is_left_to_it_and_a_dead_ones_is_taken_over_once(stage, large):
    stage.ticker.take_turn(stage.row(large), stage.now)
    with stage.database.write() as connection:
        jobs.heartbeat(connection, "other", [], 600)
        held = parts.claim(connection, watches.get(connection, large), "other")
    stage.ticker.take_turn(stage.row(large), stage.now)
    assert (next_watch(stage, stage.now), stage.row(large).ticks, len(stage.alerts())) == (
        None,
        0,
        4,
    )
    with stage.database.write() as connection:
        jobs.retire(connection, "other")
    stage.ticker.take_turn(next_watch(stage, stage.now), stage.now)
    # The other was only slow, and now comes back with its part.
    with suppress(parts.StaleWatchError):
        Ticker(stage.database, 10, "other")._evaluate(held, stage.now)
    assert (stage.row(large).ticks, len(stage.alerts())) == (1, 6)


def test_a_change_ends_a_tick_and_the_next_begins_afresh(stage, large):
    stage.ticker.take_turn(stage.row(large), stage.now)
    under_way = stage.row(large)
    stage.change(large, paused=True)
    stage.ticker.take_turn(under_way, stage.now)
    assert [alert.resolution for alert in stage.alerts()] == ["paused"] * 2
    stage.change(large, paused=False)
    stage.tick_all(large)
    assert sum(alert.status == "firing" for alert in stage.alerts()) == 6


def test_a_check_on_request_keeps_the_schedule(stage, large):
    stage.tick_all(large)
    due = stage.row(large).due
    assert next_watch(stage, stage.now) is None
    with stage.database.write() as connection:
        watches.ask_for_a_tick(connection, large)
    while row := next_watch(stage, stage.now + 1):
        stage.ticker.take_turn(row, stage.now + 1)
    assert (stage.row(large).ticks, stage.row(large).due) == (2, due)

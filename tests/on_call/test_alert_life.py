"""When an alert is pending, silenced and sent, and why it ends."""

import json

import pytest
import sqlalchemy as sa

from disks import RULE, stage_disk, usage
from forerun.base.times import HOUR, format_moment
from forerun.events import events
from forerun.events.schemas import EventRequest
from forerun.series import catalogue, points
from forerun.watching import tables, watches
from forerun.watching.alerts import silences
from forerun.watching.evaluation import members
from forerun.watching.evaluation.batch import SeriesBatch

HOOK = {"webhook": "http://127.0.0.1:1/"}


def watching(stage, **fields):
    stage.tick_all(watch := stage.watch(model=None, **RULE | HOOK | fields))
    return watch


def hour_passes(stage, watch, value, **tags):
    stage.count += 1
    stage_disk(stage, [value], **tags)
    stage.tick_all(watch)


def states(stage):
    return [(alert.status, alert.resolution) for alert in stage.alerts() if alert.kind == "limit"]


def sent(stage):
    with stage.database.read() as connection:
        bodies = connection.scalars(sa.select(tables.deliveries.c.body).order_by("id"))
        return [json.loads(body)["type"].removeprefix("alert.") for body in bodies]


def silence(stage, series, hours):
    request = EventRequest(series=series, kind="silence", end=f"{hours}h")
    with stage.database.write() as connection:
        return events.create(connection, request, stage.now).id


def apply_silences(stage):
    with stage.database.read() as connection:
        present = silences.Silences(connection, stage.now)
    silences.update_alerts(stage.database, present, stage.now)


def test_an_alert_is_pending_until_the_readings_have_moved_on_for_long_enough(stage):
    stage_disk(stage, usage(85, 0.3))
    watch = watching(stage, limits=[{"above": 90, "for": "2h"}])
    stage.tick_at(watch, stage.now + 3 * HOUR)
    hour_passes(stage, watch, 85.3)
    assert (states(stage), sent(stage)) == ([("pending", None)], [])
    hour_passes(stage, watch, 85.6)
    assert (states(stage), sent(stage)) == ([("firing", None)], ["firing"])
    assert stage.alerts()[0].started == format_moment(stage.now)


def test_a_pending_alert_whose_rule_stops_holding_leaves_no_trace(stage):
    stage_disk(stage, [95])
    watch = watching(stage, limits=[{"above": 90, "for": "2h"}])
    assert states(stage) == [("pending", None)]
    hour_passes(stage, watch, 50)
    assert (states(stage), sent(stage)) == ([], [])


def test_a_silenced_alert_is_sent_once_if_it_outlasts_the_silence(stage):
    stage_disk(stage, [95], host="a")
    event = silence(stage, {"tags": {"host": "a"}}, hours=1)
    watching(stage)
    apply_silences(stage)
    assert (stage.alerts()[0].silenced_by, sent(stage)) == (event, [])
    stage.count += 1
    for _ in range(2):
        apply_silences(stage)
    assert (stage.alerts()[0].silenced_by, sent(stage)) == (None, ["firing"])


def test_an_alert_that_begins_and_ends_in_a_silence_is_never_sent(stage):
    silence(stage, stage_disk(stage, [95]), hours=10)
    watch = watching(stage)
    for _ in range(2):
        hour_passes(stage, watch, 50)
    stage.count += 10
    apply_silences(stage)
    assert (states(stage), sent(stage)) == ([("resolved", "recovered")], [])


def test_the_end_of_an_alert_that_was_sent_is_sent_in_a_silence_too(stage):
    name = stage_disk(stage, [95])
    watch = watching(stage)
    silence(stage, name, hours=10)
    apply_silences(stage)
    for _ in range(2):
        hour_passes(stage, watch, 50)
    assert sent(stage) == ["firing", "resolved"]


@pytest.mark.parametrize(
    ("change", "resolution"),
    [
        ({"paused": True}, "paused"),
        ({"limits": [{"above": 99}]}, "changed"),
        ({"alerts": ["silent"]}, "changed"),
        ({"series": "other"}, "changed"),
        ({"horizon": 2}, "changed"),
    ],
)
def test_an_alert_that_a_change_ends_is_no_recovery(stage, change, resolution):
    stage_disk(stage, usage(85, 0.15))
    stage_disk(stage, usage(5), "other")
    stage.change(watch := watching(stage), **change)
    for _ in range(0 if "paused" in change else 2):
        stage.tick_all(watch)
    assert (states(stage), sent(stage)) == ([("resolved", resolution)], ["firing", "resolved"])


def test_an_alert_that_outlives_a_change_can_still_recover(stage):
    stage_disk(stage, [95])
    stage.change(watch := watching(stage), horizon=2)
    stage.tick_all(watch)
    for _ in range(2):
        hour_passes(stage, watch, 50)
    assert states(stage) == [("resolved", "recovered")]


def test_new_labels_make_a_new_alert_and_the_watch_outranks_a_tag(stage):
    stage_disk(stage, [95], host="a", team="db")
    stage.change(watch := watching(stage), labels={"team": "storage"})
    stage.tick_all(watch)
    assert states(stage) == [("resolved", "changed"), ("firing", None)]
    assert [alert.labels["team"] for alert in stage.alerts()] == ["db", "storage"]


@pytest.mark.parametrize("what", ["watch", "series"])
def test_deleting_ends_an_alert_at_once(stage, what):
    name = stage_disk(stage, usage(95))
    watch = watching(stage)
    with stage.database.write() as connection:
        if what == "watch":
            watches.delete(connection, watch, stage.now)
        else:
            catalogue.delete(connection, catalogue.named(connection, name).id)
            members.forget_deleted(connection, name, stage.now)
    assert (states(stage), sent(stage)) == ([("resolved", "deleted")], ["firing", "resolved"])


def test_a_receiver_that_a_watch_gains_is_told_of_what_fires_already(stage):
    stage_disk(stage, [95])
    watch = watching(stage, notify=["chat"])
    for _ in range(2):
        stage.change(watch, notify=["chat", "pager"], webhook="http://127.0.0.1:2/")
    with stage.database.read() as connection:
        urls = connection.scalars(sa.select(tables.deliveries.c.url).order_by("id")).all()
    assert urls == ["channel:chat", HOOK["webhook"], "channel:pager", "http://127.0.0.1:2/"]


@pytest.mark.parametrize(
    ("batch", "expected"), [([95, 50, 95, 50], []), ([95, 95, 95, 50], ["firing"])]
)
def test_readings_that_cross_and_come_back_count_only_if_they_lasted(stage, batch, expected):
    stage_disk(stage, [50])
    watch = watching(stage, limits=[{"above": 90, "for": "2h"}])
    for _ in range(2):
        stage.count += len(batch)
        stage_disk(stage, batch)
        stage.tick_all(watch)
    assert sent(stage) == expected


@pytest.mark.parametrize("kept", [0, 5])
def test_deleting_the_readings_behind_an_alert_is_no_recovery(stage, kept):
    name = stage_disk(stage, usage(85, 0.3), hours_ago=10)
    watch = watching(stage)
    with stage.database.write() as connection:
        found = catalogue.named(connection, name, lock=True)
        points.retract(connection, found, None, found.last - kept * HOUR)
    for _ in range(2):
        stage.tick_all(watch)
    ends = {alert.kind: alert.resolution for alert in stage.alerts()}
    assert ends == {"limit": "changed", "silent": None if kept else "changed"}


def test_a_series_that_is_deleted_while_it_is_forecast_gets_no_alert(stage, monkeypatch):
    name, evaluate = stage_disk(stage, usage(95)), SeriesBatch.evaluate

    def then_delete(*given):
        outcomes = evaluate(*given)
        with stage.database.write() as connection:
            catalogue.delete(connection, catalogue.named(connection, name).id)
            members.forget_deleted(connection, name, stage.now)
        return outcomes

    monkeypatch.setattr(SeriesBatch, "evaluate", then_delete)
    assert (stage.watched(watching(stage))[name].latest, stage.alerts()) == (None, [])

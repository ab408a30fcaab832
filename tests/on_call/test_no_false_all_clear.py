"""Each way in which a watch could say that all is well when it is not."""

import subprocess

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from disks import RULE, send_disk, stage_disk, usage
from forerun.base.times import HOUR, SECOND
from forerun.formats.batch import Batch
from harness import eventually
from peers import program

SHARE = [{"above": {"series": "total", "times": 0.9}}]


def limit_alerts(stage):
    return [(a.series, a.status, a.reading) for a in stage.alerts() if a.kind == "limit"]


@pytest.mark.parametrize("horizon", [48, "60d"])
def test_a_crossing_that_arrives_behind_newer_readings_alerts_once(stage, horizon):
    stage_disk(stage, [*usage(50, count=800), None, 50, 50])
    stage.tick_all(watch := stage.watch(model=None, **RULE | {"horizon": horizon}))
    stage_disk(stage, [95], hours_ago=2)
    stage.tick_all(watch)
    assert limit_alerts(stage) == [("used", "firing", 95)]
    for late in (50.1, 50.2, 50.3):
        stage_disk(stage, [late], hours_ago=5)
        stage.tick_all(watch)
    assert limit_alerts(stage) == [("used", "resolved", 95)]


def test_a_late_crossing_is_found_further_back_than_a_forecast_reads(stage):
    values = usage(50, count=9_000)
    values[100] = 99
    stage.send_other("used", values, 5 * SECOND)
    stage.tick_all(watch := stage.watch(model=None, **RULE | {"horizon": 10, "alerts": ["limit"]}))
    for value, hours_ago in ((50, -1 / 720), (51, 1), (95, 8)):
        stage.write(
            Batch(
                "used",
                np.array([stage.now - 1_000 - round(hours_ago * HOUR)]),
                np.array([value], float),
                True,
            )
        )
        stage.tick_all(watch)
        assert limit_alerts(stage) == [("used", "firing", 95)] * (value == 95)


def test_a_sensor_that_dies_before_it_can_be_forecast_is_silent(stage):
    stage_disk(stage, [50, 50], hours_ago=3)
    stage.tick_all(stage.watch(model=None, **RULE, silent_after="2h"))
    assert [alert.kind for alert in stage.alerts()] == ["silent"]


def test_old_history_that_is_sent_later_raises_nothing(stage):
    stage_disk(stage, usage(50, count=100))
    stage.tick_all(watch := stage.watch(model=None, **RULE))
    stage_disk(stage, [95], hours_ago=101)
    stage.tick_all(watch)
    assert limit_alerts(stage) == []


def test_any_number_of_readings_from_the_future_hide_no_real_one(stage):
    stage_disk(stage, usage(50))
    stage.tick_all(watch := stage.watch(model=None, **RULE))
    stage_disk(stage, usage(50, count=500), hours_ago=-9_000)
    stage.count += 1
    stage_disk(stage, [95])
    stage.tick_all(watch)
    assert limit_alerts(stage) == [("used", "firing", 95)]


def test_a_series_that_waits_for_history_is_checked_against_its_limit(stage):
    stage_disk(stage, [80, 95])
    stage.tick_all(watch := stage.watch(model=None, **RULE))
    assert stage.watched(watch)["used"].status == "waiting"
    assert limit_alerts(stage) == [("used", "firing", 95)]


@pytest.mark.parametrize("history", [1, 60])
def test_a_share_is_of_the_partner_with_the_same_tags_and_a_missing_one_is_listed(stage, history):
    for host, total in (("small", 100), ("large", 1_000), ("alone", None)):
        stage_disk(stage, usage(95, count=history), host=host)
        if total:
            stage_disk(stage, [total], "total", host=host)
    stage.tick_all(watch := stage.watch(model=None, **RULE | {"limits": SHARE}))
    stage.tick_all(watch)
    found = [(alert.kind, alert.labels["host"], alert.above) for alert in stage.alerts()]
    assert sorted(found) == [("failing", "alone", None), ("limit", "small", 90)]
    assert (
        "no series of that name has the same tags" in stage.watched(watch)["used,host=alone"].error
    )
    assert stage.shown(watch).error.startswith("1 of 3 series fail")


def test_a_limit_follows_its_partner_with_no_new_reading_of_its_own(stage):
    stage_disk(stage, usage(95))
    stage_disk(stage, [1_000], "total", hours_ago=1)
    stage.tick_all(watch := stage.watch(model=None, **RULE | {"limits": SHARE}))
    stage_disk(stage, [100], "total")
    stage.tick_all(watch)
    assert [(alert.kind, alert.above) for alert in stage.alerts()] == [("limit", 90)]


def test_the_odds_of_an_old_limit_are_not_shown_for_a_new_one(stage):
    stage_disk(stage, usage(50))
    stage.tick_all(watch := stage.watch(model=None, **RULE))
    stage.change(watch, limits=[{"above": 40}])
    shown = stage.shown(watch)
    assert (shown.latest, shown.series_count, shown.checked_count) == (None, 1, 0)


def gauges(service, stem):
    families = text_string_to_metric_families(service.http.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return [sample for sample in samples if sample.labels.get("series", "").startswith(stem)]


def overview_once_checked(service, name, **fields):
    body = RULE | {"series": {"prefix": name}, "every": "1h"} | fields
    service.call("PUT", f"/v1/watches/{name}", body)
    eventually(lambda: service.call("GET", f"/v1/watches/{name}")["ticks"])
    return service.call("GET", "/v1/overview", search=name)


def test_time_left_counts_from_now_and_runs_out(service, name):
    send_disk(service, name, usage(84, 0.3), host="live")
    send_disk(service, name, usage(81, 0.3), hours_ago=20, host="silent")
    send_disk(service, name, usage(84, 0.3), hours_ago=30, host="late")
    send_disk(service, name, usage(50), hours_ago=100, host="lost")
    send_disk(service, name, usage(95), host="full")
    items = {i["details"]["tags"]["host"]: i for i in overview_once_checked(service, name)["items"]}
    assert list(items) == ["full", "late", "silent", "live", "lost"]
    hours = {"full": 0, "late": 0, "silent": 10.5, "live": 20.5}
    assert {h: items[h]["seconds_left"] / 3_600 for h in hours} == pytest.approx(hours, abs=2)
    for flag, host in (("crossed", "full"), ("overdue", "late"), ("expired", "lost")):
        assert [own for own, item in items.items() if item[flag]] == [host]
    assert "lost" not in {s.labels["host"] for s in gauges(service, name) if "limit" in s.name}
    medians = [s for s in gauges(service, name) if s.labels.get("level") == "0.5"]
    assert {s.labels["host"]: s.value / 3_600 for s in medians} == pytest.approx(hours, abs=2)
    service.call("DELETE", f"/v1/watches/{name}")


def test_a_deleted_series_or_a_paused_watch_leaves_no_current_figure(service, name):
    gone, kept = (send_disk(service, name, usage(84, 0.3), host=host) for host in "ab")
    overview_once_checked(service, name)
    service.call("DELETE", f"/v1/series/{service.series(gone)['id']}")

    def with_figures():
        items = service.call("GET", "/v1/overview", search=name)["items"]
        shown = ("latest", "chart", "seconds_left", "alerts")
        listed = service.call("GET", f"/v1/watches/{name}/series")["items"]
        return (
            {item["series"] for item in items if any(item[field] for field in shown)}
            | {item["series"] for item in listed if item["latest"] and item["latest"]["current"]}
            | {sample.labels["series"] for sample in gauges(service, name)}
        )

    assert with_figures() == {kept}
    service.call("PATCH", f"/v1/watches/{name}", {"paused": True})
    assert with_figures() == set()


def test_the_metrics_pass_prometheus_own_linter_whatever_the_tags(service, name):
    odd = {"le": "1", "quantile": "x", "level": "2", "mount.point": 'C:\\"', "__name__": "n"}
    send_disk(service, name, usage(84, 0.3), **odd)
    overview_once_checked(service, name, limits=[{"above": 90}, {"above": 90, "probability": 0.9}])
    labels = gauges(service, name)[0].labels
    assert (labels["exported_le"], labels["mount_point"]) == ("1", odd["mount.point"])
    text = service.http.get("/metrics").text
    service.call("DELETE", f"/v1/watches/{name}")
    command = [program("promtool"), "check", "metrics"]
    done = subprocess.run(command, input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr

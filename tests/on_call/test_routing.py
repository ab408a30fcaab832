"""Alerts as Alertmanager, pagers, chats and webhooks get them."""

import json
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import pytest
from apprise.plugins import opsgenie, pagerduty, splunk

from disks import RULE, send_disk, stage_disk
from forerun.base.times import MINUTE, SECOND
from forerun.watching.alerts.sending import channels, claims
from forerun.watching.alerts.sending.messages import message_of
from forerun.watching.alerts.sending.pagers import key_of
from harness import Service, eventually, forerun
from peers import Alertmanager, Prometheus, node_exporter
from receivers import receiver

RULES = Path(__file__).parents[2] / "docs" / "rules"


def test_alertmanager_groups_and_silences_by_tags_and_labels(sqlite, tmp_path):
    with receiver(then=200) as (port, calls):
        manager = Alertmanager(tmp_path, port, ["site", "severity"])
        with manager.run(), Service(sqlite, alertmanager_url=manager.url) as service:
            for site, host in ("na", "nb", "sc", "sd"):
                send_disk(service, "used", [95], site=site, host=host)
            now = datetime.now(UTC)
            silence = {
                "matchers": [{"name": "host", "value": "d", "isRegex": False}],
                "startsAt": now.isoformat(),
                "endsAt": (now + timedelta(hours=1)).isoformat(),
                "createdBy": "test",
                "comment": "maintenance",
            }
            httpx.post(
                f"{manager.url}/api/v2/silences", json=silence, trust_env=False
            ).raise_for_status()
            service.call("PUT", "/v1/watches/disks", RULE | {"labels": {"severity": "page"}})

            def groups():
                sent = [json.loads(body) for *_, body in calls]
                return {
                    tuple(each["groupLabels"].values()): sorted(
                        a["labels"]["host"] for a in each["alerts"]
                    )
                    for each in sent
                }

            eventually(lambda: groups() == {("page", "n"): ["a", "b"], ("page", "s"): ["c"]})
            before = {
                alert["fingerprint"]: alert["annotations"]["alert"] for alert in manager.firing()
            }
            for paused in (True, False):
                service.call("PATCH", "/v1/watches/disks", {"paused": paused})

            def renewed():
                now = {
                    alert["fingerprint"]: alert["annotations"]["alert"]
                    for alert in manager.firing()
                }
                return now.keys() == before.keys() and set(now.values()).isdisjoint(before.values())

            # The next episodes have new ids, and are the same alerts to Alertmanager.
            eventually(renewed)


def test_the_node_exporter_rules_lead_from_a_real_prometheus_to_a_message(sqlite, tmp_path):
    """Only the threshold and the wait differ from the shipped file, since no disk here is full."""
    text = (RULES / "node_exporter.yml").read_text().replace("times: 0.05", "times: 1.5")
    text = text.replace("for: 15min", "for: 2s\n    every: 1s\n    notify: chat")
    (rules := tmp_path / "rules.yml").write_text(text)
    with (
        receiver(then=200) as (port, calls),
        node_exporter(tmp_path) as exporter,
        Service(sqlite, channels=json.dumps({"chat": f"json://127.0.0.1:{port}/"})) as service,
    ):
        url = str(service.http.base_url).rstrip("/")
        job = {"job_name": "node", "static_configs": [{"targets": [f"127.0.0.1:{exporter}"]}]}
        write = {"url": f"{url}/api/v1/write", "queue_config": {"batch_send_deadline": "1s"}}
        config = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
        with Prometheus(tmp_path).run(config | {"remote_write": [write]}):
            eventually(lambda: service.call("GET", "/v1/series", search="MemTotal")["items"])
            done = forerun(sqlite, "apply", str(rules), "--url", url)
            assert done.returncode == 0, done.stdout + done.stderr

            def said():
                return " ".join(json.loads(body)["message"] for *_, body in calls)

            eventually(lambda: "node_filesystem_avail_bytes" in said() and "MemAvailable" in said())
        alerts = service.call("GET", "/v1/alerts", kind="limit", status="firing")["items"]
        disks = [alert["labels"] for alert in alerts if "mountpoint" in alert["labels"]]
        assert {(own["job"], own["severity"]) for own in disks} == {("node", "critical")}
        assert service.call("GET", "/v1/watches/node-disk-full-in-two-weeks")["error"] is None


def fired_and_ended(stage):
    stage_disk(stage, [95])
    stage.tick_all(watch := stage.watch(model=None, **RULE))
    [fired] = stage.alerts()
    stage.change(watch, paused=True)
    return fired, stage.alerts()[0]


def send_both(stage, url):
    fired, ended = fired_and_ended(stage)
    assert channels.is_pager(url)
    for alert in (fired, ended):
        assert channels.send(url, message_of(alert, None, stage.now), key_of(alert), 60) is None
    return key_of(fired)


@pytest.mark.parametrize("store", ["sqlite"], indirect=True)
class TestAPagerClosesTheIncidentThatItOpened:
    def test_pagerduty(self, stage, monkeypatch):
        with receiver(then=202) as (port, calls):
            monkeypatch.setitem(pagerduty.PAGERDUTY_API_LOOKUP, "us", f"http://127.0.0.1:{port}/")
            key = send_both(stage, "pagerduty://routing@token")
        sent = [
            (own["event_action"], own["dedup_key"]) for own in (json.loads(c[2]) for c in calls)
        ]
        assert sent == [("trigger", key), ("resolve", key)]

    def test_opsgenie(self, stage, monkeypatch):
        with receiver(then=202) as (port, calls):
            monkeypatch.setitem(
                opsgenie.OPSGENIE_API_LOOKUP, "us", f"http://127.0.0.1:{port}/alerts"
            )
            key = send_both(stage, "opsgenie://token")
        assert [path for path, *_ in calls] == [
            "/alerts",
            f"/alerts/{key}/close?identifierType=alias",
        ]
        assert (json.loads(calls[0][2])["alias"], calls[1][1]["Authorization"]) == (
            key,
            "GenieKey token",
        )

    def test_splunk_on_call(self, stage, monkeypatch):
        with receiver(then=200) as (port, calls):
            monkeypatch.setattr(splunk.NotifySplunk, "notify_url", f"http://127.0.0.1:{port}/")
            key = send_both(stage, "splunk://routing@token")
        sent = [
            (own["message_type"], own["entity_id"]) for own in (json.loads(c[2]) for c in calls)
        ]
        assert sent == [("CRITICAL", key), ("RECOVERY", key)]


def test_alerts_that_start_together_are_one_message_to_a_chat_and_one_each_to_a_pager(stage):
    for host in range(60):
        stage_disk(stage, [95], host=str(host))
    watch = stage.watch(model=None, **RULE, notify=["chat", "pager"])

    def messages(now):
        claimed = claims.claim(stage.database, [], ["channel:pager"], now)
        return {(rows[0].url, len(rows)) for rows in claimed}

    stage.ticker.take_turn(stage.row(watch), stage.now)
    assert messages(stage.now + 5 * SECOND) == {("channel:pager", 1)}
    stage.tick_all(watch)
    assert messages(stage.now + 5 * SECOND) == {("channel:pager", 1), ("channel:chat", 60)}


def test_a_pause_that_a_webhook_asks_for_holds_all_its_deliveries(stage):
    for host in range(6):
        stage_disk(stage, [95], host=str(host))
    stage.tick_all(stage.watch(model=None, **RULE, webhook="http://127.0.0.1:1/"))
    first = claims.claim(stage.database, [], [], stage.now)[0]
    claims.record(stage.database, first, claims.Outcome("429", pause=120), stage.now)
    assert claims.claim(stage.database, [], [], stage.now + MINUTE) == []
    assert claims.claim(stage.database, [], [], stage.now + 2 * MINUTE)


def test_a_webhook_is_left_alone_after_429_and_for_good_after_410(service, name):
    series, path = send_disk(service, name, [95]), f"/v1/watches/{name}"
    with receiver((429, "3"), 410) as (port, calls):
        hook, began = f"http://127.0.0.1:{port}/", time.monotonic()
        watch = service.call("PUT", path, RULE | {"series": series, "webhook": hook})
        eventually(lambda: "410" in " ".join(service.call("GET", path)["warnings"]))
        assert time.monotonic() - began >= 3
        service.call("PATCH", path, {"paused": True})

        def delivery():
            return service.call("GET", "/v1/alerts", watch=watch["id"])["items"][0]["delivery"]

        eventually(lambda: delivery()["status"] == "failed")
        assert len(calls) == 2
        service.call("PATCH", path, {"paused": False, "webhook": hook})
        eventually(lambda: delivery()["status"] == "delivered")
        service.call("DELETE", path)

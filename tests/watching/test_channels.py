"""Alerts that reach people: Apprise's channels, and Alertmanager."""

import json

import pytest
from markdown_it import MarkdownIt

from forerun.base.times import parse_bound
from forerun.watching.alerts.schemas import Alert
from forerun.watching.alerts.sending import channels
from forerun.watching.alerts.sending.messages import message_of
from harness import Service, assert_problem, eventually, forerun, free_port, new_store
from peers import Alertmanager
from receivers import mail_server, receiver
from signals import wave

CONSOLE = "https://forerun.example/plant"
ODD_NAME = "<b>*tank*</b> [1](http://x.example) @all `_a_`"
NOW = parse_bound("2026-03-01T12:00:00Z", True, "now")
FILLING = Alert(
    id=1,
    watch=3,
    model="m",
    series="disk_used,host=a",
    kind="limit",
    status="firing",
    message="A reading above 90 is 80% likely.",
    started="2026-03-01T12:00:00Z",
    updated="2026-03-01T12:00:00Z",
    resolved=None,
    origin="2026-03-01T12:00:00Z",
    above=90,
    time_to_limit={"0.1": "PT20H", "0.5": "P3DT2H", "0.9": None},
)


@pytest.fixture
def sqlite(tmp_path):
    with new_store("sqlite", tmp_path) as store:
        yield store


def start_watching(service, name, **fields):
    service.send(name, wave(205), times=None)
    service.train("m", series=name)
    body = {"model": "m", "every": "1s", "limits": [{"above": 24}], "horizon": 24, **fields}
    return service.call("POST", "/v1/watches", body)


def test_a_message_names_the_series_the_limit_the_odds_and_the_time_left():
    message = message_of(FILLING, CONSOLE, NOW)
    assert message.title == "disk_used,host=a: expected above 90"
    assert message.lines == [
        "Series: disk_used,host=a",
        "A reading above 90 is 80% likely.",
        "Time left: about 3 days, and possibly only 20 hours.",
    ]
    assert (message.link, message_of(FILLING, None, NOW).link) == (f"{CONSOLE}/#/watches/3", None)


@pytest.mark.parametrize(
    ("change", "last_line"),
    [
        ({"time_to_limit": {"0.1": 1, "0.5": None}}, "Time left: possibly only 1 reading."),
        ({"time_to_limit": {"0.1": "PT90M", "0.5": "PT90M"}}, "Time left: about 90 minutes."),
        ({"time_to_limit": {"0.1": "P2M", "0.5": "P2M"}}, "Time left: about 60 days."),
        ({"origin": "2026-02-27T12:00:00Z"}, "Time left: about 26 hours, and possibly none."),
        (
            {"origin": "2026-02-26T00:00:00Z"},
            "Time left: none. The crossing is overdue by 10 hours.",
        ),
        ({"time_to_limit": None}, FILLING.message),
        ({"crossed": True}, FILLING.message),
        ({"resolved": "2026-03-02T00:00:00Z"}, f"It last said: {FILLING.message}"),
    ],
)
def test_the_time_left_is_told_only_as_far_as_it_is_known(change, last_line):
    assert message_of(FILLING.model_copy(update=change), None, NOW).lines[-1] == last_line


@pytest.mark.parametrize(
    "url",
    [
        "mmost://{host}/token",
        "rocket://a/b@{host}/?mode=webhook",
        "mmost://{host}/t?format=markdown",
    ],
)
def test_an_odd_name_stays_text_in_a_chat_that_renders_markdown(url):
    message = message_of(FILLING.model_copy(update={"series": ODD_NAME}), CONSOLE, NOW)
    with receiver(then=200) as (port, calls):
        assert channels.send(url.format(host=f"127.0.0.1:{port}"), message, "key", 60) is None
    text = json.loads(calls[0][2])["text"]
    parts = [part for block in MarkdownIt().parse(text) for part in block.children or []]
    assert not {"em_open", "html_inline"} & {part.type for part in parts}
    assert {part.attrs["href"] for part in parts if part.type == "link_open"} <= {message.link}
    assert message.link in text
    assert "@all" not in text
    assert ODD_NAME in "".join(part.content for part in parts).replace("\N{ZERO WIDTH SPACE}", "")


def test_each_channel_gets_its_messages_in_order_and_its_url_never_shows(store):
    with mail_server() as (mail_port, mails), receiver(500, 503, then=200) as (port, calls):
        urls = {
            "mail": f"mailto://127.0.0.1:{mail_port}?from=forerun@example.org&to=ops@example.org",
            "chat": f"json://127.0.0.1:{port}/s3cret",
            "down": f"json://user:s3cret@127.0.0.1:{free_port()}/s3cret",
        }
        settings = {"channels": json.dumps(urls), "public_url": f"{CONSOLE}/", "log_level": "debug"}
        with Service(store, **settings) as service:
            listed = service.call("GET", "/v1/channels")["items"]
            assert listed == [{"name": name} for name in sorted(urls)]
            watch = start_watching(service, ODD_NAME, notify=list(urls))
            path = f"/v1/watches/{watch['id']}"
            assert_problem(service.http.patch(path, json={"notify": "opps"}), 422, "chat, down")
            eventually(lambda: calls)
            service.call("DELETE", path)

            def states():
                [alert] = service.call("GET", "/v1/alerts")["items"]
                return alert["channels"]

            eventually(lambda: len(mails) == 2 and states()["chat"]["status"] == "delivered")
            assert states()["down"]["status"] == "pending"
            log = service.log.read_text()
            assert "The channel answered 503." in log
            assert "s3cret" not in log + json.dumps([watch, states()])
        sent = [json.loads(body) for *_, body in calls]
        assert [each["type"] for each in sent] == [*["warning"] * 3, "info"]
        assert [mail["Subject"].startswith("Ended") for mail in mails] == [False, True]
        page = mails[0].get_body(["html"]).get_content()
        assert "&lt;b&gt;*tank*&lt;/b&gt;" in page
        for words in (
            "above 24",
            "likely",
            "Time left",
            f'href="{CONSOLE}/#/watches/{watch["id"]}"',
        ):
            assert words in page
    assert "s3cret" not in str(store.execute("SELECT * FROM deliveries"))


@pytest.mark.parametrize(
    ("setting", "value", "words"),
    [
        ("channels", "slack://s3cret", "use JSON"),
        ("channels", '{"ops": "nothing://s3cret"}', "URL of 'ops'"),
        ("channels", '{"slack://s3cret": "ops"}', "a name has"),
        ("alertmanager_url", "user:s3cret@alertmanager:9093", "http://alertmanager:9093"),
        ("public_url", "https://user:s3cret@forerun.example", "people open"),
    ],
)
def test_a_bad_setting_stops_the_start_without_showing_its_value(sqlite, setting, value, words):
    result = forerun(sqlite, "migrate", **{setting: value})
    assert (result.returncode, words in result.stderr) == (1, True), result.stderr
    assert "s3cret" not in result.stdout + result.stderr


def test_alertmanager_gets_an_alert_that_fired_while_it_was_down_and_then_its_end(sqlite, tmp_path):
    manager = Alertmanager(tmp_path)
    with Service(sqlite, alertmanager_url=manager.url, public_url=CONSOLE) as service:
        watch = start_watching(service, ODD_NAME)
        eventually(lambda: "Alerts wait for the Alertmanager" in service.log.read_text())
        with manager.run():
            [alert] = eventually(manager.firing)
            wanted = {"alertname": "ForerunLimit", "series": ODD_NAME, "above": "24", "model": "m"}
            assert wanted.items() <= alert["labels"].items()
            assert float(alert["annotations"]["probability"]) >= 0.5
            assert alert["annotations"]["time_left"].startswith("Time left: about")
            assert alert["generatorURL"] == f"{CONSOLE}/#/watches/{watch['id']}"
            service.call("DELETE", f"/v1/watches/{watch['id']}")
            eventually(lambda: not manager.firing())

import json
import subprocess

import pytest
import sqlalchemy as sa
import trustme
from paho.mqtt import publish

from harness import Service, eventually, new_store
from peers import Mosquitto, program
from signals import stamps

T = stamps(3)
START = 1767225600


@pytest.fixture
def broker(tmp_path):
    return Mosquitto(tmp_path)


@pytest.fixture
def sqlite(tmp_path):
    with new_store("sqlite", tmp_path) as store:
        yield store


def subscriber(store, broker, scheme="mqtt", **settings):
    settings = {"mqtt_topics": "plant/#", **settings}
    return Service(store, "--no-worker", mqtt_url=f"{scheme}://127.0.0.1:{broker.port}", **settings)


def subscribed(service):
    eventually(lambda: service.call("GET", "/readyz")["mqtt"])


def send(broker, *messages, retain=False, **options):
    at_least_once = [(topic, payload, 1, retain) for topic, payload in messages]
    publish.multiple(at_least_once, "127.0.0.1", broker.port, **options)


def timed(numbers):
    return [("plant/timed", json.dumps({"time": START + n, "value": n})) for n in numbers]


def count(service, name):
    return (service.series(name) or {"points": 0})["points"]


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_each_kind_of_payload_is_stored_and_bad_ones_do_not_block(sqlite, broker, version):
    with broker.run():
        send(broker, ("plant/old", "5"), *timed([0]), retain=True)
        with subscriber(sqlite, broker, mqtt_version=version) as service:
            subscribed(service)
            send(
                broker,
                *[("plant/bad", b"\xff{")] * 250,
                ("plant/oil", "71.5"),
                ("plant/pump", json.dumps({"ts": T[1], "flow": {"in": 2}})),
                ("plant/lines", f"tank,bay=1 level=3i {START}"),
            )
            eventually(lambda: count(service, "tank.level,bay=1"))
            names = [item["name"] for item in service.call("GET", "/v1/series")["items"]]
            assert sorted(names) == [
                "plant/oil",
                "plant/pump.flow.in",
                "plant/timed",
                "tank.level,bay=1",
            ]
            assert list(service.stored("plant/oil").values()) == [71.5]
            assert service.stored("plant/pump.flow.in") == {T[1]: 2}
            assert service.stored("tank.level,bay=1") == {T[0]: 3}
            assert service.log.read_text().count("'plant/bad'") == 1


@pytest.mark.slow
def test_killing_the_service_mid_stream_loses_and_repeats_nothing(store, broker):
    total = 6_000
    pairs = zip(timed(range(total)), [("plant/bare", str(n)) for n in range(total)], strict=True)
    with broker.run():
        with subscriber(store, broker) as service:
            subscribed(service)
        send(broker, *[message for pair in pairs for message in pair])
        for _ in range(2):
            before = store.execute("SELECT count(*) FROM points")
            with subscriber(store, broker) as service:
                eventually(lambda seen=before: store.execute("SELECT count(*) FROM points") > seen)
                service.process.kill()
        assert store.execute("SELECT count(*) FROM points")[0][0] < 2 * total
        with subscriber(store, broker) as service:
            send(broker, ("plant/end", "1"))
            eventually(lambda: count(service, "plant/end"))
            for name in ("plant/timed", "plant/bare"):
                assert list(service.stored(name).values()) == list(range(total))


@pytest.mark.slow
def test_a_message_that_was_not_committed_is_not_acknowledged(sqlite, broker):
    with broker.run():
        with subscriber(sqlite, broker) as service:
            subscribed(service)
            engine = sa.create_engine(sqlite.settings().store_url(), poolclass=sa.NullPool)
            with engine.begin() as connection:
                connection.exec_driver_sql("ALTER TABLE points RENAME TO away")
            send(broker, *timed(range(5)))
            eventually(lambda: "wait to be stored" in service.log.read_text())
            service.process.kill()
        sqlite.execute("ALTER TABLE away RENAME TO points")
        with subscriber(sqlite, broker) as service:
            eventually(lambda: count(service, "plant/timed") == 5)


def test_the_service_waits_for_its_broker_and_comes_back_to_it(sqlite, broker):
    with subscriber(sqlite, broker) as service:
        eventually(lambda: "cannot be reached: [Errno" in service.log.read_text())
        for turn in range(2):
            eventually(lambda: service.call("GET", "/readyz")["mqtt"] is False)
            with broker.run():
                if not turn:
                    subscribed(service)
                send(broker, *timed([turn]))
                eventually(lambda turn=turn: count(service, "plant/timed") == turn + 1)


def test_a_topic_that_is_taken_out_of_the_settings_stops_coming(sqlite, broker):
    with broker.run():
        with subscriber(sqlite, broker, mqtt_topics="plant/#, lab/+") as service:
            subscribed(service)
        with subscriber(sqlite, broker) as service:
            subscribed(service)
            send(broker, ("lab/a", "1"), ("plant/a", "1"))
            eventually(lambda: count(service, "plant/a"))
            assert service.series("lab/a") is None


def test_tls_and_a_password_are_used_and_checked(sqlite, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for who in ("127.0.0.1", "client"):
        authority.issue_cert(who).private_key_and_cert_chain_pem.write_to_path(tmp_path / who)
    subprocess.run(
        [program("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "me", "s3cret"], check=True
    )
    lines = ["cafile ca.pem", "certfile 127.0.0.1", "keyfile 127.0.0.1", "password_file users"]
    broker = Mosquitto(tmp_path, *lines, "require_certificate true")
    right = {"mqtt_ca_file": "ca.pem", "mqtt_cert_file": "client", "mqtt_username": "me"}
    right["mqtt_password"] = "s3cret"
    with broker.run():
        for wrong, words in [
            ("mqtt_ca_file", "CERTIFICATE_VERIFY"),
            ("mqtt_password", "authorized"),
        ]:
            with subscriber(sqlite, broker, "mqtts", **{**right, wrong: ""}) as service:
                eventually(lambda words=words: words in service.log.read_text())
        with subscriber(sqlite, broker, "mqtts", **right) as service:
            subscribed(service)
            tls = {"ca_certs": str(tmp_path / "ca.pem"), "certfile": str(tmp_path / "client")}
            send(broker, *timed([0]), auth={"username": "me", "password": "s3cret"}, tls=tls)
            assert eventually(lambda: service.stored("plant/timed")) == {T[0]: 0}
            assert "s3cret" not in service.log.read_text()

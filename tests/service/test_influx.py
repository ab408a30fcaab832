import gzip
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import influxdb
import influxdb_client
import influxdb_client_3
import pytest
import sqlalchemy as sa
from influxdb_client.client.write_api import SYNCHRONOUS

from harness import Service, assert_problem, new_store
from signals import stamps

T = stamps(3)
START = 1767225600
ROUTES = ["/write", "/api/v2/write", "/api/v3/write_lp"]
KEY = "open:se same+"


def ns(hour):
    return (START + 3600 * hour) * 10**9


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    settings = {"admin_key": KEY, "max_body_bytes": 100_000, "log_level": "debug"}
    with (
        new_store("sqlite", tmp_path_factory.mktemp("guarded")) as store,
        Service(store, "--no-worker", **settings) as service,
    ):
        service.http.headers["Authorization"] = f"Bearer {KEY}"
        service.url = f"http://127.0.0.1:{service.port}"
        yield service


@pytest.mark.parametrize("route", ROUTES)
def test_each_field_is_a_series_with_its_tags_and_a_resend_changes_nothing(service, name, route):
    body = (
        f'{name},site=Ås,bay=2 flow=1.5,on=true,note="a, b" {ns(0)}\n'
        f"{name},bay=2,site=Ås flow=7i,on=F {ns(1)}\n"
    )
    seen = []
    for _ in range(2):
        reply = service.http.post(route, params={"db": "any"}, content=body)
        assert (reply.status_code, reply.content) == (204, b"")
        seen.append(service.series(f"{name}.flow,bay=2,site=Ås"))
    assert seen[0] == seen[1]
    assert (seen[0]["tags"], seen[0]["points"]) == ({"bay": "2", "site": "Ås"}, 2)
    assert service.stored(f"{name}.flow,bay=2,site=Ås") == {T[0]: 1.5, T[1]: 7}
    assert service.stored(f"{name}.on,bay=2,site=Ås") == {T[0]: 1, T[1]: 0}
    assert service.series(f"{name}.note,bay=2,site=Ås") is None


@pytest.mark.parametrize(
    ("route", "precision", "stamp"),
    [
        ("/write", "h", START // 3600),
        ("/write", "u", START * 10**6),
        ("/api/v2/write", "ms", START * 10**3),
        ("/api/v3/write_lp", "second", START),
        ("/api/v3/write_lp", "", START * 10**3),
    ],
)
def test_timestamps_are_read_in_their_precision(service, name, route, precision, stamp):
    service.http.post(route, params={"precision": precision}, content=f"{name} v=1 {stamp}")
    assert service.stored(f"{name}.v") == {T[0]: 1}


@pytest.mark.parametrize("route", ROUTES)
def test_a_mixed_batch_keeps_its_good_lines_and_names_the_bad(service, name, route):
    service.send(f"{name}.count", [1], times=None)
    lines = [f"v=1 {ns(0)}", f"v=NaN {ns(1)}", f"count=2 {ns(1)}", f"v=3 {ns(2)}"]
    reply = service.http.post(route, content="\n".join(f"{name} {line}" for line in lines))
    assert (reply.status_code, reply.headers["content-type"]) == (400, "application/json")
    assert "partial write" in reply.json()["error"]
    assert "partial write" in reply.headers["x-influxdb-error"]
    first, second = reply.json()["data"]
    assert (first["line_number"], first["original_line"]) == (2, f"{name} {lines[1]}")
    assert (second["line_number"], "no clock" in second["error_message"]) == (3, True)
    assert service.stored(f"{name}.v") == {T[0]: 1, T[2]: 3}


@pytest.mark.parametrize("bad", ["v=", "count=1"])
def test_without_partial_writes_one_bad_line_stores_nothing(service, name, bad):
    service.send(f"{name}.count", [1], times=None)
    body = f"{name} v=1\n{name} {bad}"
    reply = service.http.post("/api/v3/write_lp?accept_partial=false", content=body)
    assert (reply.status_code, reply.json()["data"]["line_number"]) == (400, 2)
    assert service.series(f"{name}.v") is None


def test_writers_that_share_new_series_lose_nothing(service, name):
    def send(turn):
        order = range(20)[:: 1 if turn % 2 else -1]
        body = "\n".join(f"{name},n={n} v={turn} {ns(turn // 2)}" for n in order)
        while (status := service.http.post("/write", content=body).status_code) == 503:
            pass
        return status

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(send, range(40))) == {204}
    for series in (f"{name}.v,n={n}" for n in range(20)):
        assert len(service.stored(series)) == service.series(series)["points"] == 20


def test_a_locked_store_is_a_503_and_the_resend_is_stored(store):
    body = f"m v=1 {ns(0)}"
    with Service(store, "--no-worker") as service:
        engine = sa.create_engine(store.settings().store_url(), poolclass=sa.NullPool)
        with engine.begin() as holder, ThreadPoolExecutor(12) as pool:
            holder.exec_driver_sql("LOCK TABLE points" if store.url else "BEGIN IMMEDIATE")
            replies = list(pool.map(lambda r: service.http.post(r, content=body), ROUTES * 4))
        assert {(r.status_code, r.headers["retry-after"]) for r in replies} == {(503, "2")}
        assert service.series("m.v") is None
        assert service.http.post("/write", content=body).status_code == 204
        assert service.stored("m.v") == {T[0]: 1}


def test_at_the_limit_of_series_the_known_ones_are_still_stored(store):
    with Service(store, "--no-worker", max_series=2) as service:
        service.http.post("/write", content=f"m a=1,b=1 {ns(0)}")
        reply = service.http.post("/write", content=f"m c=2 {ns(1)}\nm a=2 {ns(1)}")
        assert (reply.status_code, "FORERUN_MAX_SERIES" in reply.json()["error"]) == (400, True)
        assert service.stored("m.a") == {T[0]: 1, T[1]: 2}
        assert_problem(service.http.post("/v1/points", json={"series": "d", "values": [1]}), 422)
        service.call("DELETE", f"/v1/series/{service.series('m.b')['id']}")
        assert service.http.post("/write", content="m c=2").status_code == 204


def test_telegrafs_requests_are_answered_as_it_expects(guarded, name):
    created = guarded.http.post("/query", data={"q": 'CREATE DATABASE "telegraf"'})
    assert created.json() == {"results": [{"statement_id": 0}]}
    members = (gzip.compress(f"{name} v={hour} {ns(hour)}\n".encode()) for hour in (0, 1))
    reply = guarded.http.post(
        "/write?db=telegraf", content=members, headers={"Content-Encoding": "gzip"}, auth=("u", KEY)
    )
    assert reply.status_code == 204
    assert guarded.stored(f"{name}.v") == {T[0]: 0, T[1]: 1}


@pytest.mark.parametrize(
    ("path", "body", "encoding", "status", "words"),
    [
        ("/write", gzip.compress(b"\n" * 100_001), "gzip", 413, "expands"),
        ("/write", b"\n" * 100_001, "", 413, "MAX_BODY_BYTES"),
        ("/write", gzip.compress(b"m v=1")[:-4], "gzip", 400, "gzip"),
        ("/api/v2/write", b"m v=1", "br", 415, "gzip"),
        ("/api/v2/write?precision=weeks", b"m v=1", "", 400, "precision"),
        ("/api/v3/write_lp?accept_partial=7", b"m v=1", "", 400, "accept_partial"),
        ("/write", b"\xff\x00 v=1", "", 400, "line 1"),
        ("/query?q=SELECT+1", b"", "", 400, "/v1/points"),
    ],
    ids=range(8),
)
def test_a_refusal_has_the_shape_of_influxdbs(guarded, path, body, encoding, status, words):
    reply = guarded.http.post(path, content=body, headers={"Content-Encoding": encoding})
    assert reply.status_code == status
    assert words in reply.json()["error"] == reply.json()["message"]


def test_a_key_in_the_query_works_and_stays_out_of_the_log(guarded):
    def write(**options):
        return guarded.http.post("/write", content="m v=1", **options).status_code

    assert write(params={"u": "me", "p": KEY}, headers={"Authorization": ""}) == 204
    assert write(headers={"Authorization": f"Token me:{KEY}"}) == 204
    assert write(params={"p": "wrong"}, headers={"Authorization": "Basic ?"}) == 401
    assert "/write" in guarded.log.read_text()
    assert "same" not in guarded.log.read_text()


def test_the_official_client_of_influxdb_1(guarded, name):
    client = influxdb.InfluxDBClient("127.0.0.1", guarded.port, "me", KEY, "plant", gzip=True)
    assert client.ping()
    client.create_database("plant")
    fields = {"v": 2, "note": 'two\nlines, "quoted"'}
    point = {"measurement": name, "tags": {"dir": "C:\\a b\\"}, "time": T[1], "fields": fields}
    assert client.write_points([point], time_precision="s")
    assert guarded.series(f"{name}.v,dir=C:\\\\a b\\\\")["tags"] == point["tags"]
    with pytest.raises(influxdb.exceptions.InfluxDBClientError, match="line 1"):
        client.write_points(["m v=x"], protocol="line")
    client.close()


def test_the_official_client_of_influxdb_2(guarded, name):
    def point(hour):
        return influxdb_client.Point(name).field("v", hour).field("s", "a\nb").time(T[hour])

    with influxdb_client.InfluxDBClient(guarded.url, KEY, org="o", enable_gzip=True) as client:
        assert client.ping()
        client.write_api(SYNCHRONOUS).write("b", record=point(0))
        with client.write_api() as batching:
            batching.write("b", record=[point(1), point(2)])
        with pytest.raises(influxdb_client.rest.ApiException) as refused:
            client.write_api(SYNCHRONOUS).write("b", record="m v=1\nm v")
    assert "line 2" in refused.value.message
    assert guarded.stored(f"{name}.v") == {T[0]: 0, T[1]: 1, T[2]: 2}


@pytest.mark.parametrize("use_v2_api", [True, False])
def test_the_official_client_of_influxdb_3(guarded, name, use_v2_api):
    point = influxdb_client_3.Point(name).field("v", 0.5).time(datetime(2026, 1, 1, tzinfo=UTC))
    with influxdb_client_3.InfluxDBClient3(guarded.url, database="d", token=KEY) as client:
        client.write(point, use_v2_api=use_v2_api)
        with pytest.raises(influxdb_client_3.InfluxDBError, match="line 2"):
            client.write("m v=1\nm v", use_v2_api=use_v2_api)
    assert guarded.stored(f"{name}.v") == {T[0]: 0.5}

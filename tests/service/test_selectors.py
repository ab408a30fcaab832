"""Selectors, and the index of tags behind them."""

import json
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa
from alembic import command

from forerun.base.database import Database
from forerun.base.errors import NotFoundError
from forerun.base.migrations import alembic_config, migrate, upgrade
from forerun.formats.batch import Batch
from forerun.operating.backups import back_up, restore
from forerun.series import catalogue, writing
from forerun.series.selection.selectors import Selector, select
from harness import assert_problem

# The longest text that a selector can hold, in characters of four bytes that do not compress.
LONGEST = "".join(map(chr, np.random.default_rng(0).integers(0x20000, 0x2A000, 500)))
MOST = {str(n): "" for n in range(100)}
TAGS = {
    "pump.2": {"site": "north", "line": "1"},
    "pump.1": {"site": "north", "line": "2", 'a", "b': "Süd %"},
    "Pump.3": {"site": "North", "area": "north", LONGEST: LONGEST},
    "p*[1]?_%/": {"note": LONGEST * 9, "nul\0": "1", "line": "1"},
    "plain": {},
    "full": MOST,
}
SELECTED = [
    ({"tags": {"site": "north"}}, {"pump.1", "pump.2"}),
    ({"tags": {"site": "north", "line": "1"}}, {"pump.2"}),
    ({"tags": {"site": "north", "area": "north"}}, set()),
    ({"tags": {'a", "b': "Süd %"}}, {"pump.1"}),
    ({"tags": {LONGEST: LONGEST}}, {"Pump.3"}),
    ({"tags": {"line": "1"}, "prefix": "p*"}, {"p*[1]?_%/"}),
    ({"tags": MOST}, {"full"}),
    ({"search": "PUMP 3"}, {"Pump.3"}),
    ({"prefix": "pump"}, {"pump.1", "pump.2"}),
    ({"prefix": "p*[1]?_%/"}, {"p*[1]?_%/"}),
    *(({"prefix": wild}, set()) for wild in ("p?", "p_", "p%", "[p]", "*", "p\\")),
]


@pytest.fixture
def database(store):
    store.settings().data_dir.mkdir(exist_ok=True)
    with closing(Database(store.settings().store_url())) as opened:
        yield opened


def write(database, tagged):
    batches = [Batch(name, None, np.ones(1), False, tags=tags) for name, tags in tagged.items()]
    with database.write() as connection:
        writing.write(connection, batches, 10_000)


def selected(database, **fields):
    with database.read() as connection:
        try:
            return select(connection, Selector(**fields))
        except NotFoundError:
            return []


def assert_all_selected(database):
    for fields, names in SELECTED:
        assert set(selected(database, **fields)) == names, fields


def test_written_tags_are_selected_exactly_and_outlive_a_backup(database, store):
    migrate(store.settings())
    write(database, TAGS)
    assert_all_selected(database)
    back_up(store.settings(), store.folder / "backup.db")
    write(database, {"pump.later": {"site": "north"}})
    restore(store.settings(), store.folder / "backup.db", replace=True)
    assert_all_selected(database)


def test_the_tags_of_an_older_store_are_indexed(database):
    config = alembic_config()
    many = {f"fan.{n}": {"of": "fans"} for n in range(2_001)}
    insert = "INSERT INTO series (name, clock, tags, points) VALUES (:name, true, :tags, 0)"
    with database.write() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "0012")
        rows = [{"name": name, "tags": json.dumps(tags)} for name, tags in (many | TAGS).items()]
        connection.execute(sa.text(insert), rows)
    upgrade(database)
    assert_all_selected(database)
    assert selected(database, tags={"of": "fans"}) == list(many)
    with database.read() as connection:
        assert {name: catalogue.named(connection, name).tags for name in TAGS} == TAGS


def test_the_index_follows_a_change_and_a_deletion_but_not_a_later_write(database, store):
    upgrade(database)
    write(database, {"b": {"site": "north", "line": "1"}})
    write(database, {"a": {"site": "north"}, "b": {"site": "east"}})
    assert selected(database, tags={"site": "north"}) == ["b", "a"]
    with database.write() as connection:
        catalogue.change(connection, 1, {"tags": {"site": "south"}})
        catalogue.change(connection, 1, {"unit": "V"})
        catalogue.delete(connection, 2)
    assert store.execute("SELECT * FROM tags") == [(1, "site", "south")]


@pytest.mark.parametrize(
    "fields",
    [{"tags": {"id": "7"}}, {"tags": {"site": "north", "id": "7"}}, {"prefix": "pump.1234"}],
)
def test_a_selector_does_not_read_every_series(database, store, fields):
    upgrade(database)
    write(database, {f"pump.{n}": {"id": str(n), "site": "north"} for n in range(2_000)})
    if not database.is_sqlite:
        store.execute("ANALYZE")
    sent = []
    sa.event.listen(database.engine, "before_cursor_execute", lambda *call: sent.append(call[2:4]))
    assert len(selected(database, **fields)) == 1
    statement, values = sent[-1]
    with database.read() as connection:
        explain = "EXPLAIN QUERY PLAN" if database.is_sqlite else "EXPLAIN"
        plan = str(connection.exec_driver_sql(f"{explain} {statement}", values).all())
    # Only the rarest tag is looked up by its value. The others are tested on what that finds.
    assert plan.count("ix_tags_value") == ("tags" in fields)
    assert "INDEX" in plan.upper()
    assert not any(whole in plan for whole in ("SCAN", "Seq Scan")), plan


@pytest.fixture
def disks(service, name):
    """Gives the suffixes of the names of the series that a `match` finds, by either route."""
    for suffix, tags in {
        ".used,1": {"env": "prod", "mount": "/data"},
        ".used,2": {"env": "prod", "mount": "/boot/efi"},
        ".used,3": {"env": "test", "mount": "/data", "k8s.pod": "a\nb"},
        ".used": {},
        ".used_percent,1": {"env": "prod", "mount": "/data"},
    }.items():
        body = {"series": name + suffix, "values": [1, 2] * 10, "tags": tags}
        service.call("POST", "/v1/points", body)

    def find(match):
        match, listed, query = match.replace("@", name), [], {}
        while True:
            page = service.call("GET", "/v1/series", match=match, limit=2, **query)
            listed += [item["name"] for item in page["items"]]
            if not (query := {"cursor": page["next"]})["cursor"]:
                break
        body = {"series": {"match": match}, "horizon": 1, "step": 100}
        reply = service.http.post("/v1/forecasts/batch", json=body)
        assert [each["series"] for each in reply.json().get("errors", [])] == listed
        return [each.removeprefix(name) for each in listed]

    return find


def test_a_match_selects_as_prometheus_does(disks):
    assert disks("@.used") == [".used,1", ".used,2", ".used,3", ".used"]
    assert disks('@.used{env="prod",mount!~"/boot.*"}') == [".used,1"]
    assert disks('@.used{env!="prod"}') == [".used,3", ".used"]
    assert disks('@.used{env=""}') == [".used"]
    assert disks('@.used{mount=~"/boot|data"}') == []
    assert disks('{"@.used", "k8s.pod"=~"a.b"}') == [".used,3"]
    assert disks('{__name__=~"@.used.+", env="prod"}') == [".used_percent,1"]
    assert disks('@.used{env="prod", env="test"}') == []


@pytest.mark.parametrize(
    ("match", "words"),
    [
        ("disk{env=prod}", "a selector such as"),
        ('disk{env="a" or env="b"}', "no `or`"),
        ('disk{env="a"}[5m]', "only a selector"),
        ('disk{env="a"} offset 1h', "only a selector"),
        ('disk{env=~"(a)\\\\1"}', "regex"),
        ('disk{env="\\x00"}', "NUL"),
        ('{env=~".*"}', "at least one"),
    ],
)
def test_a_bad_match_is_refused_with_the_reason(service, match, words):
    assert_problem(service.http.get("/v1/series", params={"match": match}), 422, "`match`", words)


def test_a_pattern_that_would_make_a_backtracking_engine_hang_is_answered(service, name):
    service.call("POST", "/v1/points", {"series": name, "values": [1], "tags": {"k": "a" * 400}})
    assert service.call("GET", "/v1/series", match=name + '{k=~"(a+)+b"}')["items"] == []


def test_tags_that_come_with_points_are_added_to_those_of_the_series(service, name):
    for tags in ({"site": "north", "line": "1"}, {}, {"line": "2"}):
        service.call("POST", "/v1/points", {"series": name, "values": [1], "tags": tags})
    assert service.series(name)["tags"] == {"site": "north", "line": "2"}
    assert service.call("GET", "/v1/series", search=name, tag="line=1")["items"] == []
    assert len(service.call("GET", "/v1/series", search=name, tag="line=2")["items"]) == 1

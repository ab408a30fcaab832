"""Watches by name: PUT, idempotent POST, and `forerun apply`."""

from pathlib import Path

import pytest

from disks import RULE, send_disk, usage
from harness import assert_problem, eventually, forerun

RULES = Path(__file__).parents[2] / "docs" / "rules"
HOOK = "http://127.0.0.1:1/"


@pytest.fixture
def body(service, name):
    send_disk(service, name, usage(95), host="a")
    send_disk(service, f"{name}.total", [100], host="a")
    limits = [{"above": {"series": f"{name}.total", "times": 0.9}, "for": "1h"}]
    yield {"series": {"match": f'{{"{name}"}}'}, "horizon": "2d", "limits": limits, "webhook": HOOK}
    service.http.delete(f"/v1/watches/{name}")


def checked(service, name, ticks=1):
    path = f"/v1/watches/{name}"
    return eventually(lambda: (shown := service.call("GET", path))["ticks"] >= ticks and shown)


def test_the_same_body_or_the_reply_sent_back_changes_nothing(service, name, body):
    path = f"/v1/watches/{name}"
    made = service.http.put(path, json=body)
    assert (made.status_code, made.json()["series_count"]) == (201, 1)
    assert made.json()["webhook"]["secret"]
    shown = checked(service, name)
    for same in (body, shown, body | {"horizon": "PT48H"}):
        again = service.http.put(path, json=same)
        assert (again.status_code, again.json()) == (200, shown)
    assert "secret" not in service.call("PATCH", path, shown)["webhook"]


def test_a_put_replaces_the_whole_watch_and_a_dry_run_nothing(service, name, body):
    path = f"/v1/watches/{name}"
    assert service.call("PUT", path, body, dry_run=True)["series_count"] == 1
    assert_problem(service.http.get(path), 404, name)
    made = service.call("PUT", path, body | {"labels": {"team": "a"}})
    assert service.call("PUT", path, body, dry_run=True)["labels"] == {}
    assert service.call("GET", f"/v1/watches/{made['id']}")["labels"] == {"team": "a"}
    assert service.call("PUT", path, body)["labels"] == {}


def test_a_watch_can_change_from_its_own_models_to_a_trained_one_and_back(service, name, body):
    path, series = f"/v1/watches/{name}", f"{name},host=a"
    own = service.call("PUT", path, body)["model"]
    checked(service, name)
    service.train(name, series=series)
    service.call("PUT", path, {"model": name})
    assert checked(service, name, 2)["latest"]["version"] == 1
    assert service.http.get(f"/v1/models/{own}").status_code == 404
    assert service.call("PUT", path, body)["owns_model"]
    assert checked(service, name, 3)["latest"]["version"] == 0


def test_a_rule_may_come_before_its_series(service, name):
    made = service.call("PUT", f"/v1/watches/{name}", RULE | {"series": {"prefix": name}})
    assert (made["series_count"], "No series matches" in made["warnings"][0]) == (0, True)
    assert checked(service, name)["status"] == "failing"
    send_disk(service, name, usage(95))
    assert service.http.post(f"/v1/watches/{name}/check").status_code == 202
    assert checked(service, name, 2)["status"] == "ok"
    [alert] = service.call("GET", "/v1/alerts", watch=made["id"], kind="limit")["items"]
    first, second = (service.call("POST", f"/v1/alerts/{alert['id']}/acknowledge") for _ in "ab")
    assert (first["status"], second["acknowledged"]) == ("firing", first["acknowledged"] or "")
    service.call("PATCH", f"/v1/watches/{name}", {"paused": True})
    assert_problem(service.http.post(f"/v1/watches/{name}/check"), 409, "paused")


def test_a_post_with_a_key_makes_one_watch(service, name, body):
    named, key = body | {"name": name}, {"Idempotency-Key": name}
    first, second = (service.http.post("/v1/watches", json=named, headers=key) for _ in "ab")
    assert [first.json()[f] for f in ("id", "webhook")] == [
        second.json()[f] for f in ("id", "webhook")
    ]
    assert_problem(service.http.post("/v1/watches", json=body, headers=key), 409, "different")
    assert_problem(service.http.post("/v1/watches", json=named), 409, "PUT")


@pytest.mark.parametrize(
    ("path", "change", "words"),
    [
        ("123", {}, "all digits"),
        ("a", {"name": "b"}, "rename"),
        ("a", {"labels": {"series": "x"}}, "itself"),
        ("a", {"labels": {"a-b": "x"}}, "letters"),
        ("a", {"alerts": ["limits"]}, "anomaly"),
        ("a", {"limits": [{"above": {"times": 2}}]}, "series"),
        ("a", {"limits": [{"above": 1, "for": "soon"}]}, "duration"),
    ],
)
def test_a_bad_rule_is_refused_with_its_cause(service, path, change, words):
    assert_problem(service.http.put(f"/v1/watches/{path}", json=RULE | change), 422, words)


def apply(service, store, file, *flags):
    return forerun(store, "apply", str(file), "--url", str(service.http.base_url), *flags)


def test_apply_shows_makes_and_prunes_only_its_own_watches(service, sqlite, tmp_path, name):
    send_disk(service, name, usage(50))
    one, other = tmp_path / "one.yml", tmp_path / "other.yml"

    def write(file, **limits):
        rule = "  - {{name: {0}-{1}, series: {0}, horizon: 1d, limits: [{2}], labels: {{on: no}}}}"
        lines = [rule.format(name, *pair) for pair in limits.items()]
        file.write_text("\n".join(["watches:", *lines]))

    def run(file, *flags):
        return apply(service, sqlite, file, *flags).stdout.replace(f"{name}-", "").splitlines()

    def limit_of(own):
        reply = service.http.get(f"/v1/watches/{name}-{own}")
        return reply.json()["limits"][0]["above"] if reply.is_success else None

    write(one, a="above: 1e2", b="above: 90")
    write(other, c="above: 90")
    assert run(one, "--dry-run") == [f"{own}: would be created, 1 series" for own in "ab"]
    assert limit_of("a") is None
    assert run(one) + run(other) == [f"{own}: created, 1 series" for own in "abc"]
    assert service.call("GET", f"/v1/watches/{name}-a")["labels"] == {"on": "no"}
    write(one, a="above: 80", b="abve: 90")
    assert "abve" in run(one)[0]
    assert limit_of("a") == 100
    write(one, a="above: 80")
    assert [line.split(":")[0] for line in run(one)] == ["a", "  limits", "b"]
    assert run(one, "--prune", "--dry-run") == ["a: unchanged, 1 series", "b: would be deleted"]
    assert run(one, "--prune")[-1] == "b: deleted"
    assert list(map(limit_of, "abc")) == [80, None, 90]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "It needs `watches`"),
        ("groups: []", "Prometheus's own rules"),
        ("watches:\n  - name: a\n    every: 1h\n    every: 2h", "line 4"),
        ("watches: [{name: a}, {name: a}]", "two watches named"),
        ("watches: [{name: a/b}]", "watch 1 has the name"),
        ("watches: [{series: a}]", "has no `name`"),
        ("watches: []\nwatchs: []", "'watchs'"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(sqlite, tmp_path, text, words):
    (file := tmp_path / "rules.yml").write_text(text)
    done = forerun(sqlite, "apply", str(file), "--url", HOOK)
    assert (done.returncode, words in done.stderr) == (1, True), done.stderr


def test_the_telegraf_rules_find_its_disks_and_memory(service, sqlite, name):
    disk = f"disk,device=sda,host={name},path=/"
    lines = [
        f"{disk},fstype=ext4,mode=rw free=30i,total=1000i",
        f"{disk}snap,fstype=squashfs,mode=ro free=0i,total=1000i",
        f"mem,host={name} available=10i,total=1000i",
    ]
    service.http.post("/write", content="\n".join(lines)).raise_for_status()
    assert apply(service, sqlite, RULES / "telegraf.yml").returncode == 0

    def pending():
        found = service.call("GET", "/v1/alerts", status="pending")["items"]
        return {a["watch_name"]: a["below"] for a in found if a["labels"].get("host") == name}

    eventually(lambda: len(pending()) == 3)
    assert sorted(pending().values()) == [50, 50, 100]
    for watch in pending():
        service.call("DELETE", f"/v1/watches/{watch}")

"""Migrating at once, backing up, moving and pruning a store."""

import os
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import pytest

from forerun.base.errors import ForerunError
from forerun.base.migrations import migrate
from forerun.base.settings import Settings
from forerun.operating.backups import restore
from harness import Process, Service, eventually, forerun, new_store
from signals import stamps, wave


def test_several_starts_at_once_migrate_safely(store):
    with ExitStack() as stack:
        starts = [stack.enter_context(Process(store, "migrate")) for _ in range(4)]
        assert [start.process.wait(120) for start in starts] == [0] * 4


def test_a_backup_is_restored_from_a_pipe(store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("old")
    backup = folder / "today.db"
    with new_store("sqlite", folder) as old, Service(old, "--no-worker") as service:
        service.send("s", [1.5, 2.5])
        assert forerun(old, "backup", backup).returncode == 0
    cut_short = forerun(store, "restore", "-", text=backup.read_bytes()[:5_000])
    assert cut_short.returncode != 0
    assert "standard input" in cut_short.stderr
    assert forerun(store, "restore", "-", text=backup.read_bytes()).returncode == 0
    with Service(store, "--no-worker") as service:
        assert list(service.stored("s").values()) == [1.5, 2.5]


def test_a_backup_of_another_user_is_not_called_damaged(tmp_path):
    backup = tmp_path / "today.db"
    backup.touch(mode=0)
    # Root may read anything, so the test gives up that right for the call.
    own = os.geteuid()
    os.seteuid(own or 10001)
    try:
        with pytest.raises(ForerunError, match=r"may not read .* pipe it to `forerun restore -`"):
            restore(Settings(data_dir=tmp_path / "new"), backup, replace=False)
    finally:
        os.seteuid(own)


def everything(service):
    paths = ["/v1/series", "/v1/models", "/v1/runs", "/v1/points?series=s", "/v1/points?series=n"]
    return [service.call("GET", path) for path in paths] + [service.forecast("s")["quantiles"]]


@pytest.mark.slow
def test_a_live_sqlite_store_is_backed_up_moved_and_backed_up_again(store, tmp_path_factory):
    first, second = (store.folder / name for name in ("first.db", "second.db"))
    with new_store("sqlite", tmp_path_factory.mktemp("old")) as old, Service(old) as service:
        key = forerun(old, "keys", "create", "me", "--scope", "admin").stdout.strip()
        service.http.headers["Authorization"] = f"Bearer {key}"
        service.send("s", wave(200))
        service.send("n", [0.1 + 0.2, None, 5e-324, None], times=None)
        service.train("s", strategy="ekf_dmlp")
        expected = everything(service)
        assert forerun(old, "backup", first).returncode == 0
        assert "exists" in forerun(old, "backup", first).stderr
    assert forerun(store, "restore", first).returncode == 0
    with Service(store) as service:
        service.http.headers["Authorization"] = f"Bearer {key}"
        assert everything(service) == expected
        service.send("n", [7], times=None)
        service.send("new", [1])
        assert service.stored("n")[4] == 7
        expected, run = everything(service), service.start_endless("s", time_budget=4)
        assert forerun(store, "backup", second).returncode == 0
        assert service.run(run, wait=140)["version"] == 2
        service.send("later", [1])
        assert "--replace" in forerun(store, "restore", second).stderr
        assert service.series("later")
        assert forerun(store, "restore", second, "--replace").returncode == 0
        assert service.call("GET", "/v1/series") == expected[0]
        # The run was under way in the backup, and is carried out again.
        assert service.run(run, wait=140)["version"] == 2


@pytest.mark.parametrize(
    ("length", "words"), [(10, "not a whole"), (20_000, "not a whole"), (None, "newer release")]
)
def test_a_bad_or_newer_backup_is_refused_and_nothing_is_touched(tmp_path, length, words):
    with new_store("sqlite", tmp_path) as store:
        migrate(store.settings())
        store.execute("UPDATE alembic_version SET version_num = '9999'")
    live, backup = tmp_path / "data/forerun.db", tmp_path / "backup.db"
    before = live.read_bytes()
    backup.write_bytes(before[:length])
    with pytest.raises(ForerunError, match=words):
        restore(Settings(data_dir=tmp_path / "other"), backup, replace=False)
    with pytest.raises(ForerunError, match="newer release"):
        migrate(store.settings())
    assert (live.read_bytes(), backup.read_bytes()) == (before, before[:length])
    assert not (tmp_path / "other").exists()


def test_retention_deletes_only_what_is_set_and_never_the_live_version(store):
    times = stamps(100, timedelta(days=1), datetime.now(UTC) - timedelta(days=99.5))
    with Service(store) as service:
        service.send("s", wave(100), times)
        service.send("samples", [1, 2], times=None)
        runs = [service.train("s", strategy="naive", promote=not n) for n in range(4)]
        store.execute("UPDATE runs SET finished = 0 WHERE id = :id", id=runs[0]["id"])
        assert forerun(store, "prune").stdout == "Deleted nothing.\n"
        assert forerun(store, "prune", keep_points_days=30).stdout == "Deleted 70 points.\n"
    with Service(store, keep_runs_days=1, keep_versions=2) as service:
        eventually(lambda: "Retention deleted" in service.log.read_text())
        assert (len(service.stored("s")), service.series("s")["points"]) == (30, 30)
        assert service.stored("samples") == {0: 1, 1: 2}
        assert [v["version"] for v in service.call("GET", "/v1/models/s")["versions"]] == [1, 3, 4]
        assert [run["version"] for run in service.call("GET", "/v1/runs")["items"]] == [4, 3, 2]

"""No name that an operator, a script or a generated client relies on is removed or changed."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from compatibility.in_process import request
from compatibility.service_surface import surface
from forerun.api import create_app
from forerun.base.migrations import migrate
from forerun.base.settings import Settings

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "service_surface.json").read_text())
OPENAPI = json.loads((HERE / "releases" / "0.2.0" / "openapi.json").read_text())
METRICS = {
    "forerun_alerts_firing",
    "forerun_backtests",
    "forerun_database_up",
    "forerun_forecast",
    "forerun_limit_probability",
    "forerun_points_written_total",
    "forerun_queue_depth",
    "forerun_request_seconds",
    "forerun_runs",
    "forerun_series",
    "forerun_watch_lag_seconds",
    "forerun_watches",
    "forerun_webhooks_pending",
    "forerun_workers",
}


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    settings = Settings(data_dir=tmp_path_factory.mktemp("surface"), database_url=None)
    migrate(settings)
    return create_app(settings)


def python(*arguments):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, check=True
    ).stdout


def operations(document):
    return {
        (method, path, operation["operationId"])
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    }


@pytest.mark.parametrize("kind", ["columns", "settings", "commands", "demo"])
def test_no_released_name_is_gone(kind):
    assert set(RELEASED[kind]) - set(surface()[kind]) == set()


def test_each_route_keeps_its_operation_id(app):
    assert operations(OPENAPI) - operations(request(app, "GET", "/openapi.json").json()) == set()


def test_each_schema_keeps_its_name(app):
    schemas = request(app, "GET", "/openapi.json").json()["components"]["schemas"]
    assert OPENAPI["components"]["schemas"].keys() - schemas.keys() == set()


def test_each_metric_keeps_its_name(app):
    lines = request(app, "GET", "/metrics").text.splitlines()
    assert METRICS - {line.split()[2] for line in lines if line.startswith("# TYPE")} == set()


def test_a_backup_copies_every_table_but_the_workers_heartbeats():
    # The list depends on what was imported before it, so it is read in a new interpreter.
    code = "from forerun.operating.backups import _COPIED; print(*(t.name for t in _COPIED))"
    tables = {column.split(".")[0] for column in (*RELEASED["columns"], *surface()["columns"])}
    assert tables - set(python("-c", code).split()) == {"workers"}


def test_the_command_starts_as_a_script_and_as_a_module():
    project = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text())["project"]
    assert project["scripts"]["forerun"] == "forerun.cli:app"
    assert "serve" in python("-m", "forerun", "--help")

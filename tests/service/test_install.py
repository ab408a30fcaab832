import os
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest
from playwright.sync_api import expect

from browsing import card, chromium, tab
from harness import Service, eventually, new_store

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_demo_runs_from_a_built_wheel_outside_the_checkout(tmp_path, monkeypatch):
    # It would put the checkout ahead of the installed wheel.
    monkeypatch.delenv("PYTHONPATH", raising=False)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-index"]
    subprocess.run(
        [*pip, "wheel", *offline, "--no-build-isolation", "-w", tmp_path, ROOT], check=True
    )
    venv.create(tmp_path / "env", symlinks=os.name != "nt")
    python = tmp_path / "env/bin/python"
    subprocess.run(
        [*pip, "--python", python, "install", *offline, *tmp_path.glob("*.whl")], check=True
    )
    # The dependencies are borrowed. A folder named in a .pth file has its own .pth files passed
    # over, so the checkout's editable install stays out of reach.
    packages = next((tmp_path / "env").glob("lib/*/site-packages"))
    (packages / "borrowed.pth").write_text(site.getsitepackages()[0])
    where = "import forerun_migrations as m; print(m.__file__)"
    assert str(packages) in subprocess.check_output([python, "-c", where], text=True, cwd=tmp_path)

    executable = tmp_path / "env/bin/forerun"
    opened = tmp_path / "opened"
    monkeypatch.setenv("BROWSER", f"sh -c 'echo \"$0\" > {opened}' %s")
    with (
        new_store("sqlite", tmp_path) as store,
        Service(store, "--browser", subcommand="demo", executable=executable) as service,
    ):
        eventually(lambda: any(s in service.log.read_text() for s in ("Ctrl-C", "stopped")), 300)
        output = service.log.read_text()
        for words in (
            "NOAA",
            "simulated",
            "2009-01-01T00:00:00Z",
            f"127.0.0.1:{service.port}/docs",
        ):
            assert words in output
        assert service.forecast("demo-gyroscope")["trust"]["skill"] > 0.5
        address = eventually(lambda: opened.exists() and opened.read_text().strip())
        with chromium() as browser, tab(browser, service) as page:
            page.goto(address)
            rows = page.locator("tbody tr")
            expect(rows).to_contain_text(["bearing", "disk", "simulated", "simulated"])
            expect(rows.locator("svg")).to_have_count(4)
            rows.nth(1).get_by_role("link").click()
            expect(card(page, "Alerts")).to_contain_text("firing")
            expect(page.locator(".odds")).to_contain_text("above 90 %")

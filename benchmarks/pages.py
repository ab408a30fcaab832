"""The console in Chromium: from a file to its forecast, and a chart of 10 million readings.

    python benchmarks/pages.py --data DATA [--postgres postgresql://user@host/database]

It needs `chromium` on the path.
"""

import argparse
import io
import shutil
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import polars as pl
from playwright.sync_api import Browser, Page, sync_playwright

from ingest import scratch_database
from serving import Forerun, serving
from suite import print_table

SIZES, ROUNDS, ZOOMS = (10_000, 10_000_000), 7, 4
WATCHED = (250, 10_000)
_FIRST_ROW = "document.querySelector('tbody tr') && performance.now()"


def seconds_to_a_forecast(page: Page, file: Path) -> float:
    """With the default options, and no pause between clicks."""
    page.goto("about:blank")
    page.goto("/#/import")
    began = time.perf_counter()
    page.locator("[type=file]").set_input_files(file)
    page.get_by_role("button", name="Store and forecast").click()
    page.get_by_text("How far to trust it").wait_for(timeout=120_000)
    return time.perf_counter() - began


def store(forerun: Forerun, count: int) -> int:
    """One reading a second. Returns the series' id."""
    times = np.datetime64("2026-01-01T00:00:00", "ms") + 1_000 * np.arange(count)
    values = np.random.default_rng(0).normal(0, 1, count).cumsum()
    pl.DataFrame({"time": times, f"walk{count}": values}).write_parquet(file := io.BytesIO())
    forerun.call("POST", "/v1/imports", content=file.getvalue())
    return forerun.call("GET", "/v1/series", params={"name": f"walk{count}"})["items"][0]["id"]


_ZOOM = """async (label) => {
    const caption = [...document.querySelectorAll("span")].find((s) => /Drag/.test(s.textContent));
    const drawn = new Promise((r) => new MutationObserver(r).observe(caption, { childList: true }));
    const began = performance.now();
    [...document.querySelectorAll("button")].find((b) => b.textContent === label).click();
    await drawn;
    await new Promise(requestAnimationFrame);
    return performance.now() - began;
}"""


def milliseconds_to_draw(page: Page, series: int) -> list[float]:
    """From a press to the next frame: for the whole series, and then for each zoom by four."""
    page.goto("about:blank")
    page.goto(f"/#/series/{series}")
    page.get_by_text("A quick forecast.").wait_for(timeout=120_000)
    presses = ["Zoom in"] * ZOOMS + ["All"]
    rounds = [[page.evaluate(_ZOOM, label) for label in presses] for _ in range(ROUNDS)]
    return np.roll(np.median(rounds, axis=0), 1).tolist()


def store_watched(forerun: Forerun, count: int) -> None:
    """Disks under one watch of a linear model, after its first tick."""
    random, hours = np.random.default_rng(0), np.arange(100)
    for first in range(0, count, 500):
        lines = (
            f"disk,host=h{host},site=s{host % 10} used={value:.2f} {3_600 * hour}"
            for host in range(first, min(first + 500, count))
            for hour, value in enumerate(random.uniform(40, 90) + random.normal(size=len(hours)))
        )
        forerun.http.post("/write?precision=s", content="\n".join(lines)).raise_for_status()
    forerun.train(model="disk", series="disk.used,host=h0,site=s0", horizon=6, strategy="linear")
    body = {
        "model": "disk",
        "series": {"prefix": "disk."},
        "every": "1d",
        "limits": [{"above": 90}],
    }
    path = f"/v1/watches/{forerun.call('POST', '/v1/watches', json=body)['id']}"
    while not forerun.call("GET", path)["ticks"]:
        time.sleep(1)


def milliseconds_to_the_overview(page: Page, query: str) -> float:
    """From opening the address to the first row on screen."""
    waits = []
    for _ in range(ROUNDS):
        page.goto("about:blank")
        page.goto(f"/#/{query}")
        waits.append(page.wait_for_function(_FIRST_ROW).json_value())
    return float(np.median(waits))


def overview(browser: Browser, postgres: str | None) -> None:
    queries = {"All": "", "A search": "?search=h1", "A tag": "?tag=site%3Ds3"}
    with ExitStack() as stack:
        pages = []
        for count in WATCHED:
            url = stack.enter_context(scratch_database(postgres)) if postgres else ""
            store_watched(forerun := stack.enter_context(serving(database_url=url)), count)
            pages.append(browser.new_page(base_url=str(forerun.http.base_url), bypass_csp=True))
        rows = []
        for name, query in queries.items():
            few, many = (milliseconds_to_the_overview(page, query) for page in pages)
            rows.append([name, round(few), round(many), f"{many / few:.1f}×"])
    print_table(
        ["Milliseconds to the overview", *(f"{n:,} series" for n in WATCHED), "Ratio"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds telemetry/")
    parser.add_argument("--postgres", help="a server for a scratch database")
    parser.add_argument("--overview", action="store_true", help="time the overview alone")
    options = parser.parse_args()
    with ExitStack() as stack:
        chromium = stack.enter_context(sync_playwright()).chromium
        browser = stack.enter_context(chromium.launch(executable_path=shutil.which("chromium")))
        if options.overview:
            overview(browser, options.postgres)
            return
        url = stack.enter_context(scratch_database(options.postgres)) if options.postgres else ""
        forerun = stack.enter_context(serving(database_url=url))
        page = browser.new_page(base_url=str(forerun.http.base_url))
        if options.data:
            files = sorted((options.data / "telemetry").glob("*.csv"))
            waits = [seconds_to_a_forecast(page, file) for file in files]
            print(f"File to forecast: median {np.median(waits):.1f} s, most {max(waits):.1f} s\n")
        few, many = (milliseconds_to_draw(page, store(forerun, count)) for count in SIZES)
    print_table(
        ["Milliseconds to draw", "All", *(f"1/{4**n}" for n in range(1, ZOOMS + 1))],
        [
            *(
                [f"{count:,} readings", *map(round, own)]
                for count, own in zip(SIZES, (few, many), strict=True)
            ),
            ["Ratio", *(f"{large / small:.1f}×" for small, large in zip(few, many, strict=True))],
        ],
    )


if __name__ == "__main__":
    main()

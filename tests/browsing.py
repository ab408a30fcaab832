"""The console in a real Chromium."""

import re
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from peers import program

# There to end a hang, not to time anything.
PATIENCE = 150_000
expect.set_options(timeout=PATIENCE)
# A page that refreshes itself every few seconds does so each second, so that tests wait less.
_QUICKER_REFRESH = """
for (const name of ["setTimeout", "setInterval"]) {
    const own = window[name];
    window[name] = (work, wait) => own(work, wait > 1000 && wait <= 15000 ? 1000 : wait);
}
"""


@contextmanager
def chromium():
    path = program("chromium")
    with sync_playwright() as driver, driver.chromium.launch(executable_path=path) as browser:
        yield browser


@contextmanager
def tab(browser, service, **options):
    """A script's error, a breach of the page's policy or a request to elsewhere fails the test."""
    home, faults = str(service.http.base_url), []
    options = {"viewport": {"width": 1280, "height": 900}, "timezone_id": "Asia/Tokyo", **options}
    with browser.new_context(base_url=home, **options) as context:
        context.set_default_timeout(PATIENCE)
        context.add_init_script(_QUICKER_REFRESH)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack or error.message))
        # The browser logs each reply that is not a 2xx, and the pages expect some.
        page.on(
            "console",
            lambda said: (
                said.type != "error" or "Failed to load" in said.text or faults.append(said.text)
            ),
        )
        page.on("request", lambda sent: home in sent.url or faults.append(sent.url))
        try:
            yield page
        finally:
            print(*faults, sep="\n")
    assert faults == []


def visit(page, path):
    page.goto("about:blank")
    page.goto(f"/#/{path}")
    expect(page.get_by_role("heading", level=1)).to_be_visible()


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def card(page, title):
    return page.locator("section", has=page.get_by_role("heading", name=title, exact=True))


def legend_at(chart, share):
    """What the legend says with the pointer this far across the chart."""
    area = chart.locator(".u-over")
    area.hover(position={"x": max(share * area.bounding_box()["width"] - 1, 1), "y": 20})
    expect(chart.locator(".u-value").first).not_to_be_empty()
    rows = chart.locator(".u-series:not(.unlisted)").all()
    return {row.locator("th").inner_text(): row.locator("td").inner_text() for row in rows}


def painted(chart, colour):
    """For each column of the chart's pixels, how many have the colour of this CSS variable."""
    return chart.locator("canvas").evaluate(
        """(canvas, name) => {
            const hex = getComputedStyle(canvas).getPropertyValue(`--${name}`).trim();
            const wanted = [1, 3, 5].map((at) => parseInt(hex.substr(at, 2), 16));
            const { width, height } = canvas;
            const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
            const counts = Array(width).fill(0);
            for (let n = 0; n < width * height; n++) {
                const near = wanted.every((part, k) => Math.abs(data[4 * n + k] - part) < 8);
                counts[n % width] += near && data[4 * n + 3] > 60;
            }
            return counts;
        }""",
        colour,
    )


class Keyboard:
    """Works a page with Tab, Enter and typing alone."""

    def __init__(self, page):
        self.page = page

    def reach(self, control):
        expect(control).to_be_visible()
        node = control.element_handle()
        for _ in range(150):
            if node.evaluate("node => node === document.activeElement"):
                return
            self.page.keyboard.press("Tab")
        raise AssertionError(f"Tab never reaches {control}")

    def press(self, control, key="Enter"):
        """A text names a button."""
        self.reach(button(self.page, control) if isinstance(control, str) else control)
        self.page.keyboard.press(key)

    def type(self, control, text):
        """A text names a field. What it held is replaced."""
        if isinstance(control, str):
            # The label of a list also holds its options.
            control = self.page.get_by_label(re.compile(f"^{re.escape(control)}")).first
        self.reach(control)
        self.page.keyboard.press("Control+A")
        self.page.keyboard.type(text)

"""Each kind of series is drawn so that it makes sense, and messages speak of the screen."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from browsing import legend_at, visit
from signals import counter, vane, wave


def show(page, service, name, values, horizon, **settings):
    service.send(name, values)
    found = service.series(name)["id"]
    service.call("PATCH", f"/v1/series/{found}", settings)
    visit(page, f"series/{found}?horizon={horizon}")
    expect(page.locator(".source")).to_be_visible()
    return page.locator(".chart").first


def test_an_angle_about_north_is_one_band_and_a_click_sets_a_sector(page, service, name):
    chart = show(page, service, name, vane(600), "1d", kind="angle", unit="°")
    low, high = map(float, legend_at(chart, 1)["80% band"].split(" to "))
    assert 0 < high < 60
    assert 300 < low < 360
    chart.locator(".u-over").click(position={"x": 300, "y": 20})
    sector = re.compile(r"outside the sector from 3\d\d\S* ° to \d\d\S* °")
    expect(page.locator(".odds")).to_contain_text(sector)


def test_a_counter_shows_its_use(page, service, name):
    show(page, service, name, counter(300, resets=(250,)), "1d")
    use = page.locator(".facts div", has_text="Use until then").locator(".large").inner_text()
    assert float(use.replace(",", "")) == pytest.approx(24 * 50, rel=0.1)
    expect(page.locator(".detail h3")).to_have_text("Use in 1 hour")
    detail = page.locator(".detail .chart")
    assert float(legend_at(detail, 1)["Expected"]) == pytest.approx(50, rel=0.3)


def test_an_on_and_off_series_shows_the_chance_of_being_on(page, service, name):
    is_on = (np.arange(480) % 24 >= 6) & (np.arange(480) % 24 < 12)
    chart = show(page, service, name, 7 * is_on + wave(480, noise=1) / 200, "2d")
    expect(page.locator(".large")).to_have_text("On for about 25% of the time")
    assert "80% band" not in legend_at(chart, 1)
    # The chart has 48 hours on each side of the origin, which is at 23:00.
    chances = [legend_at(page.locator(".detail .chart"), (48 + h) / 96.5) for h in (3, 9)]
    assert [own["Chance"] for own in chances] == ["0", "100"]


def test_two_likely_outcomes_are_drawn_as_courses_and_one_as_a_band(page, service, name):
    def with_deciles(deciles):
        def change(route):
            made = route.fetch().json()
            for level, value in zip(np.arange(1, 10) / 10, deciles, strict=True):
                made["quantiles"][str(level)] = [value] * 24
            route.fulfill(json=made)

        page.route("**/v1/forecasts", change)
        return legend_at(show(page, service, name, wave(200), "1d"), 1)

    assert "80% band" in with_deciles([1, 2, 3, 4, 5, 6, 7, 8, 30])
    assert "Possible courses" in with_deciles([1, 2, 3, 4, 26, 27, 28, 29, 30])
    expect(page.get_by_text("It may go one of two ways")).to_be_visible()


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        (
            "`min` (3) would be above `max` (2).",
            "“Least possible” (3) would be above “Most possible” (2).",
        ),
        ("There is no series 'a'. GET /v1/series lists them.", "There is no series 'a'."),
        ("It is late. Give an `origin` to start later. Or wait.", "It is late. Or wait."),
        ("The series' 'x. Y `min` /v1/ z' is odd.", "The series' 'x. Y `min` /v1/ z' is odd."),
        (
            "No worker runs. `forerun worker` starts one.",
            "No worker runs. |forerun worker| starts one.",
        ),
        ("Odd. Set `missing=-200`.", "Odd. Set “Marks a missing reading” to -200."),
    ],
)
def test_a_message_names_controls_and_leaves_a_users_text_alone(page, message, shown):
    visit(page, "import")
    reword = "async (text) => (await import('./console/messages.js')).onScreen(text).join('|')"
    assert page.evaluate(reword, message) == shown

"""What an engineer comes to do, each from start to end, on a phone and by keyboard alone."""

import json
import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from browsing import Keyboard, button, card, tab, visit
from disks import RULE, send_disk, usage
from harness import Service, eventually, new_store
from receivers import receiver
from signals import stamps, wave

WIDTH = 360


@pytest.fixture(scope="module")
def chat():
    with receiver(then=200) as (port, calls):
        yield port, calls


@pytest.fixture(scope="module")
def service(browser, chat, tmp_path_factory):
    channels = json.dumps({"ops": f"json://127.0.0.1:{chat[0]}/ops"})
    with (
        new_store("sqlite", tmp_path_factory.mktemp("journeys")) as store,
        Service(store, channels=channels, webhook_hosts="127.0.0.1") as running,
    ):
        yield running


@pytest.fixture
def page(browser, service):
    with tab(browser, service, viewport={"width": WIDTH, "height": 740}) as opened:
        yield opened
        assert opened.evaluate("document.documentElement.scrollWidth") <= WIDTH


@pytest.fixture
def keys(page):
    return Keyboard(page)


def open_series(page, service, name, query=""):
    visit(page, f"series/{service.series(name)['id']}{query}")


def test_from_a_sample_file_to_the_time_until_a_limit(page, keys):
    visit(page, "")
    keys.press("Try a simulated sample")
    keys.press("Store and forecast")
    expect(page.get_by_text("A quick forecast.")).to_be_visible()
    keys.type("Upper limit", "500")
    expect(page.locator(".odds")).to_contain_text("under 1% chance of going above 500 °C")
    keys.type("Look ahead", "30")
    keys.type("Unit of “Look ahead”", "h")
    expect(page.locator(".odds")).to_contain_text("Not expected in the next 30 hours.")
    keys.press(page.get_by_text("The values"))
    expect(page.locator("details tbody tr:visible")).to_have_count(30)


def test_many_series_are_watched_in_one_step_and_listed_by_urgency(page, keys, service, chat):
    # Each disk ends at 80, and fills by this much in an hour.
    rates = {"slow": 0.1, "idle": 0, "fast": 0.25, "other": 0.2}
    sites = dict.fromkeys(rates, "north") | {"other": "south"}
    first = int(time.time()) - 299 * 3_600
    lines = [
        f"disk,host={host},site={sites[host]} used={value:.3f} {first + 3_600 * n}"
        for host, rate in rates.items()
        for n, value in enumerate(80 + rate * np.arange(-299, 1) + wave(300, noise=1) / 50)
    ]
    service.http.post("/write?precision=s", content="\n".join(lines)).raise_for_status()
    visit(page, "series")
    keys.type("Search series", "USED")
    keys.type("Tag", "site=north")
    expect(page.locator("tbody tr")).to_have_count(3)
    keys.type("Upper limit", "90.4")
    keys.press(page.get_by_label("ops"), "Space")
    keys.press("Watch them")

    expect(page.get_by_role("heading", level=1)).to_have_text("What needs attention?")
    rows = page.locator("tbody tr")
    expect(rows).to_contain_text(["host=fast", "host=slow", "host=idle"])
    left = rows.locator("[data-label='Time left']")
    expect(left).to_contain_text(
        [re.compile(r"^(39|4\d) hours"), re.compile(r"^4.* days"), "Not in"]
    )
    expect(rows.first).to_contain_text("▲ Limit")
    expect(rows.locator("svg .limit")).to_have_count(3)
    eventually(lambda: any(b"host=fast" in body for _, _, body in chat[1]))
    keys.type("Search series", "slow")
    expect(rows).to_have_count(1)
    expect(page.locator(".lead")).to_have_text("1 of 1 watched series has an alert.")
    keys.press(rows.get_by_role("link"))
    expect(page.get_by_role("heading", level=1)).to_have_text("Watch of “USED”, site=north")
    expect(page.locator(".odds")).to_contain_text(re.compile(r"Likely in 4.* days \("))


def test_a_series_is_watched_and_the_watchs_settings_are_changed(page, keys, service, name):
    service.send(name, wave(200))
    open_series(page, service, name, "?above=40&horizon=6h")
    keys.press("Watch it")
    keys.press(page.get_by_text("Settings", exact=True))
    path = f"/v1/watches/{page.url.rpartition('/')[2]}"
    service.call("PATCH", path, {"retrain": {"time_budget": 7}})
    keys.type("Alert at a chance of, in %", "25")
    keys.press("Add a limit")
    keys.type(page.get_by_label("Lower limit").last, "3")
    keys.type("Silent after", "90")
    keys.type("Webhook", "http://elsewhere.example/hook")
    keys.press("Save")
    expect(page.get_by_role("alert")).to_contain_text("FORERUN_WEBHOOK_HOSTS")
    keys.type("Webhook", "http://127.0.0.1:9/hook")
    keys.press("Save")
    expect(page.get_by_text("shown only now: whsec_")).to_be_visible()
    watch = service.call("GET", path)
    limits = [(own["above"], own["below"], own["probability"]) for own in watch["limits"]]
    assert limits == [(40, None, 0.25), (None, 3, 0.5)]
    assert (watch["silent_after"], watch["horizon_duration"]) == ("PT1H30M", "PT6H")
    assert watch["retrain"]["time_budget"] == 7
    service.call("DELETE", path)


def test_training_with_a_known_signal_shows_its_gain_and_answers_a_what_if(
    page, keys, service, name
):
    load = np.random.default_rng(0).uniform(0, 10, 424)
    service.send(f"{name}-load", load)
    service.send(name, 3 * load[:400] + wave(400))
    open_series(page, service, name, "?horizon=4h")
    keys.press(page.get_by_text("Other signals, holidays and more"))
    keys.type("Signals known ahead", f"{name}-load")
    page.keyboard.press("Enter")
    expect(button(page, f"Remove {name}-load")).to_be_visible()
    keys.type("Holidays", "de-by")
    keys.type("Strategy", "linear")
    keys.press("Make it better")
    expect(page.locator(".gain")).to_contain_text(re.compile(r"made the errors 9\d% smaller"))
    assert service.call("GET", f"/v1/models/{name}/versions/1")["holidays"] == "DE-BY"
    page.reload()
    expect(page.locator(".gain")).to_be_visible()
    keys.press(page.locator(".source").get_by_role("link", name=name))
    keys.type(f"What if {name}-load is", "1; 9")
    expect(page.locator("pre")).to_contain_text("[1,1,9,9]")
    planned = service.forecast(name, future_covariates={f"{name}-load": [1, 1, 9, 9]})
    shown = float(page.locator(".large").first.inner_text())
    assert shown == pytest.approx(planned["values"][-1], abs=0.06)


def test_a_fleet_is_trained_from_a_search(page, keys, service, name):
    for n in range(2):
        service.send(f"{name}-{n}", wave(150, seed=n))
    visit(page, f"series?search={name}")
    keys.press(page.get_by_text("Or train one model for them all"))
    keys.press(page.get_by_text("Other signals, holidays and more"))
    keys.type("Strategy", "linear")
    keys.press("Train the fleet")
    expect(button(page, "Watch the whole fleet")).to_be_visible()
    fleet = service.call("GET", "/v1/models/fleet/versions/1")["fleet"]
    assert [own["series"] for own in fleet] == [f"{name}-0", f"{name}-1"]


def test_the_readings_in_view_are_deleted_after_a_yes(page, keys, service, name):
    service.send(name, wave(201))
    open_series(page, service, name)
    expect(button(page, "Delete these readings")).to_be_hidden()
    keys.press("Zoom in")
    expect(card(page, "Readings")).to_contain_text("51 readings")
    asked = []
    page.once("dialog", lambda dialog: (asked.append(dialog.message), dialog.dismiss()))
    keys.press("Delete these readings")
    assert asked[0].startswith("Delete 51 readings, from 4 Jan 2026, 03:00 to 6 Jan 2026, 05:00?")
    assert service.series(name)["points"] == 201
    page.once("dialog", lambda dialog: dialog.accept())
    keys.press("Delete these readings")
    expect(card(page, "Readings")).to_contain_text("0 readings")
    assert list(service.stored(name)) == stamps(201)[:75] + stamps(201)[126:]


def test_a_changed_kind_changes_the_forecast_and_messages_name_controls(page, keys, service, name):
    service.send(name, wave(200))
    open_series(page, service, name, "?above=30")
    expect(page.locator(".source")).to_contain_text("read as a gauge")
    keys.type("Kind", "A")
    keys.press("Save")
    expect(page.get_by_role("alert")).to_contain_text("needs both “Lower limit” and “Upper limit”")
    keys.type("Lower limit", "10")
    expect(page.locator(".source")).to_contain_text("read as an angle")


def test_someone_on_call_sees_what_is_overdue_and_acknowledges_it(page, service, name):
    send_disk(service, name, usage(84, 0.3), hours_ago=30, host="a")
    send_disk(service, f"{name}.total", [100], host="a")
    share = {"above": {"series": f"{name}.total", "times": 0.9}, "probability": 0.5}
    limits, path = [share, {"above": 91, "for": "1h"}], f"/v1/watches/{name}"
    rule = RULE | {"series": {"match": f'{{"{name}"}}'}, "limits": limits, "alerts": ["limit"]}
    watch = service.call("PUT", path, rule)
    visit(page, f"?search={name}")
    expect(page.get_by_text("Overdue", exact=True)).to_be_visible()
    visit(page, f"watches/{watch['id']}")
    expect(page.get_by_text("Overdue: it was expected").first).to_be_visible()
    expect(card(page, "Alerts")).to_contain_text("pending")
    button(page, "Acknowledge").click()
    expect(card(page, "Alerts")).to_contain_text("Acknowledged")
    page.get_by_text("Settings", exact=True).click()
    expect(page.get_by_text(f"A reading above 90% of {name}.total")).to_be_visible()
    page.get_by_label("Alert at a chance of").last.fill("60")
    button(page, "Save").click()
    expect(page.get_by_text("Saved.")).to_be_visible()
    kept, changed = service.call("GET", path)["limits"]
    assert (kept, changed["for"], changed["probability"]) == (share | {"below": None}, "PT1H", 0.6)
    service.call("DELETE", path)

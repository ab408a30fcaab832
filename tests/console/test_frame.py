"""What holds on every page: text stays text, keys, the keyboard, small screens and errors."""

import json
import subprocess

import pytest
from playwright.sync_api import expect

from browsing import button, card, painted, tab, visit
from harness import Service, eventually, forerun, new_store
from peers import program
from signals import wave

HOSTILE = (
    "<img src=x onerror=alert(1)><script>alert(2)</script>\"'; touch hit; '$(touch hit)&amp;%2F#?/"
)
LONG = "a_very_long_name_with_no_space" * 12


@pytest.fixture(scope="module")
def paths(service):
    """One of each page, with hostile text wherever a user's can be."""
    for series in (HOSTILE, LONG):
        service.send(series, wave(200))
        change = {"unit": "<i>&lt;", "tags": {HOSTILE: HOSTILE}}
        service.call("PATCH", f"/v1/series/{service.series(series)['id']}", change)
    run = service.train("one", series=HOSTILE)
    service.train("fleet", series=[HOSTILE, LONG, f"gone {HOSTILE}"])
    body = {"series": HOSTILE, "horizon": 6, "strategies": ["linear"]}
    backtest = service.call("POST", "/v1/backtests", body)["id"]
    service.call("GET", f"/v1/backtests/{backtest}", wait=100)
    service.call("POST", "/v1/watches", {"model": "fleet", "limits": [{"above": 20}]})
    eventually(lambda: service.call("GET", "/v1/watches/1")["ticks"])
    return [
        *("series", "series/1", "runs", f"runs/{run['id']}", f"backtests/{backtest}", "models"),
        *("models/one?above=24", "models/one/versions", "models/fleet", "models/fleet/versions"),
        *("watches", "watches/1", "", "series?search=img"),
    ]


def test_users_text_stays_text_on_every_page(page, paths):
    for path in paths:
        visit(page, path)
        expect(page.locator("main")).to_contain_text(HOSTILE)
        expect(page.locator("main :is(img, script, i)")).to_have_count(0)
    visit(page, "import")
    text = f"{HOSTILE.replace(';', '')}\tb\n" + "1.5\t2\n2.5\t4\n0.5\t1\n"
    file = {"name": "<img src=x>.tsv", "mimeType": "text/plain", "buffer": text.encode()}
    page.locator("[type=file]").set_input_files(file)
    expect(page.locator("tbody")).to_contain_text("<img src=x>.<img src=x onerror=alert(1)>")
    expect(page.locator("main img")).to_have_count(0)


def test_the_curl_command_passes_a_hostile_name_through_a_shell(page, paths, tmp_path):
    program("curl")
    visit(page, "models/fleet/versions")
    page.get_by_role("link", name=HOSTILE).click()
    command = page.locator("pre").inner_text()
    assert (
        json.loads(subprocess.check_output(["sh", "-c", command], cwd=tmp_path))["series"]
        == HOSTILE
    )
    assert not list(tmp_path.iterdir())


def test_the_policy_refuses_markup_from_text_and_files_outside_the_console(browser, service):
    with browser.new_page() as page:
        policy = page.goto(str(service.http.base_url)).headers["content-security-policy"]
        assert "default-src 'none'" in policy
        assert "unsafe" not in policy
        with pytest.raises(Exception, match="TrustedHTML"):
            page.evaluate("document.body.innerHTML = '<b>bold</b>'")
    for path in ("..%2Froutes.py", "%2E%2E/%2E%2E/api.py", "nothing.js", "%00.js"):
        assert service.http.get(f"/console/{path}").status_code == 404


def test_every_page_fits_a_phone_and_names_its_controls(browser, service, paths):
    charts = 0
    with tab(browser, service, viewport={"width": 340, "height": 700}) as page:
        for path in ["import", *paths, "series/2"]:
            visit(page, path)
            expect(page.get_by_text("Forecasting…")).to_be_hidden()
            for chart in page.locator(".chart:visible").all():
                expect(chart.locator("canvas")).to_be_visible()
                charts += 1
            assert page.evaluate("document.documentElement.scrollWidth") <= 340, path
            lines = [
                line.strip(" -:") for line in page.locator("body").aria_snapshot().splitlines()
            ]
            nameless = {"button", "link", "textbox", "combobox", "spinbutton", "checkbox", "img"}
            assert not nameless & {line.partition(":")[0] for line in lines}, path
    assert charts > 0


def test_the_theme_follows_the_system_until_one_is_chosen(browser, service, paths):
    with tab(browser, service, color_scheme="dark") as page:
        visit(page, "series/1")
        expect(page.locator("body")).to_have_css("background-color", "rgb(17, 21, 28)")
        page.get_by_label("Theme").select_option("light")
        expect(page.locator("body")).to_have_css("background-color", "rgb(245, 246, 248)")
        assert sum(map(bool, painted(card(page, "Readings").locator(".chart"), "reading"))) > 500
        page.reload()
        expect(page.get_by_label("Theme")).to_have_value("light")


def test_signing_in_an_empty_store_and_a_service_that_stops(browser, tmp_path):
    with (
        new_store("sqlite", tmp_path) as store,
        Service(store, "--no-worker", admin_key="a long key") as service,
        tab(browser, service) as page,
    ):

        def sign_in(key):
            page.get_by_label("Key").fill(key)
            page.keyboard.press("Enter")

        reader = forerun(store, "keys", "create", "wall", "--scope", "read").stdout.strip()
        visit(page, "series")
        sign_in("ключ")
        expect(page.get_by_role("alert")).to_contain_text("wrong")
        sign_in(reader)
        expect(page.get_by_text("There are no readings yet")).to_be_visible()
        for path, words in {
            "models": "Nothing is trained yet",
            "runs": "A run trains a model",
            "models/none": "There is no model 'none'",
            "models/../series": "There is no such page",
        }.items():
            visit(page, path)
            expect(page.locator("main")).to_contain_text(words)
        visit(page, "")
        button(page, "Try a simulated sample").click()
        expect(page.get_by_role("alert")).to_contain_text("scope write")
        visit(page, "watches")
        forerun(store, "keys", "revoke", "wall")
        sign_in("a long key")
        expect(card(page, "All watches")).to_contain_text("Nothing is watched yet")
        assert "long key" not in page.evaluate("JSON.stringify(localStorage) + location.href")
        button(page, "Sign out").click()
        sign_in("a long key")
        expect(card(page, "Firing now")).to_be_visible()
        service.process.terminate()
        expect(page.get_by_role("alert")).to_contain_text("Forerun does not answer")
        expect(page.locator("main")).to_have_css("filter", "grayscale(1)")

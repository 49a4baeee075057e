"""The console in real Chromium."""

from pathlib import Path
from unittest.mock import patch
from urllib.parse import urlencode, urljoin

import pytest

from daq.store import SweepStore
from tests.daq.console.conftest import MARKUP
from tests.daq.service.rig import open_lab
from tests.daq.sweep.checks import true_aoi_deg
from tests.support.serving import until
from tests.support.stations import simulated_tables

expect = pytest.importorskip("playwright.sync_api").expect
ROOF = Path(__file__).parents[3] / "examples" / "roof.csv"
PHONE = 320


def go(page, path):
    page.goto(urljoin(page.url, path))


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def tab_to(page, selector):
    for _ in range(40):
        page.keyboard.press("Tab")
        if page.evaluate("selector => document.activeElement.matches(selector)", selector):
            assert page.evaluate("getComputedStyle(document.activeElement).outlineStyle") != "none"
            return
    pytest.fail(f"Tab never reaches {selector}")


def assert_fits_with_stop_in_view(page):
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE, page.url
    page.evaluate("scrollTo(0, document.body.scrollHeight)")
    expect(page.locator("#stop")).to_be_in_viewport(ratio=1)


def test_a_sweep_shows_its_points_outlives_its_page_and_halts_on_stop(console, open_page):
    lab, mount = console.lab, console.lab.world.mount
    lab.hold_sweep(lambda run: run.progress.steps_done >= 1)
    page = open_page(console.client, "/sweep")
    page.get_by_label("Step (°)").fill("25")
    page.get_by_label("Up to (°)").fill("75")
    page.get_by_label("Operator").fill("Night shift")
    expect(page.locator("#plan")).to_contain_text("up to 75°")
    press(page, "Start sweep")
    expect(page.locator("[data-running]")).to_contain_text("1 of 5 steps")
    expect(page.locator(".point")).to_have_count(1)

    page.reload()
    go(page, "about:blank")
    lab.hold_sweep(lambda run: run.progress.steps_done >= 2)
    page = open_page(console.client, "/sweep")
    expect(page.locator(".point")).to_have_count(2)
    lab.hold_sweep(lambda run: run.progress.steps_done >= 3)
    expect(page.locator(".point")).to_have_count(3)
    assert page.locator(".error").last.evaluate("bar => bar.getBBox().height") > 0

    until(lab.clock.is_held)
    assert mount.is_moving
    press(page, "Stop")
    expect(page.locator("#ending")).to_contain_text("It ended with the tracker at rest")
    assert lab.is_at_rest()
    assert 50 < true_aoi_deg(lab, lab.clock.now()) < 70
    sweep = SweepStore(lab.service.database()).load(lab.service.sweeps.find().outcome.sweep_id)
    assert (sweep.header.state, sweep.header.operator) == ("stopped", "Night shift")
    assert [dwell.target_aoi_deg for dwell in sweep.dwells] == [0, 25, 50]


def test_a_sweep_is_started_paused_resumed_and_stopped_by_keyboard(console, open_page):
    lab = console.lab
    lab.hold_sweep(lambda run: run.progress.phase == "paused" or not run.control.paused)
    page, earlier = open_page(console.client, "/"), lab.service.sweeps.find()
    tab_to(page, "nav [href='/sweep']")
    page.keyboard.press("Enter")
    page.wait_for_selector("#plan svg")
    tab_to(page, "[name=operator]")
    page.keyboard.type("Enter in a field moves nothing\n")
    tab_to(page, "#start")
    assert lab.service.sweeps.find() is earlier
    page.keyboard.press("Space")
    expect(page.locator("#pause")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator(".hq-status")).to_contain_text("Paused")
    expect(page.locator("#pause")).to_have_text("Resume")
    expect(page.locator("#pause")).not_to_have_attribute("aria-busy", "true")
    page.keyboard.press("Enter")
    expect(page.locator("#pause")).to_have_text("Pause")

    go(page, "/history")
    page.keyboard.press("Tab")
    expect(page.locator("#stop")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator(".hq-status")).to_contain_text("No sweep running")
    assert (lab.service.sweeps.find().outcome.state, lab.is_at_rest()) == ("stopped", True)


def test_a_file_is_previewed_imported_and_taken_back(console, open_page):
    page = open_page(console.client, "/meters/upload", PHONE)
    page.locator("[type=file]").set_input_files(ROOF)
    press(page, "Preview")
    expect(page.locator("main")).to_contain_text("a register in Wh")
    page.get_by_label("Time zone").fill("Europe/Berlin")
    expect(page.locator("#import")).to_be_disabled()
    press(page, "Preview again")
    expect(page.locator("dl")).to_contain_text("Europe/Berlin")
    assert_fits_with_stop_in_view(page)
    assert console.client.get("/api/imports").json() == {"imports": []}
    press(page, "Import")
    expect(page.get_by_role("status")).to_contain_text("Imported roof.csv: 77 readings added")

    go(page, "/meters")
    page.get_by_role("link", name="roof").click()
    expect(page.locator("main")).to_contain_text("2024-06-18 to 2024-06-19")
    register_wh = dict(line.split(";")[:2] for line in ROOF.read_text(encoding="utf-8").splitlines()[3:])
    kwh = (int(register_wh["18.06.2024 00:00"]) - int(register_wh["17.06.2024 00:00"])) / 1000
    expect(page.locator("tr", has_text="2024-06-17")).to_contain_text(f"{kwh:.2f}")

    go(page, "/meters/upload")
    for _ in ("ask", "agree"):
        press(page, "Take back roof.csv")
    expect(page.get_by_text("Last imports")).to_have_count(0)


def test_every_page_fits_a_phone_and_shows_names_as_text(console, open_page):
    page = open_page(console.client, "/", PHONE)
    for path, shows_name in {
        "/": True,
        "/sweep": False,
        "/history": True,
        f"/history/{console.sweep_id}": True,
        f"/history/overlay?sweep={console.sweep_id}": True,
        "/meters": True,
        f"/meters/daily?{urlencode({'system': MARKUP})}": True,
        "/meters/upload": False,
        "/fleet": False,
        "/mount": True,
        "/mount/1?like=1": True,
        f"/history/{console.sweep_id}/correct": True,
        "/plots": False,
        "/events": False,
    }.items():
        go(page, path)
        page.wait_for_selector("body.online")
        expect(page.get_by_text("Planning…")).to_have_count(0)
        page.evaluate("document.querySelectorAll('details').forEach((list) => (list.open = true))")
        assert not shows_name or MARKUP in page.locator("main").inner_text(), path
        assert page.locator("#planted").count() == 0, path
        assert_fits_with_stop_in_view(page)


def test_a_manual_tracker_is_guided_by_a_large_read_out(tmp_path, open_page):
    with (
        open_lab(tmp_path, tracker={"driver": "manual"}, modules=simulated_tables()["modules"][:1]) as lab,
        lab.browsing() as client,
    ):

        def hold_at(action, steps_done):
            def is_there(run):
                now = run.progress
                return now.guidance and (now.guidance.action, now.steps_done) == (action, steps_done)

            lab.hold_sweep(is_there)

        hold_at("face_sun", 0)
        page = open_page(client, "/sweep", PHONE)
        press(page, "Start sweep")
        expect(page.get_by_role("button", name="It faces the sun")).to_be_visible()
        expect(page.locator("#aoi")).to_have_text("–")
        with patch.object(lab.service.sweeps.active.control, "confirm_facing_sun") as confirm:
            press(page, "It faces the sun")
            until(lambda: confirm.called)
        hold_at("turn", 1)
        expect(page.locator("#guidance")).to_contain_text("Turn")
        lab.hold_sweep(lambda run: (run.progress.phase, run.progress.steps_done) == ("sampling", 1))
        expect(page.locator(".readout")).to_contain_text("Target 20° · sampling")
        expect(page.locator("#guidance")).to_contain_text("Hold")
        read_out = page.locator("#aoi")
        assert float(read_out.inner_text().rstrip("°")) == pytest.approx(
            true_aoi_deg(lab, lab.clock.now()), abs=1
        )
        assert read_out.evaluate("text => parseFloat(getComputedStyle(text).fontSize)") > 60
        assert_fits_with_stop_in_view(page)
        go(page, "about:blank")

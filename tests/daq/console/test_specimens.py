"""From today's modules to one customer's report, in Chromium, with no file edited and no restart."""

import io
import re
import zipfile
from datetime import UTC, datetime, timedelta

import pytest
from PIL import Image

from daq.console import charts
from daq.service import FLEET_RESULT
from daq.store import Event, EventStore, ResultStore
from tests.daq.console.conftest import MARKUP, QUICK
from tests.daq.console.test_browser import PHONE, assert_fits_with_stop_in_view, go, press
from tests.daq.service.rig import open_lab
from tests.support.serving import until
from tests.support.stations import simulated_tables

expect = pytest.importorskip("playwright.sync_api").expect
SPECIMENS = [
    ("SN-1001", "mono-Si", "0.05", "J-1", MARKUP),
    (MARKUP, "poly-Si", "0.06", "J-1", MARKUP),
    ("ZZ-9", "a-Si", "0.09", "J-2", "Rival Solar"),
]


def png(size=(60, 40)):
    Image.new("RGB", size, "navy").save(buffer := io.BytesIO(), "PNG")
    return buffer.getvalue()


def test_three_specimens_are_mounted_swept_corrected_and_reported(tmp_path, open_page):
    tables = {"modules": simulated_tables()["modules"][:3], "laboratory": {"name": "Desert Test Lab"}}
    with open_lab(tmp_path, **tables, **QUICK) as lab, lab.browsing() as client:
        file_before, page = lab.file.read_bytes(), open_page(client, "/mount", PHONE)
        for channel, values in enumerate(SPECIMENS, 1):
            page.get_by_role("link", name=f"Mount on channel {channel}").click()
            for label, value in zip(
                ("Serial", "Technology", "Alpha of Isc", "Job", "Customer"), values, strict=True
            ):
                page.get_by_label(label).fill(value)
            if channel == 1:
                photo = {"name": "front.png", "mimeType": "image/png", "buffer": png()}
                page.get_by_label("Photograph").set_input_files(photo)
                assert_fits_with_stop_in_view(page)
            press(page, "Mount")
            expect(page.locator(f"#channel-{channel}")).to_contain_text(f"α {values[2]} %/°C")
        assert_fits_with_stop_in_view(page)

        lab.hold_sweep(lambda run: run.progress.steps_done >= 1)
        go(page, "/sweep")
        expect(page.locator("[data-live=mounted]")).to_contain_text("ZZ-9")
        page.get_by_label("Notes").fill("Rival Solar's has a scratch.")
        press(page, "Start sweep")
        expect(page.locator("[data-running] tr", has_text="ZZ-9")).to_contain_text("°C")
        expect(page.locator("[data-running]")).to_contain_text(" left.")
        lab.hold_sweep(lambda _: False)
        expect(page.locator("#ending")).to_contain_text("complete")

        go(page, "/history/1/correct")
        page.get_by_text("Pyrheliometer").click()
        page.locator("[name='radiometers.edni.sensitivity_uv_per_w_m2']").fill("7.99")
        page.get_by_label("Your name").fill("Night shift")
        page.get_by_label("Why").fill("New certificate.")
        assert_fits_with_stop_in_view(page)
        press(page, "Store the correction")
        expect(page.locator("main")).to_contain_text("7.95 → 7.99")
        assert_fits_with_stop_in_view(page)

        page.get_by_role("link", name=f"Report for {MARKUP}").click()
        expect(page.locator("dl.front")).to_contain_text("revision 1")
        text = page.locator("body").inner_text()
        shown = ("Desert Test Lab", MARKUP, "SN-1001", "poly-Si", "7.99 µV", "New certificate.", "Signature")
        assert [each for each in shown if each not in text] == []
        page.wait_for_load_state()
        assert page.locator("main img").last.evaluate("image => image.naturalWidth") > 0
        assert page.get_by_alt_text("Photograph of SN-1001").evaluate("image => image.naturalWidth") == 60
        assert page.locator("#planted").count() == 0
        assert_fits_with_stop_in_view(page)
        with page.expect_download() as saved:
            page.get_by_role("link", name="Download this report").click()
        with zipfile.ZipFile(saved.value.path()) as archive:
            names = [name for name in archive.namelist() if not name.endswith((".png", "/"))]
            everything = "".join(name + archive.read(name).decode() for name in names)
            table = archive.read("f2.csv").decode()
        assert [each for each in ("Rival", "ZZ-9", "J-2", "SN-1001") if each in everything] == ["SN-1001"]
        assert (saved.value.suggested_filename, table.count("'=1+1")) == ("sweep-1-report.zip", 4)

        go(page, "/history")
        page.get_by_role("searchbox").fill("rival zz")
        press(page, "Search")
        page.get_by_role("link", name="ZZ-9").click()
        expect(page.locator(".point")).to_have_count(4)
        assert_fits_with_stop_in_view(page)
        assert (lab.file.read_bytes(), len(lab.events("service_started"))) == (file_before, 1)
        go(page, "about:blank")


@pytest.mark.parametrize(
    ("content", "status", "cause"),
    [
        (lambda: b"<svg onload='1'/>", 400, "JPEG or PNG"),
        (lambda: png((600, 400))[:-200], 400, "JPEG or PNG"),
        (lambda: bytes(15 * 2**20 + 1), 413, "15 MB"),
    ],
    ids=["another type", "cut short", "too large"],
)
def test_a_photograph_has_limits_of_type_and_size(console, content, status, cause):
    reply = console.client.post("/api/photos", content=content())
    assert (reply.status_code, cause in reply.json()["error"]["message"]) == (status, True)


def test_the_plots_show_what_the_logger_read(console):
    lab = console.lab
    lab.advance(60, "logger")
    series = {
        each["name"]: each["values"] for each in console.client.get("/api/station/recent").json()["series"]
    }
    latest = [value for value in series["edni"] if value is not None][-1]
    assert latest == pytest.approx(lab.instrument("logger")["readings"]["edni"], rel=0.02)
    assert (len(series["edni"]), f"tc_{MARKUP}" in series) == (180, True)
    assert console.client.get("/plots?span=day").text.count('class="trace') >= 3


def test_paging_through_events_loses_none_that_share_an_instant(console):
    start = datetime(2020, 1, 1, tzinfo=UTC)
    events = [
        Event("lab", f"meter:{n}", "paged", start + timedelta(minutes=min(n // 7, 9))) for n in range(130)
    ]
    until(lambda: console.lab.service.health()["database"]["state"] == "ok")
    EventStore(console.lab.service.database()).add(events)
    seen, query = [], {"kind": "paged"}
    while query.get("before", True):
        found = console.client.get("/api/station/events", params=query).json()
        seen, query = seen + found["events"], query | {"before": found["older"]}
    assert sorted(each["source"] for each in seen) == sorted(event.source for event in events)


def test_the_fleet_page_leads_with_the_greatest_loss_and_states_it_once(console):
    def system(name, lost_kwh, *attention):
        rates = {"rate": -0.5, "interval": [-0.8, -0.2], "level_percent": 91.2}
        return rates | {"name": name, "lost_kwh": lost_kwh, "attention": attention}

    systems = [
        system("shed", 9000.0),
        system("barn", 80.0, "Down."),
        system("roof", 1234.0, "1,200 kWh lost."),
    ]
    result = {"systems": systems, "excluded": [], "warnings": []}
    ResultStore(console.lab.service.database()).save(FLEET_RESULT, console.lab.clock.now(), result)
    text = console.client.get("/fleet").text
    assert (re.findall(r"system=(\w+)", text), text.count("kWh lost")) == (["roof", "barn", "shed"], 1)


def test_a_missing_day_is_no_bar():
    paths = charts.small_bars([{"kwh": 5.0, "quality": "ok"}, {"kwh": None, "quality": "missing"}])
    assert (paths["ok"], paths["missing"]) == ("M0 100v-100h.8V100z", "M1 106v12h.8v-12z")

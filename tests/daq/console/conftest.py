"""One console for the whole package, as its workers are slow to start. No test leans on what another left."""

import shutil
from dataclasses import dataclass

import httpx
import pytest

from tests.daq.service.rig import Lab, open_lab
from tests.support.serving import meter_tables, until
from tests.support.stations import simulated_tables

MARKUP = '=1+1 "><img id=planted src=x>{{ 7*7 }}'
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_PATIENCE_MS = 120_000


@dataclass
class Console:
    lab: Lab
    client: httpx.Client
    sweep_id: int


@pytest.fixture(scope="package")
def running_console(tmp_path_factory):
    """Its station, module, meter, and the operator and notes of its one sweep are all called MARKUP."""
    module = simulated_tables()["modules"][0] | {"name": MARKUP}
    tables = {"name": MARKUP, "modules": [module], "meters": meter_tables(1, 1, name=MARKUP)}
    with open_lab(tmp_path_factory.mktemp("console"), **tables) as lab, lab.browsing() as client:
        until(lambda: all(each["ok"] for each in lab.service.health()["instruments"]))
        yield Console(lab, client, lab.sweep(operator=MARKUP, notes=MARKUP))


@pytest.fixture
def console(running_console):
    yield running_console
    service = running_console.lab.service
    service.stop()
    until(lambda: not (service.sweeps.active or service.health()["tracker_request"]))
    running_console.lab.hold_sweep(lambda _: False)


@pytest.fixture(scope="package")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not on PATH (Debian: apt install chromium)")
    playwright = pytest.importorskip("playwright.sync_api")
    playwright.expect.set_options(timeout=_PATIENCE_MS)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=_QUIET)


@pytest.fixture
def open_page(browser):
    """Opens a path of a client's console. The test fails on any error in the page, or request to elsewhere."""
    contexts, faults = [], []

    def open_page(client, path, width=1280):
        own = str(client.base_url)
        contexts.append(
            context := browser.new_context(base_url=own, viewport={"width": width, "height": 700})
        )
        context.set_default_timeout(_PATIENCE_MS)
        inside = (f"{own}/", f"blob:{own}/", "data:")
        context.on("request", lambda request: request.url.startswith(inside) or faults.append(request.url))
        context.on("console", lambda line: line.type != "error" or faults.append(line.text))
        context.on("weberror", lambda error: faults.append(str(error.error)))
        page = context.new_page()
        page.goto(path)
        return page

    yield open_page
    found = list(faults)
    for context in contexts:
        context.close()
    assert found == []

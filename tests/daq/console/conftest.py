"""One console and one browser tab for the whole package. No test leans on what another left."""

import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from unittest.mock import patch

import httpx
import pytest

from daq.service.tasks import databases
from tests.daq.service.rig import Lab, open_lab
from tests.support.serving import meter_tables, until
from tests.support.stations import simulated_tables

MARKUP = '=1+1 "><img id=planted src=x>{{ 7*7 }}'
QUICK = {"sweep": {"dwell_s": 10}, "tracker": {"slew_deg_per_s": 20}}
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


class ThreadWorker(ThreadPoolExecutor):
    """As a `Worker`, but with no process to load all the libraries anew. The served demo's test has real ones."""

    def __init__(self, name, niceness=0):
        super().__init__(1, name)

    def submit(self, task, *arguments, **options):
        task, arguments, options = pickle.loads(pickle.dumps((task, arguments, options)))
        return super().submit(lambda: pickle.loads(pickle.dumps(task(*arguments, **options))))

    def close(self):
        self.shutdown()


@pytest.fixture(scope="package", autouse=True)
def workers_in_this_process():
    with patch("daq.api.background.Worker", ThreadWorker), patch.object(databases, "_opened", {}) as opened:
        yield
    for database in opened.values():
        database.close()


@pytest.fixture(scope="package")
def running_console(tmp_path_factory):
    """Its station, module, meter, and the operator and notes of its one sweep are all called MARKUP."""
    module = simulated_tables()["modules"][0] | {"name": MARKUP}
    tables = {"name": MARKUP, "modules": [module], "meters": meter_tables(1, 1, name=MARKUP)}
    tables["sweep"] = QUICK["sweep"]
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
        context = driver.chromium.launch(executable_path=program, args=_QUIET).new_context()
        context.set_default_timeout(_PATIENCE_MS)
        yield context


@pytest.fixture
def open_page(browser):
    """Opens a path of a client's console. The test fails on any error in the page, or request to elsewhere."""
    inside, faults = ["data:"], []
    listeners = {
        "request": lambda request: request.url.startswith(tuple(inside)) or faults.append(request.url),
        "console": lambda line: line.type != "error" or faults.append(line.text),
        "weberror": lambda error: faults.append(str(error.error)),
    }

    def open_page(client, path, width=1280):
        inside.extend((f"{client.base_url}/", f"blob:{client.base_url}/"))
        page = browser.pages[0] if browser.pages else browser.new_page()
        page.set_viewport_size({"width": width, "height": 700})
        page.goto(f"{client.base_url}{path}")
        return page

    for event, listener in listeners.items():
        browser.on(event, listener)
    yield open_page
    for event, listener in listeners.items():
        browser.remove_listener(event, listener)
    for page in browser.pages:
        page.goto("about:blank")
    assert faults == []

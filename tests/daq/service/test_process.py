import json
import signal
import sys
import threading

import httpx
import pytest

from benchmarks.faults import FaultRun, stopped
from tests.daq.service.rig import QUICK, open_lab
from tests.support.cli import heliodaq
from tests.support.postgres import PASSWORD
from tests.support.serving import free_ports, meter_tables, served, until, write_station
from tests.support.stations import simulated_tables

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture
def web(tmp_path):
    meters = meter_tables(1, 1, name='r"o\\of')
    with (
        open_lab(tmp_path, meters=meters, modules=QUICK["modules"], sweep={"max_aoi_deg": 40}) as lab,
        lab.browsing() as client,
    ):
        until(lambda: all(each["ok"] for each in lab.service.health()["instruments"]))
        yield lab, client


def test_the_api_refuses_bad_requests_and_gives_metrics(web):
    lab, client = web
    assert (
        "step_deg" in client.post("/api/sweep", json={"settings": {"step_deg": 0}}).json()["error"]["message"]
    )
    assert client.post("/api/sweep/pause", headers={"Origin": str(client.base_url)}).status_code == 409
    assert (client.get("/api/sweep").json()["state"], lab.simulated.world.mount.moves) == ("idle", 0)
    line = r'heliodaq_instrument_up{station="simulated",instrument="r\"o\\of",role="meter"} 1'
    assert line in client.get("/metrics").text.splitlines()


def test_check_and_sweep_are_handed_to_the_service(web):
    lab, client = web
    checked = heliodaq("check", lab.file, "--json").json
    assert [each["role"] for each in checked["instruments"]] == ["logger", "orientation", "tracker", "meter"]
    assert checked["ok"]
    ran = heliodaq("sweep", lab.file, "--step", 40, "--operator", "Ü", "--json")
    assert (ran.status, ran.json["state"]) == (0, "complete")
    assert [round(point["aoi"] / 10) for point in ran.json["modules"][0]["points"]] == [0, 4]
    assert "[2/3] 40° sampling" in ran.err
    assert client.get("/api/sweep").json()["operator"] == "Ü"
    lab.file.write_text(lab.file.read_text(encoding="utf-8").replace("33.31", "33.32"), encoding="utf-8")
    refused = heliodaq("sweep", lab.file)
    assert (refused.status, "Restart the service" in refused.err) == (2, True)


@posix_only
def test_ctrl_c_halts_a_sweep_that_was_handed_over(web):
    lab, client = web

    lab.hold_sweep(lambda run: not run.control.paused)

    def interrupt():
        until(lambda: client.post("/api/sweep/pause").is_success)
        until(lambda: (client.get("/api/sweep").json()["progress"] or {}).get("phase") == "paused")
        signal.raise_signal(signal.SIGINT)

    threading.Thread(target=interrupt).start()
    ran = heliodaq("sweep", lab.file)
    assert (ran.status, "Stopped by Ctrl-C. The tracker is at rest." in ran.err) == (130, True)


@posix_only
def test_it_answers_with_everything_down_shows_no_secret_and_ends_its_streams(tmp_path):
    (port,) = free_ports(1)
    database = f"postgresql://lab:{PASSWORD}@127.0.0.1:{port}/lab"
    tables = simulated_tables(database=database, logger={"security_code": 54321}, meters=meter_tables(1, 1))
    file = write_station(tmp_path, tables)
    with served(file) as service:
        until(lambda: all(each["state"] == "down" for each in service.health()["instruments"]), every_s=0.1)
        until(lambda: service.health()["database"]["state"] == "down", every_s=0.1)
        second, health = heliodaq("serve", file, "--port", 0), service.health()
        with httpx.Client(base_url=service.client.url, trust_env=False, timeout=60, verify=False) as client:
            pages = [client.get(path) for path in ("/", "/sweep", "/history", "/fleet")]
            assert [page.status_code for page in pages] == [200, 200, 503, 503]
            assert all('id="stop"' in page.text for page in pages)
            with client.stream("GET", "/live/station") as live:
                events = live.iter_lines()
                first = next(events)
                service.process.terminate()
                # A stream that was cut off, and not ended, raises here.
                shown = "".join([first, *events, *(page.text for page in pages)])
        assert (second.status, health["ok"], service.process.wait()) == (2, False, 0)
    log = (tmp_path / "service.log").read_text(encoding="utf-8")
    assert "Traceback" not in log
    assert PASSWORD not in log + json.dumps(health) + shown
    assert "security_code" not in log + json.dumps(health) + shown


@posix_only
def test_a_short_run_of_faults_loses_nothing(tmp_path, postgres):
    run = FaultRun(tmp_path, postgres.new_database(), days=1, meters=8, poll_s=1800, fault_rate=0.06)
    found = run.run(1, lambda: stopped(postgres))
    assert (found.records_made > 8000, found.misses()) == (True, [])
    assert (found.records_lost, found.records_twice, found.wrong_readings, found.open_outages) == (0, 0, 0, 0)
    assert (found.wrong_days, found.faults["catch-up"], found.faults["leap at night"]) == ([], 1, 1)
    assert max(found.worst_total_error, found.worst_day_error) <= 1.01
    assert (found.events["service_started"], found.exit_status) == (2, 0)

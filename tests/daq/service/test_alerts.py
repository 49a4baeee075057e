"""Alerts, to a real SMTP server and a webhook on loopback."""

import contextlib
import email
import email.policy
import json
import logging
import threading
from datetime import date
from http.server import BaseHTTPRequestHandler, HTTPServer
from unittest.mock import Mock

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from config import Station, load_station
from daq.service.alerts import Alerts, Trouble, troubles_in
from daq.service.condition import Journal
from drivers.clock import SimulatedClock
from tests.daq.service.rig import open_lab
from tests.drivers.meters.rig import NOON
from tests.support.cli import heliodaq
from tests.support.serving import free_ports, meter_tables, until, write_station
from tests.support.stations import digital_radiometers, simulated_station, simulated_tables, without_rig

SECRET = "hunter2Xyzzy"


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@contextlib.contextmanager
def webhook():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            content = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if server.status == 200:
                server.got.append(content)
            self.send_response(server.status)
            self.end_headers()
            self.wfile.write(self.path.encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.got, server.status = [], 200
        server.url = f"json://lab:{SECRET}@127.0.0.1:{server.server_port}/hooks/{SECRET}"
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.fixture
def hook():
    with webhook() as server:
        yield server


@pytest.fixture
def mail():
    class Inbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    def log_in(server, session, envelope, mechanism, given):
        return AuthResult(success=given.password == SECRET.encode(), handled=False)

    inbox, (port,) = Inbox(), free_ports(1)
    inbox.url = f"mailto://lab:{SECRET}@127.0.0.1:{port}?from=station@example.org&to=lab@example.org"
    options = {"authenticator": log_in, "auth_require_tls": False, "server_hostname": "localhost"}
    server = Controller(inbox, "127.0.0.1", port, ready_timeout=60, **options)
    server.start()
    yield inbox
    server.stop()


def titles(hook):
    return [each["title"].replace(" from simulated", "") for each in hook.got]


class Alerting:
    """`Alerts` without a service. Put what is wrong into `troubles`."""

    def __init__(self, folder, *urls, **settings):
        self.clock, self.troubles = SimulatedClock(NOON), []
        self._station, self._file = (
            simulated_station(alerts={"urls": urls, **settings}),
            folder / "alerts.json",
        )
        self.restart()

    def restart(self):
        self.alerts = Alerts(
            self._station, self._file, Journal("lab", self.clock, Mock()), lambda: self.troubles
        )

    def after(self, seconds, *troubles):
        self.troubles = troubles
        self.alerts.review()
        self.clock.sleep(seconds)
        self.alerts.review()


DEAD = Trouble("meter_down", "roof", "No answer.")


def test_a_trouble_is_sent_once_if_it_lasts_and_cleared_once_even_across_restarts(tmp_path, hook):
    alerting = Alerting(tmp_path, hook.url)
    alerting.after(200, DEAD)
    alerting.after(200)
    alerting.after(200, DEAD)
    assert hook.got == []
    alerting.after(200, DEAD)
    alerting.after(200)
    alerting.restart()
    alerting.after(9000, Trouble("meter_down", "roof", None))
    alerting.after(9000, Trouble("meter_down", "roof", "Now in other words."))
    assert titles(hook) == ["Alert: meter_down: roof"]
    alerting.restart()
    alerting.after(300)
    alerting.restart()
    alerting.after(9000)
    assert [(each["type"], "No answer." in each["message"]) for each in hook.got] == [
        ("failure", True),
        ("success", True),
    ]


def test_the_tracker_does_not_wait_and_many_troubles_make_one_message(tmp_path, hook):
    alerting = Alerting(tmp_path, hook.url, ignore=["backup_stale", "meter_down: m7"])
    held = Trouble("tracker_held", "", "It is held.")
    dead = [Trouble("meter_down", f"m{number}", "No answer.") for number in range(500)]
    alerting.after(0, held, *dead)
    alerting.after(300, held, *dead, Trouble("backup_stale", "", "It is old."))
    assert titles(hook) == ["Alert: tracker_held", "Alert: meter_down: m0 and 498 more"]
    assert len(hook.got[1]["message"].splitlines()) == 31


def test_a_recipient_that_fails_is_tried_again_and_no_other_hears_twice(tmp_path, hook, caplog):
    caplog.set_level(logging.DEBUG, "daq")
    with webhook() as failing:
        failing.status = 500
        alerting = Alerting(tmp_path, failing.url, f"nonsense://{SECRET}", hook.url, after_s=0)
        alerting.after(0, DEAD)
        warning = alerting.alerts.warning.message
        failing.status = 200
        alerting.after(300, DEAD)
        assert titles(failing) == titles(hook) == ["Alert: meter_down: roof"]
    assert "URL 1 (JSON) did not take the message: it answered with HTTP status 500" in warning
    assert alerting.alerts.warning.message.startswith("URL 2 is not one")
    assert SECRET not in warning + caplog.text + (tmp_path / "alerts.json").read_text() + json.dumps(hook.got)


def test_a_disk_that_takes_nothing_stops_no_alert(tmp_path, hook):
    alerting = Alerting(tmp_path / "gone", hook.url, after_s=0)
    alerting.after(600, Trouble("disk_filling", "", "It is full."))
    assert titles(hook) == ["Alert: disk_filling"]


def test_every_warning_of_the_health_and_a_calibration_that_nears_are_troubles():
    codes = ["backup_stale", "disk_filling", "spool_filling", "tracker_held", "tracker_unsafe"]
    tables = simulated_tables()
    tables["radiometers"] = radiometers = digital_radiometers()
    radiometers["epoa"]["due"], radiometers["edni"]["due"] = date(2027, 6, 15), date(2027, 6, 16)
    tables["modules"][0]["isc"]["due"] = date(2027, 5, 1)
    station = Station.model_validate(tables)
    health = {
        "time": NOON,
        "instruments": [{"role": "logger", "name": "logger", "state": "down", "problem": "Silent."}],
        "database": {"state": "ok"},
        "warnings": [
            {"code": code, "message": "x: y"} for code in [*codes, "job_failed", "alerts_undelivered"]
        ],
    }
    keys = [each.key for each in troubles_in(health, station, [])]
    assert keys == [
        "logger_down",
        *codes,
        "job_failed: x",
        "calibration_due: epoa",
        "calibration_due: isc_mono-Si",
    ]


def test_the_command_tries_every_url_and_shows_no_secret(tmp_path, hook, mail):
    wrong = [mail.url.replace(SECRET, f"{SECRET}2"), f"json://127.0.0.1:{free_ports(1)[0]}/{SECRET}"]
    (tmp_path / "urls.txt").write_text(
        "\ufeff# the lab\r\n" + "\r\n".join([mail.url, "", *wrong]), encoding="utf-8"
    )
    file = write_station(tmp_path, simulated_tables(alerts={"urls": [hook.url], "urls_file": "urls.txt"}))
    ran = heliodaq("alerts", "test", file, "--json")
    assert (ran.status, [each["ok"] for each in ran.json["recipients"]]) == (3, [True, True, False, False])
    assert ("refused the login" in ran.out, "cannot be reached" in ran.out) == (True, True)
    assert (
        [message["Subject"] for message in mail]
        == [each["title"] for each in hook.got]
        == ["Test from simulated"]
    )
    station = load_station(file)
    assert SECRET not in ran.out + ran.err + repr(station) + station.model_dump_json() + str(mail[0])


@pytest.mark.parametrize("settings", [{}, {"urls": f"json://{SECRET}"}, {"urls_file": f"json://{SECRET}"}])
def test_wrong_settings_are_refused_without_showing_them(tmp_path, settings):
    ran = heliodaq("alerts", "test", write_station(tmp_path, simulated_tables(alerts=settings)))
    assert (ran.status, "alerts.urls" in ran.err, SECRET in ran.err) == (2, True, False)


def test_the_service_mails_a_dead_meter_once_and_then_its_return(tmp_path, mail):
    meters = meter_tables(1, 1, name="<b>Dach ü</b>", timeout_s=10)
    with open_lab(tmp_path, **without_rig(), meters=meters, alerts={"urls": [mail.url], "after_s": 0}) as lab:
        (meter,) = lab.simulated.meters.values()
        meter.faults.gateway_exception = True
        with lab.serving() as service:
            lab.wait(lambda: mail)
            until(lambda: lab.events("alert"))
            assert SECRET not in str(service.health())
        assert "Dach ü" in heliodaq("alerts", "list", lab.file).out
        with lab.serving():
            until(lambda: lab.instrument(meters[0]["name"])["state"] == "down")
            lab.clock.sleep(10)
            meter.faults.gateway_exception = False
            lab.wait(lambda: len(mail) > 1, 5)
    subjects = [f"{what} from simulated: meter_down: <b>Dach ü</b>" for what in ("Alert", "All clear")]
    assert [message["Subject"] for message in mail] == subjects
    assert mail[0].get_content_type() == "text/plain"

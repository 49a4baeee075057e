"""Stop, stow, a set sweep, a restart and the end of the service, each at the worst moment for another."""

import threading
from datetime import time, timedelta

import pytest

from daq.service.outbox import Outbox
from daq.store import Database, SweepState, SweepStore
from daq.store.station_writer import StationWriter
from daq.store.sweeps import SweepHeader
from daq.sweep.lock import sole_driver
from daq.sweep.safety import NOT_STOPPED
from drivers.roles import Pose
from drivers.rotctld import Rotctld
from tests.daq.service.rig import QUICK, open_lab, tracker_lab
from tests.support.serving import until

OUT = Pose(120, 30)


def alarms(service):
    return [each["message"] for each in service.health()["warnings"] if each["code"] == "tracker_unsafe"]


def test_a_stop_during_a_check_does_not_wait_for_the_next_look(tmp_path, monkeypatch):
    entered, released, travel = threading.Event(), threading.Event(), Rotctld.travel
    monkeypatch.setattr(Rotctld, "travel", lambda self: entered.set() or (released.wait() and travel(self)))
    with tracker_lab(tmp_path) as lab, lab.serving() as service:
        lab.advance(0, "tracker")
        lab.world.mount.move_to(OUT)
        (checking := threading.Thread(target=service.check)).start()
        until(entered.is_set)
        service.stop()
        checking.join(0.1)
        released.set()
        until(lab.is_at_rest)
        checking.join()


def test_a_stop_is_sent_even_if_the_sweep_fails_its_first_checks(tmp_path):
    with open_lab(tmp_path, **QUICK, orientation={"timeout_s": 0.05}) as lab, lab.serving() as service:
        lab.simulated.servers["orientation"].faults.silent = True
        lab.world.mount.move_to(OUT)
        with lab.simulated.logger.lock:
            run = service.sweeps.start()
            service.stop()
        until(lambda: run.error)
        until(lab.is_at_rest)


def test_a_stop_outranks_a_stow_that_waits_for_the_disk(tmp_path, monkeypatch):
    put = Outbox.put

    def stop_meanwhile(outbox, items):
        if any(item.kind == "stow" and not item.ended for item in items):
            lab.service.stop()
        put(outbox, items)

    monkeypatch.setattr(Outbox, "put", stop_meanwhile)
    with tracker_lab(tmp_path) as lab, lab.serving() as service:
        lab.world.mount.move_to(OUT)
        lab.advance(30, "tracker")
        # The stow cannot get far before the stop.
        lab.clock.is_held = lambda: service.health()["tracker_request"] == "stow"
        service.stow()
        lab.clock.is_held = lambda: False
        until(lambda: not service.health()["tracker_request"])
        assert (lab.is_at_rest(), lab.is_stowed()) == (True, False)


@pytest.mark.parametrize("request_name", ["stop", "stow"])
def test_the_tracker_does_not_wait_for_a_database_that_is_slow_to_open(tmp_path, monkeypatch, request_name):
    is_open, database = threading.Event(), StationWriter.database
    monkeypatch.setattr("daq.service.outbox._OPENING_S", 600)
    monkeypatch.setattr(StationWriter, "database", lambda writer: is_open.wait() and database(writer))
    with tracker_lab(tmp_path) as lab, lab.serving() as service:
        try:
            # The first may be carried out before the tracker's job begins to wait.
            for _ in range(2):
                lab.world.mount.move_to(Pose(175, 75))
                getattr(service, request_name)()
                until(lambda: not service.tracker.request)
                assert lab.is_at_rest()
            assert service.health()["database"]["state"] == "starting"
        finally:
            is_open.set()


def test_stop_and_the_health_do_not_wait_for_the_spools_disk(tmp_path, monkeypatch):
    entered, released = threading.Event(), threading.Event()
    with tracker_lab(tmp_path) as lab, lab.browsing() as client:
        lab.advance(0, "tracker")
        lab.run_job("delivery")
        lab.world.mount.move_to(OUT)
        monkeypatch.setattr("os.fsync", lambda _: entered.set() or released.wait())
        try:
            # Its event goes to the spool.
            lab.clock.step = timedelta(seconds=3)
            until(entered.is_set)
            assert client.get("/api/health", timeout=20).is_success
            assert client.post("/api/sweep/stop").is_success
            until(lab.is_at_rest)
        finally:
            released.set()


@pytest.mark.parametrize("request_name", ["stop", "stow"])
def test_a_request_that_another_process_stands_in_the_way_of_raises_an_alarm(tmp_path, request_name):
    with tracker_lab(tmp_path) as lab, lab.serving() as service:
        lab.advance(0, "tracker")
        lab.world.mount.move_to(OUT)
        with sole_driver(lab.station):
            getattr(service, request_name)()
            assert "Another heliodaq process" in until(lambda: alarms(service))[0]
            assert lab.is_at_rest() == (request_name == "stop")
        lab.wait(lambda: not alarms(service))


def test_the_sweep_of_another_process_is_left_alone(tmp_path):
    with tracker_lab(tmp_path) as lab, sole_driver(lab.station):
        with Database(lab.station.database) as database:
            SweepStore(database).begin(SweepHeader("simulated", lab.clock.now(), "", "", "", {}, {}, {}, 0))
        with lab.serving() as service:
            lab.advance(0, "tracker")
            lab.run_job("tracker")
            assert (service.health()["tracker_request"], service.health()["warnings"]) == (None, [])


def test_a_restart_does_not_forget_a_stop_that_was_never_confirmed(tmp_path):
    with tracker_lab(tmp_path) as lab:
        with Database(lab.station.database) as database:
            store, now = SweepStore(database), lab.clock.now()
            sweep_id = store.begin(SweepHeader("simulated", now, "", "", "", {}, {}, {}, 0))
            store.finish(sweep_id, SweepState.FAILED, NOT_STOPPED, now, False)
        lab.world.mount.move_to(OUT)
        with lab.serving():
            until(lab.is_at_rest)


def test_an_old_alarm_does_not_let_the_service_end_with_the_tracker_moving(tmp_path, monkeypatch):
    monkeypatch.setattr("daq.service.service._TRACKER_PATIENCE_S", 0.1)
    monkeypatch.setattr("daq.service.service._JOB_PATIENCE_S", 0.1)
    with tracker_lab(tmp_path) as lab:
        lab.world.mount.move_to(OUT)
        lab.clock.sleep(30)
        with lab.serving() as service:
            lab.clock.is_held = lambda: lab.world.mount.is_moving
            service.stow()
            until(lab.clock.is_held)
            service.stop()
            until(lambda: alarms(service) and not service.health()["tracker_request"])
            service.stow()
            until(lab.clock.is_held)
        assert lab.is_at_rest()


def test_a_stop_calls_off_the_set_sweep_that_waits_even_across_a_restart(tmp_path):
    settings = {"sweep_at": [time(12)], "sweep_window_s": 600}
    with open_lab(tmp_path, **QUICK, service=settings) as lab:
        lab.world.broken_fields.add(lab.station.radiometers.edni.field)
        lab.clock.sleep(5)
        for is_first in (True, False):
            with lab.serving() as service:
                if is_first:
                    service.stop("A ladder.")
                    until(lambda: not service.health()["tracker_request"])
                    # Or the hold alone would bar the sweep.
                    service.tracker.release()
                    lab.world.broken_fields.clear()
                lab.advance(10, "logger", "orientation")
                lab.run_job("logger")
                lab.run_job("scheduled sweeps")
                assert service.sweeps.find() is None
                (skipped,) = until(lambda: lab.events("sweep_skipped"))
                assert "A ladder." in skipped.message

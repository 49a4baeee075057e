"""The hold after a Stop, the lock-out and a jammed stow, as the service, its console and the command show them."""

import re
from contextlib import nullcontext
from pathlib import Path

import pytest

from daq.errors import SweepRefused
from daq.instruments.interlock import TABLE, Interlock, Request, State
from daq.instruments.tracker_files import tracker_folders
from daq.store import Database, SweepState, SweepStore
from daq.sweep import SweepControl
from drivers.roles import Pose
from tests.daq.service.rig import QUICK, WIND, open_lab, tracker_lab
from tests.support.cli import heliodaq
from tests.support.serving import until
from tests.support.stations import once, open_bench, simulated_station

SENSITIVE_WIND = WIND | {"silent_s": 5.0}
PARK = {"azimuth_deg": 170, "elevation_deg": 60}
OUT = Pose(160, 60)


def stand_out(lab):
    lab.world.mount.move_to(OUT)
    lab.clock.sleep(10)


def test_after_a_stop_a_dead_logger_raises_an_alarm_and_moves_nothing_even_after_a_restart(tmp_path):
    with tracker_lab(
        tmp_path, wind=SENSITIVE_WIND, logger={"timeout_s": 0.03, "clock_tolerance_s": 60.0}
    ) as lab:
        stand_out(lab)
        for is_first in (True, False):
            with lab.serving() as service:
                if is_first:
                    service.stop("Rewiring.")
                    lab.simulated.servers["logger"].faults.silent = True
                alarm = lab.wait(lambda: "PROTECTION" in lab.warnings().get("tracker_unsafe", ""))
                assert (alarm, lab.world.mount.moves, service.health()["ok"]) == (True, 1, False)
                assert "Rewiring. Wind protection is off." in lab.warnings()["tracker_held"]
                if not is_first:
                    service.tracker.release()
                    lab.wait(lab.is_stowed)


def test_shutting_the_service_down_halts_its_sweep_and_is_no_stop(tmp_path):
    with open_lab(tmp_path, **QUICK) as lab:
        with lab.serving() as service:
            lab.hold_sweep(lambda _: lab.world.mount.is_moving)
            run = service.sweeps.start()
            until(lab.clock.is_held)
        assert (run.outcome.state, Interlock(lab.station).read().state) == ("stopped", State.FREE)
        assert (lab.is_at_rest(), lab.world.mount.moves) == (True, 1)
        with Database(lab.station.database) as database:
            header = SweepStore(database).headers()[1]
        assert (header.state, header.tracker_stopped) == (SweepState.STOPPED, True)


def test_a_jammed_stow_is_tried_three_times_and_stays_put_when_freed(tmp_path):
    with tracker_lab(tmp_path, wind=WIND, logger={"clock_tolerance_s": 60.0}) as lab:
        stand_out(lab)
        mount, lab.world.wind_m_s = lab.world.mount, 25
        mount.jam()
        with lab.serving() as service:
            lab.wait(lambda: "tracker_held" in lab.warnings(), 0.2)
            until(lambda: not service.health()["tracker_request"])
            mount.release()
            for _ in range(3):
                lab.advance(10, "tracker")
            assert (mount.moves, mount.encoder_pose()) == (1 + 3, OUT)
            assert "A stow failed 3 times" in lab.warnings()["tracker_held"]


@pytest.mark.parametrize("is_served", [False, True])
def test_the_command_parks_locks_unlocks_stows_and_stops(tmp_path, is_served):
    with (
        open_lab(tmp_path, **QUICK, tracker={"park": PARK}) as lab,
        lab.browsing() if is_served else nullcontext() as client,
    ):
        mount = lab.world.mount

        def tracker(action, *options):
            ran = heliodaq("tracker", action, lab.file, *options, "--json")
            return ran.status, ran.json.get("state")

        assert (tracker("park"), mount.encoder_pose()) == ((0, "held"), Pose(**PARK))
        assert heliodaq("sweep", lab.file, "--unattended").status == 2
        assert tracker("lock", "--who", "<b>Shift A", "--why", "New clamps") == (0, "locked")
        for refused in (("sweep",), ("tracker", "stow"), ("tracker", "park"), ("tracker", "release")):
            ran = heliodaq(*refused, lab.file)
            assert (ran.status, "Shift A" in ran.err, "New clamps" in ran.err) == (2, True, True)
        if client:
            assert client.post("/api/sweep").status_code == 409
            for page in ("/", "/sweep", "/history", "/events"):
                text = client.get(page).text
                assert ("Wind protection is off" in text, "<b>Shift" in text) == (True, False)
        assert (mount.moves, tracker("unlock")) == (1, (0, "held"))
        assert (tracker("stow"), lab.is_stowed()) == ((0, "free"), True)
        mount.move_to(OUT)
        assert (tracker("stop"), mount.is_moving) == ((0, "held"), False)
        assert "held" in heliodaq("tracker", "status", lab.file).out
        assert tracker("release") == (0, "free")


def test_a_stop_that_cannot_be_confirmed_is_a_fault_and_holds_all_the_same(tmp_path):
    with tracker_lab(tmp_path) as lab:
        lab.simulated.tracker.controller_dead = True
        ran = heliodaq("tracker", "stop", lab.file, "--json")
        assert (ran.status, ran.json["state"], "cut its power" in ran.err) == (3, "held", True)


def test_each_lock_must_come_off_and_binds_another_station_file(tmp_path):
    station = simulated_station(service={"folder": str(tmp_path)})
    ours = Interlock(station)
    theirs = Interlock(
        station.model_copy(update={"service": station.service.model_copy(update={"folder": None})})
    )
    ours.lock("Fitter", "Clamps.")
    theirs.lock("Electrician", "Wiring.")
    with pytest.raises(SweepRefused, match="Fitter, Electrician"):
        ours.unlock()
    ours.unlock("fitter")
    assert "Electrician" in ours.refusal(Request.MOVE)
    # As a reboot does.
    (tracker_folders(station)[-1] / "state.json").unlink()
    assert "Electrician" in ours.refusal(Request.MOVE)
    (tmp_path / "tracker" / "state.json").write_bytes(b"\0")
    assert "cannot be read" in ours.refusal(Request.MOVE)
    ours.unlock()
    assert ours.refusal(Request.AUTOMATIC) is None


def test_a_sweep_that_never_moves_leaves_the_hold(tmp_path):
    with open_lab(tmp_path, **QUICK, orientation={"timeout_s": 0.05}) as lab:
        Interlock(lab.station).stop("A ladder.")
        lab.simulated.servers["orientation"].faults.silent = True
        assert heliodaq("sweep", lab.file).status == 3
        assert Interlock(lab.station).read().state is State.HELD


def test_wind_during_a_shade_step_holds_the_tracker_and_does_not_stow_it(tmp_path):
    with open_bench(tmp_path, modules=QUICK["modules"], sweep={"shade": True}) as bench:
        control = SweepControl()
        gust = once(lambda now: now.phase == "shading", lambda: control.stop("Wind.", stow=True))
        outcome, _ = bench.sweep(control=control, on_progress=gust)
        assert (outcome.state, outcome.tracker_stowed, bench.world.mount.moves) == ("stopped", False, 1)
        assert "shade step" in Interlock(bench.station).refusal(Request.AUTOMATIC)


def test_the_manual_shows_the_table_that_is_in_force():
    page = (Path(__file__).parents[3] / "docs" / "sweep.md").read_text(encoding="utf-8")
    table = re.search(r"^\| Request \|.*?\n\n", page, re.MULTILINE | re.DOTALL)[0]
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")[2:-1]] for line in table.strip().splitlines()
    )
    assert [cell.lower() for cell in header] == list(State)
    assert [[cell.removeprefix("moves; ") for cell in row] for row in rows] == [
        [state or "refused" for state in row.values()] for row in TABLE.values()
    ]

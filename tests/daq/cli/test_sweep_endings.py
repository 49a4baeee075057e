"""A sweep's own process: killed, signalled, cut off from its terminal, or out of disk."""

import contextlib
import os
import signal
import sqlite3
import sys
import threading
from pathlib import Path

import pytest

from daq.store import Database, SweepStore
from tests.daq.service.rig import open_lab
from tests.daq.sweep.checks import brisk
from tests.support.cli import heliodaq, started
from tests.support.serving import until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and terminals")
BRIEF = brisk(sweep={"max_aoi_deg": 20, "dwell_s": 12})


def stored(lab):
    with Database(lab.station.database) as database:
        return SweepStore(database).load(1)


def header(lab):
    return stored(lab).header


def test_a_crash_in_a_move_is_stopped_told_and_resumed(tmp_path):
    with open_lab(tmp_path, **BRIEF) as lab:
        mount = lab.world.mount
        lab.clock.is_held = lambda: mount.moves == 2
        with started("sweep", lab.file):
            until(lab.clock.is_held)
            second = heliodaq("sweep", lab.file)
            assert (second.status, "Another heliodaq process" in second.err) == (2, True)
        lab.clock.is_held = lambda: False
        assert (mount.is_moving, heliodaq("tracker", "status", lab.file).status) == (True, 3)
        checked = heliodaq("check", lab.file)
        assert (checked.status, "ended without warning during sweep 1" in checked.out) == (3, True)
        assert (mount.is_moving, header(lab).state) == (False, "interrupted")
        assert len(stored(lab).records) >= 12
        with lab.browsing() as client:
            assert "ended without warning" in client.get("/meters").text
            assert 'id="resume"' in client.get("/history/1").text
            resumed = heliodaq("sweep", lab.file, "--resume", 1, "--json")
            assert (resumed.status, resumed.json["sweep_id"], resumed.json["state"]) == (0, 1, "complete")
            assert "ended without warning" in resumed.err
            assert "ended without warning" not in client.get("/meters").text


def test_a_closed_terminal_exits_130_with_a_report(tmp_path):
    with open_lab(tmp_path, **brisk()) as lab:
        terminal, device = os.openpty()
        lab.clock.is_held = lambda: lab.world.mount.moves == 3
        with started("sweep", lab.file, "--out", tmp_path / "out", stdout=device, stderr=device) as process:
            os.close(device)
            os.set_blocking(terminal, False)
            until(lambda: _drain(terminal) or lab.clock.is_held())
            os.close(terminal)
            process.send_signal(signal.SIGHUP)
            lab.clock.is_held = lambda: False
            assert process.wait(100) == 130
        assert {"report.html", "f2.csv"} <= {file.name for file in (tmp_path / "out").iterdir()}
        assert header(lab).state == "stopped"


@pytest.mark.parametrize(("name", "words"), [("SIGTERM", "SIGTERM"), ("SIGINT", "Ctrl-C")])
def test_a_signal_stops_the_sweep_and_its_tracker(tmp_path, name, words):
    with open_lab(tmp_path, **BRIEF) as lab:
        number, move_to = signal.Signals[name], lab.world.mount.move_to

        def signal_and_move(pose):
            signal.pthread_kill(threading.main_thread().ident, number)
            move_to(pose)

        lab.world.mount.move_to = signal_and_move
        # If the sweep failed to take the signal, this keeps it from ending the tests.
        before = signal.signal(number, lambda *_: None)
        try:
            ran = heliodaq("sweep", lab.file, "--json")
        finally:
            signal.signal(number, before)
        assert (ran.status, ran.json["state"]) == (130, "stopped")
        assert (header(lab).reason, header(lab).tracker_stopped) == (f"Stopped by {words}.", True)


def _drain(terminal):
    with contextlib.suppress(BlockingIOError):
        os.read(terminal, 65536)


def test_a_full_disk_exits_3_and_the_next_check_stores_the_rest(tmp_path):
    resource = pytest.importorskip("resource")
    with open_lab(tmp_path, **BRIEF) as lab:
        Database(lab.station.database).close()
        log, mount = Path(f"{lab.station.database}-wal"), lab.world.mount
        move_to, limits = mount.move_to, resource.getrlimit(resource.RLIMIT_FSIZE)

        def fill_disk_and_move(pose):
            if mount.moves == 1:
                resource.setrlimit(resource.RLIMIT_FSIZE, (log.stat().st_size, limits[1]))
            move_to(pose)

        mount.move_to = fill_disk_and_move
        with contextlib.closing(sqlite3.connect(lab.station.database, isolation_level=None)) as other:
            # The limit is on each file's size, so SQLite's log is made the largest.
            other.execute("PRAGMA synchronous = OFF")
            for _ in range(200):
                other.execute("PRAGMA application_id = 0")
            try:
                ran = heliodaq("sweep", lab.file, "--json")
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert (ran.status, ran.json["state"], header(lab).state) == (3, "failed", "failed")
        assert (heliodaq("check", lab.file).status, header(lab).state) == (0, "complete")

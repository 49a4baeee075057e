import contextlib
import math
import shutil
import socket
import subprocess
import time
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import AddressError, InstrumentError, NoAnswer
from drivers.clock import SimulatedClock
from drivers.link import Link
from drivers.roles import Pose, Travel
from drivers.rotctld import MAX_REPLY_BYTES, Reply, Rotctld, decode_reply
from simulators.mount import Mount
from simulators.rotctld import RotctldSimulator
from simulators.server import Session, TcpServer

TRAVEL = Travel((-180, 450), (0, 90))
needs_hamlib = pytest.mark.skipif(not shutil.which("rotctld"), reason="Hamlib's rotctld is not installed")


@pytest.fixture
def clock():
    return SimulatedClock(datetime(2026, 6, 21, tzinfo=UTC))


@pytest.fixture
def mount(clock):
    return Mount(clock, Pose(180, 45), TRAVEL)


@pytest.fixture
def simulator(mount):
    return RotctldSimulator(mount)


@pytest.fixture
def server(simulator):
    with TcpServer(simulator.session) as server:
        yield server


@pytest.fixture
def tracker(server):
    with contextlib.closing(Rotctld(server.address)) as tracker:
        yield tracker


@contextlib.contextmanager
def answering(reply):
    session = Session()
    session.receive = lambda _: reply
    with TcpServer(lambda: session) as server, contextlib.closing(Rotctld(server.address)) as tracker:
        yield tracker


def wait_for(condition):
    deadline_s = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)


@contextlib.contextmanager
def hamlib_dummy(*options):
    with socket.create_server(("127.0.0.1", 0)) as placeholder:
        port = placeholder.getsockname()[1]
    process = subprocess.Popen(["rotctld", "-m", "1", "-T", "127.0.0.1", "-t", str(port), *options])
    tracker = Rotctld(f"tcp://127.0.0.1:{port}")

    def is_listening():
        with contextlib.suppress(NoAnswer):
            return tracker.identify()

    try:
        wait_for(is_listening)
        yield tracker
    finally:
        tracker.close()
        process.kill()
        process.wait()


@needs_hamlib
def test_moves_and_stops_hamlibs_dummy():
    with hamlib_dummy("-C", "min_el=-10,max_az=270") as tracker:
        assert tracker.identify().model == "Dummy rotator"
        assert tracker.travel() == Travel((-180, 270), (-10, 90))
        tracker.start_move(Pose(-1.25, 0.5))
        wait_for(lambda: tracker.position() == Pose(-1.25, 0.5))
        with pytest.raises(InstrumentError, match=r"azimuth 271°.*beyond the limits"):
            tracker.start_move(Pose(271, 10))
        tracker.start_move(Pose(270, 90))
        wait_for(lambda: tracker.position().azimuth_deg > -1)
        tracker.stop()
        stopped = tracker.position()
        time.sleep(0.1)
        assert tracker.position() == stopped


@needs_hamlib
def test_south_zero_is_refused_because_its_limits_mislead():
    with hamlib_dummy("-C", "south_zero=1") as tracker, pytest.raises(InstrumentError, match="south_zero"):
        tracker.travel()


def test_moves_and_stops_the_simulator(tracker, clock):
    assert tracker.travel() == TRAVEL
    tracker.start_move(Pose(400, 40.25))
    clock.sleep(10)
    tracker.stop()
    clock.sleep(10)
    assert tracker.position() == Pose(210, 40.25)


@pytest.mark.parametrize("target", [Pose(math.nan, 0), Pose(0, math.nan), Pose(-math.inf, 0), Pose(1e300, 0)])
def test_what_is_no_angle_is_never_sent(tracker, mount, target):
    with pytest.raises(InstrumentError, match="Will not send"):
        tracker.start_move(target)
    assert mount.moves == 0


def test_only_position_notices_a_dead_controller(tracker, simulator):
    simulator.controller_dead = True
    tracker.start_move(Pose(0, 0))
    tracker.stop()
    with pytest.raises(NoAnswer, match=r"RPRT -5.*controller's power"):
        tracker.position()
    simulator.controller_dead = False
    assert tracker.position() == Pose(180, 45)


def test_a_stop_gets_through_after_a_cut(tracker, server, mount):
    tracker.start_move(Pose(0, 0))
    server.drop_connections()
    tracker.stop()
    assert not mount.is_moving


def test_a_late_reply_never_answers_the_next_request(server, mount, clock):
    with contextlib.closing(Rotctld(server.address, timeout_s=1.0)) as tracker:
        server.faults.late_replies, server.faults.late_by_s = 1, 1.4
        with pytest.raises(NoAnswer, match=server.address):
            tracker.position()
        mount.move_to(Pose(183, 45))
        clock.sleep(1)
        assert tracker.position() == Pose(183, 45)


def test_a_stop_works_after_ctrl_c_in_mid_request(tracker, mount, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    tracker.start_move(Pose(0, 0))
    with monkeypatch.context() as patch:
        patch.setattr(Link, "read", interrupt)
        with pytest.raises(KeyboardInterrupt):
            tracker.position()
    tracker.stop()
    assert not mount.is_moving


@pytest.mark.parametrize(
    "reply",
    [
        b"get_pos:\nAzimuth: 3.01\nRPRT 0\n",
        b"get_pos:\nAzimuth: nan\nElevation: 3.01\nRPRT 0\n",
        b"get_pos:\nAzimuth: 3,01\nElevation: 3,01\nRPRT 0\n",
        b"get_pos:\nAzimuth: 3.\xff1\nElevation: 3.01\nRPRT 0\n",
        b"stop:\nAzimuth: 3.01\nElevation: 3.01\nRPRT 0\n",
        b"RPRT 0\n",
        b"x" * 100_000,
    ],
    ids=["one axis", "nan", "comma", "noise", "other command", "no echo", "endless"],
)
def test_an_unusable_position_is_an_error(reply):
    with answering(reply) as tracker, pytest.raises(InstrumentError, match="unusable answer"):
        tracker.position()


@pytest.mark.parametrize(
    ("code", "message"), [(-1, "limits"), (-21, "limits"), (-99, "RPRT -99"), (1, "RPRT 1")]
)
def test_every_code_but_zero_is_a_failure(code, message):
    with (
        answering(f"set_pos: 1 2\nRPRT {code}\n".encode()) as tracker,
        pytest.raises(InstrumentError, match=message),
    ):
        tracker.start_move(Pose(1, 2))


def test_limits_may_be_untold():
    with answering(b"dump_state:\nRPRT -4\n") as tracker:
        assert tracker.travel() is None


def test_a_serial_port_is_not_an_address():
    with pytest.raises(AddressError, match="tcp://HOST:PORT"):
        Rotctld("COM3")


@given(st.floats(-180, 450), st.integers(-30, 0))
def test_a_reply_decodes_at_its_last_byte_and_no_sooner(angle_deg, code):
    wire = f"get_pos:\nAzimuth: {angle_deg:.2f}\nRPRT {code}\n".encode()
    assert all(decode_reply(wire[:end]) is None for end in range(len(wire)))
    assert decode_reply(wire) == Reply("get_pos", {"Azimuth": f"{angle_deg:.2f}"}, code)


@given(st.binary(min_size=1, max_size=40))
def test_trailing_or_endless_bytes_are_refused(noise):
    with pytest.raises(ValueError, match="follow"):
        decode_reply(b"stop:\nRPRT 0\n" + noise)
    with pytest.raises(ValueError, match="too long"):
        decode_reply(noise * (MAX_REPLY_BYTES + 1))

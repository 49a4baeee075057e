import shutil
import subprocess
from datetime import UTC, datetime

import pytest

from drivers.clock import SimulatedClock
from drivers.roles import Pose, Travel
from simulators.mount import Mount
from simulators.rotctld import RotctldSimulator
from simulators.server import HangUp, TcpServer

# Recorded from the dummy of Hamlib 4.5.4, standing at 0, 0.
TRANSCRIPT = [
    (b"p\n", b"0.00\n0.00\n"),
    (b"+p\n", b"get_pos:\nAzimuth: 0.00\nElevation: 0.00\nRPRT 0\n"),
    (b"+\\get_pos\n", b"get_pos:\nAzimuth: 0.00\nElevation: 0.00\nRPRT 0\n"),
    (b"P 135.5 40\n", b"RPRT 0\n"),
    (b"P nan nan\n", b"RPRT 0\n"),
    (b"+P 999 5\n", b"set_pos: 999 5\nRPRT -1\n"),
    (b"+P x 5\n", b"set_pos: x 5\nRPRT -1\n"),
    (b"+P 10\n5\n", b"set_pos: 10 5\nRPRT 0\n"),
    (b"P 10\np\n", b"RPRT -1\n"),
    (b"+S\r\n", b"stop:\nRPRT 0\n"),
    (b"+K\n", b"park:\nRPRT 0\n"),
    (b"+R 1\n", b"reset: 1\nRPRT 0\n"),
    (b"Z\n\\bogus\n", b""),
    (
        b"\\dump_state\n",
        b"1\n1\nmin_az=-180.000000\nmax_az=450.000000\nmin_el=0.000000\nmax_el=90.000000\n"
        b"south_zero=0\nrot_type=AzEl\ndone\n",
    ),
    (
        b"+\\dump_state\n",
        b"dump_state:\nrotctld Protocol Ver: 1\nRotor Model: 1\nMinimum Azimuth: -180.000000\n"
        b"Maximum Azimuth: 450.000000\nMinimum Elevation: 0.000000\nMaximum Elevation: 90.000000\n"
        b"South Zero: 0\nrot_type=AzEl\ndone\nRPRT 0\n",
    ),
]


@pytest.fixture
def clock():
    return SimulatedClock(datetime(2026, 6, 21, tzinfo=UTC))


@pytest.fixture
def mount(clock):
    return Mount(clock, Pose(0, 0), Travel((-180, 450), (0, 90)))


@pytest.mark.parametrize(("sent", "reply"), TRANSCRIPT)
def test_answers_as_hamlib_does(mount, sent, reply):
    session = RotctldSimulator(mount).session()
    assert session.receive(sent) == reply
    assert b"".join(session.receive(bytes([byte])) for byte in sent) == reply


def test_a_dead_controller_acknowledges_and_does_nothing(mount):
    simulator = RotctldSimulator(mount)
    simulator.controller_dead = True
    assert (
        simulator.session().receive(b"P 1 2\nS\np\n+p\n") == b"RPRT 0\nRPRT 0\nRPRT -5\nget_pos:\nRPRT -5\n"
    )
    assert mount.moves == 0


def test_hangs_up_on_q_after_answering_what_came_before(mount):
    session = RotctldSimulator(mount).session()
    assert session.receive(b"S\nq\n") == b"RPRT 0\n"
    with pytest.raises(HangUp):
        session.unasked()


def test_hangs_up_on_an_endless_word(mount):
    with pytest.raises(HangUp):
        RotctldSimulator(mount).session().receive(b"x" * 5000)


@pytest.mark.skipif(not shutil.which("rotctl"), reason="Hamlib's rotctl is not installed")
def test_hamlibs_client_drives_it(mount, clock):
    with TcpServer(RotctldSimulator(mount).session) as server:

        def rotctl(*commands):
            arguments = ["rotctl", "-m", "2", "-r", f"127.0.0.1:{server.port}", *commands]
            return subprocess.run(arguments, capture_output=True, text=True, check=True, timeout=60).stdout

        rotctl("P", "135.5", "40")
        clock.sleep(20)
        assert [float(word) for word in rotctl("p", "S").split()] == [60, 40]
        assert not mount.is_moving

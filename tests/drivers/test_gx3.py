import contextlib
import math
from collections import deque
from datetime import UTC, datetime

import numpy as np
import pytest

from drivers import InstrumentError, NoAnswer
from drivers.clock import SimulatedClock
from drivers.gx3 import Gx3, mip
from drivers.gx3.dialogues import MipDialogue, SingleByteDialogue
from drivers.roles import Identity
from simulators.gx3 import Gx3Simulator
from simulators.server import HAS_PTY, PtyServer, Session, TcpServer
from tests.drivers import gx3_examples as examples

PTY = pytest.param(PtyServer, marks=pytest.mark.skipif(not HAS_PTY, reason="needs a pseudo-terminal"))
both_links = pytest.mark.parametrize("new_server", [TcpServer, PTY])
both_protocols = pytest.mark.parametrize("protocol", ["single-byte", "mip"])


def turned(yaw_deg):
    cosine, sine = math.cos(math.radians(yaw_deg)), math.sin(math.radians(yaw_deg))
    return (cosine, sine, 0), (-sine, cosine, 0), (0, 0, 1)


class Sensor:
    """A simulator with a matrix that can be set, a log of what it hears, and noise to send before replies."""

    def __init__(self, protocol, **options):
        self.matrix, self.heard, self.noise = examples.MATRIX, b"", b""
        clock = SimulatedClock(datetime(2026, 6, 21, tzinfo=UTC))
        self.simulator = Gx3Simulator(clock, lambda: self.matrix, protocol=protocol, **options)

    def session(self):
        sensor, inner = self, self.simulator.session()

        class Tapped(Session):
            unasked = staticmethod(inner.unasked)

            def receive(self, chunk):
                sensor.heard += chunk
                return sensor.noise + inner.receive(chunk)

        return Tapped()


class Scripted(Session):
    def __init__(self, answer):
        self.receive = answer


@contextlib.contextmanager
def connected(new_session, new_server=TcpServer, **options):
    with new_server(new_session) as server, contextlib.closing(Gx3(server.address, **options)) as driver:
        yield driver, server


def assert_reads(driver, matrix):
    np.testing.assert_allclose(driver.read_matrix(), matrix, atol=1e-6)


@both_links
@both_protocols
@pytest.mark.parametrize("streaming", [False, True])
def test_detects_identifies_and_reads(new_server, protocol, streaming):
    sensor = Sensor(protocol, streaming=streaming, serial="6223.1234")
    with connected(sensor.session, new_server) as (driver, _):
        assert_reads(driver, examples.MATRIX)
        assert driver.protocol == protocol
        firmware = {"single-byte": "1127", "mip": "2.0.00"}[protocol]
        assert driver.identify() == Identity("3DM-GX3-25", "6223.1234", firmware)
        assert not sensor.simulator.unit.streaming


@both_links
@both_protocols
def test_a_stream_that_starts_later_gives_no_stale_matrix(new_server, protocol):
    sensor = Sensor(protocol)
    with connected(sensor.session, new_server, protocol=protocol) as (driver, _):
        driver.read_matrix()
        sensor.simulator.unit.streaming = True
        for yaw_deg in range(20):
            sensor.matrix = turned(yaw_deg)
            assert_reads(driver, sensor.matrix)


class Backlog:
    """A serial line whose replies come in order, but only as many as `allowed` lets through."""

    label = "sensor"

    def __init__(self, session):
        self.session, self.replies, self.allowed = session, deque(), 0

    def write(self, request):
        self.replies.append(self.session.receive(request))

    def read(self, _timeout_s):
        if not self.allowed:
            raise NoAnswer
        self.allowed -= 1
        return self.replies.popleft()


@pytest.mark.parametrize(
    ("protocol", "dialogue"), [("single-byte", SingleByteDialogue), ("mip", MipDialogue)]
)
def test_no_pattern_of_late_replies_gives_a_stale_matrix(protocol, dialogue):
    sensor = Sensor(protocol)
    line = Backlog(sensor.session())
    talk = dialogue(line, timeout_s=60)
    answered = 0
    for step, allowed in enumerate(np.random.default_rng(1).integers(0, 5, 500)):
        sensor.matrix, line.allowed = turned(step), allowed
        with contextlib.suppress(NoAnswer):
            talk.fence()
            np.testing.assert_allclose(talk.poll_matrix(), sensor.matrix, atol=1e-6)
            answered += 1
    assert 100 < answered < 400


@both_protocols
def test_reads_through_garbage(protocol):
    sensor = Sensor(protocol)
    sensor.noise = b"\x00\xcc\x13\x75\x65\x80\xff\xc5"
    with connected(sensor.session, protocol=protocol) as (driver, _):
        assert_reads(driver, examples.MATRIX)


@both_protocols
@pytest.mark.parametrize("fault", ["drop_replies", "corrupt_replies"])
def test_one_spoiled_reply_is_survived(protocol, fault):
    with connected(Sensor(protocol).session, protocol=protocol, timeout_s=1.0) as (driver, server):
        driver.read_matrix()
        setattr(server.faults, fault, 1)
        assert_reads(driver, examples.MATRIX)
        assert getattr(server.faults, fault) == 0


def test_reconnects_after_a_cut():
    with connected(Sensor("single-byte").session) as (driver, server):
        driver.read_matrix()
        server.drop_connections()
        assert_reads(driver, examples.MATRIX)


def test_an_idle_unit_is_woken_without_storing_anything():
    sensor = Sensor("single-byte")
    sensor.simulator.unit.idle = True
    with connected(sensor.session, protocol="single-byte") as (driver, _):
        assert_reads(driver, examples.MATRIX)
        driver.identify()
    assert bytes.fromhex("D4A34701") in sensor.heard
    assert not set(sensor.heard) & set(bytes.fromhex("C9 CA CD D5 D6 D9 DB E4 FD"))


def test_mip_stores_nothing_either():
    sensor = Sensor("mip")
    sensor.matrix = ((math.nan,) * 3,) * 3
    with connected(sensor.session, protocol="mip") as (driver, _), pytest.raises(InstrumentError):
        driver.read_matrix()
    sent = {packet.encode() for packet in mip.PacketDecoder().feed(sensor.heard)}
    descriptors = bytes.fromhex("7565 0102 0204 E3C9")
    queries = {examples.MIP_PING, examples.MIP_BASE_RATE, descriptors, examples.MIP_POLL_MATRIX}
    assert sent == {*queries, examples.MIP_STREAM_OFF, examples.MIP_RESUME}


@both_protocols
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (((math.nan, 0, 0), (0, 1, 0), (0, 0, 1)), "NaN.*magnetometer"),
        (((math.inf, 0, 0), (0, 1, 0), (0, 0, 1)), "not a rotation"),
        (((0, 0, 0),) * 3, "not a rotation"),
        (((1, 0.01, 0), (0, 1, 0), (0, 0, 1)), "not a rotation"),
        (((1, 0, 0), (0, 1, 0), (0, 0, -1)), "not a rotation"),
    ],
)
def test_refuses_what_is_not_a_rotation(protocol, matrix, message):
    sensor = Sensor(protocol)
    sensor.matrix = matrix
    with connected(sensor.session, protocol=protocol) as (driver, _):
        with pytest.raises(InstrumentError, match=message):
            driver.read_matrix()
        sensor.matrix = examples.MATRIX
        assert_reads(driver, examples.MATRIX)


def test_a_refused_poll_is_reported():
    inner = Sensor("mip").session()

    def refuse_polls(chunk):
        return examples.MIP_POLL_NACK if chunk == examples.MIP_POLL_MATRIX else inner.receive(chunk)

    with (
        connected(lambda: Scripted(refuse_polls), protocol="mip") as (driver, _),
        pytest.raises(InstrumentError, match="refused MIP command 0C,01 with code 3"),
    ):
        driver.read_matrix()


def test_silence_names_the_address():
    with connected(lambda: Scripted(lambda _: b""), timeout_s=0.1) as (driver, server):
        with pytest.raises(NoAnswer, match=f"{server.address} did not answer"):
            driver.identify()
        assert driver.protocol == "auto"


def test_an_echoing_line_is_no_sensor_and_its_bytes_are_shown():
    with connected(lambda: Scripted(lambda chunk: chunk), timeout_s=0.6) as (driver, _):
        with pytest.raises(NoAnswer, match="it sent FA 75 B4 E9"):
            driver.identify()
        assert driver.protocol == "auto"


def test_an_old_unit_is_sent_no_mip_packet_but_ping():
    sensor = Sensor("single-byte")
    with (
        connected(sensor.session, protocol="mip", timeout_s=0.3) as (driver, _),
        pytest.raises(NoAnswer, match="protocol setting"),
    ):
        driver.read_matrix()
    assert sensor.heard.replace(examples.MIP_PING, b"") == b""


def test_unknown_protocol():
    with pytest.raises(ValueError, match="'single-byte' or 'mip'"):
        Gx3("loop://", protocol="MIP2")

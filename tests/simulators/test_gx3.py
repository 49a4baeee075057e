import importlib.util
import json
import math
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pytest

from drivers.clock import SimulatedClock
from drivers.gx3.single_byte import ReplyDecoder
from drivers.gx3.wire import unpack_matrix
from simulators.gx3 import Gx3Simulator
from simulators.server import HAS_PTY, PtyServer, TcpServer
from tests.drivers import gx3_examples as examples

MSCL_CLIENT = """
import json, sys
import mscl

address, ahrs = sys.argv[1], mscl.MipTypes.CLASS_AHRS_IMU
if address.startswith("tcp://"):
    connection = mscl.Connection.TcpIp("127.0.0.1", int(address.rpartition(":")[2]))
else:
    connection = mscl.Connection.Serial(address, 115200)
node = mscl.InertialNode(connection)
node.timeout(10000)
seen = {"ping": node.ping()}
node.setToIdle()
seen.update(model=node.modelName(), serial=node.serialNumber(), firmware=str(node.firmwareVersion()))
seen["rate"] = node.getDataRateBase(ahrs)
channels = mscl.MipChannels()
for field in (mscl.MipTypes.CH_FIELD_SENSOR_ORIENTATION_MATRIX, mscl.MipTypes.CH_FIELD_SENSOR_EULER_ANGLES):
    channels.append(mscl.MipChannel(field, mscl.SampleRate.Hertz(10)))
node.setActiveChannelFields(ahrs, channels)
node.enableDataStream(ahrs)
packets = node.getDataPackets(10000)
for point in packets[0].data():
    if point.channelName() == "orientMatrix":
        matrix = point.as_Matrix()
        seen["matrix"] = [[matrix.as_floatAt(row, column) for column in range(3)] for row in range(3)]
    else:
        seen[point.channelName()] = point.as_float()
print(json.dumps(seen))
"""


def simulator(protocol, **options):
    clock = SimulatedClock(datetime(2026, 6, 21, tzinfo=UTC))
    sensor = Gx3Simulator(clock, lambda: examples.MATRIX, protocol=protocol, **options)
    clock.sleep(10)
    return sensor


@pytest.mark.parametrize(
    ("protocol", "sent", "reply"),
    [
        ("single-byte", b"\xc5", examples.SINGLE_BYTE_MATRIX),
        ("single-byte", b"\xce", examples.SINGLE_BYTE_EULER),
        ("single-byte", b"\xc4\xc1\x29\xce", examples.SINGLE_BYTE_STREAM),
        ("single-byte", b"\xd4\xa3\x47\x00", examples.SINGLE_BYTE_ACTIVE),
        ("single-byte", b"\xd4\x00\x00\x00", examples.SINGLE_BYTE_ERROR),
        ("single-byte", b"\xe9", examples.SINGLE_BYTE_FIRMWARE),
        ("single-byte", b"\xea\x02", examples.SINGLE_BYTE_NAME),
        ("single-byte", b"\xfa\x75\xb4\x00", b""),
        ("mip", examples.MIP_PING, examples.MIP_PING_ACK),
        ("mip", examples.MIP_IDLE, examples.MIP_IDLE_ACK),
        ("mip", examples.MIP_BASE_RATE, examples.MIP_BASE_RATE_ACK),
        ("mip", examples.MIP_POLL_MATRIX, examples.MIP_POLL_ACK + examples.MIP_MATRIX),
        ("mip", examples.MIP_POLL_EULER, examples.MIP_POLL_ACK + examples.MIP_EULER),
        ("mip", b"\xfa\x75\xb4\xe9", b""),
    ],
    ids=lambda value: value if isinstance(value, str) else value[:7].hex(),
)
def test_replies_match_the_examples(protocol, sent, reply):
    assert simulator(protocol).session().receive(sent) == reply
    session = simulator(protocol).session()
    assert b"".join(session.receive(bytes([byte])) for byte in sent) == reply


@pytest.mark.parametrize(
    ("packet", "reply_bytes"),
    [(examples.MIP_PING, 43), (examples.MIP_IDLE, 19), (examples.MIP_DEVICE_INFO, 67)],
)
def test_an_old_unit_takes_mip_checksums_for_commands(packet, reply_bytes):
    reply = simulator("single-byte").session().receive(packet)
    assert (reply[0], len(reply)) == (packet[-1], reply_bytes)


def test_idle_gives_nan_with_a_good_checksum():
    _, reply = ReplyDecoder().feed(simulator("single-byte").session().receive(b"\xd4\xa3\x47\x03\xc5"))
    assert np.isnan(unpack_matrix(reply.body)).all()


@pytest.mark.parametrize(
    ("protocol", "record", "stop"),
    [
        ("single-byte", examples.SINGLE_BYTE_MATRIX, b"\xfa\x75\xb4"),
        ("mip", examples.MIP_MATRIX, examples.MIP_STREAM_OFF),
    ],
    ids=["single-byte", "mip"],
)
def test_streams_from_power_up_until_stopped(protocol, record, stop):
    sensor = simulator(protocol, streaming=True)
    assert sensor.session().unasked() == record
    sensor.session().receive(stop)
    assert sensor.session().unasked() == b""


@pytest.mark.skipif(not importlib.util.find_spec("mscl"), reason="pymscl is not installed")
@pytest.mark.parametrize("new_server", [TcpServer, PtyServer] if HAS_PTY else [TcpServer])
def test_the_makers_library_reads_the_mip_simulator(new_server):
    with new_server(simulator("mip", serial="6223.1234").session) as server:
        client = subprocess.run(
            [sys.executable, "-c", MSCL_CLIENT, server.address], capture_output=True, text=True, timeout=120
        )
    assert client.returncode == 0, client.stderr
    seen = json.loads(client.stdout)
    np.testing.assert_allclose(seen.pop("matrix"), examples.MATRIX, atol=1e-6)
    assert [math.degrees(seen.pop(name)) for name in ("roll", "pitch", "yaw")] == pytest.approx([0, -30, 135])
    assert seen == {
        "ping": True,
        "model": "3DM-GX3-25",
        "serial": "6223.1234",
        "firmware": "2.0.0",
        "rate": 1000,
    }

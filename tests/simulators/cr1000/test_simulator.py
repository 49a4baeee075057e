import importlib.util
import json
import math
import struct
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest

from drivers.clock import SimulatedClock
from drivers.cr1000 import Cr1000
from drivers.pakbus.framing import Deframer, frame
from drivers.pakbus.packets import decode_packet
from simulators.cr1000 import Cr1000Simulator
from simulators.server import HAS_PTY, PtyServer, TcpServer

START = datetime(2020, 6, 1, 12, tzinfo=UTC)
WITNESS = """
import json, sys
from pycampbellcr1000 import CR1000
logger = CR1000.from_url(sys.argv[1], timeout=2)
rows = [[r["RecNbr"], str(r["Datetime"]), r["b'Edni'"], r["b'Tc'"]] for r in logger.get_data("Sweep")]
print(json.dumps([str(logger.gettime()), [name.decode() for name in logger.list_tables()], rows]))
"""


def simulator(clock=None, measure=lambda time: [time.second, 41.5], **settings):
    return Cr1000Simulator(clock or SimulatedClock(START), ["Edni", "Tc"], measure, **settings)


@pytest.mark.skipif(not importlib.util.find_spec("pycampbellcr1000"), reason="pycampbellcr1000 is absent")
@pytest.mark.parametrize(
    "serve",
    [TcpServer, pytest.param(PtyServer, marks=pytest.mark.skipif(not HAS_PTY, reason="no pseudo-terminals"))],
)
def test_pycampbellcr1000_reads_clock_tables_and_records(serve):
    with serve(simulator(history_s=300, clock_offset_s=7).session) as server:
        url = f"tcp:127.0.0.1:{server.port}" if serve is TcpServer else f"serial:{server.address}:115200"
        run = subprocess.run(
            [sys.executable, "-c", WITNESS, url], capture_output=True, text=True, timeout=120
        )
    assert run.returncode == 0, run.stderr
    clock, tables, rows = json.loads(run.stdout)
    assert (clock, tables) == ("2020-06-01 12:00:07", ["Status", "Sweep", "Public"])
    first = datetime(2020, 6, 1, 11, 55, 8)
    assert rows == [[i, str(first + timedelta(seconds=i)), (i + 1) % 60, 41.5] for i in range(300)]


def test_a_ring_gets_the_manuals_ready():
    assert simulator().session().receive(bytes.fromhex("BD90010FFE71D2BD")).hex() == "bdaffe00015a89bd"


def test_the_greeting_is_the_captured_one_and_comes_once():
    session = simulator().session()
    assert [session.unasked().hex(), session.unasked()] == ["bdefff10010fff00010e00ddf0bd", b""]


@pytest.mark.parametrize(("message", "code"), [("7F01", 4), ("17010000", 5)])
def test_unknown_and_short_commands_get_a_delivery_failure(message, code):
    sent = bytes.fromhex("A0014FFE10010FFE" + message)
    notice = decode_packet(*Deframer().feed(simulator().session().receive(frame(sent))))
    assert (notice.protocol, notice.kind, notice.body) == (0, 0x81, bytes([code]) + sent[4:])


def test_a_range_of_record_numbers():
    logger = simulator(history_s=30, size=10)
    with TcpServer(logger.session) as server, Cr1000(server.address) as driver:
        table = driver.table("Sweep")
    reply = logger.answer(0x09, struct.pack(">HBHHIIH", 0, 6, table.number, table.signature, 15, 23, 0))
    assert struct.unpack_from(">BHIH", reply) == (0, table.number, 20, 3)


def test_scans_follow_the_drifting_clock_and_are_measured_at_true_time():
    clock, measured = SimulatedClock(START), []
    logger = simulator(
        clock, lambda t: measured.append(t) or [0, 0], clock_offset_s=0.25, drift_ppm=100, size=50
    )
    clock.sleep(10 * 86400)
    with TcpServer(logger.session) as server, Cr1000(server.address) as driver:
        record = driver.latest_record()
    assert logger.clock_error_s == pytest.approx(0.25 + 86.4)
    assert (record.number, record.time) == (864085, START + timedelta(seconds=864086))
    assert (measured[-1] - START).total_seconds() == pytest.approx((864086 - 0.25) / 1.0001, abs=1e-5)
    assert measured == sorted(set(measured))
    assert len(measured) == 50


def test_missing_and_huge_values_are_stored_as_the_logger_would():
    logger = simulator(measure=lambda _: [math.nan, -1e39], history_s=1)
    with TcpServer(logger.session) as server, Cr1000(server.address) as driver:
        assert repr(driver.latest_record().values) == "{'Edni': nan, 'Tc': -inf}"

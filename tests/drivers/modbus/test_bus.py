import logging
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from drivers import AddressError, NoAnswer
from drivers.modbus import ModbusBus, Refused, decode, network_endpoint
from drivers.modbus.frames import Reply, split_replies
from simulators.modbus import Unit, pick
from tests.drivers.modbus.lines import LINES, serving, transcript, with_crc

PATIENT_S, BRIEF_S = 10, 0.05
READ_VOLTS, VOLTS = "01 04 00 00 00 02 71 CB", "01 04 04 43 66 33 34 1B 38"
READ_0048 = with_crc("01 04 00 48 00 02")


class Memory(Unit):
    def __init__(self, first=0):
        super().__init__()
        self.registers = list(range(first, first + 200))

    def read(self, function, address, count):
        return pick({0: self.registers}, address, count)

    def write(self, address, registers):
        self.registers[address : address + len(registers)] = registers


def times_out(bus, *request, match="No answer from unit"):
    with pytest.raises(NoAnswer, match=match):
        bus.read(*request, timeout_s=BRIEF_S)


@pytest.mark.parametrize(
    ("asked", "sent", "reply", "kind", "value"),
    [
        ((4, 0, 2), READ_VOLTS, VOLTS, "float32", 230.2),  # Eastron
        ((3, 40000, 2), "01 03 9C 40 00 02 EB 8F", "01 03 04 53 75 6E 53 96 F0", "uint32", 0x53756E53),
        ((4, 2, 2), "01 04 00 02 00 02 D0 0B", "01 04 04 00 01 81 CD 0B 81", "int32", 98765),  # Hukseflux
    ],
)
def test_published_frames(asked, sent, reply, kind, value):
    with transcript((sent, reply)) as address, ModbusBus(address, timeout_s=PATIENT_S) as bus:
        assert decode(bus.read(1, *asked), kind) == pytest.approx(value)


def test_kipp_and_zonen_and_wattnode_examples():
    steps = [
        ("01 04 00 02 00 08 50 0C", "01 04 10 00 01 00 00 00 00 03 E5 03 E5 00 00 00 F8 00 EA 66 12"),
        ("01 03 04 B0 00 15 84 D2", with_crc("01 03 2A" + " 00 07" * 21)),
    ]
    with transcript(*steps, scheme="socket") as address, ModbusBus(address, timeout_s=PATIENT_S) as bus:
        assert bus.read(1, 4, 2, 8) == [1, 0, 0, 997, 997, 0, 248, 234]
        assert bus.read(1, 3, 1200, 21) == [7] * 21


def test_an_exception_is_raised_with_its_code():
    with (
        transcript((READ_VOLTS, "01 84 02 C2 C1")) as address,
        ModbusBus(address, timeout_s=PATIENT_S) as bus,
        pytest.raises(Refused, match="no such register") as refusal,
    ):
        bus.read(1, 4, 0, 2)
    assert refusal.value.code == 2


@pytest.mark.parametrize(
    "stranger",
    [
        with_crc("02 04 04 00 01 00 02"),
        with_crc("01 03 04 00 01 00 02"),
        with_crc("01 04 02 00 01"),
        "01 04 04 00 01 00 02 1B 38",
        READ_VOLTS,
    ],
    ids=["unit", "function", "count", "crc", "echo"],
)
def test_a_wrong_reply_is_passed_over_without_logging(stranger, caplog):
    caplog.set_level(logging.INFO)
    with (
        transcript((READ_VOLTS, f"{stranger} {VOLTS}")) as address,
        ModbusBus(address, timeout_s=PATIENT_S) as bus,
    ):
        assert bus.read(1, 4, 0, 2) == [0x4366, 0x3334]
    assert caplog.records == []


def test_replies_are_found_one_byte_at_a_time_in_bounded_memory():
    found, pending = [], b""
    for byte in b"\x01\x04\xff" * 100 + bytes.fromhex(VOLTS):
        replies, pending = split_replies(pending + bytes([byte]), "rtu", 0)
        found += replies
        assert len(pending) <= 260
    assert found == [Reply(1, bytes.fromhex("04 04 43 66 33 34"))]


@pytest.mark.parametrize("marker_reply", ["01 04 02 00 70", "01 84 02"])
def test_a_reply_that_comes_after_the_next_request_is_not_its_answer(marker_reply):
    steps = [
        (READ_VOLTS, ""),
        (with_crc("01 04 00 48 00 01"), f"{VOLTS} {with_crc(marker_reply)}"),
        (READ_0048, with_crc("01 04 04 44 9A 50 00")),
    ]
    with transcript(*steps) as address, ModbusBus(address, timeout_s=PATIENT_S) as bus:
        times_out(bus, 1, 4, 0, 2)
        assert decode(bus.read(1, 4, 0x48, 2), "float32") == 1234.5


def test_a_gateway_that_renumbers_a_late_reply_is_not_believed():
    steps = [
        ("0001 0000 0006 01 04 0000 0002", "0001 0000 0003 01 84 0B"),
        ("0002 0000 0006 01 04 0048 0001", "0002 0000 0007 01 04 04 4366 3334  0002 0000 0005 01 04 02 0070"),
        (
            "0003 0000 0006 01 04 0048 0002",
            "0001 0000 0007 01 04 04 4366 3334  0003 0000 0007 01 04 04 449A 5000",
        ),
    ]
    with transcript(*steps, scheme="tcp") as address, ModbusBus(address, timeout_s=PATIENT_S) as bus:
        with pytest.raises(NoAnswer, match="gateway"):
            bus.read(1, 4, 0, 2)
        assert decode(bus.read(1, 4, 0x48, 2), "float32") == 1234.5


@pytest.mark.parametrize("line", LINES)
def test_a_reply_many_timeouts_late_goes_to_no_later_request(line):
    units = {1: Memory(), 2: Memory(1000)}
    units[1].faults.late_replies, units[1].faults.late_by_s = 1, 0.4
    with serving(units, line) as (_, address), ModbusBus(address, timeout_s=PATIENT_S) as bus:
        answers = {}
        for start in range(10, 50, 10):
            try:
                answers[start] = bus.read(1, 3, start, 2, timeout_s=BRIEF_S)
            except NoAnswer:
                assert bus.read(2, 3, start, 2) == [1000 + start, 1001 + start]
        answers[50] = bus.read(1, 3, 50, 2)
    assert answers == {start: [start, start + 1] for start in answers}


@pytest.mark.parametrize("line", LINES)
def test_the_bus_recovers_from_lost_and_damaged_replies(line):
    unit = Memory()
    with serving({1: unit}, line) as (server, address), ModbusBus(address, timeout_s=PATIENT_S) as bus:
        for faults, key in ((server.faults, "drop_replies"), (unit.faults, "garbled_replies")):
            setattr(faults, key, 1)
            with pytest.raises(NoAnswer):
                bus.read(1, 3, 0, 4, timeout_s=0.1)
            while getattr(faults, key):
                time.sleep(0.01)
            assert bus.read(1, 3, 4, 4) == [4, 5, 6, 7]


def test_a_connection_closed_while_idle_costs_no_poll():
    with serving({1: Memory()}) as (server, address), ModbusBus(address, timeout_s=PATIENT_S) as bus:
        bus.read(1, 3, 0, 1)
        server.drop_connections()
        assert bus.read(1, 3, 5, 1) == [5]


@pytest.mark.parametrize("line", LINES)
def test_a_write_is_read_back(line):
    with serving({7: Memory()}, line) as (_, address), ModbusBus(address, timeout_s=PATIENT_S) as bus:
        bus.write(7, 3, [0xFFFF, 0])
        assert bus.read(7, 3, 2, 4) == [2, 0xFFFF, 0, 5]


def test_an_old_acknowledgement_does_not_hide_a_refused_write():
    first, second = with_crc("01 10 00 05 00 01 02 00 01"), with_crc("01 10 00 05 00 01 02 00 02")
    gave_up, acknowledged, refused = with_crc("01 90 0B"), with_crc("01 10 00 05 00 01"), with_crc("01 90 03")
    marker = (with_crc("01 03 00 05 00 02"), f"{refused} {with_crc('01 03 04 00 01 00 00')}")
    steps = [(first, gave_up), (second, acknowledged), marker, (second, refused)]
    with transcript(*steps) as address, ModbusBus(address, timeout_s=PATIENT_S) as bus:
        with pytest.raises(NoAnswer):
            bus.write(1, 5, [1])
        with pytest.raises(Refused):
            bus.write(1, 5, [2])


def test_threads_that_share_a_bus_get_their_own_answers():
    with (
        serving({1: Memory()}, "rtu+tcp") as (_, address),
        ModbusBus(address, timeout_s=PATIENT_S) as bus,
        ThreadPoolExecutor(4) as pool,
    ):
        assert list(pool.map(lambda start: bus.read(1, 3, start, 1)[0], range(40))) == list(range(40))


def test_addresses():
    assert network_endpoint("tcp://meter") == ("meter", 502)
    assert network_endpoint("RTU+TCP://gateway:4001") == ("gateway", 4001)
    assert network_endpoint("COM3") is None
    with pytest.raises(AddressError, match=r"rtu\+tcp://HOST:PORT"):
        ModbusBus("rtu+tcp://gateway")

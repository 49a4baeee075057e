"""The Logger role, and a link that misbehaves."""

import math
import time
from datetime import timedelta

import pytest

from drivers.cr1000 import Cr1000
from drivers.errors import InstrumentError, NoAnswer
from drivers.roles import Identity, Record
from simulators.server import HAS_PTY, PtyServer, Session, TcpServer
from tests.drivers.cr1000.bench import IMPATIENT, START, numbers

needs_pty = pytest.mark.skipif(not HAS_PTY, reason="this system has no pseudo-terminals")
MANY_FIELDS = {"fields": [f"Channel{i}" for i in range(40)], "measure": lambda _: range(40)}


@pytest.mark.parametrize("serve", [TcpServer, pytest.param(PtyServer, marks=needs_pty)])
def test_the_logger_role(bench, serve):
    clock, _, _, driver = bench(serve=serve, clock_offset_s=2.0, history_s=10)
    assert driver.identify() == Identity("CR1000", "SIM0001", "CR1000.Std.32")
    assert driver.read_clock() == START + timedelta(seconds=2)
    values = {"Elapsed": 0.0, "Isc(1)": 1.5, "Isc(2)": -2.25}
    assert driver.latest_record() == Record(9, START + timedelta(seconds=2), values)
    driver.start_sampling()
    assert driver.new_records() == []
    clock.sleep(300)
    assert [record.values["Elapsed"] for record in driver.new_records()] == list(range(1, 301))
    driver.close()
    driver.close()
    clock.sleep(1)
    assert numbers(driver.new_records()) == [310]


def test_sampling_can_start_on_an_empty_table(bench):
    clock, _, _, driver = bench()
    with pytest.raises(InstrumentError, match="is empty"):
        driver.latest_record()
    driver.start_sampling()
    clock.sleep(2)
    assert numbers(driver.new_records()) == [0, 1]


def test_a_call_that_fails_halfway_loses_no_record(bench, monkeypatch):
    clock, logger, _, driver = bench()
    driver.start_sampling()
    clock.sleep(500)
    answer, budget = logger.answer, iter(range(4))
    monkeypatch.setattr(logger, "answer", lambda *asked: answer(*asked) if next(budget) < 3 else b"\x02")
    with pytest.raises(InstrumentError, match="no resources"):
        driver.new_records()
    monkeypatch.undo()
    assert numbers(driver.new_records()) == list(range(500))


def test_sampling_stops_at_a_new_program_and_warns_of_lost_records(bench, caplog):
    clock, logger, _, driver = bench(size=5)
    driver.start_sampling()
    clock.sleep(8)
    assert numbers(driver.new_records()) == [3, 4, 5, 6, 7]
    assert "overwrote 3" in caplog.text
    logger.change_program()
    with pytest.raises(InstrumentError, match="changed"):
        driver.new_records()
    driver.start_sampling()
    assert driver.new_records() == []


def test_definitions_and_values_by_name(bench):
    _, logger, _, driver = bench(history_s=3, scan_s=0.5)
    assert [table.name for table in driver.tables()] == ["Status", "Sweep", "Public"]
    assert driver.table("sweep").interval_s == 0.5
    assert driver.table("Status").units["Battery"] == "Volts"
    assert driver.get_values("Public", "Isc") == {"Isc(1)": 1.5, "Isc(2)": -2.25}
    assert driver.get_values("Status", "ProgName") == {"ProgName": "CPU:heliodaq.CR1"}
    logger.status.update(Battery=10.5, SkippedScan=7)
    assert {"Battery": 10.5, "SkippedScan": 7}.items() <= driver.health().items()
    with pytest.raises(InstrumentError, match=r"no table 'Swep'.*'Sweep'"):
        driver.table("Swep")
    with pytest.raises(InstrumentError, match=r"no field 'Voc'.*'Isc'"):
        driver.get_values("Public", "Voc")


@pytest.mark.parametrize("seconds", [-1.5, 0.25, 86400.01])
def test_the_clock_moves_by_fractions_either_way(bench, seconds):
    driver = bench().driver
    driver.adjust_clock(seconds)
    assert driver.read_clock() == START + timedelta(seconds=seconds)


def test_an_adjustment_whose_reply_is_lost_moves_the_clock_once(bench):
    _, logger, _, driver = bench(driver=IMPATIENT)
    logger.faults.drop_adjustment_replies = 1
    driver.adjust_clock(-3)
    assert logger.adjustments_s == [-3]


def test_a_lost_adjustment_is_reported_and_not_resent(bench):
    _, logger, _, driver = bench(driver=IMPATIENT)
    logger.faults.ignore_adjustments = 1
    with pytest.raises(NoAnswer, match="did not confirm"):
        driver.adjust_clock(-3)
    with pytest.raises(ValueError, match="nan"):
        driver.adjust_clock(math.nan)
    assert logger.adjustments_s == []


def test_security_codes_work_and_are_never_shown(bench):
    assert bench(security_code=4242, driver={"security_code": 4242}).driver.read_clock() == START
    _, _, server, driver = bench(security_code=4242, driver={"security_code": 31337})
    with pytest.raises(InstrumentError, match=r"permission denied.*security_code") as refusal:
        driver.latest_record()
    with pytest.raises(ValueError, match="security_code") as invalid:
        Cr1000(server.address, security_code=313370)
    assert "31337" not in f"{refusal.value!r}{invalid.value!r}{driver!r}".replace(server.address, "")


@pytest.mark.parametrize(
    "setting", [{"pakbus_address": 4095}, {"router_address": 0}, {"host_address": 1}, {"timeout_s": math.nan}]
)
def test_bad_settings_are_refused_by_name(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        Cr1000("loop://", **setting)


def test_unasked_packets_are_answered_or_ignored(bench):
    _, logger, _, driver = bench(history_s=200)
    logger.faults.chatter = True
    assert numbers(driver.collect("Sweep").records) == list(range(200))
    assert logger.hellos_answered > 0


def test_late_copies_of_replies_are_ignored(bench):
    _, logger, _, driver = bench(history_s=20, **MANY_FIELDS)
    logger.faults.duplicate_replies = True
    assert numbers(driver.collect("Sweep").records) == list(range(20))


def test_a_lost_chunk_is_not_the_end_of_the_definitions(bench):
    _, logger, _, driver = bench(driver=IMPATIENT, **MANY_FIELDS)
    logger.faults.drop_chunk_at_offset = 512
    assert len(driver.table("Public").fields) == 40
    assert logger.faults.drop_chunk_at_offset is None


@pytest.mark.parametrize("refuse_read_at_end", [False, True])
def test_definitions_may_come_in_small_chunks_and_end_with_a_full_one(bench, refuse_read_at_end):
    _, logger, _, driver = bench()
    answer = logger.answer

    def one_byte_chunks(command, body):
        return answer(command, body)[: 6 if command == 0x1D else None]

    logger.answer = one_byte_chunks
    logger.faults.refuse_read_at_end = refuse_read_at_end
    assert len(driver.tables()) == 3


@pytest.mark.parametrize(
    "fault", ["drop_replies", "corrupt_replies", "unterminated_replies", "delivery_failures"]
)
def test_a_spoiled_reply_is_asked_for_again(bench, fault):
    _, logger, server, driver = bench(driver=IMPATIENT)
    faults = server.faults if hasattr(server.faults, fault) else logger.faults
    setattr(faults, fault, 1)
    assert driver.read_clock() == START
    assert getattr(faults, fault) == 0


def test_a_cut_connection_is_opened_again(bench):
    _, _, server, driver = bench()
    driver.read_clock()
    server.drop_connections()
    assert driver.read_clock() == START


def test_the_last_try_leaves_a_connection_that_died_unseen(bench):
    sessions = []

    def first_is_deaf(session):
        if not sessions:
            session.receive = lambda _: b""
        sessions.append(session)
        return session

    driver = bench(wrap=first_is_deaf, driver={"timeout_s": 1.0, "retries": 1}).driver
    assert driver.read_clock() == START
    assert len(sessions) == 2


def test_silence_names_the_likely_causes(bench):
    driver = bench(pakbus_address=7, driver={"timeout_s": 0.05, "retries": 1}).driver
    with pytest.raises(NoAnswer, match=r"CR1000 at tcp.*(address is 1.*encryption.*password|timed out)"):
        driver.read_clock()


def test_please_wait_extends_the_deadline_without_sleeping_or_resending(bench, monkeypatch):
    _, logger, _, driver = bench(driver={"timeout_s": 1.0, "retries": 0})
    logger.faults.please_waits, logger.faults.please_wait_s = 1, 1.2
    monkeypatch.delattr(time, "sleep")
    assert driver.read_clock() == START


def test_a_logger_behind_a_router(bench):
    route = {"pakbus_address": 20, "router_address": 3}
    assert bench(driver=route, **route).driver.read_clock() == START
    with pytest.raises(NoAnswer, match="unreachable"):
        bench(driver={**route, "pakbus_address": 21}, **route).driver.read_clock()


class SlowSleepyPort(Session):
    """Hears nothing until it has had six sync bytes, and sends 100 bytes at a time."""

    def __init__(self, session):
        self.session, self.awake, self.queued = session, False, b""

    def receive(self, chunk):
        self.awake = self.awake or b"\xbd" * 6 in chunk[1:]
        if self.awake:
            self.queued += self.session.receive(chunk)
        return b""

    def unasked(self):
        sent, self.queued = self.queued[:100], self.queued[100:]
        return sent


@needs_pty
def test_long_packets_on_a_slow_line_that_must_be_woken(bench):
    slow = {"baud_rate": 2400, "timeout_s": 0.1, "retries": 0}
    driver = bench(serve=PtyServer, wrap=SlowSleepyPort, history_s=80, driver=slow).driver
    assert numbers(driver.collect("Sweep").records) == list(range(80))

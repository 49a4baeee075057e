import errno
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from unittest.mock import Mock

import pandas as pd
import pytest

from config import ConfigError
from daq.errors import StoreUnavailable
from daq.service import FLEET_RESULT, Service
from daq.service.tasks import fleet
from daq.store import (
    DailyStore,
    Database,
    ImportStore,
    Kind,
    LoggerStore,
    ResultStore,
    Series,
    Spool,
    System,
    SystemStore,
)
from daq.store.station_systems import save_systems
from drivers.meters.mapped import MappedMeter
from simulators.modbus import GATEWAY_NO_ANSWER, Refuse
from simulators.yard import simulate_yard
from tests.daq.service.rig import meter_lab, open_lab
from tests.support.serving import meter_tables, until
from tests.support.stations import simulated_station, without_rig


class InProcess:
    """Stands in for a `Worker`, whose process takes longer to start than these analyses to run."""

    def __init__(self, *_, **__):
        self._pool = ThreadPoolExecutor(1)
        self.submit, self.close = self._pool.submit, self._pool.shutdown


def test_a_dead_meter_is_tried_ever_less_and_costs_its_neighbour_no_poll(tmp_path):
    with meter_lab(tmp_path, 2) as lab:
        faults = lab.simulated.meters["m000"].faults
        faults.gateway_exception = True
        with lab.serving():
            for minute, failures in enumerate([1, 2, 2, 3, 3, 3, 3, 4]):
                lab.advance(60 * bool(minute), "m001")
                until(lambda: lab.instrument("m000")["failures"] >= failures)  # noqa: B023
                assert lab.instrument("m000")["failures"] == failures
            until(lambda: lab.times("m001") == [f"19:0{minute}:00" for minute in range(8)])
            faults.gateway_exception = False
            lab.advance(300, "m000")
            (outage,) = lab.ended_events("outage")
            assert (outage.source, outage.ended - outage.started) == ("meter:m000", timedelta(minutes=12))


def test_one_failed_request_loses_no_reading_and_is_no_outage(tmp_path):
    with meter_lab(tmp_path) as lab, lab.serving():
        lab.advance(0, "m000")
        meter = lab.simulated.meters["m000"]

        def fail_once(*_):
            del meter.read
            raise Refuse(GATEWAY_NO_ANSWER)

        meter.read = fail_once
        lab.advance(61.5, "m000")
        until(lambda: lab.times("m000") == ["19:00:00", "19:01:00"])
        assert ("read" in vars(meter), lab.events("outage")) == (False, [])


def test_a_line_too_slow_for_its_meters_still_stores_readings_and_notices_a_dead_one(tmp_path, monkeypatch):
    with meter_lab(tmp_path, 3) as lab:
        read = MappedMeter.read
        monkeypatch.setattr(MappedMeter, "read", lambda meter: lab.clock.sleep(70) or read(meter))
        lab.simulated.meters["m000"].faults.gateway_exception = True
        with lab.serving():
            until(lambda: lab.times("m001"))
            until(lambda: lab.instrument("m000")["state"] == "down")
            lab.simulated.meters["m000"].faults.gateway_exception = False
            until(lambda: lab.times("m000"))


def test_an_error_that_no_driver_foresaw_costs_only_that_meter(tmp_path, monkeypatch):
    read = MappedMeter.read
    monkeypatch.setattr(MappedMeter, "read", lambda meter: 1 / 0 if meter.name == "m001" else read(meter))
    with meter_lab(tmp_path, 3) as lab, lab.serving():
        until(lambda: lab.times("m002"))
        assert "ZeroDivisionError" in until(lambda: lab.instrument("m001")["problem"])


def test_a_database_that_answers_but_takes_no_records_shows_in_the_health(tmp_path, monkeypatch):
    monkeypatch.setattr(LoggerStore, "add", Mock(side_effect=StoreUnavailable("The disk is full.")))
    with open_lab(tmp_path, **without_rig("logger")) as lab, lab.serving() as service:
        assert "The disk is full." in until(lambda: service.health()["warnings"])[0]["message"]
        assert (service.health()["ok"], lab.instrument("logger")["state"]) == (False, "ok")


def test_a_job_that_hangs_shows_in_the_health(tmp_path, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr("daq.service.schedule._LONGEST_RUN_S", 0.01)
    monkeypatch.setattr("daq.service.service.derive_days", lambda *_: released.wait())
    with meter_lab(tmp_path) as lab, lab.serving() as service:
        until(lambda: "daily energy: It has been running" in str(service.health()["warnings"]))
        released.set()
        until(lambda: service.health()["ok"])


def test_a_second_service_is_refused(tmp_path):
    with meter_lab(tmp_path) as lab, lab.serving(), pytest.raises(ConfigError, match="already running"):
        Service(lab.station, lab.clock).__enter__()


def test_a_late_start_stores_nothing_under_a_time_long_past(tmp_path):
    with meter_lab(tmp_path, poll_s=900) as lab:
        lab.clock.sleep(400)
        with lab.serving():
            lab.advance(0, "m000")
            lab.advance(500, "m000")
            assert until(lambda: lab.times("m000")) == ["19:15:00"]


def test_polling_goes_on_at_once_after_the_clock_steps_either_way(tmp_path):
    with meter_lab(tmp_path) as lab, lab.serving():
        lab.advance(0, "m000")
        for count, hours in enumerate((-3, 2), 2):
            lab.clock.step = timedelta(hours=hours)
            until(lambda: len(lab.times("m000")) == count)  # noqa: B023
        assert lab.times("m000") == ["16:00:00", "19:00:00", "21:00:00"]
        steps = until(lambda: len(found := lab.events("host_clock_stepped")) == 2 and found)
        assert [round(event.details["step_s"] / 3600) for event in steps] == [-3, 5]


def test_readings_wait_for_a_database_that_is_away_at_the_start(tmp_path):
    with meter_lab(tmp_path, database="disk/lab.db") as lab:
        with lab.serving() as service:
            lab.advance(0, "m000")
            until(lambda: service.health()["database"]["state"] == "down")
        (tmp_path / "disk").mkdir()
        lab.clock.sleep(60)
        with lab.serving() as service:
            until(lambda: lab.times("m000") == ["19:00:00", "19:01:00"])
            (outage,) = lab.ended_events("outage")
            assert outage.source == "database"
            assert SystemStore(service.database()).get("m000").zone == "America/Phoenix"


def test_a_full_spool_disk_loses_nothing_while_the_database_works(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Spool, "append", refuse)
    with meter_lab(tmp_path) as lab, lab.serving() as service:
        assert until(lambda: lab.times("m000")) == ["19:00:00"]
        assert service.health()["warnings"][0]["code"] == "spool_unwritable"


def test_polls_become_daily_energy_with_nobody_asking(tmp_path):
    with meter_lab(tmp_path) as lab, lab.serving() as service:
        for seconds in (0, 60):
            lab.advance(seconds, "m000")
        until(lambda: len(lab.times("m000")) == 2)
        lab.clock.sleep(3600)
        as_stored = DailyStore(service.database(), derive=False)
        until(lambda: as_stored.table()["kwh"].sum() > 0)


def test_one_backup_a_day_even_across_restarts(tmp_path):
    def copies():
        return sorted(path.name for path in (tmp_path / "backups").glob("*.db.gz"))

    with meter_lab(tmp_path, service={"backups_kept": 3}) as lab:
        with lab.serving():
            until(copies)
        lab.clock.sleep(3600)
        with lab.serving():
            lab.advance(0, "m000")
            lab.clock.sleep(13.5 * 3600)
            until(lambda: len(copies()) == 2)
    assert copies() == ["heliodaq-20270115T190000Z.db.gz", "heliodaq-20270116T093000Z.db.gz"]


def test_the_logger_is_collected_through_downtime_a_new_program_and_an_overrun(tmp_path):
    with open_lab(tmp_path, **without_rig("logger"), logger={"clock_tolerance_s": 60}) as lab:
        logger = lab.simulated.logger
        logger.change_program(["A"], lambda _: [1])
        with lab.serving() as service:
            store = LoggerStore(service.database())
            lab.advance(0, "logger")
            lab.clock.sleep(110)
            until(lambda: len(list(store.stream("simulated", "Sweep"))) == 110)
        logger.change_program(["B"], lambda _: [2])
        lab.clock.sleep(3700)
        with lab.serving() as service:
            store = LoggerStore(service.database())
            lab.run_job("logger")
            assert len(list(store.stream("simulated", "Sweep"))) == 110 + 3600
            assert [event.details["overwritten"] for event in lab.events("ring_overwritten")] == [100]
            assert len(lab.events("program_changed")) == len(lab.events("table_reset")) == 1


def test_the_fleet_report_is_made_at_the_start_and_each_night(tmp_path, monkeypatch):
    monkeypatch.setattr("daq.service.upkeep.Worker", InProcess)
    daily_kwh = simulate_yard(systems=5, years=3).daily_kwh
    with meter_lab(tmp_path) as lab:
        with Database(lab.station.database) as database, ImportStore(database).importing("yard") as running:
            for name, kwh in daily_kwh.items():
                days = pd.DatetimeIndex(kwh.dropna().index).to_numpy()
                running.add(Series(name, Kind.INTERVAL, 86400), days, kwh.dropna().to_numpy())
        # The first report need only leave something for the second to replace.
        write_report = fleet.write_report
        monkeypatch.setattr(fleet, "write_report", lambda _, folder: folder.mkdir(parents=True) or {})
        with lab.serving() as service:
            results = ResultStore(service.database())
            first, _ = until(lambda: results.latest(FLEET_RESULT), 120)
            until(lambda: not service.health()["fleet_refreshing"])
            monkeypatch.setattr(fleet, "write_report", write_report)
            lab.clock.sleep(15.5 * 3600)
            until(lambda: results.latest(FLEET_RESULT)[0] > first, 120, every_s=0.2)
            until(lambda: not service.health()["fleet_refreshing"])
            second, result = results.latest(FLEET_RESULT)
    assert f"{second.astimezone(lab.station.site.zone):%d %H:%M}" == "16 03:30"
    (report,) = (tmp_path / "station-service" / "fleet").iterdir()
    assert (report / "report.html").is_file()
    assert json.loads((report / "fleet.json").read_text(encoding="utf-8")) == result
    assert {each["name"] for each in result["systems"] + result["excluded"]} >= set(daily_kwh)


def test_too_little_data_for_fleet_rates_is_a_warning_and_no_fault(tmp_path):
    with meter_lab(tmp_path) as lab, lab.serving() as service:
        service.refresh_fleet()
        (warning,) = until(lambda: service.health()["warnings"], every_s=0.1)
        assert (warning["code"], service.health()["ok"]) == ("fleet_not_refreshed", True)


def test_systems_keep_what_the_station_file_does_not_state(tmp_path):
    systems = [{"name": "m000", "in_yard": False, "hardware_changes": [date(2026, 5, 4)]}, {"name": "far"}]
    with Database(tmp_path / "lab.db") as database:
        store = SystemStore(database)
        store.save([System("m000", nameplate_kw=7, zone="UTC"), System("far", zone="Europe/Rome")])
        save_systems(simulated_station(meters=meter_tables(1, 1), systems=systems), database)
        assert store.all() == {
            "far": System("far", zone="Europe/Rome"),
            "m000": System("m000", 7, None, "America/Phoenix", 33.31, -111.68, False, (date(2026, 5, 4),)),
        }

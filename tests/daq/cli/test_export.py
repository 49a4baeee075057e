import csv
import errno
import io
from datetime import UTC, datetime
from unittest.mock import Mock

import numpy as np
import pytest

from daq.store import Database, Event, ImportStore, Kind, LoggerStore, MeterReading, ReadingStore, Series
from drivers.cr1000 import Batch, Cursor
from drivers.roles import Record
from tests.support.cli import heliodaq, started
from tests.support.stations import open_bench

MIDNIGHTS = [datetime(2027, 1, day, tzinfo=UTC) for day in (1, 2, 4)]


def rows(ran):
    assert ran.status == 0, ran.err
    return list(csv.reader(io.StringIO(ran.out, newline="")))


def test_daily_readings_records_and_events(database, database_url):
    name = '=1+1,"é"\rx'
    ReadingStore(database).add([MeterReading("lab", "m1", name, t, 10.0 * t.day, "S1") for t in MIDNIGHTS])
    records = [Record(0, MIDNIGHTS[0], {"a": -1.5}), Record(1, MIDNIGHTS[1], {"b": "@x"})]
    batch = Batch(records, Cursor("Fast", 1, 2, ""), more=False)
    LoggerStore(database).add("lab", batch, [Event("lab", "m1", "outage", MIDNIGHTS[0])])

    def export(*arguments):
        return rows(heliodaq("export", *arguments, "--db", database_url))

    assert export("daily") == [
        ["date", "system", "kwh", "quality"],
        ["2027-01-01", f"'{name}", "10.0", "ok"],
        ["2027-01-02", f"'{name}", "10.0", "gap"],
        ["2027-01-03", f"'{name}", "10.0", "gap"],
    ]
    assert len(export("daily", "--start", "2027-01-02", "--end", "2027-01-02", "--system", name)) == 2
    assert export("readings", "--start", "2027-01-02", "--end", "2027-01-02")[1:] == [
        ["2027-01-02T00:00:00Z", f"'{name}", "total_kwh", "20.0", "", "", "m1", "lab", "S1", ""]
    ]
    assert [row[3:] for row in export("records")] == [
        ["record", "a", "b"],
        ["0", "-1.5", ""],
        ["1", "", "'@x"],
    ]
    assert export("events")[1][:5] == ["2027-01-01T00:00:00+00:00", "", "lab", "m1", "outage"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["daily", "--system", "typo"], "no system 'typo'"),
        (["daily", "--site", "typo"], "site 'typo'"),
        (["readings", "--start", "soon"], "Write it as"),
        (["sweep", "3"], "no sweep 3"),
        (["records"], "no such logger table"),
    ],
)
def test_a_wrong_choice_is_named(tmp_path, arguments, message):
    Database(tmp_path / "a.db").close()
    ran = heliodaq("export", *arguments, "--db", tmp_path / "a.db")
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err


def test_a_closed_pipe_ends_the_export_quietly(tmp_path):
    with Database(tmp_path / "a.db") as database, ImportStore(database).importing("a.csv") as running:
        running.add(Series("roof", Kind.POA), np.arange(5000).astype("M8[m]"), np.ones(5000))
    with started("export", "readings", "--db", tmp_path / "a.db") as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 0)


def test_a_closed_pipe_of_windows_ends_it_quietly_but_a_full_disk_does_not(tmp_path, monkeypatch):
    Database(tmp_path / "a.db").close()
    for code, status in ((errno.EINVAL, 0), (errno.ENOSPC, 2)):
        monkeypatch.setattr("daq.cli.export._Lines.write", Mock(side_effect=OSError(code, "refused")))
        assert heliodaq("export", "events", "--db", tmp_path / "a.db").status == status


def test_a_sweep_exports_its_samples_and_its_raw_records(tmp_path):
    with open_bench(tmp_path, sweep={"step_deg": 30, "dwell_s": 10}, tracker={"slew_deg_per_s": 20}) as bench:
        bench.sweep()
    header, *samples = rows(heliodaq("export", "sweep", 1, "--db", tmp_path / "bench.db"))
    assert {"time", "aoi", "epoa", "edni"} <= set(header)
    assert {abs(round(float(row[header.index("aoi")]), -1)) for row in samples} == {0, 30, 60}
    assert len(rows(heliodaq("export", "sweep", 1, "--raw", "--db", tmp_path / "bench.db"))) > len(samples)

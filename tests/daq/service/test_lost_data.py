import errno
import shutil
import sys
from datetime import timedelta
from pathlib import Path
from unittest.mock import Mock

import pytest
from prometheus_client.parser import text_string_to_metric_families

from daq.api.metrics import metrics_text
from daq.service.claim import read_note
from daq.store import Database, LoggerStore, Spool
from daq.store.backup import BackupFolder
from drivers.roles import Record
from tests.daq.service.rig import WIND, meter_lab, open_lab, tracker_lab
from tests.daq.store.test_records import add
from tests.daq.store.test_spool import READINGS, START
from tests.daq.store.test_stations import poll, station_file, stored, writing
from tests.support.cli import heliodaq
from tests.support.serving import until
from tests.support.stations import without_rig

BACKED_UP = {"backups_kept": 1, "weekly_backups_kept": 0, "monthly_backups_kept": 0}


def delete_database(folder):
    for file in folder.glob("heliodaq.db*"):
        file.unlink()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows deletes no open file")
def test_a_database_deleted_under_the_service_is_rescued_and_no_reading_is_lost(tmp_path):
    with meter_lab(tmp_path, service=BACKED_UP) as lab:
        with lab.serving() as service:
            until(lambda: service.health()["backup"]["last"] and lab.times("m000"))
            lab.advance(60, "m000")
            until(lambda: len(lab.times("m000")) == 2)
            delete_database(tmp_path)
            lab.advance(60, "m000")
            until(lambda: "was saved as" in str(service.health()["warnings"]))
            health = service.health()
            assert (health["ok"], health["database"]["lost"]) == (False, True)
            assert "already running" in heliodaq("restore", lab.file).err
        assert not (tmp_path / "heliodaq.db").exists()
        assert heliodaq("restore", lab.file, "--json").json["holds"]["polled readings"] == 2
        lab.clock.sleep(60)
        with lab.serving() as service:
            until(lambda: lab.times("m000") == [f"19:0{minute}:00" for minute in range(4)])
            until(lambda: service.health()["ok"])


@pytest.mark.parametrize(
    "mishap", ["deleted", "cut to nothing", "made anew", "deleted with the service's folder"]
)
def test_a_lost_database_is_not_taken_as_new_and_its_backup_stays(tmp_path, mishap):
    with meter_lab(tmp_path, service=BACKED_UP) as lab:
        with lab.serving() as service:
            until(lambda: service.health()["backup"]["last"])
        good = list((tmp_path / "backups").iterdir())
        delete_database(tmp_path)
        if mishap == "cut to nothing":
            (tmp_path / "heliodaq.db").touch()
        elif mishap == "made anew":
            Database(tmp_path / "heliodaq.db").close()
        elif mishap != "deleted":
            shutil.rmtree(tmp_path / "station-service")
        lab.clock.sleep(8 * 86400)
        with lab.serving() as service:
            until(lambda: lab.warnings().keys() >= {"database_lost", "backup_stale"})
            assert service.health()["database"]["spool_bytes"] > 0
    assert list((tmp_path / "backups").iterdir()) == good


def test_restore_passes_over_a_damaged_backup_and_keeps_what_it_replaces(tmp_path):
    file, backups, copies = station_file(tmp_path, "a.db"), BackupFolder(tmp_path / "backups", "a"), []
    assert "no sound backup" in heliodaq("restore", file).err
    with writing(file) as writer:
        for kwh in range(3):
            poll(writer, "roof", kwh)
            copies.append(backups.add(writer.database().file, START + timedelta(kwh)).path)
    copies[2].write_bytes(copies[2].read_bytes()[:-50])
    for unusable in (copies[2], file, tmp_path / "absent.db"):
        assert heliodaq("restore", file, unusable).status == 2
    assert stored(tmp_path / "a.db") == {("roof", "north"): [0, 1, 2]}

    done = heliodaq("restore", file, "--json").json
    assert (done["backup"], done["warnings"][0]["code"]) == (str(copies[1]), "backup_unusable")
    assert stored(tmp_path / "a.db") == {("roof", "north"): [0, 1]}
    assert "backup_holds_more" in heliodaq("restore", file, copies[0].name).err
    assert heliodaq("restore", file, done["replaced"]).status == 0
    with writing(file) as writer:
        poll(writer, "roof", 3)
    assert stored(tmp_path / "a.db") == {("roof", "north"): [0, 1, 2, 3]}
    listed = heliodaq("restore", file, "--list", "--json").json["backups"]
    assert [each["holds"]["polled readings"] for each in listed] == [3, 2, 1]


def test_on_a_full_disk_the_service_starts_stows_for_wind_and_catches_up(tmp_path, monkeypatch):
    full = Mock(side_effect=OSError(errno.ENOSPC, "No space left on device"))
    with tracker_lab(tmp_path, wind=WIND, database="disk/lab.db") as lab, monkeypatch.context() as disk:
        disk.setattr(Path, "mkdir", full)
        disk.setattr(shutil, "disk_usage", lambda _: Mock(free=0, total=10**10))
        lab.world.wind_m_s = 25
        with lab.browsing() as client:
            service = lab.service
            lab.wait(lab.is_stowed)
            assert lab.warnings().keys() >= {"spool_unwritable", "disk_filling"}
            assert client.get("/api/health").json()["ok"] is False
            disk.undo()
            (tmp_path / "disk").mkdir()
            lab.wait(lambda: read_note(lab.station) and not lab.warnings(), 5)
            assert until(lambda: service.health()["database"]["state"] == "ok" and lab.events("stow"))


def test_the_health_warns_of_a_filling_spool_and_of_a_network_drive(tmp_path, monkeypatch):
    monkeypatch.setattr("psutil.disk_partitions", lambda **_: [Mock(mountpoint=str(tmp_path), fstype="cifs")])
    with meter_lab(tmp_path, database="away/lab.db", service={"spool_mb": 1}) as lab:
        Spool(tmp_path / "station-service" / "spool", "lab").append(READINGS * 15)
        with lab.serving():
            until(lambda: lab.warnings().keys() >= {"spool_filling", "database_on_network"})


def test_metrics_give_energy_power_and_the_backups_age(tmp_path):
    with meter_lab(tmp_path, service=BACKED_UP) as lab, lab.serving() as service:
        until(lambda: service.health()["backup"]["last"] and lab.times("m000"))
        lab.advance(600, "m000")
        families = text_string_to_metric_families(metrics_text(service.health()))
        samples = {sample.name: sample for family in families for sample in family.samples}
        readings = lab.instrument("m000")["readings"]
    energy = samples["heliodaq_energy_kwh_total"]
    assert (energy.labels["system"], energy.value) == ("m000", pytest.approx(readings["generation_kwh"]))
    assert samples["heliodaq_power_watts"].value == pytest.approx(readings["power_w"])
    assert samples["heliodaq_backup_age_seconds"].value == 600


def test_the_service_thins_records_when_told_to(tmp_path):
    settings = {"thin_records_after_days": 30}
    with open_lab(tmp_path, **without_rig(), name="lab", service=settings) as lab:
        ages_s = (40 * 86400, 40 * 86400 - 1, 1)
        with Database(lab.station.database) as database:
            add(
                LoggerStore(database),
                [Record(s, lab.clock.now() - timedelta(seconds=s), {"A": 1.0}) for s in ages_s],
            )
        with lab.serving() as service:
            until(lambda: len(list(LoggerStore(service.database()).stream("lab", "Fast"))) == 2)

import gzip
import shutil
from datetime import timedelta

import pytest

from daq.store import Database, MeterReading, ReadingStore, SweepStore, back_up
from daq.store.backup import BackupFolder, holding_more
from daq.store.mounts import MountStore
from daq.store.revisions import Revision, add_revision
from tests.daq.store.test_database import HEADER
from tests.daq.store.test_migration import unpack_released
from tests.daq.store.test_spool import START, stored


def poll(database, day, count=1):
    times = (START + timedelta(day, minutes=n) for n in range(count))
    ReadingStore(database).add([MeterReading("lab", "m", "roof", time, 5.0) for time in times])


def night(backups, database, day, **kept):
    backups.rotate(made := backups.add(database.file, START + timedelta(day, hours=23)), **kept)
    return made


@pytest.fixture
def backups(tmp_path):
    return BackupFolder(tmp_path / "backups", "a")


def test_daily_weekly_and_monthly_copies_are_kept_and_gunzip_opens_them(tmp_path, backups):
    with Database(tmp_path / "a.db") as database:
        poll(database, 0)
        first = night(backups, database, 0, daily=1)
    for day in range(1, 80):
        copy = shutil.copy(first.path, backups.folder / f"a-{START + timedelta(day):%Y%m%d}T023000Z.db.gz")
        backups.rotate(backups.all()[0], daily=3, weekly=2, monthly=3)
        first = backups.all()[0]
    # 4 April 2027 is a Sunday.
    assert [f"{each.time:%m-%d}" for each in backups.all()] == [
        *("04-04", "04-03", "04-02", "04-01"),
        *("03-29", "03-22", "03-01", "02-01"),
    ]
    (tmp_path / "b.db").write_bytes(gzip.decompress(copy.read_bytes()))
    assert copy.stat().st_size < (tmp_path / "b.db").stat().st_size / 5
    with Database(tmp_path / "b.db") as database:
        assert stored(database) == 1


def test_the_last_copy_before_a_loss_stays_though_the_database_outgrows_it(tmp_path, backups):
    with Database(tmp_path / "a.db") as database:
        for day in range(6):
            if day == 2:
                with database.writing() as connection:
                    connection.exec_driver_sql("DELETE FROM polled_readings")
            poll(database, day, 10 ** (day >= 2))
            night(backups, database, day, daily=2)
    assert [each.time.day - START.day for each in backups.all()] == [5, 4, 1]
    assert holding_more(backups.copies_of(None)) == backups.all()[-1:]


@pytest.mark.parametrize("table", ["photos", "sweep_revisions"])
def test_the_last_copy_of_a_photograph_or_a_revision_stays(tmp_path, backups, table):
    with Database(tmp_path / "a.db") as database:
        MountStore(database).add_photo("f" * 64, b"jpeg")
        revision = Revision(1, START, "lab", "New certificate.", [], "", "", {})
        add_revision(database, SweepStore(database).begin(HEADER), revision)
        before = night(backups, database, 0, daily=1)
        with database.writing() as connection:
            connection.exec_driver_sql(f"DELETE FROM {table}")
        after = night(backups, database, 1, daily=1)
    assert backups.all() == [after, before]


def test_copies_of_another_database_and_unreadable_ones_are_never_removed(tmp_path, backups):
    (tmp_path / "other").mkdir()
    with Database(tmp_path / "other" / "a.db") as other, Database(tmp_path / "a.db") as database:
        theirs = night(backups, other, 0, daily=1).path
        (unreadable := backups.folder / "a-20200101T000000Z.db").write_text("no database")
        ours = [night(backups, database, day, daily=1).path for day in (0, 1)]
    assert set(backups.folder.iterdir()) == {theirs, unreadable, ours[-1]}


@pytest.mark.parametrize("was_lost", [False, True])
def test_the_first_releases_copies_go_only_if_their_data_live_on(tmp_path, backups, was_lost):
    backups.folder.mkdir()
    old = [unpack_released(backups.folder / f"a-2027010{day}T023000Z.db") for day in (1, 2)]
    with Database(tmp_path / "a.db" if was_lost else unpack_released(tmp_path / "a.db")) as database:
        new = back_up(database, backups.folder, START, keep=1)
    assert set(backups.folder.iterdir()) == ({new, old[-1]} if was_lost else {new})

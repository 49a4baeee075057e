import math
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from daq.errors import StoreError
from daq.store import Event, EventKind, EventStore, LoggerStore, ResultStore
from drivers.cr1000 import Batch, Cursor
from drivers.roles import Record

NOON = datetime(2027, 1, 15, 19, tzinfo=UTC)
OUTAGE = Event("lab", "m1", EventKind.OUTAGE, NOON, message="no reply")


def batch(numbers, generation=0):
    records = [Record(n, NOON + timedelta(seconds=n), {"Epoa": n / 2}) for n in numbers]
    return Batch(records, Cursor("Fast", 1, 2, "then", generation, numbers[-1]), more=False)


def test_records_are_stored_once_with_their_cursor_or_not_at_all(database):
    store = LoggerStore(database)
    assert store.cursor("lab", "Fast") is None
    for one in (batch([0, 1]), batch([1, 2]), batch([0], generation=1)):
        store.add("lab", one)
    with pytest.raises(StoreError):
        store.add("lab", batch([9]), [replace(OUTAGE, source=None)])
    assert [record.number for record in store.stream("lab", "Fast")] == [0, 0, 1, 2]
    assert list(store.stream("lab", "Fast", newest=1)) == batch([2]).records
    assert store.cursor("lab", "Fast") == batch([0], generation=1).cursor


def test_an_ended_outage_stays_ended_and_the_latest_result_stands(database):
    events, ended = EventStore(database), replace(OUTAGE, ended=NOON + timedelta(hours=1))
    events.add([OUTAGE])
    assert list(events.stream(open_only=True)) == [OUTAGE]
    events.add([ended, OUTAGE])
    assert list(events.stream(station="lab")) == [ended]
    for rate in (1.0, math.nan):
        ResultStore(database).save("fleet", NOON, {"rate": rate})
    assert ResultStore(database).latest("fleet") == (NOON, {"rate": None})

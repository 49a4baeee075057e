from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from daq.service.schedule import Daily, Grid

DENVER = ZoneInfo("America/Denver")


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


@pytest.mark.parametrize(
    ("at", "start", "slots"),
    [
        # 02:30 is skipped on 14 March 2027, and 01:30 comes twice on 7 November.
        (time(2, 30), "2027-03-13T00:00", ["2027-03-13T09:30", "2027-03-14T09:30", "2027-03-15T08:30"]),
        (time(1, 30), "2027-11-06T00:00", ["2027-11-06T07:30", "2027-11-07T07:30", "2027-11-08T08:30"]),
    ],
)
def test_a_daily_job_has_one_slot_a_day_through_daylight_saving(at, start, slots):
    daily, now, seen = Daily(at, DENVER), utc(start), []
    for _ in slots:
        now = daily.next_slot(now)
        assert daily.slot(now) == daily.slot(now + timedelta(hours=2)) == now
        seen.append(now)
    assert seen == [utc(slot) for slot in slots]


@pytest.mark.parametrize(
    ("period_s", "zone", "slot", "following"),
    [
        (900, "America/Denver", "2027-07-01T10:00", "2027-07-01T10:15"),
        (3600, "Asia/Kolkata", "2027-07-01T09:30", "2027-07-01T10:30"),
        (86400, "America/Denver", "2027-07-01T07:00", "2027-07-02T07:00"),
    ],
)
def test_a_grid_counts_from_midnight_in_standard_time(period_s, zone, slot, following):
    now = utc("2027-07-01T10:07:31")
    grid = Grid(period_s, ZoneInfo(zone), now)
    assert (grid.slot(now), grid.next_slot(now)) == (utc(slot), utc(following))

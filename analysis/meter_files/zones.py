"""Named zones for offsets: days are cut in a named zone."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from analysis.energy.days import DAY_US
from analysis.notices import InputError
from analysis.tables import parse_zone
from analysis.tables.zones import zone_names

_USUAL = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles", "Europe/Berlin"),
    *("Europe/London", "Europe/Athens", "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
    *("Asia/Kolkata", "Australia/Darwin"),
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@lru_cache
def zone_name(zone: str) -> str:
    """The name under which a zone is stored: "UTC-7" gives "Etc/GMT+7"."""
    parsed = parse_zone(zone)
    if isinstance(parsed, ZoneInfo):
        return parsed.key
    fixed_s = round((parsed.utcoffset(None) or timedelta()).total_seconds())
    if name := zone_of_seasons(fixed_s, fixed_s, 2024):
        return name
    raise InputError(
        f"No time zone keeps the offset {zone} all year. Give the zone's name, like Asia/Kolkata."
    )


def local_time(time_us: int, zone: str | None) -> datetime:
    return (_EPOCH + timedelta(microseconds=int(time_us))).astimezone(ZoneInfo(zone or "UTC"))


@lru_cache(maxsize=1024)
def offset_s(zone: str | None, time_us: int) -> float:
    """Times before 1970 or after 2243 get the offset of those years."""
    return (
        local_time(min(max(time_us, 0), 100_000 * DAY_US), zone).utcoffset() or timedelta()
    ).total_seconds()


def zone_of_seasons(standard_s: int, summer_s: int, year: int) -> str | None:
    january, july = (round(datetime(year, month, 15, tzinfo=UTC).timestamp() * 1e6) for month in (1, 7))
    north, south = {january: standard_s, july: summer_s}, {january: summer_s, july: standard_s}
    return zone_of_offsets(north) or zone_of_offsets(south)


def zone_of_offsets(offsets_s: Mapping[int, int]) -> str | None:
    """A zone whose clocks showed these offsets at these UTC times, in microseconds."""
    distinct = set(offsets_s.values())
    if len(distinct) == 1 and not (fixed_s := min(distinct)) % 3600 and -12 <= fixed_s // 3600 <= 14:
        return f"Etc/GMT{-fixed_s // 3600:+d}" if fixed_s else "UTC"
    samples = [(_EPOCH + timedelta(microseconds=us), timedelta(seconds=s)) for us, s in offsets_s.items()]
    for zone in map(ZoneInfo, _usual_first()):
        if all(time.astimezone(zone).utcoffset() == offset for time, offset in samples):
            return zone.key
    return None


def _usual_first() -> Iterator[str]:
    yield from _USUAL
    yield from (name for name in zone_names().values() if "/" in name)

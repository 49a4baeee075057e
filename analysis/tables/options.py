"""What a user can say about a file where the file itself leaves it open."""

from dataclasses import dataclass
from datetime import date

from analysis.notices import InputError
from analysis.tables.zones import parse_zone

DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class ReadOptions:
    """None means: find out from the file."""

    date_order: str | None = None
    """"dmy", "mdy" or "ymd"."""
    decimal: str | None = None
    """"." or ","."""
    encoding: str | None = None
    sheet: str | None = None
    """A sheet's name, or its number from 1."""
    timezone: str | None = None
    """For stamps without an offset: a name such as "Europe/Berlin", or an offset such as "UTC-7"."""
    day: date | None = None
    """The date in the file's name. It dates times of day that have none, and may settle the date order."""

    def __post_init__(self) -> None:
        if self.date_order not in (None, *DATE_ORDERS):
            raise InputError(f"--date-order is dmy, mdy or ymd, not {self.date_order!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is point or comma, not {self.decimal!r}.")
        if self.timezone is not None:
            parse_zone(self.timezone)
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding {self.encoding!r} is unknown. Examples: utf-8, utf-16, cp1252, cp1251."
                ) from None

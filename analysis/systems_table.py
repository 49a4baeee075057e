"""The optional table of facts about each PV system."""

import datetime
from dataclasses import dataclass

__all__ = ["SystemFacts"]


@dataclass(frozen=True)
class SystemFacts:
    """None means not stated. A system off the yard is compared with the yard, but is no part of its mean."""

    name: str
    nameplate_kw: float | None = None
    site: str | None = None
    zone: str | None = None
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    in_yard: bool | None = None
    hardware_changes: tuple[datetime.date, ...] | None = None

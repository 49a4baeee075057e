"""What is known of a PV system. It stands apart from its table, so that the store need not load a reader."""

from dataclasses import dataclass
from datetime import date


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
    hardware_changes: tuple[date, ...] | None = None

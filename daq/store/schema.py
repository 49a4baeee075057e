"""The tables as they are today. Every change here needs a migration."""

from datetime import UTC, datetime, timedelta

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Dialect,
    Double,
    ForeignKey,
    Integer,
    MetaData,
    Table,
    Text,
    TypeDecorator,
)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


class UtcTime(TypeDecorator[datetime]):
    """Microseconds since 1970 UTC: the same on every engine, whatever its time zone."""

    impl = BigInteger
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> int | None:
        return None if value is None else (value - _EPOCH) // _MICROSECOND

    def process_result_value(self, value: int | None, dialect: Dialect) -> datetime | None:
        return None if value is None else _EPOCH + value * _MICROSECOND


metadata = MetaData()

sweeps = Table(
    "sweeps",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("station", Text, nullable=False),
    Column("started", UtcTime, nullable=False),
    Column("ended", UtcTime),
    Column("state", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("tracker_stopped", Boolean),
    Column("operator", Text, nullable=False),
    Column("notes", Text, nullable=False),
    Column("software_version", Text, nullable=False),
    Column("station_snapshot", JSON, nullable=False),
    Column("plan", JSON, nullable=False),
    Column("instruments", JSON, nullable=False),
    Column("declination_deg", Double, nullable=False),
)

sweep_clock_checks = Table(
    "sweep_clock_checks",
    metadata,
    Column("sweep_id", ForeignKey("sweeps.id"), primary_key=True),
    Column("phase", Text, primary_key=True),
    Column("time", UtcTime, nullable=False),
    Column("offset_s", Double, nullable=False),
)

sweep_dwells = Table(
    "sweep_dwells",
    metadata,
    Column("sweep_id", ForeignKey("sweeps.id"), primary_key=True),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("step", Integer, nullable=False),
    Column("target_aoi_deg", Double, nullable=False),
    Column("target_azimuth_deg", Double, nullable=False),
    Column("target_elevation_deg", Double, nullable=False),
    Column("usable_from", UtcTime, nullable=False),
    Column("usable_until", UtcTime, nullable=False),
    Column("verdict", Text, nullable=False),
)

sweep_records = Table(
    "sweep_records",
    metadata,
    Column("sweep_id", ForeignKey("sweeps.id"), primary_key=True),
    Column("logger_time", UtcTime, primary_key=True),
    Column("number", BigInteger, primary_key=True, autoincrement=False),
    Column("readings", JSON, nullable=False),
)

sweep_poses = Table(
    "sweep_poses",
    metadata,
    Column("sweep_id", ForeignKey("sweeps.id"), primary_key=True),
    Column("time", UtcTime, primary_key=True),
    Column("matrix", JSON, nullable=False),
    Column("tracker_azimuth_deg", Double),
    Column("tracker_elevation_deg", Double),
)

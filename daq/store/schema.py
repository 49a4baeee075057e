"""The tables as they are today. Every change here needs a migration, and that one's number in `VERSION`."""

from datetime import UTC, datetime, timedelta

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Dialect,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
)

VERSION = "5"
BLOCK_DAYS = 128
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def since_1970_us(time: datetime) -> int:
    return (time - _EPOCH) // _MICROSECOND


def time_at(time_us: int) -> datetime:
    return _EPOCH + time_us * _MICROSECOND


class UtcTime(TypeDecorator[datetime]):
    """Microseconds since 1970 UTC: the same on every engine, whatever its time zone."""

    impl = BigInteger
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> int | None:
        return None if value is None else since_1970_us(value)

    def process_result_value(self, value: int | None, dialect: Dialect) -> datetime | None:
        return None if value is None else time_at(value)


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

systems = Table(
    "systems",
    metadata,
    Column("name", Text, primary_key=True),
    Column("nameplate_kw", Double),
    Column("site", Text),
    Column("zone", Text),
    Column("latitude_deg", Double),
    Column("longitude_deg", Double),
    Column("in_yard", Boolean),
    Column("hardware_changes", JSON),
)

series = Table(
    "series",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("system", Text, nullable=False),
    Column("site", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("interval_s", Integer, nullable=False),
    Column("channel", Text, nullable=False),
    Column("station", Text, nullable=False),
    Column("count", BigInteger, nullable=False),
    Column("first_us", BigInteger),
    Column("last_us", BigInteger),
    Column("last_value", Double),
    Column("stale_from_us", BigInteger),
    Column("last_upset_us", BigInteger),
    UniqueConstraint("system", "site", "kind", "interval_s", "channel", "station", name="series_key"),
)

counters = Table(
    "counters",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("serial", Text, nullable=False),
    Column("rollover_kwh", Double, nullable=False),
    UniqueConstraint("serial", "rollover_kwh", name="counters_key"),
)

polled_readings = Table(
    "polled_readings",
    metadata,
    Column("series_id", ForeignKey("series.id"), primary_key=True),
    Column("time_us", BigInteger, primary_key=True),
    Column("value", Double, nullable=False),
    Column("counter_id", ForeignKey("counters.id"), nullable=False),
    Column("import_kwh", Double),
    Column("export_kwh", Double),
    Column("power_w", Double),
    sqlite_with_rowid=False,
)

corrections = Table(
    "corrections",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("system", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("first_us", BigInteger, nullable=False),
    Column("last_us", BigInteger, nullable=False),
    Column("readings", BigInteger, nullable=False),
    Column("reason", Text, nullable=False),
    Column("made", UtcTime, nullable=False),
    Column("undone", UtcTime),
    Index("corrections_by_system", "system"),
)

struck_readings = Table(
    "struck_readings",
    metadata,
    Column("series_id", ForeignKey("series.id", ondelete="CASCADE"), primary_key=True),
    Column("time_us", BigInteger, primary_key=True),
    Column("value", Double, primary_key=True),
    Column("correction_id", ForeignKey("corrections.id"), nullable=False),
)

imports = Table(
    "imports",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False),
    Column("time", UtcTime, nullable=False),
    Column("replaces", Boolean, nullable=False),
    Column("details", JSON, nullable=False),
    Column("added", BigInteger, nullable=False),
    Column("already_present", BigInteger, nullable=False),
    Column("conflicting", BigInteger, nullable=False),
    sqlite_autoincrement=True,
)

imported_blocks = Table(
    "imported_blocks",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("series_id", ForeignKey("series.id"), nullable=False),
    Column("import_id", ForeignKey("imports.id"), nullable=False),
    Column("counter_id", ForeignKey("counters.id"), nullable=False),
    Column("first_us", BigInteger, nullable=False),
    Column("last_us", BigInteger, nullable=False),
    Column("times_us", LargeBinary, nullable=False),
    Column("readings", LargeBinary, nullable=False),
    Index("imported_blocks_by_time", "series_id", "last_us"),
    Index("imported_blocks_by_import", "import_id"),
)

daily_energy = Table(
    "daily_energy",
    metadata,
    Column("series_id", ForeignKey("series.id"), primary_key=True),
    Column("block", Integer, primary_key=True),
    Column("days", LargeBinary, nullable=False),
)

# The view `daily_kwh` unfolds this. SQLite cannot rebuild it, or `series`, unless the view is dropped first.
daily_json = Table(
    "daily_json",
    metadata,
    Column("series_id", Integer, primary_key=True),
    Column("block", Integer, primary_key=True),
    Column("kwh", Text, nullable=False),
    Column("flags", Text, nullable=False),
    ForeignKeyConstraint(
        ["series_id", "block"], ["daily_energy.series_id", "daily_energy.block"], ondelete="CASCADE"
    ),
)

_UNFOLDED = {
    "sqlite": f"""
        SELECT series_id, date((block * {BLOCK_DAYS} + slot.key) * 86400, 'unixepoch') AS date,
            slot.value AS kwh, coalesce(json_extract(flags, '$."' || slot.key || '"'), 'ok') AS quality
        FROM daily_json, json_each(daily_json.kwh) AS slot""",
    "postgresql": f"""
        SELECT series_id, DATE '1970-01-01' + (block * {BLOCK_DAYS} + CAST(slot.place AS integer) - 1) AS date,
            CAST(slot.value AS double precision) AS kwh,
            coalesce(CAST(flags AS json) ->> CAST(slot.place - 1 AS text), 'ok') AS quality
        FROM daily_json,
            json_array_elements_text(CAST(daily_json.kwh AS json)) WITH ORDINALITY AS slot(value, place)""",
}


def daily_kwh_view(dialect: str) -> str:
    """Of a system's forms of energy, the first that measured the day, or else the one that saw most."""
    return f"""
    CREATE VIEW daily_kwh AS SELECT date, system, kwh, quality FROM (
        SELECT date, system, kwh, quality, row_number() OVER (
            PARTITION BY system, date
            ORDER BY quality <> 'ok', CASE WHEN quality = 'ok' THEN 0 ELSE -kwh END,
                CASE kind WHEN 'total_kwh' THEN 0 WHEN 'day_kwh' THEN 1 WHEN 'kwh' THEN 2 ELSE 3 END,
                station = '', series.id
        ) AS choice
        FROM series JOIN ({_UNFOLDED[dialect]}) AS days ON series_id = series.id
        WHERE kwh IS NOT NULL
    ) AS forms WHERE choice = 1"""


database_identity = Table("database_identity", metadata, Column("id", Text, primary_key=True))

stations = Table(
    "stations",
    metadata,
    Column("name", Text, primary_key=True),
    Column("token", Text, nullable=False),
    Column("place", Text, nullable=False),
    Column("instruments", JSON, nullable=False),
    Column("deliveries", BigInteger, nullable=False),
)

polled_systems = Table(
    "polled_systems",
    metadata,
    Column("system", Text, primary_key=True),
    Column("station", Text, nullable=False),
)

logger_tables = Table(
    "logger_tables",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("station", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("thinned_until_us", BigInteger, nullable=False),
    UniqueConstraint("station", "name", name="logger_tables_key"),
)

logger_layouts = Table(
    "logger_layouts",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("fields", Text, nullable=False),
)

logger_blocks = Table(
    "logger_blocks",
    metadata,
    Column("table_id", ForeignKey("logger_tables.id"), primary_key=True),
    Column("first_us", BigInteger, primary_key=True),
    Column("generation", Integer, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Column("last_us", BigInteger, nullable=False),
    Column("layout_id", ForeignKey("logger_layouts.id"), nullable=False),
    Column("records", Integer, nullable=False),
    Column("packed", LargeBinary, nullable=False),
)

logger_cursors = Table(
    "logger_cursors",
    metadata,
    Column("station", Text, primary_key=True),
    Column("table_name", Text, primary_key=True),
    Column("cursor", Text, nullable=False),
)

events = Table(
    "events",
    metadata,
    Column("station", Text, primary_key=True),
    Column("source", Text, primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("started", UtcTime, primary_key=True),
    Column("ended", UtcTime),
    Column("message", Text, nullable=False),
    Column("details", JSON, nullable=False),
    Index("events_by_time", "started"),
)

results = Table(
    "results",
    metadata,
    Column("name", Text, primary_key=True),
    Column("time", UtcTime, nullable=False),
    Column("content", JSON, nullable=False),
)

mounts = Table(
    "mounts",
    metadata,
    Column("station", Text, primary_key=True),
    Column("field", Text, primary_key=True),
    Column("time", UtcTime, nullable=False),
    Column("who", Text, nullable=False),
    Column("in_place_of", Text, nullable=False),
    Column("specimen", JSON, nullable=False),
)

photos = Table(
    "photos", metadata, Column("id", Text, primary_key=True), Column("jpeg", LargeBinary, nullable=False)
)

sweep_revisions = Table(
    "sweep_revisions",
    metadata,
    Column("sweep_id", ForeignKey("sweeps.id"), primary_key=True),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("time", UtcTime, nullable=False),
    *(Column(name, Text, nullable=False) for name in ("who", "why", "operator", "notes")),
    Column("changes", JSON, nullable=False),
    Column("station_snapshot", JSON, nullable=False),
)

_SEARCHED = ("specimen_id", "day", "serial", "job", "customer")
sweep_specimens = Table(
    "sweep_specimens",
    metadata,
    Column("sweep_id", ForeignKey("sweeps.id"), primary_key=True),
    Column("position", Integer, primary_key=True, autoincrement=False),
    *(Column(name, Text, nullable=False) for name in (*_SEARCHED, "words")),
    Column("details", JSON, nullable=False),
    *(Index(f"sweep_specimens_by_{name}", name, "sweep_id") for name in _SEARCHED),
    # A search for part of a word reads this index alone, newest first, in a quarter of the table's time.
    Index("sweep_specimens_words", "sweep_id", "words"),
)

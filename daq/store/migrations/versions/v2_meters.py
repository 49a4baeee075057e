"""Systems, their readings and daily energy; logger records, events and results."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.create_table(
        "systems",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("nameplate_kw", sa.Double),
        sa.Column("site", sa.Text),
        sa.Column("zone", sa.Text),
        sa.Column("latitude_deg", sa.Double),
        sa.Column("longitude_deg", sa.Double),
        sa.Column("in_yard", sa.Boolean),
        sa.Column("hardware_changes", sa.JSON),
    )
    op.create_table(
        "series",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("system", sa.Text, nullable=False),
        sa.Column("site", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("interval_s", sa.Integer, nullable=False),
        sa.Column("channel", sa.Text, nullable=False),
        sa.Column("station", sa.Text, nullable=False),
        sa.Column("count", sa.BigInteger, nullable=False),
        sa.Column("first_us", sa.BigInteger),
        sa.Column("last_us", sa.BigInteger),
        sa.Column("last_value", sa.Double),
        sa.Column("stale_from_us", sa.BigInteger),
        sa.Column("last_upset_us", sa.BigInteger),
        sa.UniqueConstraint("system", "site", "kind", "interval_s", "channel", "station", name="series_key"),
    )
    op.create_table(
        "counters",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("serial", sa.Text, nullable=False),
        sa.Column("rollover_kwh", sa.Double, nullable=False),
        sa.UniqueConstraint("serial", "rollover_kwh", name="counters_key"),
    )
    op.create_table(
        "polled_readings",
        sa.Column("series_id", sa.Integer, sa.ForeignKey("series.id"), primary_key=True),
        sa.Column("time_us", sa.BigInteger, primary_key=True),
        sa.Column("value", sa.Double, nullable=False),
        sa.Column("counter_id", sa.Integer, sa.ForeignKey("counters.id"), nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "imports",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("time", sa.BigInteger, nullable=False),
        sa.Column("replaces", sa.Boolean, nullable=False),
        sa.Column("details", sa.JSON, nullable=False),
        sa.Column("added", sa.BigInteger, nullable=False),
        sa.Column("already_present", sa.BigInteger, nullable=False),
        sa.Column("conflicting", sa.BigInteger, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "imported_blocks",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("series_id", sa.Integer, sa.ForeignKey("series.id"), nullable=False),
        sa.Column("import_id", sa.Integer, sa.ForeignKey("imports.id"), nullable=False),
        sa.Column("counter_id", sa.Integer, sa.ForeignKey("counters.id"), nullable=False),
        sa.Column("first_us", sa.BigInteger, nullable=False),
        sa.Column("last_us", sa.BigInteger, nullable=False),
        sa.Column("times_us", sa.LargeBinary, nullable=False),
        sa.Column("readings", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "daily_energy",
        sa.Column("series_id", sa.Integer, sa.ForeignKey("series.id"), primary_key=True),
        sa.Column("block", sa.Integer, primary_key=True),
        sa.Column("days", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "logger_records",
        sa.Column("station", sa.Text, primary_key=True),
        sa.Column("table_name", sa.Text, primary_key=True),
        sa.Column("logger_time", sa.BigInteger, primary_key=True),
        sa.Column("generation", sa.Integer, primary_key=True),
        sa.Column("number", sa.BigInteger, primary_key=True),
        sa.Column("readings", sa.JSON, nullable=False),
    )
    op.create_table(
        "logger_cursors",
        sa.Column("station", sa.Text, primary_key=True),
        sa.Column("table_name", sa.Text, primary_key=True),
        sa.Column("cursor", sa.Text, nullable=False),
    )
    op.create_table(
        "events",
        sa.Column("station", sa.Text, primary_key=True),
        sa.Column("source", sa.Text, primary_key=True),
        sa.Column("kind", sa.Text, primary_key=True),
        sa.Column("started", sa.BigInteger, primary_key=True),
        sa.Column("ended", sa.BigInteger),
        sa.Column("message", sa.Text, nullable=False),
        sa.Column("details", sa.JSON, nullable=False),
    )
    op.create_table(
        "results",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("time", sa.BigInteger, nullable=False),
        sa.Column("content", sa.JSON, nullable=False),
    )
    op.create_index("imported_blocks_by_time", "imported_blocks", ["series_id", "last_us"])
    op.create_index("imported_blocks_by_import", "imported_blocks", ["import_id"])
    op.create_index("events_by_time", "events", ["started"])

"""Sweeps and their raw readings."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def _sweep_id() -> sa.Column[int]:
    return sa.Column("sweep_id", sa.Integer, sa.ForeignKey("sweeps.id"), primary_key=True)


def upgrade() -> None:
    op.create_table(
        "sweeps",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("station", sa.Text, nullable=False),
        sa.Column("started", sa.BigInteger, nullable=False),
        sa.Column("ended", sa.BigInteger),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("tracker_stopped", sa.Boolean),
        sa.Column("operator", sa.Text, nullable=False),
        sa.Column("notes", sa.Text, nullable=False),
        sa.Column("software_version", sa.Text, nullable=False),
        sa.Column("station_snapshot", sa.JSON, nullable=False),
        sa.Column("plan", sa.JSON, nullable=False),
        sa.Column("instruments", sa.JSON, nullable=False),
        sa.Column("declination_deg", sa.Double, nullable=False),
    )
    op.create_table(
        "sweep_clock_checks",
        _sweep_id(),
        sa.Column("phase", sa.Text, primary_key=True),
        sa.Column("time", sa.BigInteger, nullable=False),
        sa.Column("offset_s", sa.Double, nullable=False),
    )
    op.create_table(
        "sweep_dwells",
        _sweep_id(),
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("step", sa.Integer, nullable=False),
        sa.Column("target_aoi_deg", sa.Double, nullable=False),
        sa.Column("target_azimuth_deg", sa.Double, nullable=False),
        sa.Column("target_elevation_deg", sa.Double, nullable=False),
        sa.Column("usable_from", sa.BigInteger, nullable=False),
        sa.Column("usable_until", sa.BigInteger, nullable=False),
        sa.Column("verdict", sa.Text, nullable=False),
    )
    op.create_table(
        "sweep_records",
        _sweep_id(),
        sa.Column("logger_time", sa.BigInteger, primary_key=True),
        sa.Column("number", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("readings", sa.JSON, nullable=False),
    )
    op.create_table(
        "sweep_poses",
        _sweep_id(),
        sa.Column("time", sa.BigInteger, primary_key=True),
        sa.Column("matrix", sa.JSON, nullable=False),
        sa.Column("tracker_azimuth_deg", sa.Double),
        sa.Column("tracker_elevation_deg", sa.Double),
    )

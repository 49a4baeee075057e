"""A system's record as arrays, with what cannot be a measurement blanked."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from analysis.degradation.arrays import Floats, Ints, Mask, rank_correlation
from analysis.degradation.settings import Settings
from analysis.meter_files.rows import SENTINELS
from analysis.notices import InputError

MAX_YEARS = 60
OTHER_SOURCE_PREFIX, OTHER_SENSOR_PREFIX = "poa_", "module_temp_"
_EPOCH = date(1970, 1, 1)
# A meter's register may pass through the further codes, so files are read with them. Power and weather seldom do.
_SENTINELS = np.array(
    [*SENTINELS, -99, -99.9, -32768, -32767, 6999, 7999, 9999, 9999.9, 32767, 65535, 99999, 999999, 2**31 - 1]
)
# Wide enough for degrees Fahrenheit and kelvin, which are recognised later.
_LIMITS = {"module_temp": (-60, 380), "ambient_temp": (-70, 340), "wind_speed": (0, 75)}
_POA_LIMITS_W_M2 = (-100, 2000)


@dataclass(frozen=True)
class Readings:
    """In time order. `time` is in days since 1970 on the record's clock; a missing value is NaN.

    `day_offset` moves the cut between days to the night, where the clock is far from local time.
    `module_sensor` names the column that `module_temp` holds. With `is_horizontal`, `poa` is not yet transposed.
    """

    time: Floats
    power: Floats
    poa: Floats
    module_temp: Floats
    ambient_temp: Floats
    wind_speed: Floats
    step_days: float
    day_offset: float = 0.0
    other_module_temps: dict[str, Floats] = field(default_factory=dict)
    module_sensor: str = "module_temp"
    is_horizontal: bool = False
    beam_and_diffuse: tuple[Floats, Floats] | None = None

    @cached_property
    def day(self) -> Ints:
        return np.floor(self.time + self.day_offset + 1e-7).astype(np.int64)

    @property
    def is_totals(self) -> bool:
        """Whether a reading stands for a day or more."""
        return self.step_days > 0.7

    @property
    def shows_time_of_day(self) -> bool:
        """Whether readings are close enough to show when the sun stands highest."""
        return self.step_days <= 2.1 / 24

    def width(self, days: int) -> int:
        """How many days with readings a window of `days` holds; never too few for a median."""
        return max(5, round(days / max(self.step_days, 1)))

    def is_live(self, rows: Mask) -> bool:
        """Whether power follows the light there, as a dead channel's small readings do not."""
        return rank_correlation(self.power[rows], self.poa[rows]) > 0.7

    def between(self, first_day: int, last_day: int) -> Mask:
        return (self.day >= first_day) & (self.day <= last_day)


def to_date(day: float) -> date:
    return _EPOCH + timedelta(days=int(np.floor(day)))


def to_day(when: date) -> int:
    return when.toordinal() - _EPOCH.toordinal()


def days_of(index: pd.Index) -> Floats:
    """Zoned stamps go on one even clock, at the offset of the first."""
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError("The record needs its time stamps as its index.")
    if index.tz is not None:
        offset = index.min().utcoffset() if index.notna().any() else None
        index = index.tz_convert(None) + (offset or timedelta(0))
    return np.asarray((index.to_numpy() - np.datetime64(_EPOCH)) / np.timedelta64(1, "D"), dtype=np.float64)


def usual_step_days(time: Floats) -> float:
    steps = np.diff(time)
    steps = steps[steps > 0]
    return float(np.median(steps)) if len(steps) else 1.0


def from_table(record: pd.DataFrame, settings: Settings) -> Readings:
    light = "ghi" if "ghi" in record and "poa" not in record else "poa"
    for name in ("power", light):
        if name not in record:
            raise InputError(f"The record has no {name} column.")
    if light == "ghi" and settings.site is None:
        raise InputError(
            "The irradiance is horizontal. To transpose it, give --latitude and --longitude, and the array's --tilt "
            "and --azimuth; or name a column of in-plane irradiance with --poa."
        )
    time = days_of(record.index)
    first = to_day(settings.start) if settings.start else -np.inf
    last = to_day(settings.end) if settings.end else np.inf
    rows = np.flatnonzero((time >= first) & (time < last + 1))
    if not len(rows):
        time = time[np.isfinite(time)]
        held = f"runs from {to_date(time.min())} to {to_date(time.max())}" if len(time) else "is empty"
        raise InputError(f"There are no readings to use: the record {held}. Check the start and end.")
    rows = rows[np.argsort(time[rows], kind="stable")]
    time = time[rows]
    if time[-1] - time[0] > MAX_YEARS * 366:
        raise InputError(
            f"The stamps run from {to_date(time[0])} to {to_date(time[-1])}, over {MAX_YEARS} years. "
            "Give a start and end that leave out the wrong ones."
        )

    def column(name: str) -> Floats:
        return record[name].to_numpy(np.float64, na_value=np.nan)[rows] if name in record else time * np.nan

    power, poa, module, ambient, wind = map(column, ("power", light, *_LIMITS))
    _check_one_system(time, power, poa)
    others = {name: column(name) for name in map(str, record.columns) if name.startswith(OTHER_SENSOR_PREFIX)}
    return Readings(
        *(time, power, poa, module, ambient, wind),
        usual_step_days(time),
        other_module_temps=others,
        is_horizontal=light == "ghi",
        beam_and_diffuse=(column("dni"), column("dhi")) if light == "ghi" and "dni" in record else None,
    )


def _check_one_system(time: Floats, power: Floats, poa: Floats) -> None:
    """Overlapping exports repeat a reading. Several systems in one table give one moment different powers."""
    is_repeat = (np.diff(time) == 0) & (power[1:] > 0) & (power[:-1] > 0)
    rows = np.flatnonzero(is_repeat)
    rows = rows[~np.isclose(power[rows], power[rows + 1], rtol=1e-3)]
    # A date without its time of day repeats too, but then the light differs as well.
    rows = rows[np.isclose(poa[rows], poa[rows + 1], rtol=0.1)]
    if len(rows) > 0.2 * np.count_nonzero(power > 0):
        raise InputError(
            f"From {to_date(time[rows[0]])}, the same times come with different powers, as if from several "
            "systems. Give one system's rows, or head a column `system` and pick one with --system."
        )


def is_sentinel(values: Floats) -> Mask:
    """Loggers' codes for "no value"."""
    found = np.isinf(values)
    suspects = np.flatnonzero(np.abs(values) >= np.abs(_SENTINELS).min())
    found[suspects] |= np.isin(values[suspects], _SENTINELS)
    return found


def blank_sentinels(readings: Readings) -> tuple[Readings, Mask]:
    """Also gives the rows that lost power or irradiance."""
    limits = {"power": (-np.inf, np.inf), "poa": (0, np.inf) if readings.is_totals else _POA_LIMITS_W_M2}

    def blanked(values: Floats, low: float, high: float) -> Floats:
        return np.where(is_sentinel(values) | (values < low) | (values > high), np.nan, values)

    columns = {name: blanked(getattr(readings, name), *ends) for name, ends in (limits | _LIMITS).items()}
    others = {
        name: blanked(one, *_LIMITS["module_temp"]) for name, one in readings.other_module_temps.items()
    }
    lost = [np.isnan(columns[name]) & ~np.isnan(getattr(readings, name)) for name in limits]
    return replace(readings, **columns, other_module_temps=others), lost[0] | lost[1]  # type: ignore[arg-type]

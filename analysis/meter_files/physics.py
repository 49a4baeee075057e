"""Whether values can be what they were taken for. No header and no option excuses them.

The checks use the clock alone, since a file seldom says where it was logged.
"""

import numpy as np

from analysis.energy import HOUR_US
from analysis.energy.days import Flags, Floats, Ints
from analysis.meter_files.codes import high_of
from analysis.meter_files.shape import Shape
from analysis.meter_files.zones import offset_s
from analysis.notices import listed
from analysis.tables import convert, quantity_of

Doubt = tuple[str, str]
"""A warning's code, and its text after the column's name."""

# The darkest six hours of midsummer at 70 °N give under a tenth of the brightest six.
_NIGHT_SHARE = 0.1
# How closely the output gathers around one hour: 0.79 for a 12-hour sine, 0.41 for a tracker's flat 16 hours.
_LEAST_GATHERING = 0.25
# Two morning and evening peaks, as of heating, leave less than this share of themselves between them.
_MIDDAY_SHARE = 0.3
# Noon comes from 11:00 to 15:00 on the world's clocks, and a wall to the east or west moves the peak by 2.5 hours.
_EARLIEST_MIDDAY_H, _LATEST_MIDDAY_H = 8.5, 17.0
_SPIKE_RATIO, _LONE_SPIKE_RATIO = 10, 3
_FEWEST_VALUES, _FEWEST_TO_JUDGE, _FEWEST_FOR_LONE = 4, 10, 50
# Where clocks keep summer time, even a wall that faces the winter sun makes less than twice its summer's output.
_WINTER_RATIO, _FEWEST_MONTHS = 2, 3
_JANUARY_US, _JULY_US = 1_705_000_000_000_000, 1_721_000_000_000_000
_LARGEST_LIKELY_KW, _LARGEST_KW, _SMALLEST_LIKELY_KW = 3000, 1e6, 0.02
# The highest values on record, rounded up: W/m² under bright clouds, °C and m/s.
_WEATHER_LIMITS = {"poa": 2000, "ghi": 2000, "module_temp": 110, "ambient_temp": 60, "wind_speed": 115}
_MOST_KW_M2, _MOST_KWH_M2_A_DAY = 2, 14


def _profile(shape: Shape, kind: str) -> Floats | None:
    """Output by the hour of the clock; None unless the rows are close enough, and span a day."""
    if shape.is_daily or (shape.step_s or 0) > 3 * 3600 or shape.last_us - shape.first_us < 20 * HOUR_US:
        return None
    is_counter = kind in ("register", "today")
    profile = shape.hour_rises if is_counter else shape.hour_sums / np.maximum(shape.hour_counts, 1)
    return profile if profile.any() and (not is_counter or shape.rises >= _FEWEST_TO_JUDGE) else None


def _centre(profile: Floats) -> tuple[float, float]:
    """The hour around which the output gathers, and how closely: from 0 to 1."""
    mean = np.average(np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24), weights=profile)
    return float(np.angle(mean) * 12 / np.pi % 24), float(abs(mean))


def _running_sums(profile: Floats, hours: int) -> Floats:
    return np.convolve(np.tile(profile, 2), np.ones(hours), "valid")


def can_show_the_sun(shape: Shape, kind: str) -> bool:
    return _profile(shape, kind) is not None


def sun_fault(shape: Shape, kind: str) -> Doubt | None:
    """Why the values do not follow the sun, in whatever zone their clock is."""
    if (profile := _profile(shape, kind)) is None:
        return None
    quarters = _running_sums(profile, 6)
    if quarters.min() > _NIGHT_SHARE * quarters.max():
        return "runs_at_night", "does not fall to zero at night, as PV output does."
    hour, gathering = _centre(profile)
    around = _running_sums(profile, 3)
    # Clouds can darken the noon of a day or two.
    has_dip = shape.days > 2 and around[(int(hour) - 1) % 24] < _MIDDAY_SHARE * around.max()
    if gathering < _LEAST_GATHERING or has_dip:
        return "not_sunlike", "does not rise and fall once a day, as PV output does."
    return None


def clock_fault(shape: Shape, kind: str, shift_h: float) -> Doubt | None:
    """`shift_h` leads from the file's clock to the one by which days are cut."""
    if (profile := _profile(shape, kind)) is None:
        return None
    hour = (_centre(profile)[0] + shift_h) % 24
    if _EARLIEST_MIDDAY_H <= hour <= _LATEST_MIDDAY_H:
        return None
    return "not_daytime", (
        f"is highest around {int(hour):02}:00, when the sun is not. Either it is no PV output, or its clock is not "
        "the site's, so that days are cut in daylight. Check the column and --timezone."
    )


def season_fault(shape: Shape, kind: str, zone: str | None) -> Doubt | None:
    """For rows of days or months, which cannot show a night."""
    if not shape.is_daily or kind == "register" or not peaks_in_winter(*shape.peaks(), zone):
        return None
    return (
        "not_sunlike",
        "is far higher in winter than in summer, like heating. Check the column and --timezone.",
    )


def peaks_in_winter(day: Ints, peaks: Floats, zone: str | None) -> bool:
    """A zone's summer time tells its hemisphere."""
    if not zone or not (summer_time_s := offset_s(zone, _JULY_US) - offset_s(zone, _JANUARY_US)):
        return False
    month = (day.astype("M8[D]").astype("M8[M]").astype(int) + 6 * (summer_time_s < 0)) % 12 + 1
    winter, summer = (np.isin(month, months) & (peaks > 0) for months in ((11, 12, 1, 2), (5, 6, 7, 8)))
    if min(len(np.unique(month[season])) for season in (winter, summer)) < _FEWEST_MONTHS:
        return False
    return bool(np.median(peaks[winter]) > _WINTER_RATIO * np.median(peaks[summer]))


def value_faults(shape: Shape, kind: str) -> list[Doubt]:
    doubts = []
    if shape.codes:
        codes = listed((f"{code:.12g}" for code in shape.codes), 3)
        doubts.append(
            ("codes_left_out", f"holds {codes}, far beyond its other values. That was left out as a code.")
        )
    if kind != "register" and shape.high > 0 and changes_unit(shape.peaks()[1]):
        text = "is a thousand times larger on some days than on others. If its unit changes, split the file there."
        doubts.append(("unit_changes", text))
    return doubts


def may_change_unit(peaks: Floats) -> Flags:
    """For each row of `peaks`, which may have NaN: a quick look that clears most."""
    least = np.fmin.reduce(np.where(peaks > 0, peaks, np.inf), axis=-1)
    return np.asarray(np.fmax.reduce(peaks, axis=-1) >= 300 * least)


def changes_unit(peaks: Floats) -> bool:
    """Two groups of days with nothing between them. Snow gives all sizes, and a dead inverter always the same."""
    if not may_change_unit(peaks):
        return False
    small, large = _split_at_widest_gap(np.sort(peaks[peaks > 0]), 0.02, 0.98)
    is_apart = large[0] > 20 * small[-1] and 300 < np.median(large) / np.median(small) < 3000
    return bool(is_apart and len(np.unique(small)) > len(small) / 2)


def _split_at_widest_gap(rising: Floats, first_share: float, last_share: float) -> tuple[Floats, Floats]:
    first = min(int(first_share * len(rising)), len(rising) - 2)
    middle = rising[first : max(int(last_share * len(rising)) + 1, first + 2)]
    cut = first + int(np.argmax(middle[1:] / middle[:-1])) + 1
    return rising[:cut], rising[cut:]


def spikes(values: Floats) -> Flags:
    """Values far above the usual peak, or above all the rest; or well above it, and above both their neighbours."""
    lit = values[values > 0]
    if len(lit) < _FEWEST_VALUES or lit.max() < _LONE_SPIKE_RATIO * lit.mean():
        return np.zeros(len(values), bool)
    lit.sort()
    limit = _SPIKE_RATIO * lit[int(0.95 * (len(lit) - 1))] if len(lit) >= _FEWEST_TO_JUDGE else np.inf
    rest, top = _split_at_widest_gap(lit, 0.75, 1)
    is_spike: Flags = values > (rest[-1] if top[0] > _SPIKE_RATIO * rest[-1] and rest[-1] < limit else limit)
    if len(lit) >= _FEWEST_FOR_LONE:
        beside = np.maximum(np.append(0, values[:-1]), np.append(values[1:], 0))
        is_spike |= values > _LONE_SPIKE_RATIO * np.maximum(beside, high_of(lit))
    return is_spike


def size_fault(
    size_kw: float, nameplate_kw: float | None, unit: str, shape: Shape, *, is_asked: bool
) -> Doubt | None:
    """`is_asked` says that the user gave the unit."""
    if nameplate_kw:
        fits = not size_kw or 0.01 < size_kw / nameplate_kw < 10
        return (
            None if fits else ("unit_doubtful", "does not fit its nameplate. Check the unit, or give --unit.")
        )
    cure = "If that is wrong, give another --unit; if it is right, store the nameplate with --systems."
    # Whole numbers in the thousands are more often W than kW.
    is_likely_w = unit[0] == "k" and not (is_asked and shape.fractions)
    if size_kw > (_LARGEST_LIKELY_KW if is_likely_w else _LARGEST_KW):
        return "unit_doubtful", f"would have several megawatts or more in {unit}. {cure}"
    if 0 < size_kw < _SMALLEST_LIKELY_KW and unit[0] == "W" and shape.fractions and shape.days > 1:
        return "unit_doubtful", f"would have under {1000 * _SMALLEST_LIKELY_KW:.0f} W in {unit}. {cure}"
    return None


def irradiance_unit(shape: Shape) -> str | None:
    """For a column that states none, if its values are too small for W/m²."""
    if shape.is_daily and _MOST_KW_M2 <= shape.high < _MOST_KWH_M2_A_DAY:
        return "kWh/m2"
    return "kW/m2" if 0 < shape.high < _MOST_KW_M2 and shape.fractions and shape.rises > 1 else None


def weather_fault(shape: Shape, kind: str, unit: str, wanted: str, interval_s: int) -> Doubt | None:
    if quantity_of(unit) == "insolation":
        high = float(convert(shape.high, unit, "Wh/m2")) * 3600 / interval_s
    else:
        high = float(convert(shape.high, unit, wanted))
    is_light = kind in ("poa", "ghi")
    is_dark = is_light and 0 < high < _MOST_KW_M2 and shape.last_us - shape.first_us >= 20 * HOUR_US
    if high > _WEATHER_LIMITS[kind] or is_dark:
        text = (
            f"peaks at {high:.3g} {wanted}, which no weather gives. Put its unit, like (°F), in its header."
        )
        return "weather_implausible", text
    if is_light and sun_fault(shape, kind):
        return "weather_implausible", f"does not follow the sun. Choose another --{kind}, or --{kind} none."
    return None

"""A column's kind, unit and interval: from the options, else from its header and its values together."""

from statistics import median

from analysis.energy import DAY_US
from analysis.energy.days import MONTH_US
from analysis.meter_files.options import ENERGY_UNITS, POWER_UNITS, MeterOptions
from analysis.meter_files.physics import Doubt
from analysis.meter_files.shape import DAY_S, Shape
from analysis.notices import InputError
from analysis.tables import convert, quantity_of
from analysis.vocabulary import Header, Role

_KIND_OPTIONS = (
    "Give --kind register for a meter's running total, --kind interval for the energy of each row, or "
    "--kind today for a total that starts again each day."
)
_LOOKS = {
    "register": "only rise, like a register",
    "today": "rise through each day, like a day's total",
    "interval": "rise and fall, like interval energy",
}
_SUN_HOURS = 6
_LEAST_DAY_KWH = 0.5
_SURE_CHANGES = 20
# Read in W, a system this small would be less than one module. Whole numbers are more often W, on a dull day.
_LARGEST_SURE_KW, _LARGEST_SURE_WHOLE_KW = 300, 20
_LARGEST_ASSUMED_KW = 500


def find_kind(
    place: str, header: Header, shape: Shape, pool: Shape, options: MeterOptions, doubts: list[Doubt]
) -> str:
    """`pool` is the shape of all systems together, for one whose own values do not tell."""
    quantity = quantity_of(options.unit) or header.quantity
    if (options.kind or (options.unit and quantity == "power")) and not _barely_rises(shape, "kWh"):
        asked = "interval" if options.kind in (None, "power") else options.kind
        if (
            shape.kind not in (None, asked)
            and _is_sure(shape)
            and {asked, shape.kind} != {"today", "register"}
        ):
            text = (
                f"was read as you asked, but its values {_LOOKS[shape.kind or '']}. Check --kind and --unit."
            )
            doubts.append(("kind_doubtful", text))
    # In hourly rows, kW and kWh are the same numbers; and portals call a day's energy "power".
    if not header.column.unit and header.quantity not in (None, quantity) and (shape.step_s or 3600) < 3600:
        text = f"says {header.quantity}, but was read in {options.unit} as you asked."
        doubts.append(("unit_overridden", text))
    if options.kind:
        if (options.unit or header.column.unit) and (options.kind == "power") != (quantity == "power"):
            unit = options.unit or header.column.unit
            raise InputError(
                f"{place}: --kind {options.kind} does not fit the unit {unit}. Correct it, or give --unit."
            )
        return options.kind
    if quantity == "power" and (options.unit or header.column.unit or header.is_plain or not shape.is_daily):
        return "power"
    seen, hint = shape.kind or pool.kind, header.kind_hint
    if hint == "today" and shape.is_daily:
        hint = "interval"
    unit = options.unit or header.column.unit or ("kWh" if header.is_plain else None)
    if seen == "register" and hint != "register" and _barely_rises(shape, unit):
        if hint != "interval":
            text = "rises too little for a register, and was read as daily energy."
            doubts.append(("kind_assumed", f"{text} {_KIND_OPTIONS}"))
        return "interval"
    if header.is_plain and hint and hint != "power":
        return _as_declared(place, hint, shape, doubts)
    if quantity is None and not shape.is_daily and seen not in ("register", "today"):
        if options.any_unit:
            return "power"
        raise InputError(
            f"{place} may be energy or power, and nothing says which. Give --unit: one of "
            f"{', '.join(ENERGY_UNITS + POWER_UNITS)}."
        )
    if seen and (seen, hint) != ("interval", "register") and not (seen == "register" and hint == "today"):
        return seen
    if hint and (not seen or (hint == "today" and shape.days == 1)):
        return "interval" if hint == "today" and shape.falls > shape.days else hint
    if options.expects_fleet and shape.is_daily and not seen:
        return "interval"
    is_level = shape.falls or not shape.rises or shape.zero_returns
    if not seen and (is_level or (header.role == Role.PRODUCTION and shape.lowest < 5 * shape.greatest_rise)):
        if shape.high and not (shape.falls or shape.zero_returns):
            doubts.append(("kind_assumed", f"was read as the energy of each row. {_KIND_OPTIONS}"))
        return "interval"
    raise InputError(
        f"{place} may be a register or interval energy; its values do not settle it. {_KIND_OPTIONS}"
    )


def _barely_rises(shape: Shape, unit: str | None) -> bool:
    """Clear days in spring also only rise, but by less than a module makes."""
    if not shape.is_daily or not unit or quantity_of(unit) != "energy":
        return False
    pace_kwh, lowest_kwh = convert([shape.high_pace_per_day, shape.lowest], unit, "kWh")
    return bool(0 < pace_kwh < _LEAST_DAY_KWH < lowest_kwh < 200 * _LEAST_DAY_KWH)


def _as_declared(place: str, declared: str, shape: Shape, doubts: list[Doubt]) -> str:
    """A plain header is believed, unless the values leave no doubt that it is wrong."""
    if shape.kind in (None, declared):
        return declared
    text = f"should be {'a register' if declared == 'register' else 'interval energy'}, but its values "
    text += f"{_LOOKS[shape.kind or '']}. {_KIND_OPTIONS}"
    if _is_sure(shape):
        raise InputError(f"{place} {text}")
    doubts.append(("kind_doubtful", text))
    return declared


def _is_sure(shape: Shape) -> bool:
    is_ramp = shape.greatest_rise < 1.01 * shape.least_rise
    return shape.rises + shape.falls >= _SURE_CHANGES and shape.days > 2 and not is_ramp


def likely_kind(header: Header, shape: Shape) -> str:
    """A quick guess, by which columns are ranked and compared."""
    if header.quantity == "power":
        return "power"
    if header.kind_hint == "today" and shape.kind != "interval" and not shape.is_daily:
        return "today"
    is_total = header.kind_hint == "register" or (header.says_total and not header.kind_hint)
    return shape.kind or ("register" if is_total else "interval")


def find_interval_s(shape: Shape, pool: Shape, options: MeterOptions, doubts: list[Doubt]) -> int:
    if options.interval_minutes:
        return round(60 * options.interval_minutes)
    step_s = shape.step_s or pool.step_s
    if step_s is None and shape.first_us % DAY_US:
        doubts.append(
            ("interval_assumed", "has one reading, taken to cover an hour. If not, give --interval.")
        )
        return 3600
    if step_s is None or (shape.is_daily and step_s >= 20 * 3600):
        days = {round(step / DAY_S) for step in shape.steps_s}
        is_monthly = days <= {28, 29, 30, 31} and bool(days - {28})
        if not is_monthly and (shape.count < 4 or min(days, default=0) < 7 or not _is_even(shape)):
            return DAY_S
        text = "has rows a week or more apart, each taken to cover the time until the next."
        doubts.append(("long_intervals", f"{text} If each is one day's energy, give --interval 1440."))
        return MONTH_US // 1_000_000 if is_monthly else step_s or DAY_S
    regular = {step for step in shape.regular_steps_s if step <= 3600} | {step_s}
    if len(regular) > 1:
        minutes = " and ".join(f"{step / 60:g}" for step in sorted(regular)[:5])
        doubts.append(
            ("mixed_intervals", f"has rows {minutes} minutes apart. Each is taken to last until the next.")
        )
    return max(regular)


def _is_even(shape: Shape) -> bool:
    return max(shape.steps_s) < 1.2 * min(shape.steps_s)


def size_kw(kind: str, shape: Shape, interval_s: int) -> float:
    """About how large the system is, if its values are in kW or kWh."""
    if kind == "power":
        return shape.high
    if kind == "register":
        return shape.high_pace_per_day / _SUN_HOURS
    hours = _SUN_HOURS if kind == "today" else interval_s / 3600
    return shape.high / min(hours, _SUN_HOURS * max(hours / 24, 1))


def guess_unit(
    place: str, kind: str, sizes: list[tuple[float, float | None]], *, is_whole: bool, for_a_rate: bool
) -> tuple[str, str]:
    """The unit of a column that states none, and why. `sizes` has each system's `size_kw` and nameplate."""
    units = POWER_UNITS if kind == "power" else ENERGY_UNITS
    if ratios := [size / nameplate_kw for size, nameplate_kw in sizes if size and nameplate_kw]:
        for unit, factor in zip(units, (1e-3, 1, 1e3), strict=True):
            if 0.03 < median(ratios) * factor < 3:
                return unit, "as that fits the nameplate"
    size = max(size for size, _ in sizes)
    if size < (_LARGEST_SURE_WHOLE_KW if is_whole else _LARGEST_SURE_KW):
        return units[1], f"which means a system of about {size:.3g} kW"
    if for_a_rate:
        unit = units[size < _LARGEST_ASSUMED_KW]
        return unit, f"which means a system of about {size:.0f} {unit}. A rate is the same in any unit"
    raise InputError(
        f"{place} states no unit. In {units[0]} the system would have about {size / 1000:.3g} kW, in {units[1]} about "
        f"{size:,.0f} kW. Give --unit {units[0]} or --unit {units[1]}, or store the system's nameplate with --systems."
    )


def find_stamp(shape: Shape, interval_s: int, stated: str | None, doubts: list[Doubt]) -> str:
    """Rows from just after one midnight up to another are stamped at the end of their intervals."""
    if stated:
        return stated
    if (
        interval_s < DAY_S
        and shape.first_us % DAY_US == interval_s * 1_000_000
        and not shape.last_us % DAY_US
    ):
        text = (
            "runs from one interval after midnight up to midnight, so times were read as ends of intervals."
        )
        doubts.append(("stamp_assumed", f"{text} If they are starts, give --stamp start."))
        return "end"
    return "start"

"""Writes the CR1000 or CR1000X program that measures a station's channels."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from config.channels import Channel, CurrentTransducer, Radiometer, Thermocouple, WindConfig
from config.crbasic_names import is_reserved
from config.instruments import LoggerConfig
from config.rendering import render
from config.section import ConfigError
from config.station import Station

MEANS_TABLE = "OneMin"
_OWN_NAMES = ("BatteryV", "PanelC", "MuxWait", "MuxFastS", "RtdRatio", MEANS_TABLE)
_MUX_COMMON_INPUT, _MUX_SETS = 8, 32
# One reading with mains rejection and input reversal, one multiplexer step, and its waking; all rounded up.
_READING_MS, _MUX_STEP_MS, _MUX_WAKE_MS = 50, 20, 150
_MINUTE_MS = 60_000
# The AM16/32B's manual rates its relays for this many operations. Each closes once in a round.
_RELAY_OPERATIONS = 5e7
_RELAY_YEARS = 10
_MUX_PERIODS_MS = (10_000, 15_000, 20_000, 30_000, 60_000)
_SWEEPING_MS_A_DAY, _DAY_MS = 3_600_000, 86_400_000
# The table sizes of a real 4 MB CR1000 imply this much, and a CR1000X has no less. Each kB holds a 16-byte stamp.
_STORAGE_BYTES = 3.84e6 * (1 - 16 / 1024)
_MEANS_DAYS = 31
# How long scans are kept, and how means are stored: the first that leaves the means their month. A sweep fetches
# its scans each second.
_MEMORY_PLANS = ((120, "IEEE4"), (10, "IEEE4"), (120, "FP2"), (10, "FP2"), (3, "FP2"))
_BYTES = {"IEEE4": 4, "FP2": 2}
# A platinum resistor at 120 °C with its leads, as a multiple of its resistance at 0 °C (IEC 60751: 1.461).
_HOTTEST_RATIO = 1.5
_MAX_EXCITATION_MV = 2500


@dataclass(frozen=True)
class _Model:
    name: str
    suffix: str
    ranges_mv: dict[str, int]
    thermocouple_range: str
    port_prefix: str
    mains: str


_MODELS = {
    "cr1000": _Model(
        "CR1000", ".cr1", {"mV25": 25, "mV250": 250, "mV2500": 2500, "mV5000": 5000}, "mV7_5C", "", "_{}Hz"
    ),
    "cr1000x": _Model(
        "CR1000X", ".cr1x", {"mV200": 200, "mV1000": 1000, "mV5000": 5000}, "mV200C", "C", "{}"
    ),
}


@dataclass(frozen=True)
class _Reading:
    """`mux_set` is 0 for a channel that is wired to the logger itself."""

    channel: Channel
    mux_set: int
    unit: str
    instructions: tuple[str, ...]
    took_ms: int = _READING_MS


@dataclass(frozen=True)
class LoggerProgram:
    """`relay_life_years` is None without a multiplexer. `warnings` holds a message for each code."""

    text: str
    model: str
    suffix: str
    relay_life_years: float | None
    memory_days: float
    scan_memory_hours: float
    summary: list[str]
    warnings: dict[str, str]

    def write(self, path: Path) -> None:
        """In the only form that a logger reads."""
        path.write_text(self.text, encoding="ascii", newline="\r\n")


def logger_program(station: Station) -> LoggerProgram:
    """Inputs are `diff1` to `diff8`, and `mux1` to `mux32` for an AM16/32B in 2x32 mode on `diff8`."""
    logger = station.logger
    if logger is None or logger.driver != "cr1000":
        raise ConfigError('A CRBasic program needs a [logger] table with driver = "cr1000".')
    model, channels = _MODELS[logger.model], station.logged_channels()
    mains = model.mains.format(logger.mains_hz)
    _check_names(logger, channels)
    readings = [
        _reading(key, channels[key], *place, model, mains) for key, place in _inputs(channels).items()
    ]
    by_set = {reading.mux_set: reading for reading in readings if reading.mux_set}
    scan_ms = round(logger.scan_s * 100) * 10
    _check_scan(scan_ms, readings, max(by_set, default=0))
    # Module temperatures lag by minutes. Anything else must be fresh in each of a sweep's scans.
    has_fast = any(isinstance(each.channel, Radiometer | CurrentTransducer) for each in by_set.values())
    mux_scans, relay_years = _multiplexer_pace(scan_ms, has_fast)
    means_ms = math.ceil(_MINUTE_MS / scan_ms) * scan_ms
    scans_kept, means_type, days = _memory(readings, scan_ms, means_ms)
    hours, mux_s = scans_kept * scan_ms / 3.6e6, mux_scans * scan_ms / 1000
    relays = f"The multiplexer is read every {mux_s:g} s" + (
        ", and at every scan of a sweep." if has_fast else "."
    )
    relays += f" Its relays last {relay_years:.1f} years" + (
        ", with an hour of sweeps a day." if has_fast else "."
    )
    summary = [
        relays if by_set else "There is no multiplexer, so no relay wears.",
        f"The memory holds {math.floor(days)} days of one-minute means in table {MEANS_TABLE}, "
        f"and {hours * 60:.0f} minutes of scans in table {logger.table}.",
    ]
    text = render(
        "station.cr1.j2",
        logger=logger,
        model=model,
        summary=summary,
        mains=mains,
        scan_ms=scan_ms,
        scans_kept=scans_kept,
        means={"table": MEANS_TABLE, "ms": means_ms, "type": means_type},
        readings=sorted(readings, key=lambda reading: bool(reading.mux_set)),
        sets=[by_set.get(number) for number in range(1, max(by_set, default=0) + 1)],
        mux_scans=mux_scans,
        has_fast=has_fast,
        has_rtd=any(isinstance(each, Thermocouple) and each.ohms_at_0_c for each in channels.values()),
    )
    return LoggerProgram(
        text=text,
        model=model.name,
        suffix=model.suffix,
        relay_life_years=relay_years if by_set else None,
        memory_days=days,
        scan_memory_hours=hours,
        summary=summary,
        warnings=dict(_warnings(readings, mux_s, means_ms, means_type, days)),
    )


def _check_names(logger: LoggerConfig, channels: dict[str, Channel]) -> None:
    taken = {name.lower() for name in _OWN_NAMES}
    names = {"logger.table": logger.table} | {f"The field of {key}": c.field for key, c in channels.items()}
    for place, name in names.items():
        if "(" in name:
            raise ConfigError(f"{place} is an array element. Give it a plain name, such as Isc_1.")
        if is_reserved(name) or name.lower() in taken:
            reason = "is reserved in CRBasic" if is_reserved(name) else "the program already uses"
            raise ConfigError(
                f"{place} is {name}, which {reason}. Give it another name, such as {name[:15]}_ch."
            )
        taken.add(name.lower())


def _inputs(channels: dict[str, Channel]) -> dict[str, tuple[int, int]]:
    """Each channel's differential input on the logger, and its multiplexer set or 0."""
    places: dict[tuple[int, int], str] = {}
    for key, channel in channels.items():
        match = re.fullmatch(r"(diff|mux)([0-9]+)", (channel.input or "").lower())
        if not match or not 1 <= int(match[2]) <= (8 if match[1] == "diff" else _MUX_SETS):
            raise ConfigError(
                f'The input of {key} must be "diff1" to "diff8", or "mux1" to "mux{_MUX_SETS}".'
            )
        place = (int(match[2]), 0) if match[1] == "diff" else (_MUX_COMMON_INPUT, int(match[2]))
        if places.setdefault(place, key) != key:
            raise ConfigError(
                f"{places[place]} and {key} are both on input {channel.input}. Give each its own."
            )
    if (_MUX_COMMON_INPUT, 0) in places and any(mux_set for _, mux_set in places):
        raise ConfigError("input diff8 carries the multiplexer's common. Move that channel to a mux input.")
    return {key: place for place, key in places.items()}


def _reading(key: str, channel: Channel, terminal: int, mux_set: int, model: _Model, mains: str) -> _Reading:
    name = channel.field
    if not isinstance(channel, Thermocouple):
        span = _range_for(key, 1000 * (channel.largest_v or 0), model)
        # The C suffix makes a broken thermopile wire read NAN.
        span += "C" if isinstance(channel, Radiometer) and model.ranges_mv[span] <= 250 else ""
        return _Reading(channel, mux_set, "mV", (f"VoltDiff({name},1,{span},{terminal},True,0,{mains},1,0)",))
    if not channel.ohms_at_0_c:
        arguments = f"{model.thermocouple_range},{terminal},Type{channel.type},PanelC,True,0,{mains}"
        return _Reading(channel, mux_set, "degC", (f"TCDiff({name},1,{arguments},1,0)",))
    if channel.wires not in (None, 3):
        raise ConfigError(
            f"The program measures {key} in a three-wire half bridge. Connect three of its wires, as "
            "docs/cr1000.md shows, and write wires = 3."
        )
    # The smallest range that 1 V of excitation fits, and then as much excitation as that range holds.
    share = 1 / (1 + channel.bridge_ohm / (_HOTTEST_RATIO * channel.ohms_at_0_c))
    span = _range_for(key, 1000 * share, model)
    excitation_mv = min(model.ranges_mv[span] / share // 50 * 50, _MAX_EXCITATION_MV)
    bridge = (
        f"BrHalf3W(RtdRatio,1,{span},{2 * terminal - 1},Vx1,1,{excitation_mv:g},True,0,{mains},"
        f"{channel.bridge_ohm / channel.ohms_at_0_c:.7g},0)"
    )
    return _Reading(channel, mux_set, "degC", (bridge, f"PRTCalc({name},1,RtdRatio,1,1,0)"), 2 * _READING_MS)


def _range_for(key: str, signal_mv: float, model: _Model) -> str:
    for name, limit_mv in model.ranges_mv.items():
        if signal_mv <= limit_mv:
            return name
    raise ConfigError(
        f"{key} can reach {signal_mv / 1000:g} V, past the {model.name}'s 5 V. Add a voltage divider."
    )


def _check_scan(scan_ms: int, readings: list[_Reading], last_set: int) -> None:
    needed_ms = _READING_MS + sum(reading.took_ms for reading in readings)
    needed_ms += _MUX_WAKE_MS + last_set * _MUX_STEP_MS if last_set else 0
    if needed_ms > scan_ms:
        enough_ms = next(ms for ms in range(100, 10_001, 100) if ms >= needed_ms and not _MINUTE_MS % ms)
        raise ConfigError(
            f"logger.scan_s is too short for these channels, which take {needed_ms / 1000:g} s. "
            f"Make it at least {enough_ms / 1000:.1f}."
        )


def _multiplexer_pace(scan_ms: int, has_fast: bool) -> tuple[int, float]:
    """The scans from one round to the next outside sweeps, and the years that the relays then last."""
    fast_ms = _SWEEPING_MS_A_DAY if has_fast else 0
    for period_ms in _MUX_PERIODS_MS:
        scans = math.ceil(period_ms / scan_ms)
        years = _RELAY_OPERATIONS / 365.25 / (fast_ms / scan_ms + (_DAY_MS - fast_ms) / (scans * scan_ms))
        if years >= _RELAY_YEARS:
            break
    return scans, years


def _memory(readings: list[_Reading], scan_ms: int, means_ms: int) -> tuple[int, str, float]:
    """The scans that are kept, the type of the voltages' means, and the days of means that the rest holds."""
    voltages = sum(reading.unit == "mV" for reading in readings)
    columns = len(readings) + 2
    for minutes, means_type in _MEMORY_PLANS:
        scans = math.ceil(minutes * _MINUTE_MS / scan_ms)
        record_bytes = voltages * _BYTES[means_type] + (columns - voltages) * _BYTES["FP2"]
        days = (_STORAGE_BYTES - scans * columns * _BYTES["IEEE4"]) / record_bytes * means_ms / _DAY_MS
        if days >= _MEANS_DAYS:
            break
    return scans, means_type, days


def _warnings(
    readings: list[_Reading], mux_s: float, means_ms: int, means_type: str, days: float
) -> Iterator[tuple[str, str]]:
    if any(isinstance(reading.channel, WindConfig) and reading.mux_set for reading in readings):
        yield (
            "wind_on_multiplexer",
            f"The wind is on the multiplexer, so it is read only every {mux_s:g} s and a gust can pass unseen. "
            "Move it to a diff input.",
        )
    if means_ms != _MINUTE_MS:
        yield (
            "means_off_the_minute",
            f"logger.scan_s does not divide a minute, so each mean covers {means_ms / 1000:g} s. Choose one that does.",
        )
    if means_type == "FP2":
        yield (
            "means_rounded",
            "To fit a month, the means of so many channels keep only three or four digits. Sweeps keep all of theirs.",
        )
    if days < _MEANS_DAYS:
        yield "logger_memory_short", f"The memory holds only {days:.0f} days of means. Use fewer channels."

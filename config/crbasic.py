"""Writes the CR1000 program that measures a station's channels."""

import re
from dataclasses import dataclass

from config.channels import Channel, CurrentTransducer, Radiometer, WindConfig
from config.rendering import render
from config.section import ConfigError
from config.station import Station

_RANGES_MV = {"mV25": 25, "mV250": 250, "mV2500": 2500, "mV5000": 5000}
_BRIGHTEST_W_M2 = 1600
_MUX_COMMON_INPUT = 8
_MUX_SETS = 32
# One reading with mains rejection and input reversal, and one multiplexer step; both rounded up.
_READING_S = 0.05
_MUX_STEP_S = 0.02
_MUX_WAKE_S = 0.15


@dataclass(frozen=True)
class _Reading:
    field: str
    unit: str
    instruction: str


def crbasic_program(station: Station) -> str:
    """Inputs are `diff1` to `diff8`, and `mux1` to `mux32` for an AM16/32B in 2x32 mode on `diff8`."""
    logger = station.logger
    if logger is None or logger.driver != "cr1000":
        raise ConfigError('A CRBasic program needs a [logger] table with driver = "cr1000".')
    channels = station.logged_channels()
    inputs = {key: _input(key, channel) for key, channel in channels.items()}
    last_set = max((number for kind, number in inputs.values() if kind == "mux"), default=0)
    if last_set and ("diff", _MUX_COMMON_INPUT) in inputs.values():
        raise ConfigError("input diff8 carries the multiplexer's common. Move that channel to a mux input.")

    direct, by_set = [], {}
    for key, (kind, number) in inputs.items():
        terminal = number if kind == "diff" else _MUX_COMMON_INPUT
        reading = _reading(key, channels[key], terminal, logger.mains_hz)
        if kind == "diff":
            direct.append(reading)
        else:
            by_set[number] = reading
    needed_s = (len(channels) + 1) * _READING_S + (_MUX_WAKE_S + last_set * _MUX_STEP_S if last_set else 0)
    if needed_s > logger.scan_s:
        raise ConfigError(f"logger.scan_s is too short for these channels. Make it at least {needed_s:.1f}.")
    return render(
        "station.cr1.j2",
        logger=logger,
        scan_ms=round(logger.scan_s * 100) * 10,
        direct=direct,
        sets=[by_set.get(number) for number in range(1, last_set + 1)],
        readings=[*direct, *by_set.values()],
    )


def _input(key: str, channel: Channel) -> tuple[str, int]:
    match = re.fullmatch(r"(diff|mux)([0-9]+)", (channel.input or "").lower())
    if not match or not 1 <= int(match[2]) <= (8 if match[1] == "diff" else _MUX_SETS):
        raise ConfigError(f'The input of {key} must be "diff1" to "diff8", or "mux1" to "mux{_MUX_SETS}".')
    if "(" in channel.field:
        raise ConfigError(f"The field of {key} is an array element. Give it a plain name, such as Isc_1.")
    return match[1], int(match[2])


def _reading(key: str, channel: Channel, terminal: int, mains_hz: int) -> _Reading:
    if isinstance(channel, Radiometer):
        # The C suffix makes a broken thermopile wire read NAN.
        span = _range_for(key, channel.sensitivity_uv_per_w_m2 * _BRIGHTEST_W_M2 / 1000)
        span += "C" if _RANGES_MV[span] <= 250 else ""
    elif isinstance(channel, CurrentTransducer | WindConfig):
        span = _range_for(key, channel.full_scale_v * 1000)
    else:
        instruction = f"TCDiff({channel.field},1,mV7_5C,{terminal},TypeT,PanelC,True,0,_{mains_hz}Hz,1,0)"
        return _Reading(channel.field, "degC", instruction)
    return _Reading(
        channel.field, "mV", f"VoltDiff({channel.field},1,{span},{terminal},True,0,_{mains_hz}Hz,1,0)"
    )


def _range_for(key: str, signal_mv: float) -> str:
    for name, limit_mv in _RANGES_MV.items():
        if signal_mv <= limit_mv:
            return name
    raise ConfigError(
        f"{key} can reach {signal_mv / 1000:g} V, past the CR1000's 5 V. Add a voltage divider."
    )

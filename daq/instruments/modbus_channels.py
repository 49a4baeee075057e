"""From the station file to the drivers of its Modbus channels, with one bus for each line."""

from collections.abc import Mapping
from typing import Any

from config import ConfigError, Station
from config.channel_map import ChannelMap, ModbusSource
from drivers.meters import ModbusMeter
from drivers.modbus import ModbusBus, line_of
from drivers.modbus.line import line_format
from drivers.modbus_channel import ModbusChannel


def channels_of(station: Station, meters: Mapping[str, ModbusMeter]) -> dict[str, ModbusChannel]:
    """By column name. Reads their register maps. A line has one master, so these share the `meters`' buses."""
    if not (configs := station.modbus_channels()):
        return {}
    buses = {line_of(meter.bus.address): meter.bus for meter in meters.values()}
    users = [(f"meter {meter.name}", meter.description()) for meter in station.meters]
    if station.tracker and station.tracker.driver == "modbus":
        users.append(("the tracker", station.tracker.model_dump()))
    channels = {}
    for key, config in configs.items():
        source = config.modbus
        assert source
        register_map = source.register_map()
        settings = _line_settings(source, register_map)
        for other, theirs in users:
            own, others = line_format(settings), line_format(theirs)
            if line_of(theirs["address"]) == line_of(source.address) and own != others:
                raise ConfigError(
                    f"Channel {key} and {other} share {source.address}, but one has {own} and the other {others}. "
                    "Give both the same."
                )
        users.append((f"channel {key}", settings))
        bus = buses.setdefault(line_of(source.address), bus_of(source, register_map))
        value = source.value_in(register_map, config.raw_unit, key)
        channels[key] = channel_on(bus, source, register_map, value, key)
    return channels


def bus_of(source: ModbusSource, register_map: ChannelMap) -> ModbusBus:
    return ModbusBus(**_line_settings(source, register_map), timeout_s=source.timeout_s)


def channel_on(
    bus: ModbusBus, source: ModbusSource, register_map: ChannelMap, value: str, name: str
) -> ModbusChannel:
    keys = register_map.model_dump(exclude_none=True)
    return ModbusChannel(bus, source.unit, keys, value, name=name, timeout_s=source.timeout_s)


def _line_settings(source: ModbusSource, register_map: ChannelMap) -> dict[str, Any]:
    return {
        "address": source.address,
        "baud_rate": source.baud_rate or register_map.baud_rate,
        "parity": source.parity or register_map.parity,
        "stop_bits": source.stop_bits,
    }

"""Turns descriptions of meters into drivers, with one bus for each line."""

from collections.abc import Iterable, Mapping
from typing import Any

from drivers.errors import AddressError
from drivers.meters.mapped import MappedMeter
from drivers.meters.meter import ModbusMeter
from drivers.meters.sunspec import SunSpecMeter
from drivers.modbus import ModbusBus, line_of
from drivers.modbus.line import SERIAL_KEYS, line_format

Description = Mapping[str, Any]


def open_meters(descriptions: Iterable[Description]) -> dict[str, ModbusMeter]:
    """Drivers by name, not yet connected. Meters on one line have the same `bus`.

    A description has `name`, `address` and `unit`. It may have `register_map` (without one the meter
    is SunSpec), `sunspec_model`, `sunspec_meter`, `timeout_s`, `quiet_s`, `baud_rate`, `parity` and `stop_bits`.
    """
    lines: dict[object, tuple[ModbusBus, Description]] = {}
    meters = {}
    for description in descriptions:
        address = description["address"]
        try:
            line = line_of(address)
        except AddressError as error:
            raise AddressError(f"Meter {description['name']}: {error}") from None
        if line not in lines:
            settings = {key: description[key] for key in (*SERIAL_KEYS, "timeout_s") if key in description}
            lines[line] = ModbusBus(address, **settings), description
        bus, first = lines[line]
        if line_format(first) != line_format(description):
            raise AddressError(
                f"Meters {first['name']} and {description['name']} share {address}, but one has "
                f"{line_format(first)} and the other {line_format(description)}. Give both the same."
            )
        meters[description["name"]] = _driver(bus, description)
    return meters


def _driver(bus: ModbusBus, description: Description) -> ModbusMeter:
    options = {key: description[key] for key in ("name", "timeout_s", "quiet_s") if key in description}
    if "register_map" in description:
        return MappedMeter(bus, description["unit"], description["register_map"], **options)
    model, meter = description.get("sunspec_model"), description.get("sunspec_meter")
    return SunSpecMeter(bus, description["unit"], model=model, meter=meter, **options)

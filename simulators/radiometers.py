"""Digital radiometers on Modbus, laid out from their makers' manuals, and any device that a map describes."""

import math
import re
from collections.abc import Callable

from config.channel_map import ChannelMap
from drivers.modbus.registers import encode, encode_text
from simulators.modbus import ILLEGAL_ADDRESS, ILLEGAL_VALUE, Refuse, Unit, pick

_BODY_C = 24.8
_VOID, _OVERFLOW = 1, 2


def serial_number(label: str | None, register_map: ChannelMap) -> int:
    """As much of the serial on a device's label as its registers hold."""
    serial, runs = register_map.serial, re.findall(r"\d+", label or "")
    largest = 0xFFFF if serial and serial.type == "uint16" and serial.batch_address is None else 999_999
    numbers = (int("".join(runs[start:])) for start in range(len(runs)))
    return next((number for number in numbers if number <= largest), 1)


class KippZonen(Unit):
    """An SMP or SHP. Set `status`, `mode` and `decimals` at any time. NaN raises its void flag."""

    def __init__(self, irradiance_w_m2: Callable[[], float], serial: int = 170123) -> None:
        super().__init__()
        self.status, self.mode, self.decimals, self.serial = 0, 1, 0, serial
        self._irradiance_w_m2 = irradiance_w_m2

    def read(self, function: int, address: int, count: int) -> list[int]:
        if address > 9:
            return pick({41: list(divmod(self.serial, 10_000))}, address, count)
        scaled = self._irradiance_w_m2() * 10.0**self.decimals
        status = self.status | (_VOID if math.isnan(scaled) else _OVERFLOW if abs(scaled) > 32766 else 0)
        reading = 0 if status != self.status else round(scaled)
        words = [603, 100, self.mode, status, self.decimals, reading, reading, 0, round(10 * _BODY_C), 234]
        return pick({0: [word & 0xFFFF for word in words]}, address, count)


class Hukseflux(Unit):
    """An SR05 or SR20-D2, which gives at most five registers at a time."""

    def __init__(self, irradiance_w_m2: Callable[[], float], serial: int = 2601) -> None:
        super().__init__()
        self.serial = serial
        self._irradiance_w_m2 = irradiance_w_m2

    def read(self, function: int, address: int, count: int) -> list[int]:
        if count > 5:
            raise Refuse(ILLEGAL_VALUE)
        irradiance_w_m2 = self._irradiance_w_m2() if address < 6 else 0.0
        reading = encode(0 if math.isnan(irradiance_w_m2) else 100 * irradiance_w_m2, "int32")
        words = [1, 5, *reading, *reading, round(100 * _BODY_C), 0, 100, 100]
        return pick({0: words, 40: [self.serial]}, address, count)


RADIOMETERS: dict[str, Callable[[Callable[[], float], int], Unit]] = {
    "Kipp & Zonen SMP or SHP": KippZonen,
    "Hukseflux SR05 or SR20-D2": Hukseflux,
}


class MappedDevice(Unit):
    """Serves `values` as a lab's own map says. It shows that the map is used, and not that it is right."""

    def __init__(self, register_map: ChannelMap, serial: int) -> None:
        super().__init__()
        self.values: dict[str, Callable[[], float]] = {}
        self.status, self.serial = 0, serial
        self._map = register_map

    def read(self, function: int, address: int, count: int) -> list[int]:
        device, blocks = self._map, {}
        for name, register in device.values.items():
            reading = self.values.get(name, float)()
            kind, order = register.type, register.word_order or device.word_order
            # A missing number is NaN, or the highest integer.
            missing = (
                math.nan if "float" in kind else 2 ** (16 * register.register_count - (kind[0] == "i")) - 1
            )
            for other, word, gain in ((register.decimals_address, 1, 10), (register.divisor_address, 10, 10)):
                if other is not None:
                    blocks[other], reading = [word], reading * gain
            try:
                blocks[register.address] = encode(reading / register.scale, kind, order)
            except ValueError:
                blocks[register.address] = encode(missing, kind, order)
        if device.status:
            blocks[device.status.address] = [self.status]
        if device.mode:
            blocks[device.mode.address] = [device.mode.normal]
        if serial := device.serial:
            number = self.serial
            if serial.batch_address is not None:
                batch, number = divmod(number, 10_000)
                blocks[serial.batch_address] = [batch]
            if serial.type == "text":
                blocks[serial.address] = encode_text(str(number), serial.register_count)
            else:
                blocks[serial.address] = encode(number, serial.type, serial.word_order or device.word_order)
        words = {start + i: word for start, block in blocks.items() for i, word in enumerate(block)}
        if address not in words:
            raise Refuse(ILLEGAL_ADDRESS)
        return [words.get(address + i, 0) for i in range(count)]

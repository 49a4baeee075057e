"""Eastron SDM120 and SDM630, after the maker's Modbus protocol documents."""

from drivers.modbus import WordOrder, encode
from simulators.meters.meter import Display, SimulatedMeter
from simulators.modbus import ILLEGAL_ADDRESS, ILLEGAL_VALUE, Refuse

_VOLTS, _PHASE_1_POWER, _TOTAL_POWER = 0x0000, 0x000C, 0x0034
_IMPORT, _EXPORT, _TOTAL = 0x0048, 0x004A, 0x0156
_SERIAL = 0xFC00
_MAX_REGISTERS = 80
# The real value depends on the type of meter; this one is made up.
_ONE_REGISTER_ANSWER = 0x0070


class Sdm120(SimulatedMeter):
    word_order: WordOrder = "high-first"
    # Some firmware keeps its serial number elsewhere.
    has_serial = True

    def read(self, function: int, address: int, count: int) -> list[int]:
        if count == 1:
            return [_ONE_REGISTER_ANSWER]
        if address % 2 or count % 2:
            raise Refuse(ILLEGAL_ADDRESS)
        if count > _MAX_REGISTERS:
            raise Refuse(ILLEGAL_VALUE)
        return super().read(function, address, count)

    def _counter_addresses(self) -> tuple[int, ...]:
        return (_IMPORT if self.generation == "import" else _EXPORT,)

    def _blocks(self, function: int, display: Display) -> dict[int, list[int]]:
        if function == 3:
            return {_SERIAL: encode(self.serial, "uint32", self.word_order)} if self.has_serial else {}
        values = {
            _VOLTS: 230.2,
            _IMPORT: display.import_kwh,
            _EXPORT: display.export_kwh,
            _TOTAL: display.import_kwh + display.export_kwh,
            **self._powers_w(display.power_w),
        }
        registers = [0] * (_TOTAL + 2)
        for address, value in values.items():
            registers[address : address + 2] = encode(value, "float32", self.word_order)
        return {0: registers}

    def _powers_w(self, total_w: float) -> dict[int, float]:
        return {_PHASE_1_POWER: total_w}


class Sdm630(Sdm120):
    def _powers_w(self, total_w: float) -> dict[int, float]:
        return {_PHASE_1_POWER: total_w / 3, _TOTAL_POWER: total_w}

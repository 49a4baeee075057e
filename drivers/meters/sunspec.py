"""SunSpec meters and inverters, found by walking the chain of models.

Offsets count from a model's ID register, as in the SunSpec Alliance's model definitions.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

from drivers.errors import NoAnswer
from drivers.meters.meter import ModbusMeter, scaled
from drivers.modbus import ModbusBus, Refused, RegisterType, decode, decode_text, register_count
from drivers.roles import Identity, MeterReading

_HOLDING = 3
_BASES = (40000, 0, 50000)
_MARKER = [0x5375, 0x6E53]
_COMMON, _END = 1, 0xFFFF
_OPTION_OFFSET, _OPTION_REGISTERS = 34, 8
_SERIAL_OFFSET, _SERIAL_END = 50, 66
_MAX_MODELS = 100
_NO_INT16 = -0x8000
_NO_SUCH_REGISTERS = (1, 2, 3, 4)


@dataclass(frozen=True)
class _Layout:
    """Without scale factors, the values are float32."""

    power: int
    exported: int
    imported: int | None
    power_scale: int | None = None
    energy_scale: int | None = None
    counter_type: RegisterType = "uint32"

    @property
    def count(self) -> int:
        """Registers from the ID to the last one needed, so that values and scale factors come together."""
        return self.energy_scale + 1 if self.energy_scale else (self.imported or self.exported) + 2


_LAYOUTS = {
    **dict.fromkeys((101, 102, 103), _Layout(14, 24, None, power_scale=15, energy_scale=26)),
    **dict.fromkeys((111, 112, 113), _Layout(22, 32, None)),
    **dict.fromkeys((201, 202, 203, 204), _Layout(18, 38, 46, power_scale=22, energy_scale=54)),
    **dict.fromkeys((211, 212, 213, 214), _Layout(28, 60, 68)),
    701: _Layout(10, 19, 23, power_scale=116, energy_scale=120, counter_type="uint64"),
}


@dataclass(frozen=True)
class Device:
    """A meter or inverter in the chain. `option` is the text with which SolarEdge says what a meter measures."""

    model: int
    address: int
    common_address: int | None
    serial: str | None
    option: str

    @property
    def is_meter(self) -> bool:
        return self.model // 100 == 2

    @property
    def measures_production(self) -> bool:
        return self.option.casefold() == "production"

    @property
    def measures_the_grid(self) -> bool:
        words = ("import", "export", "consumption")
        return self.is_meter and any(word in self.option.casefold() for word in words)

    def __str__(self) -> str:
        option = f', "{self.option}"' if self.option else ""
        return f"model {self.model}{option}, serial {self.serial or 'unknown'}"


class SunSpecMeter(ModbusMeter):
    """Reads one meter or inverter in the chain, among those whose model number is `model`, if that is given.

    `meter` is its option text or serial number, or counts the meters from 1. Without it the first device is read,
    but of several meters the one that says it measures production.
    """

    def __init__(
        self,
        bus: ModbusBus,
        unit: int = 1,
        *,
        model: int | None = None,
        meter: int | str | None = None,
        name: str = "SunSpec",
        timeout_s: float | None = None,
        quiet_s: float | None = None,
    ) -> None:
        super().__init__(bus, unit, name, timeout_s, quiet_s or 0.0)
        self._wanted = [number for number in _LAYOUTS if model in (None, number)]
        if not self._wanted:
            raise ValueError(
                f"SunSpec model {model} is not a meter or inverter. Use one of {list(_LAYOUTS)}."
            )
        self._choice = meter
        self._found: Device | None = None

    def devices(self) -> tuple[Device, list[Device]]:
        """The device that is read, and all in the chain."""
        with self._named_errors():
            chosen = self._discover()
            every: list[Device] = []
            # Some devices end the chain with silence.
            with contextlib.suppress(NoAnswer):
                every.extend(self._devices([]))
            return chosen, every

    def _poll(self) -> MeterReading:
        # Forgotten until this poll succeeds, since the meter that comes back may be another one.
        found, self._found = self._found, None
        if found:
            # A refusal, another model or another serial number means an exchange or new firmware.
            with _unless_absent():
                reading = self._read_model(found)
                if reading and self._labels(found.common_address) == (found.serial, found.option):
                    self._found = found
                    return reading
        reading = self._read_model(self._discover())
        if reading is None:
            raise self._unusable("changed its SunSpec models while it was read. Try again.")
        return reading

    def _identity(self) -> Identity:
        found = self._discover()
        kind = f"SunSpec model {found.model}" + (f", {found.option}" if found.option else "")
        if found.common_address is None:
            return Identity(kind)
        common = self._registers(_HOLDING, found.common_address, _SERIAL_OFFSET)
        product = f"{decode_text(common[2:18])} {decode_text(common[18:34])}".strip()
        return Identity(
            f"{product} ({kind})" if product else kind, found.serial or "", decode_text(common[42:])
        )

    def _discover(self) -> Device:
        self._found = None
        models: list[int] = []
        passed: list[Device] = []
        try:
            for device in self._devices(models):
                if device.model in self._wanted:
                    passed.append(device)
                    if self._is_chosen(device, passed):
                        self._found = device
                        return device
        except NoAnswer:
            # Silence may be the end of the chain, but is no ground to settle for a grid meter.
            if not passed or self._choice is not None or passed[0].measures_the_grid:
                raise
        if not passed:
            raise self._unusable(
                f"has SunSpec models {sorted(set(models))}, but no complete one of {self._wanted}. "
                "Check the unit id and sunspec_model, or describe the meter with a register map."
            )
        if self._choice is not None:
            raise self._unusable(
                f"has nothing that fits sunspec_meter = {self._choice!r}. It has: {'; '.join(map(str, passed))}."
            )
        self._found = passed[0]
        return self._found

    def _is_chosen(self, device: Device, so_far: list[Device]) -> bool:
        if self._choice is None:
            return device.measures_production or not so_far[0].is_meter
        if isinstance(self._choice, str):
            return self._choice.casefold() in (device.option.casefold(), (device.serial or "").casefold())
        return sum(each.is_meter or len(self._wanted) == 1 for each in so_far) == self._choice

    def _devices(self, models: list[int]) -> Iterator[Device]:
        """Adds the number of each model that it passes to `models`."""
        common_address = None
        for model, address, length in self._chain(self._first_model_address()):
            models.append(model)
            if model == _COMMON:
                common_address = address
            elif model in _LAYOUTS and length + 2 >= _LAYOUTS[model].count:
                yield Device(model, address, common_address, *self._labels(common_address))

    def _first_model_address(self) -> int:
        for base in _BASES:
            with _unless_absent():
                if self._registers(_HOLDING, base, 2) == _MARKER:
                    return base + 2
        raise self._unusable(
            "has no SunSpec marker at register 40000, 0 or 50000. "
            "Check the unit id, switch SunSpec on in the device, or choose another driver."
        )

    def _chain(self, address: int) -> Iterator[tuple[int, int, int]]:
        """Each model's number, address and length. Some devices end the chain with a refusal."""
        with _unless_absent():
            for _ in range(_MAX_MODELS):
                model, length = self._registers(_HOLDING, address, 2)
                if model == _END or address + 2 + length > 0xFFFE:
                    return
                yield model, address, length
                address += 2 + length

    def _labels(self, common_address: int | None) -> tuple[str | None, str]:
        """The serial number and the option text."""
        if common_address is None:
            return None, ""
        texts = self._registers(_HOLDING, common_address + _OPTION_OFFSET, _SERIAL_END - _OPTION_OFFSET)
        serial, option = texts[_SERIAL_OFFSET - _OPTION_OFFSET :], texts[:_OPTION_REGISTERS]
        return decode_text(serial) or None, decode_text(option)

    def _read_model(self, found: Device) -> MeterReading | None:
        layout = _LAYOUTS[found.model]
        registers = self._registers(_HOLDING, found.address, layout.count)
        if registers[0] != found.model:
            return None
        if layout.power_scale is None or layout.energy_scale is None:
            return MeterReading(
                _float(registers, layout.imported, 0.001),
                _float(registers, layout.exported, 0.001),
                _float(registers, layout.power, 1.0),
                found.serial,
            )
        kwh_per_count = _scale(registers[layout.energy_scale], -3)
        w_per_count = _scale(registers[layout.power_scale], 0)
        power = decode([registers[layout.power]], "int16")
        return MeterReading(
            _accumulator(registers, layout.imported, layout.counter_type, kwh_per_count),
            _accumulator(registers, layout.exported, layout.counter_type, kwh_per_count),
            scaled(power, w_per_count) if w_per_count and power != _NO_INT16 else None,
            found.serial,
            scaled(2**32, kwh_per_count) if kwh_per_count and layout.counter_type == "uint32" else None,
        )


@contextlib.contextmanager
def _unless_absent() -> Iterator[None]:
    """Leave the block quietly if the device lacks the registers. Being busy is another matter."""
    try:
        yield
    except Refused as refusal:
        if refusal.code not in _NO_SUCH_REGISTERS:
            raise


def _scale(register: int, shift: int) -> float | None:
    exponent = int(decode([register], "int16"))
    return float(f"1e{exponent + shift}") if abs(exponent) <= 10 else None


def _float(registers: list[int], offset: int | None, scale: float) -> float | None:
    value = math.nan if offset is None else decode(registers[offset : offset + 2], "float32")
    return scaled(value, scale) if math.isfinite(value) else None


def _accumulator(
    registers: list[int], offset: int | None, kind: RegisterType, scale: float | None
) -> float | None:
    """SunSpec marks an accumulator that has no value with 0, and other integers with all ones. Devices use both."""
    if offset is None or scale is None:
        return None
    words = registers[offset : offset + register_count(kind)]
    return None if set(words) in ({0}, {0xFFFF}) else scaled(decode(words, kind), scale)

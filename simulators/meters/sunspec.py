"""A SunSpec meter or inverter, after the SunSpec Alliance's model definitions."""

from drivers.modbus import encode
from drivers.modbus.registers import encode_text
from simulators.meters.meter import Display, SimulatedMeter, whole_counts
from simulators.modbus import ILLEGAL_FUNCTION, Refuse

_NO_INT, _NO_UINT, _NO_FLOAT = 0x8000, 0xFFFF, [0x7FC0, 0]
_INVERTER, _FLOAT_INVERTER, _METER, _FLOAT_METER, _DER = 10, 11, 20, 21, 70
_EXPORT_OFFSETS = {_INVERTER: 24, _FLOAT_INVERTER: 32, _METER: 38, _FLOAT_METER: 60, _DER: 19}
_SLEEPING, _TRACKING = 2, 4
_VENDOR_MODEL = 64900
_MARKER_AND_COMMON_REGISTERS = 70
_PHASES = 3


class SunSpecDevice(SimulatedMeter):
    """Set `model`, `base`, `energy_scale` (the power of ten of a count, in Wh) or `vendor_registers` at any time.

    `vendor_registers` is the length of an unknown model that a reader must step over; 0 leaves it out.
    An inverter shows its export counter only. `option` is the common model's text of that name, and `ahead`
    holds other devices that come before this one in the chain, as SolarEdge's meters do.
    """

    model = 203
    base = 40000
    energy_scale = 0
    vendor_registers = 0
    option = ""
    ahead: "tuple[SunSpecDevice, ...]" = ()

    @property
    def rollover_kwh(self) -> float | None:
        return 2**32 * 10.0**self.energy_scale / 1000 if self.model // 10 in (_INVERTER, _METER) else None

    @property
    def _counter_registers(self) -> int:
        return 4 if self.model // 10 == _DER else 2

    def _counter_addresses(self) -> tuple[int, ...]:
        start = (
            self.base + _MARKER_AND_COMMON_REGISTERS + len(self._models_ahead()) + len(self._vendor_model())
        )
        # The other models have the three phases' counters in between.
        to_import = 4 if self.model // 10 == _DER else 2 * (1 + _PHASES)
        return (start + _EXPORT_OFFSETS[self.model // 10] + to_import * (self.generation == "import"),)

    def _blocks(self, function: int, display: Display) -> dict[int, list[int]]:
        if function != 3:
            raise Refuse(ILLEGAL_FUNCTION)
        return {
            self.base: [
                *encode_text("SunS", 2),
                *self._models_ahead(),
                *self._models(display),
                *_model(0xFFFF, []),
            ]
        }

    def _models_ahead(self) -> list[int]:
        return [register for each in self.ahead for register in each._models(each._display(False))]

    def _models(self, display: Display) -> list[int]:
        build = {
            _INVERTER: self._inverter,
            _FLOAT_INVERTER: _float_inverter,
            _METER: self._meter,
            _FLOAT_METER: _float_meter,
            _DER: self._der,
        }[self.model // 10]
        return [*_model(1, self._common()), *self._vendor_model(), *_model(self.model, build(display))]

    def _common(self) -> list[int]:
        texts = ("heliodaq", 16), ("Simulator", 16), (self.option, 8), ("1.0", 8), (str(self.serial), 16)
        return [*(register for text in texts for register in encode_text(*text)), _NO_UINT, _NO_INT]

    def _vendor_model(self) -> list[int]:
        return _model(_VENDOR_MODEL, [0] * self.vendor_registers) if self.vendor_registers else []

    def _meter(self, display: Display) -> list[int]:
        power, power_scale = _scaled_power(display.power_w)
        return [
            *[_NO_INT] * 16,  # current, voltage, frequency
            *[power, _NO_INT, _NO_INT, _NO_INT, power_scale],
            *[_NO_INT] * 15,  # apparent and reactive power, power factor
            *[*self._accumulator(display.export_kwh), *[0] * 6],
            *[*self._accumulator(display.import_kwh), *[0] * 6],
            *encode(self.energy_scale, "int16"),
            *[*[0] * 16, _NO_INT],  # apparent energy
            *[*[0] * 32, _NO_INT],  # reactive energy
            *[0, 0],  # events
        ]

    def _inverter(self, display: Display) -> list[int]:
        return [
            *[*[_NO_UINT] * 4, _NO_INT, *[_NO_UINT] * 6, _NO_INT],  # current, voltage
            *_scaled_power(abs(display.power_w)),
            *[_NO_UINT, *[_NO_INT] * 7],  # frequency, apparent and reactive power, power factor
            *self._accumulator(display.export_kwh),
            *encode(self.energy_scale, "int16"),
            *[_NO_UINT, _NO_INT, _NO_UINT, *[_NO_INT] * 8],  # DC side, temperatures
            *_state_and_events(display),
        ]

    def _der(self, display: Display) -> list[int]:
        """Model 701, whose power is positive for generation."""
        power, power_scale = _scaled_power(-display.power_w)
        counts = (
            whole_counts(kwh * 10.0 ** (3 - self.energy_scale))
            for kwh in (display.export_kwh, display.import_kwh)
        )
        return [
            *[0, 1, _NO_UINT, 1, 0, 0, 0, 0],  # wiring, states, alarms, mode
            *[power, *[_NO_INT] * 4, *[_NO_UINT] * 4],  # further powers, current, voltage, frequency
            *[register for count in counts for register in encode(count % 2**64, "uint64")],
            *[*[_NO_UINT] * 8, *[_NO_INT] * 6],  # reactive energy, temperatures
            *[*[_NO_INT] * 5, *[_NO_UINT] * 18] * _PHASES,
            *[_NO_UINT] * 3,  # throttling
            *[*[_NO_INT] * 3, power_scale],
            *[*[_NO_INT] * 3, *encode(self.energy_scale, "int16"), _NO_INT, _NO_INT],
            *encode_text("", 32),
        ]

    def _accumulator(self, kwh: float) -> list[int]:
        return encode(whole_counts(kwh * 10.0 ** (3 - self.energy_scale)) % 2**32, "uint32")


def _float_meter(display: Display) -> list[int]:
    values = {28: display.power_w, 60: display.export_kwh * 1000, 68: display.import_kwh * 1000}
    return [*_floats(values, end=124), 0, 0]


def _float_inverter(display: Display) -> list[int]:
    values = {22: abs(display.power_w), 32: display.export_kwh * 1000}
    return _floats(values, end=48) + _state_and_events(display)


def _floats(by_offset: dict[int, float], end: int) -> list[int]:
    pairs = (encode(by_offset[at], "float32") if at in by_offset else _NO_FLOAT for at in range(2, end, 2))
    return [register for pair in pairs for register in pair]


def _state_and_events(display: Display) -> list[int]:
    return [_TRACKING if display.power_w else _SLEEPING, _NO_UINT, *[0] * 12]


def _scaled_power(power_w: float) -> list[int]:
    """The value and its scale factor, which moves with the power as on real inverters."""
    exponent = -1
    while abs(power_w) > 32767 * 10.0**exponent:
        exponent += 1
    return encode(power_w / 10.0**exponent, "int16") + encode(exponent, "int16")


def _model(number: int, body: list[int]) -> list[int]:
    return [number, len(body), *body]

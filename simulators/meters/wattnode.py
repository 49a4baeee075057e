"""Continental Control Systems' WattNode, after its manual. Addresses are the manual's numbers less 1."""

from drivers.modbus import RegisterType, encode
from simulators.meters.meter import Display, SimulatedMeter, whole_counts


class WattNode(SimulatedMeter):
    """Functions 3 and 4 read the same. The resettable counters equal the others."""

    @property
    def rollover_kwh(self) -> float:
        return 1e8

    def _counter_addresses(self) -> tuple[int, ...]:
        return (1002, 1006, 1202, 1206) if self.generation == "import" else (1112, 1114, 1312, 1314)

    def _blocks(self, function: int, display: Display) -> dict[int, list[int]]:
        positive, negative = display.import_kwh, display.export_kwh
        basic, advanced = [positive - negative, positive] * 2, [negative] * 2
        return {
            1000: _low_first([*basic, display.power_w], "float32"),
            1112: _low_first(advanced, "float32"),
            1200: _tenths(basic) + [0] * 13,
            1312: _tenths(advanced),
            1700: _low_first([self.serial, int(self._clock.monotonic())], "uint32"),
        }


def _tenths(energies_kwh: list[float]) -> list[int]:
    return _low_first([whole_counts(kwh * 10) for kwh in energies_kwh], "int32")


def _low_first(values: list[float], kind: RegisterType) -> list[int]:
    return [register for value in values for register in encode(value, kind, "low-first")]

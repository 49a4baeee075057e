"""A meter laid out as a user's register map says. Agreeing with it does not show that the map is right."""

from config.meters import NumberRegister, RegisterMap, SerialRegister
from drivers.modbus import encode
from drivers.modbus.registers import encode_text
from simulators.meters.meter import Display, SimulatedMeter


class MappedSimulator(SimulatedMeter):
    """Set `register_map` before serving it. Registers between those of the map read 0."""

    register_map: RegisterMap

    @property
    def rollover_kwh(self) -> float | None:
        return self.register_map.rollover_kwh

    @property
    def _counter_registers(self) -> int:
        return int(getattr(self.register_map, f"{self.generation}_kwh").register_count)

    def _counter_addresses(self) -> tuple[int, ...]:
        return (getattr(self.register_map, f"{self.generation}_kwh").address,)

    def _blocks(self, function: int, display: Display) -> dict[int, list[int]]:
        words: dict[int, int] = {}
        for key, value in {**vars(display), "serial": self.serial}.items():
            register = getattr(self.register_map, key)
            if register and (register.function or self.register_map.function) == function:
                words |= dict(enumerate(self._encoded(register, value), register.address))
        if not words:
            return {}
        return {min(words): [words.get(address, 0) for address in range(min(words), max(words) + 1)]}

    def _encoded(self, register: NumberRegister | SerialRegister, value: float) -> list[int]:
        if register.type == "text":
            return encode_text(str(value), register.register_count)
        raw = value / register.scale if isinstance(register, NumberRegister) else value
        raw = abs(raw) if register.type.startswith("uint") else raw
        return encode(raw, register.type, register.word_order or self.register_map.word_order)

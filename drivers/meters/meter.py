"""What every Modbus meter's driver has in common."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from decimal import Decimal

from drivers.errors import InstrumentError
from drivers.modbus import ModbusBus
from drivers.roles import Identity, MeterReading


class ModbusMeter(ABC):
    """One unit on a bus, polled from one thread at a time. It never writes to the meter."""

    def __init__(self, bus: ModbusBus, unit: int, name: str, timeout_s: float | None, quiet_s: float) -> None:
        self.bus = bus
        self.unit = unit
        self.name = name
        self._timeout_s = timeout_s
        self._quiet_s = quiet_s

    def read(self) -> MeterReading:
        with self._named_errors():
            return self._poll()

    def identify(self) -> Identity:
        with self._named_errors():
            return self._identity()

    def close(self) -> None:
        """Release the bus's port. A neighbour's next poll opens it again."""
        self.bus.close()

    @abstractmethod
    def _poll(self) -> MeterReading: ...

    @abstractmethod
    def _identity(self) -> Identity: ...

    def _registers(self, function: int, address: int, count: int) -> list[int]:
        return self.bus.read(
            self.unit, function, address, count, timeout_s=self._timeout_s, quiet_s=self._quiet_s
        )

    def _unusable(self, problem: str) -> InstrumentError:
        return InstrumentError(f"Unit {self.unit} at {self.bus.address} {problem}")

    @contextlib.contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except InstrumentError as error:
            error.args = (f"Meter {self.name}: {error}",)
            raise


def scaled(raw: float, scale: float) -> float:
    """In decimal, so that 123456 tenths are 12345.6 and not 12345.600000000002."""
    return float(Decimal(raw) * Decimal(repr(scale)))

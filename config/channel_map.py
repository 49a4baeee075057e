"""Channels that are read over Modbus, and the register maps that describe their devices."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from config.instruments import Address, BaudRate, Timeout
from config.meters import DeviceMap, NumberRegister, Parity, SerialRegister, Whole, read_map
from config.section import ConfigError, Name, Positive, Section, path_beside
from config.tracker_map import Word

_MAPS_FOLDER = Path(__file__).with_name("channel_maps")
_BUILT_IN = {
    **dict.fromkeys(("kipp-zonen", "smp", "shp", "shp1"), "kipp-zonen"),
    **dict.fromkeys(("hukseflux", "sr05", "sr20"), "hukseflux"),
}
CHANNEL_DRIVERS = tuple(_BUILT_IN)

Unit = Literal["W/m2", "A", "degC", "m/s", "mV"]


class ValueRegister(NumberRegister):
    """Value = raw × scale ÷ divisor ÷ 10^decimals. The last two are read from the device, if it has them."""

    unit: Unit
    decimals_address: Word | None = None
    divisor_address: Word | None = None


class StatusRegister(Section):
    """A reading is void while one of these bits is set; or, if none is named, any bit."""

    address: Word
    bits: dict[Name, Annotated[Whole, Field(ge=0, le=15)]] = Field(default_factory=dict)


class ModeRegister(Section):
    address: Word
    normal: Word


class BatchAndSerial(SerialRegister):
    batch_address: Word | None = None


class ChannelMap(DeviceMap):
    values: dict[Name, ValueRegister] = Field(min_length=1)
    status: StatusRegister | None = None
    mode: ModeRegister | None = None
    serial: BatchAndSerial | None = None

    @model_validator(mode="after")
    def _readable(self) -> Self:
        self.check_registers([*self, *self.values.items()])
        return self


class ModbusSource(Section):
    """What is None comes from the register map. `factor` corrects the device's own calibration."""

    driver: Annotated[str, Field(max_length=1000)]
    address: Address
    unit: Annotated[Whole, Field(ge=0, le=255)] = 1
    value: Name | None = None
    factor: Positive = 1.0
    timeout_s: Timeout = 1.0
    baud_rate: BaudRate | None = None
    parity: Parity | None = None
    stop_bits: Literal[1, 2] = 1

    @field_validator("driver")
    @classmethod
    def _built_in_or_file(cls, driver: str) -> str:
        if driver.lower() in _BUILT_IN:
            return driver.lower()
        if not (driver.lower().endswith(".toml") and driver.isprintable()):
            raise ValueError(f"must be {', '.join(_BUILT_IN)}, or the path of a register map ending in .toml")
        return driver

    @model_validator(mode="after")
    def _not_a_broadcast(self) -> Self:
        if self.unit == 0 and not self.address.lower().startswith("tcp://"):
            raise ValueError("unit 0 is RTU's broadcast, which no device answers; give the device's own id")
        return self

    def beside(self, folder: Path) -> Self:
        """With a map file's path taken from this folder."""
        if self.driver in _BUILT_IN:
            return self
        return self.model_copy(update={"driver": path_beside(folder, self.driver)})

    def register_map(self) -> ChannelMap:
        """Reads the map file."""
        built_in = _BUILT_IN.get(self.driver)
        return read_map(ChannelMap, _MAPS_FOLDER / f"{built_in}.toml" if built_in else Path(self.driver))

    def value_in(self, register_map: ChannelMap, unit: str, key: str) -> str:
        """The name of the map's value that channel `key` reads, which must be in this unit."""
        suitable = [name for name, value in register_map.values.items() if value.unit == unit]
        if self.value in suitable or (self.value is None and len(suitable) == 1):
            return self.value or suitable[0]
        offered = ", ".join(f"{name} in {value.unit}" for name, value in register_map.values.items())
        raise ConfigError(
            f"Channel {key} needs one value in {unit}, and the map {self.driver} has {offered}. Name one with "
            "modbus.value. Give sensitivity_uv_per_w_m2 or gain_a_per_v for a value in mV, and for no other."
        )

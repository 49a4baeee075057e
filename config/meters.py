"""The station file's `[[meters]]` entries, and the register maps that describe meters."""

import tomllib
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, Strict, field_validator, model_validator

from config.instruments import Address, BaudRate, Timeout
from config.reading import read_text, validate
from config.section import (
    ConfigError,
    Name,
    NotNegative,
    Number,
    Positive,
    Section,
    first_repeat,
    path_beside,
)

_MAPS_FOLDER = Path(__file__).with_name("meter_maps")
METER_DRIVERS = ("sunspec", *sorted(path.stem for path in _MAPS_FOLDER.glob("*.toml")))

Whole = Annotated[int, Strict()]
Quiet = Annotated[NotNegative, Field(le=5)]
Function = Literal[3, 4]
Parity = Literal["N", "E", "O"]
WordOrder = Literal["high-first", "low-first"]
SunSpecModel = Literal[101, 102, 103, 111, 112, 113, 201, 202, 203, 204, 211, 212, 213, 214, 701]


class _Register(Section):
    address: Annotated[Whole, Field(ge=0, le=0xFFFF)]
    type: str
    function: Function | None = None
    word_order: WordOrder | None = None

    @property
    def register_count(self) -> int:
        return int(self.type[-2:]) // 16


class NumberRegister(_Register):
    """Value = raw × scale."""

    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
    scale: Annotated[Number, Field(ge=-1e9, le=1e9)] = 1.0
    magnitude: bool = False
    not_available: tuple[Whole | Number, ...] = ()

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("cannot be 0; for a register in Wh write 0.001")
        return scale


class SerialRegister(_Register):
    type: Literal["uint16", "uint32", "uint64", "text"]
    count: Annotated[Whole, Field(ge=1, le=32)] | None = None

    @property
    def register_count(self) -> int:
        return self.count or super().register_count

    @model_validator(mode="after")
    def _count_goes_with_text(self) -> Self:
        if (self.type == "text") != (self.count is not None):
            raise ValueError('give count, the number of registers, with type = "text" and with no other')
        return self


class DeviceMap(Section):
    """What every register map says of its device."""

    format: Literal[1] = 1
    model: Name
    function: Function
    word_order: WordOrder
    max_registers: Annotated[Whole, Field(ge=2, le=125)] = 125
    max_gap: Annotated[Whole, Field(ge=0, le=123)] = 0
    quiet_s: Quiet = 0.0
    baud_rate: BaudRate = 9600
    parity: Parity = "N"

    def check_registers(self, entries: Iterable[tuple[str, object]]) -> None:
        for key, register in entries:
            if not isinstance(register, _Register):
                continue
            if register.register_count > self.max_registers:
                raise ValueError(f"{key} takes {register.register_count} registers; raise max_registers")
            if register.address + register.register_count > 0x10000:
                raise ValueError(f"{key} runs past register 65535; check its address")


MapT = TypeVar("MapT", bound=DeviceMap)


class RegisterMap(DeviceMap):
    rollover_kwh: Positive | None = None
    import_kwh: NumberRegister | None = None
    export_kwh: NumberRegister | None = None
    power_w: NumberRegister | None = None
    serial: SerialRegister | None = None

    @model_validator(mode="after")
    def _readable(self) -> Self:
        if not (self.import_kwh or self.export_kwh):
            raise ValueError("there is no counter; add an [import_kwh] or [export_kwh] table")
        self.check_registers(self)
        return self


class MeterConfig(Section):
    """What is None comes from the register map."""

    name: Name
    driver: Annotated[str, Field(max_length=1000)]
    address: Address
    unit: Annotated[Whole, Field(ge=0, le=255)] = 1
    generation: Literal["import", "export"]
    poll_s: Annotated[Number, Field(ge=1, le=86400)] = 60.0
    timeout_s: Timeout = 1.0
    quiet_s: Quiet | None = None
    baud_rate: BaudRate | None = None
    parity: Parity | None = None
    stop_bits: Literal[1, 2] = 1
    word_order: WordOrder | None = None
    sunspec_model: SunSpecModel | None = None
    sunspec_meter: Annotated[Whole, Field(ge=1, le=100)] | Name | None = None
    keep_open: bool = True
    sleeps_at_night: bool | None = None

    @field_validator("driver")
    @classmethod
    def _built_in_or_file(cls, driver: str) -> str:
        if driver not in METER_DRIVERS and not (driver.lower().endswith(".toml") and driver.isprintable()):
            raise ValueError(
                f"must be {', '.join(METER_DRIVERS)}, or the path of a register map ending in .toml"
            )
        return driver

    @model_validator(mode="after")
    def _keys_suit_each_other(self) -> Self:
        if self.driver == "sunspec" and self.word_order:
            raise ValueError("SunSpec fixes the word order; delete word_order")
        for key in ("sunspec_model", "sunspec_meter"):
            if self.driver != "sunspec" and getattr(self, key):
                raise ValueError(f'{key} needs driver = "sunspec"; delete it')
        if self.generation == "import" and self.sunspec_model and self.sunspec_model < 200:
            raise ValueError('an inverter\'s production is export; write generation = "export"')
        if self.unit == 0 and not self.address.lower().startswith("tcp://"):
            raise ValueError("unit 0 is RTU's broadcast, which no meter answers; give the meter's own id")
        return self

    @property
    def key(self) -> str:
        """Its name among all of a station's instruments."""
        return f"meter:{self.name}"

    @property
    def may_sleep(self) -> bool:
        """Unless the file says, whatever could be an inverter may. The built-in maps are of mains-powered meters."""
        if self.sleeps_at_night is None:
            return self.driver == "sunspec" or self.driver not in METER_DRIVERS
        return self.sleeps_at_night

    def beside(self, folder: Path) -> Self:
        """With a map file's path taken from this folder."""
        if self.driver in METER_DRIVERS:
            return self
        return self.model_copy(update={"driver": path_beside(folder, self.driver)})

    def description(self) -> dict[str, Any]:
        """Plain data for `drivers.meters.open_meters`. Reads the map file."""
        entry = self.model_dump(exclude_none=True)
        if self.driver == "sunspec":
            return {"baud_rate": 9600, "parity": "N"} | entry
        register_map = load_register_map(self.driver).model_dump(exclude_none=True)
        if f"{self.generation}_kwh" not in register_map:
            raise ConfigError(
                f'Meter {self.name} has generation = "{self.generation}", but {self.driver} has no '
                f"[{self.generation}_kwh] table. Add it to the map, or change generation."
            )
        register_map["word_order"] = self.word_order or register_map["word_order"]
        return (
            {key: register_map[key] for key in ("baud_rate", "parity")}
            | entry
            | {"register_map": register_map}
        )


def check_meters(meters: Sequence[MeterConfig]) -> None:
    """Refuse entries that were copied and not changed. Reads no file."""
    if repeated := first_repeat([meter.name for meter in meters]):
        raise ConfigError(f"the name {repeated!r} in [[meters]] is used twice; give each its own")
    names: dict[object, str] = {}
    for meter in meters:
        first = names.setdefault(
            (meter.address, meter.unit, meter.sunspec_model, meter.sunspec_meter, meter.generation),
            meter.name,
        )
        if first != meter.name:
            raise ConfigError(
                f"meters {first} and {meter.name} both read unit {meter.unit} at {meter.address}; "
                "give each its own unit or address"
            )


def load_register_map(driver: str | Path) -> RegisterMap:
    """A built-in map by its name, or a map file."""
    return _built_in_map(str(driver)) if driver in METER_DRIVERS else read_map(RegisterMap, Path(driver))


@cache
def _built_in_map(name: str) -> RegisterMap:
    return read_map(RegisterMap, _MAPS_FOLDER / f"{name}.toml")


def read_map(kind: type[MapT], path: Path) -> MapT:
    if not path.is_file():
        raise ConfigError(f"There is no register map at {path}. Check the driver key.")
    try:
        tables = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes; write an address as 72 or 0x0048."
        ) from None
    return validate(kind, tables, source=f"The register map {path}")

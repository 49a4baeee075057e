"""Where a Modbus tracker keeps its angles, commands and alarms."""

from typing import Annotated, Literal, Self

from pydantic import Field, Strict, field_validator, model_validator

from config.section import Name, Number, Section

Word = Annotated[int, Strict(), Field(ge=0, le=0xFFFF)]
AngleAddress = Annotated[Word, Field(le=0xFFFE)]


class RegisterValue(Section):
    address: Word
    value: Word


class TrackerRegisters(Section):
    """Addresses are those on the wire, counted from 0."""

    type: Literal["int16", "uint16", "int32", "uint32", "float32"]
    word_order: Literal["high-first", "low-first"] = "high-first"
    degrees_per_count: Number = 1.0
    scale_factor: Word | None = None
    read_function: Literal[3, 4] = 3
    azimuth: AngleAddress
    elevation: AngleAddress
    azimuth_target: AngleAddress
    elevation_target: AngleAddress
    expect: RegisterValue | None = None
    start: RegisterValue | None = None
    stop: RegisterValue | None = None
    alarms: Word | None = None
    fault_bits: dict[Name, Annotated[int, Strict(), Field(ge=0, le=15)]] = Field(default_factory=dict)

    @field_validator("degrees_per_count")
    @classmethod
    def _not_zero(cls, degrees: float) -> float:
        if degrees == 0:
            raise ValueError("cannot be 0; for hundredths of a degree write 0.01")
        return degrees

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.fault_bits and self.alarms is None:
            raise ValueError("fault_bits needs alarms, the address of the register that holds them")
        width = 1 if self.type.endswith("16") else 2
        read = {"azimuth": (self.azimuth, width), "elevation": (self.elevation, width)}
        written = {
            "azimuth_target": (self.azimuth_target, width),
            "elevation_target": (self.elevation_target, width),
        }
        tables = [read | written] if self.read_function == 3 else [read, written]
        # Start and stop may be two values of one register.
        for key, command in (("start", self.start), ("stop", self.stop)):
            if command:
                tables.append(tables[int(self.read_function == 4)] | {key: (command.address, 1)})
        for table in tables:
            owners: dict[int, str] = {}
            for key, (first, count) in table.items():
                for address in range(first, first + count):
                    if owners.setdefault(address, key) != key:
                        raise ValueError(f"{owners[address]} and {key} share register {address}; correct one")
        if self.stop and self.stop == self.start:
            raise ValueError("stop is the same as start; correct it, or leave it out")
        return self

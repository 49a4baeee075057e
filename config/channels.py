"""The station file's channels, each with the calibration that turns its raw reading into a quantity."""

from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from config.channel_map import ModbusSource, Unit
from config.section import Name, NotNegative, Number, Positive, Section
from config.specimens import Specimen

Percent = Annotated[NotNegative, Field(le=50)]
_BRIGHTEST_W_M2 = 1600
_FIELD = r"^[A-Za-z][A-Za-z0-9_]{0,38}(\(\d+(,\d+)*\))?$"


class Channel(Section):
    """`field` is the logger's name for the reading; `input` is the terminal that it is wired to.

    A channel with `modbus` is read from a device of its own, and stored beside the logger's under `field`.
    """

    field: str = Field(pattern=_FIELD)
    input: Name | None = None
    modbus: ModbusSource | None = None
    model: Name | None = None
    serial: Name | None = None
    due: date | None = None

    @field_validator("input", mode="before")
    @classmethod
    def _channel_number_as_text(cls, terminal: object) -> object:
        return str(terminal) if type(terminal) is int else terminal

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.modbus and self.input:
            raise ValueError("has both input and modbus; delete the one that is not wired")
        return self

    @property
    def raw_unit(self) -> Unit:
        """Of the reading as it is stored."""
        return "mV"

    @property
    def largest_v(self) -> float | None:
        """What the logger's range must hold; None for what is no voltage."""
        return None

    def beside(self, folder: Path) -> Self:
        return self.model_copy(update={"modbus": self.modbus and self.modbus.beside(folder)})

    def _require_calibration(self, key: str, offset_key: str) -> Self:
        if getattr(self, key) is None and not self.modbus:
            raise ValueError(f"{key} is missing; add it")
        if getattr(self, key) is None and getattr(self, offset_key):
            raise ValueError(f"{offset_key} is for a signal in mV; delete it, or add {key}")
        return self


class ResponseByAngle(Section):
    """A pyranometer's response to the beam, relative to normal incidence."""

    aoi_deg: tuple[Annotated[Number, Field(ge=0, le=90)], ...] = Field(min_length=2)
    response: tuple[Annotated[Number, Field(ge=0.5, le=1.5)], ...]
    uncertainty_percent: tuple[Percent, ...]

    @model_validator(mode="after")
    def _one_row_per_angle(self) -> Self:
        if not len(self.aoi_deg) == len(self.response) == len(self.uncertainty_percent):
            raise ValueError("aoi_deg, response and uncertainty_percent need one value each for every angle")
        if any(low >= high for low, high in pairwise(self.aoi_deg)):
            raise ValueError("aoi_deg must rise; list each angle once, lowest first")
        return self


class Radiometer(Channel):
    """Logged in mV, or without a sensitivity read over Modbus in W/m²."""

    sensitivity_uv_per_w_m2: Positive | None = None
    offset_uv: Number = 0.0
    uncertainty_percent: Percent = 1.4

    @model_validator(mode="after")
    def _calibrated(self) -> Self:
        return self._require_calibration("sensitivity_uv_per_w_m2", "offset_uv")

    @property
    def raw_unit(self) -> Unit:
        return "mV" if self.sensitivity_uv_per_w_m2 else "W/m2"

    @property
    def largest_v(self) -> float | None:
        return self.sensitivity_uv_per_w_m2 and self.sensitivity_uv_per_w_m2 * _BRIGHTEST_W_M2 / 1e6


class Pyrheliometer(Radiometer):
    uncertainty_percent: Percent = 1.1


class Pyranometer(Radiometer):
    directional_limit_w_m2: NotNegative = 10.0
    by_angle: ResponseByAngle | None = None
    thermal_offset_limit_w_m2: Annotated[NotNegative, Field(le=50)] = 5.0
    lag_limit_percent: Percent = 3.0


class Radiometers(Section):
    epoa: Pyranometer
    edni: Pyrheliometer
    ediff: Radiometer | None = None

    def by_key(self) -> dict[str, Radiometer]:
        """Those that the station has."""
        return {key: meter for key, meter in vars(self).items() if meter}


class CurrentTransducer(Channel):
    """Logged in mV. Current = (signal - offset) × gain. Without a gain it is read over Modbus in A."""

    gain_a_per_v: Number | None = None
    offset_v: Number = 0.0
    full_scale_v: Annotated[Positive, Field(le=300)] = 5.0
    uncertainty_percent: Percent = 1.0
    offset_uncertainty_a: NotNegative = 0.0

    @field_validator("gain_a_per_v")
    @classmethod
    def _not_zero(cls, gain: float | None) -> float | None:
        if gain == 0:
            raise ValueError("cannot be 0; divide the rated current by the output span, e.g. 10 A / 5 V = 2")
        return gain

    @model_validator(mode="after")
    def _calibrated(self) -> Self:
        return self._require_calibration("gain_a_per_v", "offset_v")

    @property
    def raw_unit(self) -> Unit:
        return "mV" if self.gain_a_per_v else "A"

    @property
    def largest_v(self) -> float | None:
        return self.full_scale_v


class Thermocouple(Channel):
    """A thermocouple or a platinum resistor, logged in °C. Temperature = reading - offset."""

    type: Literal["T", "K", "pt100", "pt1000"] = "T"
    wires: Literal[2, 3, 4] | None = None
    bridge_ohm: Annotated[Number, Field(ge=1000, le=100_000)] = 10_000.0
    offset_c: Annotated[Number, Field(ge=-20, le=20)] = 0.0
    limit_c: NotNegative = 1.0

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_type(cls, keys: Any) -> Any:
        if not (isinstance(keys, dict) and isinstance(kind := keys.get("type"), str)):
            return keys
        kind = kind.upper() if len(kind) == 1 else kind.lower()
        # The standard tolerance of type K, by ASTM E230.
        return ({"limit_c": 2.2} if kind == "K" else {}) | keys | {"type": kind}

    @model_validator(mode="after")
    def _wires_are_a_resistors(self) -> Self:
        if self.wires and not self.ohms_at_0_c:
            raise ValueError('wires is for type = "pt100" or "pt1000"; give the type, or delete wires')
        return self

    @property
    def ohms_at_0_c(self) -> int | None:
        return {"pt100": 100, "pt1000": 1000}.get(self.type)

    @property
    def raw_unit(self) -> Unit:
        return "degC"


class WindConfig(Channel):
    """Speed = reading × scale + offset. The programs that heliodaq writes log a voltage, in mV."""

    scale: Positive = 1.0
    offset_m_s: Number = 0.0
    full_scale_v: Annotated[Positive, Field(le=300)] = 5.0
    stow_above_m_s: Annotated[Positive, Field(le=60)]
    calm_share: Annotated[Positive, Field(le=1)] = 0.8
    calm_for_s: Annotated[NotNegative, Field(le=86400)] = 600.0
    poll_s: Annotated[Number, Field(ge=1, le=60)] = 1.0
    silent_s: Annotated[Positive, Field(le=3600)] = 30.0
    stuck_s: Positive = 21600.0

    @property
    def raw_unit(self) -> Unit:
        return "m/s" if self.modbus and (self.scale, self.offset_m_s) == (1, 0) else "mV"

    @property
    def largest_v(self) -> float | None:
        return self.full_scale_v


class ModuleConfig(Specimen):
    """A channel of the bench, and the specimen on it."""

    isc: CurrentTransducer
    tc: Thermocouple

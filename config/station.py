"""The station file as a whole."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AwareDatetime, Field, PrivateAttr, field_validator, model_validator

from config.alerts import AlertSettings
from config.channels import Channel, ModuleConfig, Radiometers, Thermocouple, WindConfig
from config.instruments import Address, LoggerConfig, OrientationConfig, TrackerConfig
from config.meters import MeterConfig, check_meters
from config.section import ConfigError, Name, Number, Section, ZoneName, first_repeat
from config.service import ServiceSettings
from config.specimens import Laboratory
from config.sweep import SweepSettings
from config.systems import SystemConfig

_SIMULATED_ADDRESSES = (
    "tcp://127.0.0.1:",
    "rtu+tcp://127.0.0.1:",
    "socket://127.0.0.1:",
    "rfc2217://127.0.0.1:",
    "/dev/pts/",
    "/dev/ttys",
)
_NO_SENSOR = OrientationConfig.model_validate({"driver": "tracker"})


class Site(Section):
    latitude_deg: Annotated[Number, Field(ge=-90, le=90)]
    longitude_deg: Annotated[Number, Field(ge=-180, le=180)]
    altitude_m: Annotated[Number, Field(ge=-500, le=9000)] = 0.0
    timezone: ZoneName
    magnetic_declination_deg: Annotated[Number, Field(ge=-180, le=180)] | None = None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


class Simulation(Section):
    """Marks a station as simulated. Every command then takes its time from `heliodaq simulate`."""

    clock_address: Address
    start: AwareDatetime | None = None
    speed: Annotated[Number, Field(ge=1, le=100_000)] = 60.0
    seed: int = Field(1, ge=0)
    clouds_per_hour: Annotated[Number, Field(ge=0, le=60)] = 4.0
    linke_turbidity: Annotated[Number, Field(ge=1, le=20)] = 2.0


@dataclass(frozen=True)
class Rig:
    """The parts of a station that a sweep cannot do without."""

    logger: LoggerConfig
    orientation: OrientationConfig
    tracker: TrackerConfig
    radiometers: Radiometers
    modules: tuple[ModuleConfig, ...]


class Station(Section):
    format: Literal[1] = 1
    name: Name
    # Excluded, so that no snapshot, page or log can hold a password.
    database: str = Field("heliodaq.db", min_length=1, exclude=True, repr=False)
    site: Site
    laboratory: Laboratory | None = None
    logger: LoggerConfig | None = None
    orientation: OrientationConfig | None = None
    tracker: TrackerConfig | None = None
    radiometers: Radiometers | None = None
    modules: tuple[ModuleConfig, ...] = ()
    wind: WindConfig | None = None
    sweep: SweepSettings = SweepSettings()
    meters: tuple[MeterConfig, ...] = ()
    systems: tuple[SystemConfig, ...] = ()
    service: ServiceSettings = ServiceSettings()
    alerts: AlertSettings = AlertSettings()
    simulation: Simulation | None = None
    _origin: "tuple[Path, Station] | None" = PrivateAttr(None)

    @property
    def origin(self) -> "tuple[Path, Station] | None":
        """Its file, and what that held when it was read. A changed copy keeps it."""
        return self._origin

    def read_from(self, path: Path) -> Self:
        copy = self.model_copy()
        copy._origin = path.absolute(), self
        return copy

    @property
    def can_sweep(self) -> bool:
        return not self._missing_for_a_sweep()

    def snapshot(self) -> dict[str, Any]:
        """All that bears on a sweep, as plain data without secrets."""
        return self.model_dump(mode="json", exclude={"meters", "systems", "service", "alerts"})

    def rig(self) -> Rig:
        missing = self._missing_for_a_sweep()
        if self.logger and self.tracker and self.radiometers and not missing:
            orientation = self.orientation or _NO_SENSOR
            return Rig(self.logger, orientation, self.tracker, self.radiometers, self.modules)
        raise ConfigError(
            f"A sweep needs these tables in the station file: {', '.join(missing)}. "
            "`heliodaq init DIR` writes an example of each."
        )

    def _missing_for_a_sweep(self) -> list[str]:
        """A motorised tracker knows its own position, and can do without the orientation sensor."""
        optional = "orientation" if self.tracker and self.tracker.driver != "manual" else None
        return [key for key in Rig.__annotations__ if key != optional and not getattr(self, key)]

    def channels(self) -> dict[str, Channel]:
        """Every channel, by the name of its column in a sweep table."""
        found: dict[str, Channel] = dict(self.radiometers.by_key()) if self.radiometers else {}
        for module in self.modules:
            found[f"isc_{module.name}"] = module.isc
            found[f"tc_{module.name}"] = module.tc
        return found

    def logged_channels(self) -> dict[str, Channel]:
        """What the logger itself measures."""
        return {key: channel for key, channel in self.all_channels().items() if not channel.modbus}

    def modbus_channels(self) -> dict[str, Channel]:
        return {key: channel for key, channel in self.all_channels().items() if channel.modbus}

    def all_channels(self) -> dict[str, Channel]:
        """Those of a sweep, and the wind."""
        return self.channels() | ({"wind": self.wind} if self.wind else {})

    def channels_beside(self, folder: Path) -> dict[str, Any]:
        """The tables that hold channels, with the paths of their register maps taken from this folder."""
        radiometers = {key: meter.beside(folder) for key, meter in self.radiometers or () if meter}
        return {
            "radiometers": self.radiometers and self.radiometers.model_copy(update=radiometers),
            "modules": tuple(
                module.model_copy(update={"isc": module.isc.beside(folder), "tc": module.tc.beside(folder)})
                for module in self.modules
            ),
            "wind": self.wind and self.wind.beside(folder),
        }

    def addresses(self) -> dict[str, str]:
        """Every instrument's address, by its key in the file, `meter:NAME` or `channel:NAME`, if it has one."""
        instruments: dict[str, Any] = {
            "logger": self.logger,
            "orientation": self.orientation,
            "tracker": self.tracker,
        }
        instruments |= {f"channel:{key}": channel.modbus for key, channel in self.all_channels().items()}
        return {
            key: instrument.address
            for key, instrument in instruments.items()
            if instrument and instrument.address
        } | {meter.key: meter.address for meter in self.meters}

    @field_validator("orientation")
    @classmethod
    def _the_tracker_is_no_sensor(cls, config: OrientationConfig | None) -> OrientationConfig | None:
        return config if config and config.driver != "tracker" else None

    @model_validator(mode="after")
    def _modbus_channels_are_apart(self) -> Self:
        keys: dict[object, str] = {}
        for key, channel in self.all_channels().items():
            if not (source := channel.modbus):
                continue
            if not self.logger:
                raise ValueError(f"{key} is read over Modbus at each scan of the logger; add a [logger]")
            if (
                first := keys.setdefault((source.address, source.unit, source.value, channel.raw_unit), key)
            ) != key:
                raise ValueError(
                    f"{first} and {key} both read unit {source.unit} at {source.address}; "
                    "give each its own unit, address or value"
                )
        return self

    @model_validator(mode="after")
    def _nothing_twice(self) -> Self:
        check_meters(self.meters)
        channels = self.all_channels().values()
        for key, items in (
            ("name in [[modules]]", [module.name for module in self.modules]),
            ("name in [[systems]]", [system.name for system in self.systems]),
            ("field", [channel.field for channel in channels]),
            ("input", [channel.input for channel in channels if channel.input]),
        ):
            if repeated := first_repeat(items):
                raise ValueError(f"the {key} {repeated!r} is used twice; give each its own")
        return self

    @model_validator(mode="after")
    def _systems_are_spelt_as_their_meters(self) -> Self:
        meters = {meter.name.casefold(): meter.name for meter in self.meters}
        for system in self.systems:
            if (name := meters.get(system.name.casefold(), system.name)) != system.name:
                raise ValueError(
                    f"system {system.name!r} and meter {name!r} differ in case; spell both alike"
                )
        return self

    @model_validator(mode="after")
    def _matched_cell_is_a_module(self) -> Self:
        names = [module.name for module in self.modules]
        if self.sweep.matched_cell not in (None, *names):
            raise ValueError(f"sweep.matched_cell must be one of the modules: {', '.join(names)}")
        return self

    @model_validator(mode="after")
    def _unattended_moves_have_a_motor(self) -> Self:
        if self.wind and not (self.logger and self.tracker):
            raise ValueError("[wind] needs a [logger] that measures it and a [tracker] to stow; add them")
        if self.service.sweep_at and not (self.can_sweep and self.rig().tracker.driver != "manual"):
            raise ValueError("service.sweep_at needs all that a sweep does, and a motorised tracker")
        return self

    @model_validator(mode="after")
    def _scanner_inputs_are_channels(self) -> Self:
        if self.logger and self.logger.driver == "34970a":
            for key, channel in self.logged_channels().items():
                if not re.fullmatch(r"[1-3](0[1-9]|[1-3][0-9]|40)", channel.input or ""):
                    raise ValueError(
                        f"the input of {key} must be a scanner channel, such as 101 for slot 1, channel 1"
                    )
                if isinstance(channel, Thermocouple) and channel.wires == 3:
                    raise ValueError(
                        f"a scanner measures {key} with 2 or 4 wires; add a fourth at the sensor"
                    )
        return self

    @model_validator(mode="after")
    def _simulated_time_moves_nothing_real(self) -> Self:
        if self.simulation:
            for key, address in self.addresses().items():
                if not address.startswith(_SIMULATED_ADDRESSES):
                    raise ValueError(
                        f"{key}.address is {address!r}, but [simulation] would run it on a false clock; "
                        "delete [simulation] for real instruments, or use tcp://127.0.0.1:PORT"
                    )
        return self

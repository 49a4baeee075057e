"""Serves every instrument of a station file, on the loopback ports that the file names."""

import contextlib
from collections.abc import Callable
from typing import Self

from config import ConfigError, Station
from config.station import Simulation
from drivers.clock import Clock
from drivers.link import tcp_endpoint
from drivers.modbus import framing_of
from simulators.clock import ClockSession
from simulators.cr1000 import Cr1000Simulator
from simulators.gx3 import Gx3Simulator
from simulators.modbus import ModbusSession
from simulators.modbus_tracker import ModbusTrackerSimulator
from simulators.rotctld import RotctldSimulator
from simulators.scanner import ScannerSimulator
from simulators.server import HAS_PTY, PtyServer, Session, TcpServer
from simulators.technician import Technician
from simulators.world import AMBIENT_C, World

_SERIAL_ROLES = ("logger", "orientation")


def simulation_of(station: Station) -> Simulation:
    if station.simulation is None:
        raise ConfigError(
            "This station file has no [simulation] table. `heliodaq init DIR --simulated` writes one."
        )
    return station.simulation


def _logger(station: Station, world: World, clock: Clock) -> Cr1000Simulator | ScannerSimulator:
    config = station.rig().logger
    if config.driver == "cr1000":
        return Cr1000Simulator(
            clock,
            world.fields,
            world.measure,
            table=config.table,
            scan_s=config.scan_s,
            clock_offset_s=world.logger_offset_s,
            drift_ppm=world.logger_drift_ppm,
            security_code=config.security_code,
            pakbus_address=config.pakbus_address,
            history_s=3 * config.scan_s,
        )
    inputs = {channel.field: int(channel.input or 0) for channel in station.channels().values()}

    def signals() -> dict[int, float]:
        measured = dict(zip(world.fields, world.measure(clock.now()), strict=True))
        return {number: measured[field] for field, number in inputs.items()}

    return ScannerSimulator(
        signals,
        {inputs[module.tc.field] for module in station.modules},
        cards={number // 100 * 100: "34901A" for number in inputs.values()},
        terminal_c=AMBIENT_C,
    )


class SimulatedStation:
    """A context manager. `world` holds the truth; `servers[role].faults` spoils a link."""

    def __init__(self, station: Station, clock: Clock) -> None:
        simulation, rig = simulation_of(station), station.rig()
        self.world = world = World(station, simulation, clock)
        self.logger = _logger(station, world, clock)
        self.orientation = Gx3Simulator(
            clock,
            world.orientation_matrix,
            protocol="mip" if rig.orientation.protocol == "mip" else "single-byte",
        )
        self._sessions: dict[str, Callable[[], Session]] = {
            "logger": self.logger.session,
            "orientation": self.orientation.session,
            "clock": lambda: ClockSession(clock),
        }
        self.tracker: RotctldSimulator | ModbusTrackerSimulator | Technician
        if rig.tracker.driver == "manual":
            self.tracker = technician = Technician(world, clock, simulation.seed)
            self._sessions["clock"] = lambda: technician.session(ClockSession(clock))
        elif rig.tracker.registers:
            self.tracker = ModbusTrackerSimulator(world.mount, rig.tracker.registers)
            units, framing = {rig.tracker.unit_id: self.tracker}, framing_of(rig.tracker.address)
            self._sessions["tracker"] = lambda: ModbusSession(units, framing)
        else:
            self.tracker = RotctldSimulator(world.mount)
            self._sessions["tracker"] = self.tracker.session
        self._addresses = {**station.addresses(), "clock": simulation.clock_address}
        self.servers: dict[str, TcpServer] = {}
        self._open = contextlib.ExitStack()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            for role, address in self._addresses.items():
                self.servers[role] = stack.enter_context(self._listen(role, address))
            self._open = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    @property
    def endpoints(self) -> dict[str, str]:
        return {
            role: f"{self._addresses[role].partition(':')[0]}://127.0.0.1:{server.port}"
            for role, server in self.servers.items()
        }

    def open_serial_ports(self) -> dict[str, str]:
        """Also put the serial instruments on ptys, where the system has them. Returns their paths."""
        roles = [role for role in _SERIAL_ROLES if HAS_PTY and role in self._sessions]
        return {role: self._open.enter_context(PtyServer(self._sessions[role])).address for role in roles}

    def _listen(self, role: str, address: str) -> TcpServer:
        endpoint = tcp_endpoint(address.removeprefix("rtu+"))
        if endpoint is None or endpoint[0] != "127.0.0.1":
            raise ConfigError(
                f"The simulated {role} needs an address like tcp://127.0.0.1:PORT, not {address}."
            )
        try:
            return TcpServer(self._sessions[role], endpoint[1])
        except OSError as error:
            raise ConfigError(
                f"Cannot serve the {role} at {address}: {error.strerror}. "
                "Stop the simulator that is already running, or choose another port in the station file."
            ) from None

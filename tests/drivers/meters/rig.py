"""Simulated meters, and drivers opened as a station file opens them."""

import contextlib
from datetime import UTC, datetime

from config.meters import MeterConfig
from drivers.clock import SimulatedClock
from drivers.meters import open_meters
from simulators.meters import BY_DRIVER

NOON = datetime(2027, 6, 1, 12, tzinfo=UTC)


def three_kw(at):
    return 3 * (at - NOON).total_seconds() / 3600


def simulated(driver, clock=None, energy=three_kw, **attributes):
    """Shows 10.5 kWh of import and 1234.5 of export, and generates 3 kW."""
    meter = BY_DRIVER[driver](
        clock or SimulatedClock(NOON), energy, start_kwh=1234.5, other_kwh=10.5, serial=70001
    )
    for key, value in attributes.items():
        assert hasattr(meter, key)
        setattr(meter, key, value)
    return meter


def entry(driver, address, **keys):
    defaults = {"name": "roof", "generation": "export", "timeout_s": 10.0, "quiet_s": 0.0}
    return MeterConfig(driver=driver, address=address, **defaults | keys)


def opened(driver, address, **keys):
    (meter,) = open_meters([entry(driver, address, **keys).description()]).values()
    return contextlib.closing(meter)

"""What one look at a meter can tell: its generation, a wrong set-up, or that it may be asleep."""

from collections.abc import Iterator
from datetime import datetime

from analysis import Notice
from analysis.energy.sun import Sun
from config import Station
from config.meters import MeterConfig
from drivers import NoAnswer
from drivers.meters import ModbusMeter, SunSpecMeter
from drivers.roles import MeterReading

# A counter this near its end has more likely been negated than counted so far.
_NEAR_ROLLOVER_SHARE = 0.9
# Under cloud or behind a hill an inverter wakes late. At mid-latitudes this is about an hour and a half of sun.
_WAKING_HEIGHT, _WAKING_ELEVATION_DEG = 0.4, 6.0


def sun_of(station: Station) -> Sun:
    return Sun(station.site.timezone, station.site.latitude_deg, station.site.longitude_deg)


def may_be_asleep(config: MeterConfig, station: Station, now: datetime) -> bool:
    if not config.may_sleep:
        return False
    sun, time_us = sun_of(station), round(now.timestamp() * 1e6)
    return bool(
        sun.height(time_us)[0] < _WAKING_HEIGHT or sun.elevation_deg(time_us)[0] < _WAKING_ELEVATION_DEG
    )


def generation_kwh(config: MeterConfig, reading: MeterReading) -> float:
    kwh = reading.import_kwh if config.generation == "import" else reading.export_kwh
    if kwh is None:
        raise NoAnswer(
            f"Meter {config.name} answers, but gives no {config.generation} counter. Check `generation`. "
            "An inverter may give none at night, and a new SunSpec meter none until it has counted."
        )
    return kwh


def meter_warnings(config: MeterConfig, meter: ModbusMeter, reading: MeterReading) -> Iterator[Notice]:
    def magnitude(kwh: float) -> float:
        end_kwh = reading.rollover_kwh
        return end_kwh - kwh if end_kwh and kwh > _NEAR_ROLLOVER_SHARE * end_kwh else abs(kwh)

    kwh = generation_kwh(config, reading)
    other = "export" if config.generation == "import" else "import"
    if magnitude(kwh) != kwh:
        message = (
            f"The {config.generation} counter of {meter.name} looks negated. If it falls as the system produces, "
            f"daily energy is taken from its magnitude, now {magnitude(kwh):.1f} kWh."
        )
        yield Notice("counter_negated", message)
    if magnitude(kwh) < magnitude(getattr(reading, f"{other}_kwh") or 0):
        message = (
            f"Meter {meter.name} has counted more {other} than {config.generation}. "
            f'If {other} rises in sunshine, write generation = "{other}".'
        )
        yield Notice("generation_counter_smaller", message)
    if isinstance(meter, SunSpecMeter):
        yield from _chain_warnings(config, meter)


def _chain_warnings(config: MeterConfig, meter: SunSpecMeter) -> Iterator[Notice]:
    chosen, every = meter.devices()
    meters = [each for each in every if each.is_meter]
    listing = "; ".join(f"{number} is {each}" for number, each in enumerate(meters, 1))
    if chosen.measures_the_grid:
        message = (
            f"Meter {meter.name} reads {chosen}, which is not production. Choose another with sunspec_meter, "
            f"or the inverter with sunspec_model. Of the chain's meters, {listing}."
        )
        yield Notice("not_a_production_meter", message)
    elif chosen.is_meter and len(meters) > 1 and not (config.sunspec_meter or chosen.measures_production):
        message = f"Meter {meter.name} reads {chosen}, one of several. Choose with sunspec_meter: {listing}."
        yield Notice("several_meters", message)

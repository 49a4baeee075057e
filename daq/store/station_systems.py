"""From the station file's meters and `[[systems]]` to the database's systems."""

from config import Station
from config.systems import SystemConfig
from daq.store.database import Database
from daq.store.systems import System, SystemStore

__all__ = ["save_systems"]


def save_systems(station: Station, database: Database) -> None:
    """Save each system that the station polls or lists. What the file does not state stays as stored.

    A polled system has the station's zone and position. Any other gets the zone only if it has none.
    """
    store = SystemStore(database)
    stored, polled = store.all(), {meter.name for meter in station.meters}
    configs = {name: SystemConfig(name=name) for name in polled} | {
        each.name: each for each in station.systems
    }
    systems = []
    for name, config in configs.items():
        old = stored.get(name, System(name))
        is_here = name in polled and not config.timezone
        systems.append(
            System(
                **config.model_dump(exclude={"timezone"}),
                zone=config.timezone or (None if name in polled else old.zone) or station.site.timezone,
                latitude_deg=station.site.latitude_deg if is_here else None,
                longitude_deg=station.site.longitude_deg if is_here else None,
            )
        )
    store.save(systems)

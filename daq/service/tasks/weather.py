"""The last hour or day at the bench, in as many steps as a plot can show."""

import itertools
import math
from array import array
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from statistics import fmean
from typing import Any

from config import Station
from config.channels import Channel, WindConfig
from daq.instruments.calibration import convert, unit_of
from daq.service.tasks.databases import database_at
from daq.store import LoggerStore
from drivers.roles import Record


def recent(
    location: str, station: Station, start: datetime, step_s: int, count: int, live: Sequence[Record]
) -> dict[str, Any]:
    """The mean of each step, but the wind's highest gust; None where nothing was read.

    `live` are the service's own readings, which are all that there is of a logger that keeps no records.
    """
    channels = {
        name: channel for name, channel in station.all_channels().items() if not name.startswith("isc_")
    }
    end = start + timedelta(seconds=step_s * count)
    read = {channel.field: [array("d") for _ in range(count)] for channel in channels.values()}
    for record in itertools.chain(_stored(location, station, start, end), live):
        if 0 <= (step := math.floor((record.time - start).total_seconds() / step_s)) < count:
            for field, steps in read.items():
                if isinstance(value := record.values.get(field), int | float) and math.isfinite(value):
                    steps[step].append(value)
    series = [
        {
            "name": name,
            "unit": "m/s" if isinstance(channel, WindConfig) else unit_of(channel),
            "values": [_value(channel, numbers) for numbers in read[channel.field]],
        }
        for name, channel in channels.items()
    ]
    return {"start": start, "end": end, "step_s": step_s, "series": series}


def _stored(location: str, station: Station, start: datetime, end: datetime) -> Iterator[Record]:
    """The sweep's table, and that of the channels which are read over Modbus."""
    store = LoggerStore(database_at(location))
    wanted = (station.logger and station.logger.table.casefold(), "modbus")
    for name, table in store.tables():
        if name == station.name and table.casefold() in wanted:
            yield from store.stream(name, table, start=start, end=end)


def _value(channel: Channel, numbers: Sequence[float]) -> float | None:
    if not numbers:
        return None
    if isinstance(channel, WindConfig):
        return convert(channel, max(numbers)) * channel.scale + channel.offset_m_s
    return convert(channel, fmean(numbers))

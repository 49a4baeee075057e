"""Reads a station file."""

import tomllib
from pathlib import Path

from config.reading import read_text, validate
from config.section import ConfigError, path_beside
from config.station import Station

__all__ = ["load_station", "parse_station", "validate"]


def load_station(path: str | Path) -> Station:
    """Read a station file, or the `station.toml` in a folder. Relative paths start beside it."""
    path = Path(path)
    if path.is_dir():
        path /= "station.toml"
    station = parse_station(read_text(path), source=str(path))
    placed = {
        "database": _beside(path.parent, station.database),
        "meters": tuple(meter.beside(path.parent) for meter in station.meters),
        "laboratory": station.laboratory and station.laboratory.beside(path.parent),
        "alerts": station.alerts.beside(path.parent),
        "service": station.service.beside(path),
        **station.channels_beside(path.parent),
    }
    return station.model_copy(update=placed).read_from(path)


def parse_station(text: str, *, source: str = "The station file") -> Station:
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(
            f"{source} is not valid TOML: {error}. Text needs straight quotes, numbers a decimal point, "
            "and a Windows path 'single quotes'."
        ) from None
    if isinstance(tables.get("format"), int) and tables["format"] > 1:
        raise ConfigError(f"{source} has format {tables['format']}, from a newer heliodaq. Upgrade heliodaq.")
    return validate(Station, tables, source=source)


def _beside(folder: Path, database: str) -> str:
    scheme, is_url, file = database.partition(":///")
    if is_url and scheme == "sqlite":
        database = file
    return database if "://" in database else path_beside(folder, database)

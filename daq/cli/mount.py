"""heliodaq mount"""

from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from analysis import InputError, Notice
from config import load_station
from config.specimens import Specimen
from daq.cli.output import Json, StationFile, new_app, option, print_json, show, warn
from daq.cli.specimen_display import specimen_text
from daq.store import Database
from daq.store.mounts import MountStore
from daq.studies.typed_numbers import fraction

app = new_app()

Text = str | None


@app.command()
def mount(
    station_file: StationFile,
    channel: Annotated[int | None, typer.Argument(metavar="[CHANNEL]", help="Counted from 1.")] = None,
    serial: Annotated[Text, option("TEXT", "The serial number.")] = None,
    alpha_isc: Annotated[Text, option("A", "Isc's change per °C, as 0.0005 or 0.05%.")] = None,
    maker: Annotated[Text, option("TEXT", "Who made it.")] = None,
    kind: Annotated[Text, option("TEXT", "The maker's name for it.", "--type")] = None,
    technology: Annotated[Text, option("TEXT", "Such as mono-Si, a-Si, CdTe or CIGS.")] = None,
    job: Annotated[Text, option("TEXT", "The lab's number for the order.")] = None,
    customer: Annotated[Text, option("TEXT", "Whose it is.")] = None,
    name: Annotated[Text, option("TEXT", "Heads its column in results (the serial number).")] = None,
    photo: Annotated[Path | None, option("FILE", "A JPEG or PNG of up to 15 MB.")] = None,
    alpha_uncertainty: Annotated[Text, option("A", "The standard uncertainty of alpha (0.01%).")] = None,
    fd: Annotated[float | None, option("F", "Its response to diffuse light, if known.")] = None,
    fd_uncertainty: Annotated[float | None, option("F", "The standard uncertainty of that.")] = None,
    operator: Annotated[str, option("NAME", "Who mounts it.")] = "",
    empty: Annotated[bool, typer.Option("--empty", help="Sweeps leave this channel out.")] = False,
    from_file: Annotated[
        bool, typer.Option("--from-file", help="It holds the station file's module.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Say what is on a channel of the bench, or without CHANNEL show what the next sweep will record.

    \b
      heliodaq mount station.toml 2 --serial A1234 --alpha-isc 0.05% --job J-17 --customer "Example Solar"

    A running service needs no restart. A sweep that is under way keeps what it started with.
    """
    station, now = load_station(station_file), datetime.now(UTC)
    typed = {
        "name": name,
        "maker": maker,
        "type": kind,
        "serial": serial,
        "technology": technology,
        "job": job,
    }
    numbers = {"alpha_isc_per_c": alpha_isc, "alpha_uncertainty_per_c": alpha_uncertainty}
    given = typed | numbers | {"customer": customer, "fd": fd, "fd_uncertainty": fd_uncertainty}
    has_specimen = photo is not None or any(value is not None for value in given.values())
    if has_specimen + empty + from_file != (channel is not None):
        raise InputError(
            "Give a CHANNEL and one of: a specimen's --serial and --alpha-isc, --empty, --from-file."
        )
    specimen, jpeg, warnings = _specimen(given, photo) if has_specimen else (None, None, [])
    with Database(station.database) as database:
        store = MountStore(database)
        if specimen and specimen.photo and jpeg:
            store.add_photo(specimen.photo, jpeg)
        if channel is not None and from_file:
            store.follow_file(station, channel, now, operator)
        elif channel is not None:
            store.mount(station, channel, specimen, now, operator)
        channels = [each.to_dict() for each in store.channels(station)]
    if as_json:
        print_json({"channels": channels, "warnings": [*map(asdict, warnings)]})
        return
    for each in channels:
        source = " (from the station file)" if each["source"] != "mounted" else ""
        show(
            f"{each['channel']:>2}  {specimen_text(each['specimen']) if each['specimen'] else 'empty'}{source}"
        )
    warn(map(asdict, warnings))


def _specimen(given: dict[str, Any], photo: Path | None) -> tuple[Specimen, bytes | None, list[Notice]]:
    from daq.reports.images import photograph, read_image
    from daq.studies.mounting import new_specimen

    if given["alpha_isc_per_c"] is None:
        raise InputError(
            "Give the temperature coefficient of Isc from the data sheet, like --alpha-isc 0.05%."
        )
    options = {"alpha_isc_per_c": "--alpha-isc", "alpha_uncertainty_per_c": "--alpha-uncertainty"}
    numbers = {key: fraction(given[key], flag) for key, flag in options.items() if given[key] is not None}
    photo_id, jpeg = photograph(read_image(str(photo))) if photo else (None, None)
    specimen, warnings = new_specimen(given | numbers | {"photo": photo_id})
    return specimen, jpeg, warnings

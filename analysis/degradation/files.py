"""A system's record from its files, with the weather from the same files or from another."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, field, replace
from functools import partial
from pathlib import Path

import pandas as pd

from analysis.degradation.alignment import join_weather
from analysis.degradation.record_table import power_of, record_table
from analysis.degradation.settings import Site
from analysis.meter_files import MeterOptions, list_files, open_meter_file
from analysis.meter_files.options import for_a_rate
from analysis.meter_files.series import FileSeries, read_series
from analysis.meter_files.weather_files import WeatherFile
from analysis.notices import InputError, Notice, listed
from analysis.tables import ReadOptions
from analysis.vocabulary import WEATHER

_NO_COLUMN = "none"
# Units, spikes, codes and clocks are judged against the light, in `preparation`, and unused columns are listed.
_QUIET = (
    *("spike", "codes_left_out", "unit_doubtful", "unit_changes", "weather_implausible", "not_daytime"),
    *("zone_assumed", "stamp_assumed", "long_intervals", "skipped_columns"),
    *("weather_without_system", "columns_as_systems"),
)
_WITH_SEVERAL_SENSORS = ("poa", "module_temp")

_Contents = tuple[list[str], range]
FileMap = Callable[[Callable[[tuple[Path, str]], _Contents], list[tuple[Path, str]]], Iterable[_Contents]]


@dataclass(frozen=True)
class Columns:
    """Headers that the user chose. The first of `poa` gives the headline; "none" leaves a channel out.

    `system` picks one of a file's systems, or else names the one that its columns make up.
    """

    time: str | None = None
    power: str | None = None
    poa: Sequence[str] = ()
    module_temp: str | None = None
    ambient_temp: str | None = None
    wind_speed: str | None = None
    system: str | None = None
    ghi: str | None = None

    def weather(self) -> dict[str, list[str]]:
        chosen = {kind: self.poa if kind == "poa" else [getattr(self, kind)] for kind in WEATHER}
        return {kind: list(names) for kind, names in chosen.items() if any(names)}


@dataclass(frozen=True)
class Record:
    """`headers` maps each column of `table` to the header that it was read from. `site` is what a file states."""

    table: pd.DataFrame
    headers: Mapping[str, str] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    unused_columns: tuple[str, ...] = ()
    site: Site | None = None


def _meter_options(columns: Columns, options: ReadOptions | MeterOptions | None) -> MeterOptions:
    options = for_a_rate(options)
    return replace(
        options,
        system=columns.system or options.system,
        columns=[*filter(None, [columns.power]), *options.columns],
        time_column=columns.time or options.time_column,
        prefers_power=True,
    )


def records_in(
    files: Mapping[Path, str],
    columns: Columns,
    options: ReadOptions | MeterOptions | None,
    map_files: FileMap = map,
) -> list[tuple[str, dict[Path, str]]]:
    """Each system, as `ingest` would name it, with its files. A file that cannot be read goes by its path's name.

    Files with other names that cover the same time are other systems, whatever their columns are called.
    """
    contents = map_files(partial(_contents, _meter_options(columns, options)), list(files.items()))
    records: dict[str, list[dict[Path, str]]] = {}
    spans: dict[Path, range] = {}
    for (path, path_name), (systems, span_us) in zip(files.items(), contents, strict=True):
        spans[path] = span_us
        for system in systems:
            for own in records.setdefault(system, []):
                if all(
                    name == path_name or not _overlap(spans[path], spans[other])
                    for other, name in own.items()
                ):
                    own[path] = path_name
                    break
            else:
                records[system].append({path: path_name})
    return [(system, own) for system, groups in records.items() for own in groups]


def _contents(options: MeterOptions, named: tuple[Path, str]) -> _Contents:
    """A file's systems, and the time that it covers."""
    path, path_name = named
    with suppress(InputError), open_meter_file(path, options, path_name=path_name) as file:
        return list(file.systems) or [path_name], file.span_us
    return [path_name], range(0)


def _overlap(one: range, other: range) -> bool:
    return 2 * (min(one.stop, other.stop) - max(one.start, other.start)) > min(len(one), len(other))


def read_record(
    path: Path | Mapping[Path, str],
    columns: Columns | None = None,
    options: ReadOptions | MeterOptions | None = None,
    weather_path: Path | None = None,
    *,
    name: str | None = None,
) -> Record:
    """`path` is a file, folder or archive, or files as `list_files` gives them; `name` picks one of their systems.

    With `weather_path`, irradiance and any other weather there come from that file, on its own stamps.
    """
    columns = columns or Columns()
    options, chosen = _meter_options(columns, options), columns.weather()
    files, notices = (path, []) if isinstance(path, Mapping) else list_files([Path(path)])
    apart = None
    if weather_path:
        apart = _weather_apart(WeatherFile(weather_path, options.table, columns.time), chosen)
        chosen |= {kind: [_NO_COLUMN] for kind in WEATHER if kind in apart.table and kind != "poa"}
    # With a site, the weather in a table of several systems is read, as that of all.
    found = read_series(files, replace(options, weather=chosen, site="all"), quiet=_QUIET)
    name = _only_system(found, name, listed(files, 3))
    power = power_of(found.energy[name], notices)
    weather, rows_name = found.weather[name] or found.weather[""], power.series.channel.row_name
    if rows_name not in ("", name) and not power.series.channel.parts:
        notices.append(
            Notice("system_renamed", f"The rows are those of {rows_name!r}, and were taken for {name!r}.")
        )
    sensors = {
        f"{kind}_{sensor}".rstrip("_"): series
        for (kind, sensor), series in weather.items()
        if not sensor or kind in _WITH_SEVERAL_SENSORS
    }
    if apart and "poa" in apart.table and "poa" in sensors:
        sensors[f"poa_{sensors['poa'].channel.column.name.removeprefix('poa_')}"] = sensors.pop("poa")
    # A change of pace changes each row's energy, but not power.
    is_energy = power.series.channel.kind == "interval"
    notices += [notice for notice in found.notices if is_energy or notice.code != "mixed_intervals"]
    headers = {"power": power.series.channel.column.header}
    headers |= {key: series.channel.column.header for key, series in sensors.items()}
    spare = (s.channel.column.header for s in weather.values())
    unused = [
        *(h for own in found.unused.values() for h in own),
        *(h for h in spare if h not in headers.values()),
    ]
    record = Record(record_table(power, sensors), headers, tuple(notices), tuple(dict.fromkeys(unused)))
    if apart:
        record = Record(
            join_weather(record.table, apart.table),
            {**apart.headers, **headers},
            (*apart.notices, *record.notices),
            (*record.unused_columns, *apart.unused_columns),
            apart.site,
        )
    if not {"poa", "ghi"} & set(record.table):
        raise InputError(
            f"{listed(files, 3)}: no column for irradiance. Those not used are "
            f"{listed(record.unused_columns) or 'none'}. "
            "Name it with --poa or --ghi, or give a file of it with --irradiance; `heliodaq fleet` needs none."
        )
    return record


def _only_system(found: FileSeries, name: str | None, place: str) -> str:
    names = [system for system, forms in found.energy.items() if forms and name in (None, system)]
    if not names and name and found.energy:
        raise InputError(f"{place} holds no readings of {name!r}. Its systems are {listed(found.energy)}.")
    if not names:
        unused = listed(dict.fromkeys(header for own in found.unused.values() for header in own)) or "none"
        raise InputError(
            f"{place}: no column for power or energy. Those not used are {unused}. Name it with --power."
        )
    if len(names) > 1:
        systems = listed((repr(one[:40]) for one in names), 10)
        raise InputError(f"{place} holds the systems {systems}. Pick one of them with --system.")
    return names[0]


def _weather_apart(file: WeatherFile, chosen: dict[str, list[str]]) -> Record:
    """Takes the names that this file has out of `chosen`."""
    values, headers = {}, {}
    for kind in (*WEATHER, "dni", "dhi"):
        sensors = file.sensors(kind)[: None if kind in _WITH_SEVERAL_SENSORS else 1]
        if kind == "ghi":
            sensors = sensors or file.sensors("insolation")[:1]
        first = 0
        if kind in chosen:
            here = [name for name in chosen[kind] if file.table.matching(name)]
            first = int(chosen[kind][:1] != here[:1])
            sensors = [(file.table.find(chosen=name, option=f"--{kind.replace('_', '-')}"),) for name in here]
            chosen[kind] = [name for name in chosen[kind] if name not in here] or [_NO_COLUMN]
        for number, columns in enumerate(sensors, first):
            key = f"{kind}_{columns[0].name.removeprefix(f'{kind}_')}" if number else kind
            values[key], headers[key] = file.values(kind, columns), " + ".join(c.header for c in columns)
    if not values:
        file.table.only([], "irradiance or temperature", "--poa or --ghi")
    site = Site(*astuple(file.place)) if file.place else None
    table = pd.DataFrame(values, file.index)
    return Record(table, headers, tuple(file.notices), tuple(file.table.unused_columns), site)

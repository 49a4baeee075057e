"""Runs imports: a transaction for each file."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace as changed
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from analysis import InputError, Notice
from analysis.meter_files import MeterFile, MeterOptions, list_files, open_meter_file
from daq.errors import StoreError, StoreUnavailable
from daq.ingest.report import FileReport, IngestReport, SeriesReport
from daq.ingest.systems import clock_time_imports
from daq.ingest.tally import Tally
from daq.store import Database, ImportReport, ImportStore, Kind, System, SystemStore


def ingest_files(
    database: Database,
    paths: Iterable[Path],
    options: MeterOptions | None = None,
    *,
    dry_run: bool = False,
    replace: bool = False,
    systems: Iterable[System] = (),
    progress: Callable[[Path, float], None] = lambda path, share: None,
) -> IngestReport:
    """Files or folders. `systems` stand in for the stored ones of their names, as a dry run needs.

    `progress` is told the file under way, and the share of all files that is done.
    """
    names, notices = list_files(paths)
    report = IngestReport(dry_run, notices=notices)
    run = _Run(database, options or MeterOptions(), systems, dry_run=dry_run, replace=replace)

    def advance(place: int, path: Path, share: float) -> None:
        progress(path, (place + share) / len(names))

    for place, (path, name) in enumerate(names.items()):
        try:
            report.files.append(run.ingest(path, name, partial(advance, place, path)))
        except StoreUnavailable as error:
            report.refused |= dict.fromkeys(map(str, list(names)[place:]), str(error))
            break
        except InputError as error:
            report.refused[str(path)] = str(error)
        except StoreError as error:
            report.refused[str(path)] = f"{path}: {error}"
    return report


def take_back(database: Database, import_id: int) -> int:
    """Returns how many readings went. A zone that imports gave goes with the last, so a wrong one can be mended."""
    imports = ImportStore(database)
    details = next((dict(each.details) for each in imports.all() if each.id == import_id), {})
    removed = imports.take_back(import_id)
    SystemStore(database).forget_unused(details.get("systems", []), zones_of=details.get("zones_given", []))
    return removed


def _doubts(path: Path, tallies: Iterable[Tally], series: list[SeriesReport]) -> Iterator[Notice]:
    if differing := [tally for tally in tallies if tally.disagreements]:
        day, kwh, other_kwh = min(differing[0].disagreements)
        count = sum(len({day for day, _, _ in tally.disagreements}) for tally in differing)
        yield Notice(
            "forms_disagree",
            f"{path}: {count:,} days differ from what other readings of the same system give. The first: "
            f"{differing[0].series.system!r}, {day}, {kwh:.1f} kWh against {other_kwh:.1f}. Only one counts for a "
            "day. If this is another meter, take the import back and give it its own --system.",
        )
    tomorrow = datetime.now(UTC).date() + timedelta(days=1)
    if (last := max((each.last for each in series if each.last), default=tomorrow)) > tomorrow:
        yield Notice("future_dates", f"{path} runs until {last}, which is in the future. Check its dates.")


class _Run:
    def __init__(
        self,
        database: Database,
        options: MeterOptions,
        systems: Iterable[System],
        *,
        dry_run: bool,
        replace: bool,
    ) -> None:
        self._imports, self._options = ImportStore(database), options
        self._dry_run, self._replace = dry_run, replace
        self._known = SystemStore(database).all() | {system.name: system for system in systems}
        self._clock_time = clock_time_imports(database)
        self._zones_given = {
            name for each in self._imports.all() for name in each.details.get("zones_given", [])
        }

    def ingest(self, path: Path, path_name: str, progress: Callable[[float], None]) -> FileReport:
        with open_meter_file(
            path, self._options, known=self._known, path_name=path_name, progress=progress
        ) as file:
            systems = self._systems(path, file)
            details = {
                "systems": list(systems),
                "zones_given": [
                    n
                    for n, system in systems.items()
                    if system.zone != self._stored(n).zone or n in self._zones_given
                ],
                "clock_time": sorted({c.system for c in file.channels if c.is_clock_time and c.system}),
            }
            tallies = {c: Tally(c, systems.get(c.system)) for c in file.channels}
            with self._imports.importing(
                str(path), details=details, replace=self._replace, dry_run=self._dry_run
            ) as running:
                for system in systems.values():
                    if self._dry_run or system != self._known.get(system.name):
                        running.save_system(system)
                for channel, readings in file.readings():
                    tally = tallies[channel]
                    tally.add(readings)
                    running.add(
                        tally.series, readings.time_us.view("M8[us]"), readings.values, serial=readings.serial
                    )
                all_days = running.days_of_each(tally.series for tally in tallies.values())
                series = [
                    tally.report(running, days, is_new_system=channel.system not in self._known)
                    for (channel, tally), days in zip(tallies.items(), all_days, strict=True)
                ]
            done = running.report
            self._known |= systems
            self._zones_given.update(details["zones_given"])
            self._clock_time |= dict.fromkeys(details["clock_time"], done.id)
            warnings = [
                *file.notices,
                *self._conflict_notices(done),
                *_doubts(path, tallies.values(), series),
            ]
        if moved := [n for n, site in file.sites.items() if n in systems and site != systems[n].site]:
            message = (
                f"{path} puts {moved[0]!r} at {file.sites[moved[0]]!r}, but its site is "
                f"{systems[moved[0]].site!r}. Change sites with --systems."
            )
            warnings.append(Notice("site_kept", message))
        if flagged := [each for each in series if each.flagged_readings or each.flagged_days]:
            counts = {
                "doubtful reading{}": sum(each.flagged_readings for each in flagged),
                "day{} not fully measured": sum(each.flagged_days for each in flagged),
            }
            told = (f"{count:,} {what.format('s' * (count > 1))}" for what, count in counts.items() if count)
            message = f"{path}: {', and '.join(told)}."
            warnings.append(Notice("flagged", f"{message} `heliodaq export daily` gives each day's quality."))
        return FileReport(
            file=str(path),
            format=file.format,
            import_id=None if self._dry_run else done.id,
            time_column=file.time_column,
            unused_columns=file.unused,
            added=done.added,
            already_present=done.already_present,
            conflicting=done.conflicting,
            conflicts=done.first_conflicts,
            series=series,
            warnings=warnings,
        )

    def _stored(self, name: str) -> System:
        return self._known.get(name) or System(name)

    def _systems(self, path: Path, file: MeterFile) -> dict[str, System]:
        """The file's systems, as they will be stored."""
        systems = {}
        for channel in file.channels:
            if not channel.system or channel.system in systems:
                continue
            old = self._stored(channel.system)
            if channel.zone and not old.zone and old.name in self._clock_time:
                raise InputError(
                    f"{path}: import {self._clock_time[old.name]} stored the times of {old.name!r} without a zone, so "
                    "they would not line up with these. Undo it with --take-back, and import it with --timezone."
                )
            site = self._options.site or old.site or file.sites.get(old.name)
            systems[old.name] = changed(old, zone=old.zone or channel.zone, site=site)
        return systems

    def _conflict_notices(self, done: ImportReport) -> list[Notice]:
        if not done.conflicting:
            return []
        first = done.first_conflicts[0]
        when = first.time.date() if first.series.kind == Kind.DAY else f"{first.time:%Y-%m-%d %H:%M} UTC"
        outcome = (
            "The file's values stand."
            if self._replace
            else "The earlier values stand; --replace prefers the file's."
        )
        message = (
            f"{done.name}: {done.conflicting:,} of its readings conflict with earlier ones for the same time. "
            f"The first: {first.series.system or first.series.site!r}, {when}, "
            f"{first.offered:.12g} against {first.stored:.12g} ({first.series.kind}). {outcome}"
        )
        return [Notice("conflict", message)]

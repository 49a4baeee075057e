"""What the report says about how a sweep was made."""

import hashlib
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

from analysis.aoi import Site
from config import Station
from config.specimens import Laboratory
from daq.instruments.calibration import describe_calibration
from daq.reports.aoi import write_aoi_report, write_f2_report
from daq.reports.context import Issuance, ReportContext
from daq.reports.folders import own_folder
from daq.reports.issuing import (
    customer_facts,
    issuance_of,
    letterhead,
    report_number,
    several_customers,
    specimen_rows,
)
from daq.store.sweeps import Verdict
from daq.studies.aoi import AnalysedFiles
from daq.studies.specimens import Findings
from daq.sweep.results import AnalysedSweep, site_of


def write_sweep_report(
    analysed: AnalysedSweep, directory: Path, truth: Mapping[str, Sequence[float]] | None = None
) -> Path:
    """Into `directory`, or beside it if that holds another result. So do the other writers here."""
    return write_findings_report(Findings.of([analysed]), directory, truth=truth)


def write_findings_report(
    findings: Findings,
    directory: Path,
    laboratory: Laboratory | None = None,
    truth: Mapping[str, Sequence[float]] | None = None,
) -> Path:
    """`laboratory` takes the place of the one that was stored with the sweeps."""
    sweeps = {str(each.sweep.id): each for each in findings.sweeps}
    issuance, doubts = issuance_of(findings, laboratory)
    stations = " and ".join(dict.fromkeys(each.station.name for each in findings.sweeps))
    facts = [_facts(each) for each in findings.sweeps]
    if len(facts) > 1:
        keys = ("Started", "State", "Site", "Notes")
        facts = [
            {f"Sweep {n}": "; ".join(f[k] for k in keys if f[k]) for n, f in zip(sweeps, facts, strict=True)}
        ]
    context = ReportContext(
        title=f"Sweep{'s' * (len(sweeps) > 1)} {', '.join(sweeps)} at {stations}",
        facts={name: text for name, text in facts[0].items() if text} | _software(),
        instruments=_merged({number: _instrument_rows(each) for number, each in sweeps.items()}),
        calibrations=_merged({number: _calibration_rows(each.station) for number, each in sweeps.items()}),
        warnings=[*findings.warnings, *doubts],
        truth=truth,
        issuance=issuance,
    )
    folder = own_folder(directory, repr((report_number(findings, None), issuance.digests)))
    results = {number: each.result for number, each in sweeps.items()}
    return write_f2_report(findings.modules, results, folder, context)


def _place(site: Site) -> str:
    return f"{site.latitude_deg:.4f}°, {site.longitude_deg:.4f}°, {site.altitude_m:.0f} m"


def _software() -> dict[str, str]:
    return {"Analysed with": f"heliodaq {version('heliodaq')}"}


def _instrument_rows(analysed: AnalysedSweep) -> list[dict[str, str]]:
    return [
        {"Role": role, "Model": found["model"], "Serial": found["serial"], "Firmware": found["firmware"]}
        for role, found in analysed.sweep.header.instruments.items()
    ]


def _merged(by_sweep: Mapping[str, list[dict[str, str]]]) -> list[dict[str, str]]:
    """A row that several sweeps share stands once."""
    sweeps: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for number, rows in by_sweep.items():
        for row in rows:
            sweeps.setdefault(tuple(row.items()), []).append(number)
    return [
        dict(row) | ({"Sweeps": ", ".join(ids)} if len(by_sweep) > 1 else {}) for row, ids in sweeps.items()
    ]


def write_files_report(analysed: AnalysedFiles, directory: Path) -> Path:
    paths, sweep, site, station = analysed.paths, analysed.sweep, analysed.site, analysed.station
    facts = {"Files": ", ".join(map(str, paths))}
    # Times of day and elapsed seconds are placed on a stand-in date, in 2000 or before.
    if "time" in sweep.samples.columns and (start := sweep.samples["time"].min()).year > 2000:
        facts["First reading"] = f"{start:%Y-%m-%d %H:%M:%S %Z}".strip()
    if site:
        facts["Site"] = _place(site)
    names = {module.name.casefold() for module in analysed.result.modules}
    details = [m.model_dump() for m in station.modules if m.name.casefold() in names] if station else []
    head, doubts = letterhead(station.laboratory if station else None)
    issuance = Issuance(
        **head,
        facts=customer_facts(details),
        specimens=specimen_rows(details),
        digests={str(path): _sha256(path) for path in paths if path.is_file()},
        reservations=several_customers(details),
    )
    context = ReportContext(
        f"Sweep in {', '.join(path.name for path in paths)}",
        facts | sweep.facts | _software(),
        [],
        _calibration_rows(station) if station else [],
        [*analysed.warnings, *doubts],
        issuance=issuance,
    )
    source = repr(list(issuance.digests.values())) if issuance.digests else sweep.samples.to_csv()
    return write_aoi_report(analysed.result, own_folder(directory, source + repr(sorted(names))), context)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _calibration_rows(station: Station) -> list[dict[str, str]]:
    return [
        {
            "Channel": key,
            "Serial": channel.serial or "",
            "Calibration": describe_calibration(channel),
            "Due": str(channel.due or ""),
        }
        for key, channel in station.channels().items()
    ]


def _facts(analysed: AnalysedSweep) -> dict[str, str]:
    sweep, site = analysed.sweep, analysed.station.site
    header = sweep.header
    offsets_s = {check.phase: check.offset_s for check in sweep.clock_checks}
    repeats = sum(dwell.verdict not in (Verdict.GOOD, Verdict.SHADED) for dwell in sweep.dwells)
    return {
        "Started": f"{header.started.astimezone(site.zone):%Y-%m-%d %H:%M:%S} {site.timezone}",
        "State": f"{header.state}. {header.reason}" if header.reason else header.state,
        "Calibrations": "Corrected after the sweep" if analysed.recalibrated else "",
        "Notes": header.notes,
        "Site": _place(site_of(analysed.station)),
        "Steps repeated": str(repeats),
        "Magnetic declination": f"{header.declination_deg:+.2f}°" if analysed.station.orientation else "",
        "Heading zeroed on the sun by": f"{analysed.samples.sun_zero.heading_correction_deg:+.2f}°",
        "Logger clock less UTC": ", ".join(
            f"{phase} {offsets_s[phase]:+.2f} s"
            for phase in ("found", "before", "after")
            if phase in offsets_s
        ),
        "Measured with": f"heliodaq {header.software_version}",
    }

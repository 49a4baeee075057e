"""What makes a result a test report: who issues it, for whom, of which specimens and from which readings."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from analysis import InputError, Notice
from config.specimens import Laboratory
from daq.reports.context import Issuance
from daq.reports.images import logo_png, read_image
from daq.reports.pages import image_uri
from daq.store.specimens import folded
from daq.studies.specimens import Findings
from daq.sweep.results import AnalysedSweep

_SPECIMEN_COLUMNS = {
    "name": "Specimen",
    "maker": "Maker",
    "type": "Type",
    "serial": "Serial number",
    "technology": "Technology",
    "job": "Job",
    "customer": "Customer",
}
_LONGEST_VALUE = 80


def issuance_of(findings: Findings, laboratory: Laboratory | None) -> tuple[Issuance, list[Notice]]:
    sweeps, details = findings.sweeps, [{**s.details, "name": s.curve.name} for s in findings.specimens]
    laboratory = laboratory or sweeps[-1].station.laboratory
    photos = {key: jpeg for each in sweeps for key, jpeg in each.sweep.photos.items()}
    days = sorted(
        {f"{each.sweep.header.started.astimezone(each.station.site.zone):%Y-%m-%d}" for each in sweeps}
    )
    head, warnings = letterhead(laboratory)
    facts = {
        **customer_facts(details),
        "Measured": days[0] if len(days) == 1 else f"{days[0]} to {days[-1]}",
        "At station": _joined(each.sweep.header.station for each in sweeps),
        "Operator": _joined(each.sweep.header.operator for each in sweeps),
    }
    issuance = Issuance(
        **head,
        number=report_number(findings, laboratory),
        revision=sum(len(each.sweep.revisions) for each in sweeps),
        facts={name: text for name, text in facts.items() if text},
        specimens=specimen_rows(details),
        photos={d["name"]: image_uri("jpeg", photos[d["photo"]]) for d in details if d["photo"] in photos},
        digests={
            f"Sweep {each.sweep.id}, revision {len(each.sweep.revisions)}": each.sweep.raw_sha256()
            for each in sweeps
        },
        revisions=[row for each in sweeps for row in _revision_rows(each)],
        reservations=_reservations(sweeps, details),
        is_simulated=any(each.station.simulation for each in sweeps),
    )
    return issuance, warnings


def report_number(findings: Findings, laboratory: Laboratory | None) -> str:
    """The first sweep, and a code for the sweeps and channels in it. No correction changes it."""
    scope = [
        (each.sweep.header.station, each.sweep.header.started.isoformat(), m.isc.field)
        for each in findings.sweeps
        for m in each.station.modules
    ]
    code = hashlib.sha256(repr(scope).encode()).hexdigest()[:6].upper()
    return f"{(laboratory and laboratory.report_prefix) or ''}{findings.sweeps[0].sweep.id}-{code}"


def letterhead(laboratory: Laboratory | None) -> tuple[dict[str, Any], list[Notice]]:
    """A logo that cannot be read is no reason to lose a sweep's report."""
    if laboratory is None:
        return {}, []
    head = {"laboratory": laboratory.name, "address": laboratory.address, "signatory": laboratory.signatory}
    try:
        return head | {
            "logo": laboratory.logo and image_uri("png", logo_png(read_image(laboratory.logo)))
        }, []
    except (OSError, InputError) as error:
        cause = f"{error.strerror}." if isinstance(error, OSError) else error
        return head, [Notice("logo_unreadable", f"The file that laboratory.logo names was not used. {cause}")]


def customer_facts(details: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    facts = {title: _joined(each.get(title.lower()) for each in details) for title in ("Customer", "Job")}
    return {title: text for title, text in facts.items() if text}


def specimen_rows(details: Sequence[Mapping[str, Any]]) -> list[dict[str, str]]:
    """A job or customer that all share stands in the report's head instead."""
    shared = [key for key in ("job", "customer") if len({each.get(key) for each in details}) == 1]
    columns = {key: title for key, title in _SPECIMEN_COLUMNS.items() if key not in shared}
    return [{title: each.get(key) or "–" for key, title in columns.items()} for each in details]


def several_customers(details: Sequence[Mapping[str, Any]]) -> list[str]:
    if len({folded(each.get("customer")) for each in details} - {""}) > 1:
        return ["It holds the specimens of several customers. Issue a report for one job or one specimen."]
    return []


def _reservations(sweeps: Sequence[AnalysedSweep], details: Sequence[Mapping[str, Any]]) -> list[str]:
    found = several_customers(details)
    if any(each.recalibrated for each in sweeps):
        found.append(
            "Its calibrations come from a station file. `heliodaq revise` stores them as a revision."
        )
    if any(each.adjusted for each in sweeps):
        found.append(
            "Options changed the analysis, so the stored revision alone does not give these numbers."
        )
    if any(each.sweep.is_superseded for each in sweeps):
        found.append("A later revision replaces this one.")
    return found


def _revision_rows(analysed: AnalysedSweep) -> list[dict[str, str]]:
    names = [module.name for module in analysed.station.modules]
    return [
        {
            "Sweep": str(analysed.sweep.id),
            "Revision": str(revision.number),
            "When": f"{revision.time.astimezone(analysed.station.site.zone):%Y-%m-%d %H:%M}",
            "Who": revision.who,
            "Why": revision.why,
            "What": "; ".join(_change_text(change, names) for change in revision.changes),
        }
        for revision in analysed.sweep.revisions
    ]


def _change_text(change: Mapping[str, Any], names: Sequence[str]) -> str:
    """A wrong customer's name is not for the right one to read."""
    key = re.sub(r"^modules\[(\d+)\]\.", lambda found: f"{names[int(found[1]) - 1]} ", change["key"])
    if change["key"].endswith(("notes", ".photo")):
        return f"{key} changed"
    old, new = (
        str("none" if change.get(side) is None else change[side])[:_LONGEST_VALUE] for side in ("old", "new")
    )
    return (
        f"{key} from {old} to {new}"
        if "old" in change and not key.endswith(" customer")
        else f"{key} to {new}"
    )


def _joined(texts: Iterable[str | None]) -> str:
    return "; ".join(dict.fromkeys(text for text in texts if text))

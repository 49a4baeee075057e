"""What `heliodaq degradation` prints and writes."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from analysis import InputError
from analysis.degradation import DegradationResult
from analysis.degradation.comparison import METHOD_TITLES
from daq.cli.output import print_json, say, show, warn
from daq.cli.table_options import unused_line
from daq.parallel import Spread
from daq.reports import ReportContext
from daq.reports import degradation_tables as tables
from daq.reports.warning_count import warning_count
from daq.studies.degradation import Job, Outcome, analyse_systems


def deliver_one(outcome: Outcome, out: Path | None, as_json: bool) -> None:
    if outcome.result is None:
        raise InputError(outcome.reason)
    if out:
        say("Writing the report")
    content = _content(outcome, outcome.result, out)
    if as_json:
        print_json(content)
    else:
        _show_one(outcome.result, outcome, content["report"])


def deliver_many(jobs: Sequence[Job], spread: Spread, out: Path | None, as_json: bool) -> None:
    say(f"Analysing {len(jobs)} systems")
    # A report takes longer to draw than its rate to find. A cluster's workers cannot write here.
    map_reports = spread.map if out and not spread.is_remote else map
    entries = map_reports(partial(_entry, out), enumerate(analyse_systems(jobs, spread), 1))
    systems: list[dict[str, Any]] = []
    excluded: list[dict[str, Any]] = []
    for number, entry in enumerate(entries, 1):
        (excluded if "reason" in entry else systems).append(entry)
        say(f"{number} of {len(jobs)} done: {entry['name']}")
    if not systems:
        raise InputError(f"No system could be given a rate. {tables.exclusion_notice(excluded[0]).message}")
    systems.sort(key=lambda system: system["rate"])
    report = None
    if out:
        from daq.reports.degradation import write_degradation_summary  # Matplotlib is slow to load

        report = write_degradation_summary(systems, excluded, out)
    notices = [*tables.named_warnings(systems), *map(tables.exclusion_notice, excluded)]
    warnings = [asdict(notice) for notice in notices]
    if as_json:
        print_json({"systems": systems, "excluded": excluded, "report": report, "warnings": warnings})
        return
    from rich.table import Column, Table  # slow to load, and --json does without it

    table = Table("System", *(Column(title, justify="right") for title in tables.SUMMARY_TITLES), box=None)
    for system in systems:
        table.add_row(system["name"], *tables.summary_cells(system))
    show(table)
    for line in unused_line(list(dict.fromkeys(h for system in systems for h in system["unused_columns"]))):
        show(line)
    warn(warnings)
    if report:
        show(f"Report: {report}")


def _entry(out: Path | None, numbered: tuple[int, Outcome]) -> dict[str, Any]:
    number, outcome = numbered
    if outcome.result is None:
        return {"name": outcome.name, "reason": outcome.reason}
    if out:
        from daq.reports.pages import file_stem

        out /= file_stem(number, outcome.name)
    return {"name": outcome.name, **_content(outcome, outcome.result, out)}


def _content(outcome: Outcome, result: DegradationResult, out: Path | None) -> dict[str, Any]:
    report = None
    if out:
        from daq.reports.degradation import write_degradation_report

        facts = {f"Column for {name}": header for name, header in outcome.headers.items()}
        report = write_degradation_report(result, out, ReportContext(outcome.name, facts, (), ()))
    return {
        **result.to_dict(),
        "columns": outcome.headers,
        "unused_columns": list(outcome.unused_columns),
        "report": report,
    }


def _show_one(result: DegradationResult, outcome: Outcome, report: Path | None) -> None:
    show(f"{tables.headline_text(result.headline)}\n{tables.method_text(result.headline)}")
    show("".join(f"{line}\n" for line in (*warning_count(result.warnings), *tables.finding_lines(result))))
    warn(map(asdict, result.warnings))
    from rich.table import Table

    rates = Table("%/yr ± 95 %", *METHOD_TITLES.values(), box=None, pad_edge=False)
    for title, row in tables.rate_rows(result).items():
        rates.add_row(title, *map(tables.rate_text, row))
    show(rates)
    removed = [f"{effect.name} {effect.removed:,}" for effect in result.filters if effect.in_headline]
    lines = [
        f"Left out: {'; '.join(tables.skipped_rows(result))}.\n",
        *(f"{title}: {text}" for title, text in tables.other_rows(result)),
        *(f"Declared shift on {s.date}: {s.factor - 1:+.1%}" for s in result.headline.shifts if s.declared),
        f"Readings removed: {', '.join(removed)}",
        *(f"{name} is from {header!r}." for name, header in outcome.headers.items() if name != header),
        *unused_line(outcome.unused_columns),
        *result.headline.assumptions,
        *([f"Report: {report}"] if report else []),
    ]
    show("\n".join(lines))

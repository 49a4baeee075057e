"""A fleet's result for the terminal."""

from collections.abc import Iterator

from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from analysis.fleet import SOURCE_NAMES, FleetResult, Shift, SystemRate, needing_attention
from analysis.notices import one_line
from daq.reports.warning_count import warning_count

__all__ = ["summary"]

_MOST_ROWS, _MOST_LINES = 50, 20


def summary(result: FleetResult) -> Iterator[RenderableType]:
    """Who needs attention, the ranked rates, the shifts and the exclusions. Long lists are cut short."""
    if result.systems:
        flagged = needing_attention(result.systems)
        yield f"Need attention: {len(flagged)} of {len(result.systems)} systems."
        yield from warning_count(result.warnings)
        yield from _cut([f"  {system.name}: {' '.join(system.attention)}" for system in flagged])
        yield ""
        yield _rates_table(result.ranked)
        if len(result.systems) > _MOST_ROWS:
            yield f"These are the {_MOST_ROWS} fastest losses. --out and --json give every system."
        yield ""
    shifts = [(f" at {site.name}" if site.name else "", site.shift) for site in result.sites if site.shift]
    yield from _cut([f"Shift{at}: {_with_sources(shift)}.\n  {assumption(shift)}" for at, shift in shifts])
    yield from _cut([f"{s.name}: {segments_text(s)}." for s in result.ranked if s.segments])
    yield from _cut([f"Excluded {exclusion.name}: {exclusion.reason}" for exclusion in result.excluded])


def assumption(shift: Shift) -> str:
    if not shift.measured:
        return "All of it rests on the assumption that no system gains."
    if "bayesian" not in shift.sources:
        return "It rests on the assumption of a steady climate, and on none about the systems."
    return (
        f"Measured: {shift.measured.value:z.2f} ± {shift.measured.u:.2f}. "
        f"The assumption that no system gains adds {shift.assumed:+z.2f}."
    )


def segments_text(system: SystemRate) -> str:
    return ", then ".join(f"{part.rate:z.2f} %/yr to {part.end}" for part in system.segments)


def _with_sources(shift: Shift) -> str:
    sources = [
        f"{label.lower()} {source.value:z.2f} ± {source.u:.2f}"
        for name, label in SOURCE_NAMES.items()
        if (source := shift.sources.get(name))
    ]
    return f"{shift.value:z.2f} ± {shift.u:.2f} %/yr" + (f" ({'; '.join(sources)})" if sources else "")


def _cut(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LINES
    return lines if more <= 0 else [*lines[:_MOST_LINES], f"  ... and {more} more."]


def _rates_table(ranked: list[SystemRate]) -> Table:
    table = Table(title="Rates in % of initial output per year", box=box.SIMPLE_HEAD, show_edge=False)
    is_checked = any(system.with_insolation for system in ranked)
    table.add_column("System", overflow="fold")
    levels = ["Level %", "Lost kWh"] * any(system.level_percent is not None for system in ranked)
    for title in (
        "Rate",
        "95 % interval",
        "Relative ± u",
        *levels,
        "Events",
        *["With insolation"] * is_checked,
    ):
        table.add_column(title, justify="right", no_wrap=True)
    for system in ranked[:_MOST_ROWS]:
        check = system.with_insolation
        table.add_row(
            Text(one_line(system.name)),
            f"{system.rate:z.2f}",
            "{:z.2f} to {:z5.2f}".format(*system.interval),
            f"{system.relative_rate:+z.2f} ± {system.u_relative:.2f}",
            *([f"{system.level_percent:.0f}", f"{system.lost_kwh:,.0f}"] if levels else []),
            str(len(system.events)),
            *[f"{check.value:z.2f} ± {check.u:.2f}" if check else "–"] * is_checked,
        )
    return table

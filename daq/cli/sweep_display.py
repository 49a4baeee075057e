"""A sweep at the terminal: its plan, its progress and its ending."""

import contextlib
from collections.abc import Callable, Iterator
from zoneinfo import ZoneInfo

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn
from rich.progress import Progress as ProgressBar
from rich.table import Column, Table

from daq.cli.output import BAD_INPUT, INSTRUMENT_FAULT, STOPPED, say
from daq.store import SweepState
from daq.sweep import Progress, SweepOutcome
from daq.sweep.plan import SweepPlan

_EXIT_STATUS = {SweepState.REFUSED: BAD_INPUT, SweepState.CLOUDED: BAD_INPUT, SweepState.STOPPED: STOPPED}


def plan_table(plan: SweepPlan, zone: ZoneInfo) -> Table:
    titles = ("Time", "AOI", "Azimuth", "Elevation")
    table = Table(*(Column(title, justify="right") for title in titles), box=None)
    for step in plan.steps:
        angles_deg = (step.aoi_deg, step.pose.azimuth_deg, step.pose.elevation_deg)
        table.add_row(f"{step.start.astimezone(zone):%H:%M:%S}", *(f"{angle:.1f}°" for angle in angles_deg))
    return table


def describe_plan(plan: SweepPlan, zone: ZoneInfo) -> str:
    tilt = f"tilt changes by {plan.tilt_change_deg:.0f}°" if plan.tilt_change_deg >= 0.5 else "constant tilt"
    minutes = (plan.end - plan.start).total_seconds() / 60
    return f"{plan.start.astimezone(zone):%Y-%m-%d %H:%M %Z}, reaches {plan.reach_deg:g}°, {tilt}, {minutes:.0f} min"


@contextlib.contextmanager
def live_progress() -> Iterator[Callable[[Progress], None]]:
    """A bar on a terminal; in a log, a line each time sampling or a hold begins."""
    console = Console(stderr=True)
    if console.is_terminal:
        text = TextColumn("{task.description}", markup=False)
        with ProgressBar(BarColumn(16), MofNCompleteColumn(), text, console=console, transient=True) as bar:
            task = bar.add_task("starting", total=None)
            yield lambda now: bar.update(
                task, completed=now.steps_done, total=now.steps_planned, description=_line(now)
            )
        return
    last_phase = ""

    def log(now: Progress) -> None:
        nonlocal last_phase
        if now.phase != last_phase and now.phase not in ("moving", "settling"):
            say(f"[{min(now.steps_done + 1, now.steps_planned)}/{now.steps_planned}] {_line(now)}")
        last_phase = now.phase

    yield log


def _line(now: Progress) -> str:
    if now.phase == "stowing":
        return "stowing"
    phase = "holding for a cloud" if now.phase == "holding" else now.phase
    sensed = "" if now.aoi_deg is None else f", AOI {now.aoi_deg:.1f}°"
    beam = f", DNI {now.readings['edni']:.0f} W/m²" if now.readings else ""
    return f"{now.target_aoi_deg:g}° {phase}{sensed}{beam}"


def exit_unless_complete(outcome: SweepOutcome) -> None:
    if outcome.state is SweepState.COMPLETE and outcome.tracker_stopped:
        return
    at_rest = " The tracker is at rest." if outcome.tracker_stopped else ""
    say(
        f"Sweep {outcome.sweep_id} ended as {outcome.state}: {outcome.reason}{at_rest} Its readings are stored."
    )
    status = _EXIT_STATUS.get(outcome.state, INSTRUMENT_FAULT)
    raise typer.Exit(status if outcome.tracker_stopped else INSTRUMENT_FAULT)

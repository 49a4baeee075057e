"""heliodaq sweep"""

import contextlib
from collections.abc import Callable
from dataclasses import asdict
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from analysis import InputError, Notice
from config import ConfigError, Station, SweepSettings, load_station
from config.loading import validate
from daq.cli.out_folder import require_out_folder, with_report
from daq.cli.output import (
    Json,
    Out,
    StationFile,
    new_app,
    on_stop_signals,
    outliving_the_terminal,
    print_json,
    say,
    show,
    warn,
)
from daq.cli.specimen_display import show_specimens
from daq.cli.sweep_display import (
    Behind,
    BothSides,
    Shade,
    confirm_with_enter,
    describe_plan,
    exit_unless_complete,
    live_progress,
    plan_table,
)
from daq.cli.tracing import ReplayFile, TraceFile, refuse_beside_service, traced
from daq.errors import StoreError, SweepRefused
from daq.instruments.building import Instruments, station_clock
from daq.instruments.interlock import Interlock, Request
from daq.instruments.wind import WindGauge
from daq.reports.aoi import f2_table
from daq.reports.sweep import write_sweep_report
from daq.service import ServiceClient
from daq.store import Database, SweepState, SweepStore
from daq.sweep import Progress, SweepControl, SweepOutcome, analyse_stored, run_sweep
from daq.sweep.checkup import planner_for_controller
from drivers import InstrumentError, NoAnswer
from drivers.errors import explaining_surprises

app = new_app()

_YEARS = (1970, 2100)


@app.command()
def sweep(
    station_file: StationFile,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the path and the best time; move nothing.")
    ] = False,
    at: Annotated[
        str | None, typer.Option(help="With --dry-run: plan for this site time, e.g. 2027-06-21T15:00.")
    ] = None,
    step: Annotated[float | None, typer.Option(help="Degrees of AOI between steps.")] = None,
    dwell: Annotated[float | None, typer.Option(help="Seconds from one step to the next.")] = None,
    max_aoi: Annotated[float | None, typer.Option(help="The steepest angle, in degrees.")] = None,
    both_sides: BothSides = None,
    behind: Behind = None,
    shade: Shade = None,
    out_and_back: Annotated[
        bool | None, typer.Option("--out-and-back/--out-only", help="Each angle twice.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Sweep whatever the direct/global ratio is.")
    ] = False,
    resume: Annotated[
        int | None,
        typer.Option(
            metavar="ID", min=1, max=2**31 - 2, help="Measure the angles that this stored sweep lacks."
        ),
    ] = None,
    unattended: Annotated[
        bool,
        typer.Option(
            "--unattended", help="Nobody is there: refuse while the tracker is held, and skip the shade step."
        ),
    ] = False,
    operator: Annotated[str, typer.Option(help="Stored with the sweep.")] = "",
    notes: Annotated[str, typer.Option(help="Stored with the sweep.")] = "",
    out: Out = None,
    trace: TraceFile = None,
    replay: ReplayFile = None,
    as_json: Json = False,
) -> None:
    """Plan, run and analyse one sweep. Options override the station file's [sweep] table.

    Ctrl-C stops and holds the tracker, and keeps what was measured. If the station's service runs, it does the sweep.
    """
    station = load_station(station_file)
    station.rig()
    changes = {
        "step_deg": step,
        "dwell_s": dwell,
        "max_aoi_deg": max_aoi,
        "both_sides": both_sides,
        "behind": behind,
        "shade": shade,
        "out_and_back": out_and_back,
        "min_direct_ratio": 0.0 if force else None,
    }
    if resume and (dry_run or any(v is not None for key, v in changes.items() if key != "min_direct_ratio")):
        raise ConfigError(
            "--resume keeps that sweep's own angles and times. Leave out the options that plan a sweep."
        )
    if unattended and shade:
        raise ConfigError("A shade step needs someone to hold the screen. Leave out --shade or --unattended.")
    changes["shade"] = False if unattended else shade
    settings = station.sweep.model_dump() | {
        key: value for key, value in changes.items() if value is not None
    }
    station = station.model_copy(update={"sweep": validate(SweepSettings, settings, source="These options")})
    if dry_run and (trace or replay):
        raise ConfigError("--trace and --replay are for a sweep that runs. Leave out --dry-run.")
    if dry_run:
        _preview(station, _planning_time(station, at), as_json)
        return
    if at:
        raise ConfigError("--at only previews a sweep. Add --dry-run, or leave it out to sweep now.")
    service = None if replay else ServiceClient.find(station)
    if service and trace:
        raise refuse_beside_service(service.url, "--trace")
    with traced("sweep", trace, replay) as scratch:
        if scratch:
            say("This is a replay. Nothing moves, and nothing is kept but a report in --out.")
            station = station.model_copy(update={"database": str(scratch / "replay.db")})
        if refusal := Interlock(station).refusal(Request.AUTOMATIC if unattended else Request.MOVE):
            raise SweepRefused(f"No sweep can start. {refusal}")
        require_out_folder(out)
        if out:
            out.mkdir(parents=True, exist_ok=True)
        control = SweepControl()
        if service:
            say(f"The service at {service.url} runs this sweep.")
        else:
            station_clock(station).now()
        if station.rig().tracker.driver == "manual" and not station.simulation:
            confirm_with_enter(control)
        # A closing terminal may send its signal twice, so the analysis is shielded too.
        with Database(station.database) as database, outliving_the_terminal(), on_stop_signals(control.stop):
            store = SweepStore(database)
            with live_progress() as progress:
                run = service.sweep if service else partial(_sweep_here, store)
                outcome = run(
                    station, control, progress, operator, notes, resume=resume, unattended=unattended
                )
            try:
                _show_result(store, outcome, out, as_json)
            finally:
                exit_unless_complete(outcome)


def _sweep_here(
    store: SweepStore,
    station: Station,
    control: SweepControl,
    on_progress: Callable[[Progress], None],
    operator: str,
    notes: str,
    *,
    resume: int | None,
    unattended: bool,
) -> SweepOutcome:
    clock = station_clock(station)
    expected = (ConfigError, InputError, OSError, StoreError, SweepRefused)
    with (
        explaining_surprises("sweep's instruments", *expected),
        Instruments.of(station, clock) as instruments,
    ):
        if station.wind:
            gauge = WindGauge(station.wind, instruments.logger, clock.monotonic)
            on_progress = _minding_the_wind(gauge, control, on_progress)
        return run_sweep(
            station,
            instruments,
            store,
            clock,
            control=control,
            on_progress=on_progress,
            operator=operator,
            notes=notes,
            resume=resume,
            unattended=unattended,
        )


def _minding_the_wind(
    gauge: WindGauge, control: SweepControl, on_progress: Callable[[Progress], None]
) -> Callable[[Progress], None]:
    gauge.measure()
    if gauge.danger:
        raise (InstrumentError if gauge.problem else SweepRefused)(f"No sweep can start. {gauge.danger}")

    def watch(progress: Progress) -> None:
        if progress.phase != "stowing":
            gauge.measure()
            if gauge.danger:
                control.stop(gauge.danger, stow=True)
        on_progress(progress)

    return watch


def _show_result(store: SweepStore, outcome: SweepOutcome, out: Path | None, as_json: bool) -> None:
    content: dict[str, Any] = {"modules": [], "report": None, **asdict(outcome)}
    notices = [asdict(Notice(code, message)) for code, message in content.pop("notices").items()]
    try:
        analysed = analyse_stored(store.load(outcome.sweep_id))
    except (InputError, StoreError) as error:
        if outcome.state is SweepState.COMPLETE:
            raise
        content["warnings"] = [*notices, asdict(Notice("no_result", str(error)))]
    else:
        content |= with_report(analysed.to_dict(), out, out and write_sweep_report(analysed, out))
        # A database that refused the ending still has the sweep as running.
        content["state"] = outcome.state
        codes = {warning["code"] for warning in content["warnings"]}
        content["warnings"] = [*(each for each in notices if each["code"] not in codes), *content["warnings"]]
        if not as_json:
            show(f2_table(analysed.result))
            show_specimens(content["modules"])
            warn(content["warnings"])
            show(f"Stored as sweep {outcome.sweep_id}." + (f"\nReport: {content['report']}" if out else ""))
    if as_json:
        print_json(content)


def _planning_time(station: Station, at: str | None) -> datetime:
    if at:
        try:
            time = datetime.fromisoformat(at)
        except ValueError:
            raise ConfigError(f"--at {at!r} is not a time. Write it like 2027-06-21T15:00.") from None
        if not _YEARS[0] <= time.year <= _YEARS[1]:
            raise ConfigError(f"--at {at!r} is out of range. Give a year from {_YEARS[0]} to {_YEARS[1]}.")
        return (time if time.tzinfo else time.replace(tzinfo=station.site.zone)).astimezone(UTC)
    with contextlib.suppress(NoAnswer):
        return station_clock(station).now()
    return (station.simulation and station.simulation.start) or datetime.now(UTC)


def _preview(station: Station, now: datetime, as_json: bool) -> None:
    zone, (planner, travel_warnings) = station.site.zone, planner_for_controller(station)
    plan, warnings = planner.preview(now)
    warnings += [*(travel_warnings or ()), *Interlock(station).notices()]
    best = planner.best_plan(now.astimezone(zone).date())
    content = {
        "plan": plan.to_dict() if plan else None,
        "reachable_aoi": plan.reach_deg if plan else None,
        "travel_known": travel_warnings is not None,
        "best_time": best.start.astimezone(zone) if best else None,
        "best_reachable_aoi": best.reach_deg if best else None,
        "warnings": [asdict(warning) for warning in warnings],
    }
    if as_json:
        print_json(content)
        return
    if plan:
        show(plan_table(plan, zone))
    show(f"Now:        {describe_plan(plan, zone) if plan else 'no sweep is possible'}")
    show(f"Best today: {describe_plan(best, zone) if best else 'the tracker cannot face a high enough sun'}")
    if best and best.start < now and (later := planner.best_plan(now.astimezone(zone).date(), now)):
        show(f"Best later: {describe_plan(later, zone)}")
    if travel_warnings is None:
        show(
            "The tracker does not answer, so this uses the station file's limits. The controller's may be narrower."
        )
    warn(map(asdict, warnings))

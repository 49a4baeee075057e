"""heliodaq demo"""

from pathlib import Path
from typing import Annotated

import typer

from daq.cli.output import Json, new_app, on_stop_signals, print_json, show, warn
from daq.cli.sweep_display import exit_unless_complete, live_progress
from daq.demo import demo_station, run_demo_sweep
from daq.reports.aoi import f2_table
from daq.store import Database, SweepStore
from daq.sweep import SweepControl, analyse_stored
from daq.sweep.report import write_sweep_report

app = new_app()


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the database and report.")] = Path(
        "heliodaq-demo"
    ),
    as_json: Json = False,
) -> None:
    """Sweep five simulated modules from 0 to 85°, store every reading, and report f2 beside the truth."""
    out = out.resolve()
    out.mkdir(parents=True, exist_ok=True)
    station, control = demo_station(out / "demo.db"), SweepControl()
    with Database(station.database) as database:
        with on_stop_signals(control.stop), live_progress() as progress:
            swept = run_demo_sweep(station, database, control, progress)
        exit_unless_complete(swept.outcome)
        analysed = analyse_stored(SweepStore(database).load(swept.outcome.sweep_id))
    content = analysed.to_dict()
    points = {module["name"]: module["points"] for module in content["modules"]}
    for name, curve in points.items():
        for point in curve:
            point["f2_true"] = swept.true_f2(name, point["aoi"])
    truth = {name: [point["f2_true"] for point in curve] for name, curve in points.items()}
    report = write_sweep_report(analysed, out, truth)
    if as_json:
        print_json(content | {"db": station.database, "report": report})
        return
    show(f2_table(analysed.result))
    warn(content["warnings"])
    errors = [abs(p["f2"] - p["f2_true"]) for curve in points.values() for p in curve if p["aoi"] < 82.5]
    show(f"Largest difference from the simulated truth up to 80°: {max(errors):.4f}")
    show(f"Database: {station.database}\nReport: {report}")

"""Plans, runs and analyses angle-of-incidence sweeps."""

from daq.sweep.control import Progress, SweepControl
from daq.sweep.engine import SweepOutcome, run_sweep
from daq.sweep.plan import Planner
from daq.sweep.results import analyse_stored
from daq.sweep.safety import make_tracker_safe, stow_tracker

__all__ = [
    "Planner",
    "Progress",
    "SweepControl",
    "SweepOutcome",
    "analyse_stored",
    "make_tracker_safe",
    "run_sweep",
    "stow_tracker",
]

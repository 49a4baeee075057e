"""Plans, runs and analyses angle-of-incidence sweeps."""

from typing import TYPE_CHECKING

from analysis.lazy import lazy_names

if TYPE_CHECKING:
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

# Confirming a Stop should not wait for the analysis to load.
__getattr__ = lazy_names(
    __name__,
    control="Progress SweepControl",
    engine="SweepOutcome run_sweep",
    plan="Planner",
    results="analyse_stored",
    safety="make_tracker_safe stow_tracker",
)

"""heliodaq on simulated instruments and systems, whose truth is known."""

from daq.demo.sweep import demo_station, run_demo_sweep

__all__ = ["demo_station", "run_demo_sweep"]

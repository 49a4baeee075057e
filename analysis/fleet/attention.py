"""Which systems someone should go and look at, and why."""

import math
from dataclasses import replace

from analysis.fleet.result import SystemRate

FAST_LOSS = -1.0
"""%/yr: beyond what module warranties usually allow."""

_LASTING_LOSS_PERCENT = -3.0


def with_attention(system: SystemRate) -> SystemRate:
    reasons = [str(event).capitalize() + "." for event in system.events if event.ongoing]
    steps = [event for event in system.events if event.kind in ("step", "hardware_change")]
    for index, step in enumerate(steps):
        since = math.prod(1 + (later.change_percent or 0) / 100 for later in steps[index:])
        if step.kind == "step" and max(step.change_percent or 0, 100 * (since - 1)) <= _LASTING_LOSS_PERCENT:
            reasons.append(f"{str(step).capitalize()}, not recovered.")
    if system.interval[1] < FAST_LOSS:
        reasons.append(f"Loses more than {-FAST_LOSS:g} % a year.")
    return replace(system, attention=(*reasons, *system.attention))


def needing_attention(systems: list[SystemRate]) -> list[SystemRate]:
    """Those that are down now come first, then by rate."""
    flagged = [system for system in systems if system.attention]
    return sorted(
        flagged, key=lambda system: (not any(event.ongoing for event in system.events), system.rate)
    )

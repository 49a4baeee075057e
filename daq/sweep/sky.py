"""Judges the sky from the pyrheliometer."""

from collections.abc import Sequence
from statistics import median

# Sweeping resumes at a higher beam than it holds at, so that a thin cloud does not make it flap.
HOLD_BELOW = 0.95
RESUME_ABOVE = 0.97
CLEAR_FOR_S = 10.0
_LARGEST_SWING = 0.03
NO_BEAM_W_M2 = 50.0


class SkyWatch:
    """Compares the beam with that of the last good step, so the slow change of a clear day passes."""

    def __init__(self) -> None:
        self._clear_w_m2 = 0.0

    def accepts(self, dni_w_m2: Sequence[float]) -> bool:
        """Whether a step's beam was steady and bright. If so, it becomes the new standard."""
        if not self._is_clear(dni_w_m2, HOLD_BELOW):
            return False
        self._clear_w_m2 = median(dni_w_m2)
        return True

    def has_cleared(self, dni_w_m2: Sequence[float]) -> bool:
        return bool(dni_w_m2) and self._is_clear(dni_w_m2, RESUME_ABOVE)

    def _is_clear(self, dni_w_m2: Sequence[float], share: float) -> bool:
        if max(self._clear_w_m2, *dni_w_m2) < NO_BEAM_W_M2:
            # Overcast from the start: there is no passing cloud to wait out. The sky ratio refuses it.
            return True
        swing_w_m2 = max(dni_w_m2) - min(dni_w_m2)
        return swing_w_m2 <= _LARGEST_SWING * median(dni_w_m2) and min(dni_w_m2) >= share * self._clear_w_m2


def direct_ratio(dni_w_m2: Sequence[float], global_normal_w_m2: Sequence[float]) -> float:
    total_w_m2 = median(global_normal_w_m2)
    return max(median(dni_w_m2), 0.0) / total_w_m2 if total_w_m2 >= NO_BEAM_W_M2 else 0.0

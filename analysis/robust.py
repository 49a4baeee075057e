"""A standard deviation that outliers do not move."""

import numpy as np
from numpy.typing import NDArray

# Of normal values, over their median absolute deviation (MAD).
SD_PER_MAD = 1.4826


def sd_from_mad(values: NDArray[np.float64]) -> float:
    return SD_PER_MAD * float(np.median(np.abs(values - np.median(values))))

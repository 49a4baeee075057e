"""What the SQL view `daily_kwh` reads: each block of days again, as JSON that both engines can unfold.

A row for each day would make a fleet's import several times slower.
"""

from typing import Any

import numpy as np
from pydantic_core import to_json

from analysis.energy import Days, Quality
from daq.store.schema import BLOCK_DAYS


def json_blocks(series: int, days: Days) -> list[dict[str, Any]]:
    """Rows of `daily_json`. They follow the same blocks of `daily_energy`, whose deletion takes these along."""
    blocks, slots = np.unique(days.day // BLOCK_DAYS, return_inverse=True)
    kwh = np.full((len(blocks), BLOCK_DAYS), np.nan)
    kwh[slots, days.day % BLOCK_DAYS] = days.kwh.round(6) + 0.0
    flags: list[dict[int, str]] = [{} for _ in blocks]
    for index in np.flatnonzero(days.quality != Quality.OK).tolist():
        flags[slots[index]][int(days.day[index] % BLOCK_DAYS)] = Quality(days.quality[index]).name.lower()
    return [
        {
            "series_id": series,
            "block": block,
            "kwh": _json(values),
            "flags": _json(flagged) if flagged else "{}",
        }
        for block, values, flagged in zip(blocks.tolist(), kwh.tolist(), flags, strict=True)
    ]


def _json(content: object) -> str:
    # Several times as fast with floats as the json module.
    return to_json(content, inf_nan_mode="null").decode()

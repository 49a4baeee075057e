"""Fits a site: all its systems jointly or, if it is large, a sample jointly and then the rest against those."""

from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial

import numpy as np

from analysis.fleet.findings import Findings, findings_alone, findings_of
from analysis.fleet.joint import LARGE_YARD, JointFit
from analysis.fleet.sites import Site
from analysis.fleet.tracks import SeparateFit, Track, YardDays

# A hundred systems give a day effect with 1 % of one system's variance, and thirty with 3 %. More add only time.
MOST_FITTED_JOINTLY = 2 * LARGE_YARD
_FEWEST_ON_A_DAY = 30
_SYSTEMS_PER_BLOCK, _SYSTEMS_PER_MESSAGE = 50, 1000

Progress = Callable[[str], None] | None


@dataclass(frozen=True)
class Block:
    """`site` holds a stretch of a site's systems, from row `first` on. `rows` of it are still to be fitted."""

    site: Site
    first: int
    rows: list[int]


BlockMap = Callable[[Callable[[Block], dict[int, Findings]], list[Block]], Iterable[dict[int, Findings]]]


def fit_site(
    site: Site, traces: bool, progress: Progress, map_blocks: BlockMap
) -> tuple[JointFit, list[Findings]]:
    count, in_yard = len(site.facts), site.in_yard.tolist()
    rows = _sample(site) if count > MOST_FITTED_JOINTLY else list(range(count))
    fit = JointFit([Track.of(site, row, in_yard[row]) for row in rows], site.kwh.shape[1], site.is_monthly)
    if count == 1:
        return fit, [findings_alone(site, fit, traces)]
    found = {row: findings_of(site, row, fit, place, traces) for place, row in enumerate(rows)}
    blocks = []
    for first in range(0, count, _SYSTEMS_PER_BLOCK):
        stop = min(first + _SYSTEMS_PER_BLOCK, count)
        if left := [row - first for row in range(first, stop) if row not in found]:
            blocks.append(Block(site.stretch(first, stop), first, left))
    for more in map_blocks(partial(_fit_block, fit.yard, traces), blocks):
        told = len(found) // _SYSTEMS_PER_MESSAGE
        found |= more
        if progress and len(found) // _SYSTEMS_PER_MESSAGE > told:
            progress(f"Fitting: {len(found)} of {count} systems done.")
    return fit, [found[row] for row in range(count)]


def _fit_block(yard: YardDays, traces: bool, block: Block) -> dict[int, Findings]:
    # Arrays from a cluster may lie unaligned in memory, where products are slower and differ in the last digit.
    fit = SeparateFit([Track.of(block.site, row, False) for row in block.rows], deepcopy(yard))
    return {
        block.first + row: findings_of(block.site, row, fit, place, traces)
        for place, row in enumerate(block.rows)
    }


def _sample(site: Site) -> list[int]:
    """Systems of the yard from the steadiest output to the most varied, and any that a thinly covered day needs.

    The choice does not depend on a system's name, place in the table, or unit.
    """
    ran, variation = {}, {}
    for row in np.flatnonzero(site.in_yard).tolist():
        kwh = site.sampled(site.kwh[row])
        ran[row] = (kwh > 0) & ~site.snow
        output = kwh[ran[row]]
        variation[row] = len(output) * (output @ output) / output.sum() ** 2
    ranked = sorted(variation, key=variation.__getitem__)
    chosen = {ranked[rank] for rank in np.linspace(0, len(ranked) - 1, LARGE_YARD).round().astype(int)}
    running = np.sum([ran[row] for row in chosen], axis=0)
    for row in ranked:
        if row not in chosen and (ran[row] & (running < _FEWEST_ON_A_DAY)).any():
            chosen.add(row)
            running += ran[row]
    return [row for row in ranked if row in chosen]

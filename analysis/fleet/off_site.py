"""Systems that do not share their site's weather: they must not move the others, nor be measured by them."""

from dataclasses import replace

import numpy as np

from analysis.fleet.default_method import analyse_jointly
from analysis.fleet.result import Shift, SiteResult, SystemRate
from analysis.fleet.sites import Site, is_long_enough
from analysis.fleet.stages import BlockMap, Progress
from analysis.notices import listed

_LEAST_WEATHER_CORRELATION = 0.6
_HARMLESS_SHARE_OF_YARD = 0.02
_U_BEYOND_CLEAR_DAYS = 0.25  # %/yr: one system's clear days are never surer than this
_OWN_WEATHER = "Does not follow the weather of its group."


def analyse_by_weather(site: Site, traces: bool, progress: Progress, map_blocks: BlockMap) -> SiteResult:
    """The joint fit, made again without the systems that stand elsewhere if they are a minority that matters."""
    result, correlations = analyse_jointly(site, traces, progress, map_blocks)
    is_elsewhere = correlations < _LEAST_WEATHER_CORRELATION
    if not is_elsewhere.any():
        return result
    if _HARMLESS_SHARE_OF_YARD < is_elsewhere[site.in_yard].mean() < 0.5:
        stays = (site.in_yard & ~is_elsewhere).tolist()
        facts = tuple(replace(f, in_yard=flag) for f, flag in zip(site.facts, stays, strict=True))
        smaller = replace(site, facts=facts)
        if all(is_long_enough(np.flatnonzero((line > 0) & smaller.yard_ran)) for line in site.kwh):
            result, _ = analyse_jointly(smaller, traces, progress, map_blocks)
    systems = list(result.systems)
    rows = np.flatnonzero(is_elsewhere).tolist()
    for row in rows:
        if result.shift and systems[row].u_relative > _U_BEYOND_CLEAR_DAYS:
            systems[row] = min(systems[row], _on_its_own(site, row, result.shift, traces), key=lambda s: s.u)
        if 2 * len(rows) < len(systems):
            systems[row] = replace(systems[row], attention=(_OWN_WEATHER,))
    message = (
        f"Output does not follow the group's weather at {listed([systems[row].name for row in rows])}. "
        "Check the dates; a system that stands elsewhere needs its own site in the systems table."
    )
    warning = site.notice("different_weather", message)
    return replace(result, systems=tuple(systems), warnings=(warning, *result.warnings))


def _on_its_own(site: Site, row: int, shift: Shift, traces: bool) -> SystemRate:
    """The rate from the system's own clear days."""
    alone = replace(site, kwh=site.kwh[[row]], facts=(site.facts[row],))
    (system,) = analyse_jointly(alone, traces)[0].systems
    u_relative = float(np.hypot(system.u, shift.u))
    return replace(system, relative_rate=system.rate + shift.value, u_relative=u_relative, in_yard=False)

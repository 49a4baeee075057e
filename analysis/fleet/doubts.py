"""What the default method has to say against its own rates."""

from collections.abc import Iterator, Sequence

import numpy as np

from analysis.fleet.events import step_events
from analysis.fleet.result import Estimate, Shift, SystemRate
from analysis.fleet.sites import MIN_MONTHS, Site
from analysis.notices import Notice, listed
from analysis.trend.arrays import true_runs
from analysis.trend.steps import Step

_DISAGREEMENT_SIGMAS = 2.0
_NOTABLE_ASSUMPTION = 0.5  # %/yr: a typical module's whole rate
_NOTABLE_GAIN = 2.0  # %/yr
INSOLATION_TOO_SHORT = (
    "insolation_too_short",
    f"The insolation covers under {MIN_MONTHS} months of the record, and was not used.",
)


def site_warnings(
    site: Site,
    systems: Sequence[SystemRate],
    shift: Shift,
    common_steps: Sequence[Step],
    soiled: Sequence[str],
) -> Iterator[Notice]:
    for code, message in (*_of_shift(site, shift), *_of_systems(systems, soiled)):
        yield site.notice(code, message)
    if len(systems) > 1 and common_steps:
        changes = listed([str(event) for event in step_events(site, common_steps)])
        yield site.notice(
            "common_step", f"All systems changed together, which is no part of any rate: {changes}."
        )
    if site.snow.any():
        yield site.notice(
            "snow",
            f"The systems disagree widely from {_snow_dates(site)} in most years, as under snow. Those days were "
            "left out of the rates, and outages of under a month in them are not listed.",
        )


def _snow_dates(site: Site) -> str:
    whole = [(first, stop) for first, stop in true_runs(site.snow) if first > 0 and stop < len(site.snow)]
    first, stop = max(whole or true_runs(site.snow), key=lambda run: run[1] - run[0])
    return " to ".join(f"{day.day} {day:%B}" for day in map(site.date, (first, stop - 1)))


def _of_shift(site: Site, shift: Shift) -> Iterator[tuple[str, str]]:
    best, clear, reference = (shift.sources.get(name) for name in ("bayesian", "envelope", "reference"))
    measured = shift.measured or Estimate(shift.value, shift.u)
    if site.is_monthly:
        yield (
            "monthly_energy",
            "Monthly energy shows no clear days, so the loss that all systems share is poorly known. Go by the "
            "relative rates, or add a reference irradiance with --insolation.",
        )
    elif not best and not reference:
        yield (
            "envelope_only",
            "With so few systems the common rate rests on the clear days alone, and on a steady climate.",
        )
    if site.insolation is not None and not reference:
        yield INSOLATION_TOO_SHORT
    if clear and reference and _disagree(clear, reference):
        yield (
            "sources_disagree",
            f"The reference irradiance puts the yard's mean rate at {_as_rate(reference)} %/yr, the clear days at "
            f"{_as_rate(clear)}. The sky has changed, or the reference drifts. The intervals span both.",
        )
    if not best:
        return
    alone = "reference irradiance" if reference else "monthly totals" if site.is_monthly else "clear days"
    both = f"The best systems put the yard's mean rate at {_as_rate(best)} %/yr, the {alone} at {_as_rate(measured)}."
    if _disagree(best, measured) or (measured.value < -measured.u and shift.assumed > measured.u / 2):
        cause = (
            "Even the best systems seem to be losing, or the sky has dimmed."
            if measured.value > best.value
            else "Some systems seem to be gaining: look for repairs, cleaning or a brighter sky."
        )
        yield "sources_disagree", f"{both} {cause}"
    if abs(shift.assumed) > _NOTABLE_ASSUMPTION:
        yield (
            "shift_assumed",
            f"Assuming that no system gains moves every rate by {-shift.assumed:+.2f} %/yr from what was measured.",
        )


def _of_systems(systems: Sequence[SystemRate], soiled: Sequence[str]) -> Iterator[tuple[str, str]]:
    if gaining := [s.name for s in systems if s.interval[0] > 0 or s.rate > max(_NOTABLE_GAIN, s.u)]:
        yield (
            "unusual_rate",
            f"Modules do not gain, yet output rises at {listed(gaining)}. A repair, or dirt early in the record, is "
            "likelier. Use a longer record, or leave that period out with --exclude.",
        )
    if bent := [f"{s.name} (about {s.segments[1].start:%Y-%m})" for s in systems if s.segments]:
        yield (
            "nonlinear",
            f"The rate changes at {listed(bent)}, so one mean rate says little. See the segments.",
        )
    if soiled:
        yield (
            "soiling",
            f"Dirt gathers and is washed off at {listed(soiled)}, more than at the neighbours. One dry year can "
            "tilt such a rate, most of all in a short record.",
        )


def _disagree(first: Estimate, second: Estimate) -> bool:
    return bool(abs(first.value - second.value) > _DISAGREEMENT_SIGMAS * np.hypot(first.u, second.u))


def _as_rate(shift: Estimate) -> str:
    return f"{-shift.value:z.2f} ± {shift.u:.2f}"

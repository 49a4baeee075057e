"""fd, a module's response to diffuse light: measured behind the sun, stated by the lab, or assumed."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.aoi.arrays import Floats, Mask, group_means, renumber, standard_error
from analysis.aoi.equation import NEUTRAL_FD, Equation, at_25_c, corrected_current_a, temperature_factor
from analysis.aoi.inputs import MAX_FD, Budget, Module, is_stated
from analysis.aoi.result import DiffuseResponse, ModuleResult
from analysis.aoi.samples import BEHIND_DEG, MIN_PLANE_W_M2, Readings, Sky, column
from analysis.notices import Notice

# fd and its u at steep angles under clear skies, from ideal cells under CIE, Perez and SPECTRL2 skies over ground
# of albedo 0.2 to 0.6. Glass alone passes about 0.94. The colour of the sky does the rest.
_CRYSTALLINE = "crystalline silicon"
_TYPICAL = {_CRYSTALLINE: (0.90, 0.04), "a-Si": (1.20, 0.12), "CdTe": (0.99, 0.06), "CIGS": (0.89, 0.05)}
# The first that fits counts. A heterojunction cell is crystalline, though its name may say "amorphous".
_SPELLINGS = (
    (_CRYSTALLINE, r"hjt|hetero\w*si|^heterojunction$|^shj|^hit(si)?$|silicon\w*hit$|^asimonosi"),
    ("a-Si", r"^asi|asi$|amorph|micromorph"),
    ("CdTe", r"cdte|cadmium"),
    ("CIGS", r"cigs|^cis$"),
    (
        _CRYSTALLINE,
        r"^[cmpx]c?si|mono(?!lith)|poly(?!mer)|multi(?!junc)|cr[yi]stall|perc|topcon|ibc|^si(licon)?$",
    ),
)
# A little past the range that those skies gave, 0.85 to 1.39. Beyond it, a channel or the pose is at fault.
_POSSIBLE_FD = (0.5, MAX_FD)
# With the default limits on AOI and coplanarity, the beam can reach the pyranometer up to here.
_CLEAR_OF_BEAM_DEG = 92.0
_SAME_POSE_DEG = 5.0
# Dry ground, concrete and gravel, from 0.2 to 0.6. The u also covers their colour.
_ALBEDO, _U_ALBEDO = 0.4, 0.2
_U_BY_POSE = 0.02
_ROUNDS = 4


def technology_of(text: str | None) -> str | None:
    letters = re.sub(r"[^a-z]", "", (text or "").lower())
    return next((name for name, pattern in _SPELLINGS if re.search(pattern, letters)), None)


def unmeasured(module: Module, *, matched_cell: bool = False) -> DiffuseResponse:
    """`matched_cell`: the diffuse light was read by a cell like the module, so that fd is 1 by definition."""
    technology = technology_of(module.technology)
    value, u = (1.0, _U_BY_POSE) if matched_cell else _TYPICAL[technology or _CRYSTALLINE]
    u = module.u_fd if is_stated(module.u_fd) else u
    if is_stated(module.fd):
        return DiffuseResponse(float(module.fd), u, "stated")
    return DiffuseResponse(value, u, "assumed", "a matched cell" if matched_cell else technology)


def behind_rows(samples: pd.DataFrame, sky: Sky) -> Mask:
    """The rows with the sun just behind the plane. A fixed plane has such rows only under another sky."""
    size_deg = np.abs(sky.aoi_deg)
    behind = (size_deg > BEHIND_DEG) & (size_deg <= 180) & (sky.plane_w_m2 >= MIN_PLANE_W_M2)
    behind &= np.isfinite(column(samples, "dwell")) & ("aoi_bin" not in samples.columns)
    # Under a cloud the diffuse light is another.
    behind &= ~(column(samples, "edni") < 0.8 * np.nanmedian(sky.edni_w_m2))
    if (clear := behind & (size_deg >= _CLEAR_OF_BEAM_DEG)).any():
        behind = clear
    return np.asarray(behind & (size_deg <= size_deg[behind].min(initial=180) + _SAME_POSE_DEG))


def with_dwell_behind(
    readings: Readings, samples: pd.DataFrame, sky: Sky, module: Module, budget: Budget
) -> tuple[Readings, DiffuseResponse] | None:
    """The readings less the current behind the sun on their own side, and fd there. None if that is not usable."""
    behind_a = corrected_current_a(samples, module)
    rows = behind_rows(samples, sky) & np.isfinite(behind_a)
    # Iscr leans a little on fd, and fd on Iscr. Each round cuts the error by the diffuse share.
    for _ in range(_ROUNDS):
        iscr_a = Equation(response=budget.directional_response).reference_currents_a(readings).mean()
        with np.errstate(invalid="ignore", divide="ignore"):
            fd = 1000 * behind_a / iscr_a / sky.plane_w_m2
        rows &= (fd > _POSSIBLE_FD[0]) & (fd < _POSSIBLE_FD[1])
        if not rows.any():
            return None
        readings = replace(readings, fd=float(fd[rows].mean()))

    def on_own_side(values: Floats) -> Floats:
        sides = [rows & (side * sky.aoi_deg > 0) for side in (1, -1)]
        plus, minus = (values[side if side.any() else rows].mean() for side in sides)
        own = np.where(readings.aoi_deg > 0, plus, minus)
        return np.asarray(np.where(readings.is_reference, (plus + minus) / 2, own))

    size_deg, plane_w_m2 = float(np.abs(sky.aoi_deg[rows]).mean()), float(sky.plane_w_m2[rows].mean())
    stray_w_m2 = np.nanmean(sky.edni_w_m2) * np.radians(max(_CLEAR_OF_BEAM_DEG - size_deg, 0.0)) / 2
    # The sides may truly differ, so only the scatter within a side is noise.
    side = renumber(np.sign(sky.aoi_deg[rows]).astype(np.intp))
    by_side = group_means(fd[rows], side)[side]
    u_own = np.hypot(standard_error(fd[rows] - by_side, sky.dwell[rows]), stray_w_m2 / plane_w_m2)
    readings = replace(
        readings,
        isc_a=readings.isc_a
        - on_own_side(behind_a) * temperature_factor(readings.tc_c, readings.alpha_per_c),
        u_lag_w_m2=readings.u_lag_w_m2 - on_own_side(sky.u_lag_w_m2),
        behind_w_m2=on_own_side(sky.plane_w_m2),
        from_behind_deg=size_deg - np.abs(readings.aoi_deg),
        u_fd=float(u_own),
    )
    readings = _with_ground(readings, on_own_side(sky.tilt_deg), budget)
    relative = (
        budget.u_ediff_gain if sky.diffuse_measured else budget.u_epoa_gain,
        budget.thermal_offset_limit_w_m2 / 3**0.5 / plane_w_m2,
        module.u_isc_offset_a / behind_a[rows].mean(),
    )
    u = float(np.hypot(u_own, readings.fd * np.linalg.norm(relative)))
    return readings, DiffuseResponse(readings.fd, u, "measured")


def _with_ground(readings: Readings, behind_tilt_deg: Floats, budget: Budget) -> Readings:
    """Adds how much more light comes from the ground than it did behind the sun, and how well that is known."""
    tilt_rad, behind_rad = np.radians(readings.tilt_deg), np.radians(behind_tilt_deg)
    assert readings.behind_w_m2 is not None
    if np.isfinite(tilt_rad + behind_rad).all():
        # Facing the sun, the tilt is the sun's zenith angle. The sky adds about a tenth to the beam on the ground.
        ghi_w_m2 = 1.1 * readings.edni_w_m2 * np.cos(tilt_rad[readings.is_reference]).mean()
        per_albedo = ghi_w_m2 * (np.cos(behind_rad) - np.cos(tilt_rad)) / 2
        return replace(readings, ground_w_m2=_ALBEDO * per_albedo, u_ground_w_m2=_U_ALBEDO * per_albedo)
    # At one tilt, the aureole makes the diffuse light at 60° a quarter or more stronger than behind the sun.
    # The less of that there is, the likelier it is that the plane tilted: by up to a degree for each of AOI.
    diffuse_w_m2 = Equation(response=budget.directional_response).diffuse_w_m2(readings)
    middle = np.abs(np.abs(readings.aoi_deg) - 60) < 12
    excess = float((diffuse_w_m2 / readings.behind_w_m2)[middle].mean() - 1) if middle.any() else 0.0
    tilted = np.clip(1 - excess / 0.25, 0.15, 1.0)
    change = 0.02 * np.minimum(readings.from_behind_deg, 35.0)
    return replace(readings, u_ground_w_m2=tilted * change * readings.behind_w_m2)


def behind_screen(readings: Readings, budget: Budget) -> DiffuseResponse:
    """fd for the record only, at the steep angles, where a pyranometer shows the diffuse light best."""
    equation = Equation(response=budget.directional_response)
    steep = np.abs(readings.aoi_deg) > np.abs(readings.aoi_deg).max() - 12
    diffuse_w_m2 = float(equation.diffuse_w_m2(readings)[steep].mean())
    if not diffuse_w_m2 >= MIN_PLANE_W_M2:
        return DiffuseResponse(None, None, "measured")
    blocked_a = at_25_c(readings.raw_isc_a - readings.isc_a, readings.tc_c, readings.alpha_per_c)
    fd = float(1000 * blocked_a[steep].mean() / equation.reference_currents_a(readings).mean() / diffuse_w_m2)
    tilt_w_m2 = readings.edni_w_m2.mean() * np.radians(budget.coplanarity_limit_deg)
    of_beam_w_m2 = () if readings.diffuse_measured else (tilt_w_m2, budget.directional_limit_w_m2)
    u_w_m2 = np.linalg.norm([budget.thermal_offset_limit_w_m2, *of_beam_w_m2]) / 3**0.5
    return DiffuseResponse(fd, fd * float(np.hypot(u_w_m2 / diffuse_w_m2, budget.u_epoa_gain)), "measured")


def check_diffuse_responses(
    results: Sequence[ModuleResult], modules: Sequence[Module], *, was_behind: bool
) -> Iterator[Notice]:
    by_name, assumed, unusable = {module.name: module for module in modules}, [], []
    for result in results:
        found, module = result.diffuse_response, by_name[result.name]
        if found is None or found.value is None or found.u is None:
            continue
        if found.source != "measured" and was_behind:
            unusable.append(module.name)
        if found.source == "assumed":
            kind = found.assumed_for or f"{_CRYSTALLINE}, as its technology is not known"
            assumed.append(f"{module.name}: {found.value:.2f} with u {found.u:.2f}, as for {kind}")
        elif is_stated(module.fd):
            yield from _check_stated(module, found.value, found.u, found.source == "measured")
    if assumed:
        yield Notice(
            "diffuse_response_assumed",
            f"fd, the response to diffuse light, was assumed ({'; '.join(assumed)}). At 80°, an error of 0.1 in fd "
            "moves f2 by about 0.07, and thin films differ by up to 0.4. Measure it with a dwell behind the sun.",
        )
    if unusable:
        yield Notice(
            "dwell_behind_unusable",
            f"{', '.join(unusable)}: the readings behind the sun give no possible fd, and were not used. Check "
            "the current's zero, and that no sun, reflection or cloud reached the module or the pyranometer.",
        )


def _check_stated(module: Module, value: float, u: float, is_measured: bool) -> Iterator[Notice]:
    technology = technology_of(module.technology)
    if is_measured and abs(value - module.fd) > 2 * np.linalg.norm([u, module.u_fd, _U_BY_POSE]):
        yield Notice(
            "diffuse_response_differs",
            f"{module.name}: fd was measured as {value:.2f} with u {u:.2f}, but is stated as {module.fd:g}. "
            "The measured value was used. Correct or remove the stated one.",
        )
    elif not is_measured and technology:
        typical, u_typical = _TYPICAL[technology]
        if abs(value - typical) > 2 * max(u, u_typical) and abs(typical - NEUTRAL_FD) > u_typical:
            yield Notice(
                "diffuse_response_unlikely",
                f"{module.name}: fd is stated as {value:g}, but {technology} has about {typical:g} under a clear "
                "sky. If the stated value was not measured, f2 at steep angles is off by more than its interval.",
            )

"""From a table of samples to each module's usable readings, grouped into the points of its curve."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.aoi.arrays import Floats, Indices, Mask, group_means, renumber
from analysis.aoi.inputs import Module
from analysis.notices import InputError, Notice

REFERENCE_WITHIN_DEG = 2.0
SAME_ANGLE_WITHIN_DEG = 0.8
MAX_AOI_DEG = 89.0
MIN_EDNI_W_M2 = 50.0
MIN_PLANE_W_M2 = 5.0  # a dead radiometer reads noise about zero
TC_RANGE_C = (-60.0, 150.0)


@dataclass(frozen=True)
class Sky:
    """What all modules share, one entry per row. `edni_w_m2` is NaN in rows that cannot be used.

    `plane_w_m2` is the in-plane diffuse if `diffuse_measured`, and otherwise Epoa.
    """

    dwell: Indices
    point: Indices
    is_reference: Mask
    aoi_deg: Floats
    aoi_tracker_deg: Floats
    edni_w_m2: Floats
    plane_w_m2: Floats
    diffuse_measured: bool


@dataclass(frozen=True)
class Readings(Sky):
    """Every input of one module's measurement equation, one entry per usable sample."""

    isc_a: Floats
    tc_c: Floats
    alpha_per_c: float
    fd: float
    pyranometer_response: Floats | float = 1.0

    @property
    def point_aoi_deg(self) -> Floats:
        return group_means(self.aoi_deg, self.point)

    @property
    def reference_point(self) -> int:
        return int(self.point[self.is_reference][0])


def require_columns(samples: pd.DataFrame, modules: Sequence[Module]) -> None:
    names = [module.name for module in modules]
    if not names or len(set(names)) < len(names):
        raise InputError("Give at least one module, and a different name to each.")
    needed = ["dwell", "aoi", "epoa", "edni", *(f"{kind}_{name}" for name in names for kind in ("isc", "tc"))]
    if missing := [column for column in needed if column not in samples.columns]:
        raise InputError(f"The samples lack these columns: {', '.join(missing)}. Add or rename them.")


def read_sky(samples: pd.DataFrame, warnings: list[Notice]) -> Sky:
    """The shared channels; raises InputError if no dwell can serve as the reference."""
    aoi_deg, edni_w_m2, dwell_id = (_column(samples, name) for name in ("aoi", "edni", "dwell"))
    dwell = np.unique(dwell_id, return_inverse=True)[1]
    usable = np.isfinite(dwell_id) & (np.abs(aoi_deg) < MAX_AOI_DEG) & (edni_w_m2 >= MIN_EDNI_W_M2)
    diffuse_measured = _has_diffuse(samples, dwell, usable, warnings)
    plane_w_m2 = _column(samples, "ediff" if diffuse_measured else "epoa")
    usable &= plane_w_m2 >= MIN_PLANE_W_M2

    dwell_aoi_deg = np.full(len(samples), np.nan)
    kept = renumber(dwell[usable])
    dwell_aoi_deg[usable] = group_means(aoi_deg[usable], kept)[kept]
    is_reference = np.abs(dwell_aoi_deg) <= REFERENCE_WITHIN_DEG
    if not is_reference.any():
        raise InputError(
            f"No usable reading lies within {REFERENCE_WITHIN_DEG:g}° of AOI 0, so nothing sets the "
            "reference current. Check that the AOI sensor and both radiometers read, and repeat the "
            "sweep from AOI 0 in full sun."
        )
    if not usable.all():
        message = (
            f"{np.sum(~usable)} of {usable.size} samples were left out for every module: AOI or irradiance "
            f"was missing, there was almost no light, or AOI was {MAX_AOI_DEG:g}° or more."
        )
        warnings.append(Notice("samples_unusable", message))
    point = np.full(len(samples), -1, dtype=np.intp)
    point[usable] = _merge_angles(np.where(is_reference, 0.0, dwell_aoi_deg)[usable])
    return Sky(
        dwell=dwell,
        point=point,
        is_reference=is_reference,
        aoi_deg=aoi_deg,
        aoi_tracker_deg=_column(samples, "aoi_tracker"),
        edni_w_m2=np.where(usable, edni_w_m2, np.nan),
        plane_w_m2=plane_w_m2,
        diffuse_measured=diffuse_measured,
    )


def read_module(samples: pd.DataFrame, sky: Sky, module: Module, warnings: list[Notice]) -> Readings:
    """One module's usable samples; raises InputError if it has none at AOI 0."""
    isc_a, tc_c = _column(samples, f"isc_{module.name}"), _column(samples, f"tc_{module.name}")
    sky_usable = np.isfinite(sky.edni_w_m2)
    has_isc = sky_usable & np.isfinite(isc_a)
    usable = has_isc & (tc_c > TC_RANGE_C[0]) & (tc_c < TC_RANGE_C[1])
    if not (usable & sky.is_reference).any():
        channel = "temperature" if (has_isc & sky.is_reference).any() else "current"
        raise InputError(f"{module.name} has no usable {channel} at AOI 0. Check that channel's wiring.")
    if lost := int(np.sum(sky_usable & ~usable)):
        angles_lost = np.setdiff1d(sky.point[sky_usable], sky.point[usable]).size
        message = (
            f"{module.name}: {lost} of {np.sum(sky_usable)} samples had no usable current or temperature "
            f"and were left out. Angles lost from its curve: {angles_lost}."
        )
        warnings.append(Notice("module_samples_unusable", message))
    return Readings(
        dwell=renumber(sky.dwell[usable]),
        point=renumber(sky.point[usable]),
        is_reference=sky.is_reference[usable],
        aoi_deg=sky.aoi_deg[usable],
        aoi_tracker_deg=sky.aoi_tracker_deg[usable],
        edni_w_m2=sky.edni_w_m2[usable],
        plane_w_m2=sky.plane_w_m2[usable],
        diffuse_measured=sky.diffuse_measured,
        isc_a=isc_a[usable],
        tc_c=tc_c[usable],
        alpha_per_c=module.alpha_isc_per_c,
        fd=module.fd,
    )


def _column(samples: pd.DataFrame, name: str) -> Floats:
    """A column as floats, with NaN for whatever is absent or infinite."""
    if name not in samples.columns:
        return np.full(len(samples), np.nan)
    try:
        values = samples[name].to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"Column {name} must hold only numbers ({error}).") from error
    return np.where(np.isfinite(values), values, np.nan)


def _has_diffuse(samples: pd.DataFrame, dwell: Indices, usable: Mask, warnings: list[Notice]) -> bool:
    """Whether `ediff` can serve the whole sweep. One curve never mixes two ways of finding diffuse."""
    if "ediff" not in samples.columns:
        return False
    with_ediff, with_epoa = (
        dwell[usable & (_column(samples, name) >= MIN_PLANE_W_M2)] for name in ("ediff", "epoa")
    )
    if np.isin(with_epoa, with_ediff).all():
        return True
    message = "The diffuse channel did not read at every step, so diffuse is Epoa less the beam throughout."
    warnings.append(Notice("diffuse_unusable", message))
    return False


def _merge_angles(aoi_deg: Floats) -> Indices:
    """Number the points by rising angle. None spans more than SAME_ANGLE_WITHIN_DEG."""
    starts_deg: list[float] = []
    for angle_deg in np.unique(aoi_deg):
        if not starts_deg or angle_deg - starts_deg[-1] > SAME_ANGLE_WITHIN_DEG:
            starts_deg.append(angle_deg)
    return np.searchsorted(starts_deg, aoi_deg, side="right") - 1

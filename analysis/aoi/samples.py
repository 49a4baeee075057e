"""From a table of samples to each module's usable readings, grouped into the points of its curve."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from analysis.aoi.arrays import Floats, Indices, Mask, group_means, renumber
from analysis.aoi.dwells import listed_angles
from analysis.aoi.inputs import Method, Module
from analysis.notices import InputError, Notice

REFERENCE_WITHIN_DEG = 2.0
# Up to here, flat glass loses about 0.001.
FALLBACK_REFERENCE_WITHIN_DEG = 20.0
SAME_ANGLE_WITHIN_DEG = 0.8
MAX_AOI_DEG = 89.0
BEHIND_DEG = 90.0
_GRAZING_DEG = 89.9  # a trial error must not put the sun behind the module
MIN_EDNI_W_M2 = 50.0
MIN_PLANE_W_M2 = 5.0  # a dead radiometer reads noise about zero
MAX_IRRADIANCE_W_M2 = 2500.0
TC_RANGE_C = (-60.0, 150.0)
_NO_READING_A = 6999.0  # loggers write this or more, with either sign, for an overrange
_CURRENT_RANGE = (-0.2, 3.0)  # times the current in full sun at AOI 0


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
    time_s: Floats
    tilt_deg: Floats
    u_lag_w_m2: Floats

    @cached_property
    def cos_aoi(self) -> Floats:
        return cosine(self.aoi_deg)


@dataclass(frozen=True)
class Readings(Sky):
    """Every input of one module's measurement equation, one entry per usable sample.

    `isc_a` is `raw_isc_a` less any current with the beam blocked or behind the sun, and divided by any f1.
    `device_a` is the reference device's current at 25 °C.
    """

    raw_isc_a: Floats
    isc_a: Floats
    tc_c: Floats
    alpha_per_c: float
    fd: float
    u_fd: float
    beam_blocked: bool
    device_a: Floats
    u_drift: Floats | float = 0.0
    # With the beam blocked: the error of that current which all angles share, and each one's own [A].
    u_screen_a: Floats | float = 0.0
    u_wander_a: Floats | float = 0.0
    # With a dwell behind the sun: the light there, how far away it is, and how much more the ground gives here.
    behind_w_m2: Floats | None = None
    from_behind_deg: Floats | float = 0.0
    ground_w_m2: Floats | float = 0.0
    u_ground_w_m2: Floats | float = 0.0
    # Errors, 0 as measured.
    device_f2_error: float = 0.0
    response_error: float = 0.0
    pyranometer_tilt_deg: float = 0.0
    plane_gain_error: float = 0.0
    plane_offset_w_m2: float = 0.0
    excess_response_error: float = 0.0
    used_diffuse_error_w_m2: float = 0.0

    def by_point(self) -> "Readings":
        """One entry per point: the mean of its samples."""
        means = {
            each.name: group_means(value, self.point)
            for each in fields(self)
            if isinstance(value := getattr(self, each.name), np.ndarray) and value.dtype == np.float64
        }
        index = np.arange(self.point.max() + 1)
        reference = index == self.point[self.is_reference][0]
        return replace(self, dwell=index, point=index, is_reference=reference, **means)  # type: ignore[arg-type]


def cosine(aoi_deg: Floats) -> Floats:
    return np.asarray(np.cos(np.minimum(np.abs(aoi_deg), _GRAZING_DEG) * (np.pi / 180)))


def blocks_beam(samples: pd.DataFrame, module: Module, method: Method) -> bool:
    """Whether the module's own current was read with the beam blocked, so that no pyranometer is needed."""
    wanted = method in (Method.AUTO, Method.REFERENCE_CELL)
    return wanted and bool(np.isfinite(column(samples, f"blocked_{module.name}")).any())


def require_columns(samples: pd.DataFrame, modules: Sequence[Module], method: Method) -> None:
    names = [module.name for module in modules]
    if not names or len(set(names)) < len(names):
        raise InputError("Give at least one module, and a different name to each.")
    needed = ["dwell", "aoi", "edni", *(f"{kind}_{name}" for name in names for kind in ("isc", "tc"))]
    if not all(blocks_beam(samples, module, method) for module in modules):
        measured = method in (Method.DIFFUSE, Method.REFERENCE_CELL) or "ediff" in samples.columns
        needed.append("ediff" if measured else "epoa")
    if missing := [name for name in needed if name not in samples.columns]:
        other = " (or isc_blocked for each module)" if method is Method.REFERENCE_CELL else ""
        name = Method.SANDIA if method is Method.AUTO else method
        raise InputError(f"The {name} method needs these columns: {', '.join(missing)}{other}. Add them.")


def read_sky(samples: pd.DataFrame, warnings: list[Notice], *, needs_plane: bool = True) -> Sky:
    """The shared channels; raises InputError if no dwell can serve as the reference."""
    aoi_deg, edni_w_m2, dwell_id = (column(samples, name) for name in ("aoi", "edni", "dwell"))
    dwell = np.unique(dwell_id, return_inverse=True)[1]
    usable = np.isfinite(dwell_id) & (np.abs(aoi_deg) < MAX_AOI_DEG) & _lit(edni_w_m2, MIN_EDNI_W_M2)
    indoors = needs_plane and _has_no_diffuse(samples, usable, warnings)
    diffuse_measured = indoors or (needs_plane and _has_diffuse(samples, dwell, usable, warnings))
    plane_w_m2 = column(samples, "ediff" if diffuse_measured else "epoa")
    if indoors:
        plane_w_m2 = np.zeros(len(samples))
    elif needs_plane:
        usable &= _lit(plane_w_m2, MIN_PLANE_W_M2)

    dwell_aoi_deg = np.full(len(samples), np.nan)
    kept = renumber(dwell[usable])
    grouped_deg = column(samples, "aoi_bin") if "aoi_bin" in samples.columns else aoi_deg
    dwell_aoi_deg[usable] = group_means(grouped_deg[usable], kept)[kept]
    is_reference = _reference(dwell_aoi_deg, warnings)
    if (lost := ~usable & ~((np.abs(aoi_deg) > BEHIND_DEG) & (np.abs(aoi_deg) <= 180))).any():
        message = (
            f"{np.sum(lost)} of {usable.size} samples were left out for every module: AOI or irradiance "
            f"was missing, there was almost no light, or AOI was {MAX_AOI_DEG:g} to {BEHIND_DEG:g}°."
            f"{_angles_lost(aoi_deg, lost, usable)}"
        )
        warnings.append(Notice("samples_unusable", message))
    point = np.full(len(samples), -1, dtype=np.intp)
    point[usable] = merge_angles(np.where(is_reference, 0.0, dwell_aoi_deg)[usable], SAME_ANGLE_WITHIN_DEG)
    return Sky(
        dwell=dwell,
        point=point,
        is_reference=is_reference,
        aoi_deg=aoi_deg,
        aoi_tracker_deg=column(samples, "aoi_tracker"),
        edni_w_m2=np.where(usable, edni_w_m2, np.nan),
        plane_w_m2=plane_w_m2,
        diffuse_measured=diffuse_measured,
        time_s=times_s(samples),
        tilt_deg=column(samples, "tilt"),
        u_lag_w_m2=np.zeros(len(samples)),
    )


def read_module(
    samples: pd.DataFrame, sky: Sky, module: Module, device_a: Floats, blocked: bool, warnings: list[Notice]
) -> Readings:
    """One module's usable samples; raises InputError if it has none at AOI 0."""
    raw_isc_a, tc_c = current_a(samples, f"isc_{module.name}"), temperature_c(samples, module)
    blocked_a = current_a(samples, f"blocked_{module.name}") if blocked else np.zeros(len(samples))
    isc_a = (raw_isc_a - blocked_a) / spectral_factor(samples, module)
    u_screen, u_wander = (
        np.nan_to_num(column(samples, f"u_{x}_{module.name}")) for x in ("screen", "wander")
    )
    sky_usable = np.isfinite(sky.edni_w_m2)
    has_isc = sky_usable & np.isfinite(isc_a) & _is_possible(raw_isc_a, sky) & (device_a > 0)
    usable = has_isc & np.isfinite(tc_c)
    if not (usable & sky.is_reference).any():
        channel = "temperature" if (has_isc & sky.is_reference).any() else "current"
        raise InputError(
            f"{module.name} has no usable {channel} at AOI 0. Check that channel's wiring. In a file, write "
            "any unit but A and °C in the header, like isc (mA)."
        )
    if lost := int(np.sum(sky_usable & ~usable)):
        message = (
            f"{module.name}: {lost} of {np.sum(sky_usable)} samples had no usable current or temperature "
            f"and were left out.{_angles_lost(sky.aoi_deg, sky_usable & ~usable, usable)}"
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
        time_s=sky.time_s[usable],
        tilt_deg=sky.tilt_deg[usable],
        u_lag_w_m2=sky.u_lag_w_m2[usable],
        raw_isc_a=raw_isc_a[usable],
        isc_a=isc_a[usable],
        tc_c=tc_c[usable],
        alpha_per_c=module.alpha_isc_per_c,
        fd=module.fd,
        u_fd=module.u_fd,
        beam_blocked=blocked,
        device_a=device_a[usable],
        u_screen_a=(u_screen * blocked_a)[usable],
        u_wander_a=(u_wander * blocked_a)[usable],
    )


def _angles_lost(aoi_deg: Floats, lost: Mask, kept: Mask) -> str:
    kept_deg = np.unique(np.round(aoi_deg[kept], 1))
    gone_deg = [
        angle
        for angle in np.unique(np.round(aoi_deg[lost & (np.abs(aoi_deg) <= BEHIND_DEG)], 1))
        if not (np.abs(kept_deg - angle) <= SAME_ANGLE_WITHIN_DEG).any()
    ]
    return f" Angles lost: {listed_angles(gone_deg)}." if gone_deg else ""


def times_s(samples: pd.DataFrame) -> Floats:
    """Since 1970, and NaN without times. A clock without a zone is counted as if it kept UTC."""
    if "time" not in samples.columns or not pd.api.types.is_datetime64_any_dtype(samples["time"]):
        return np.full(len(samples), np.nan)
    times = samples["time"].to_numpy("datetime64[us]")
    return np.asarray((times - np.datetime64(0, "us")) / np.timedelta64(1, "s"))


def column(samples: pd.DataFrame, name: str) -> Floats:
    """A column as floats, with NaN for whatever is absent or infinite."""
    if name not in samples.columns:
        return np.full(len(samples), np.nan)
    try:
        values = samples[name].to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"Column {name} must hold only numbers ({error}).") from error
    return np.where(np.isfinite(values), values, np.nan)


def current_a(samples: pd.DataFrame, name: str) -> Floats:
    values = column(samples, name)
    return np.where(np.abs(values) < _NO_READING_A, values, np.nan)


def temperature_c(samples: pd.DataFrame, module: Module) -> Floats:
    tc_c = column(samples, f"tc_{module.name}")
    return np.where((tc_c > TC_RANGE_C[0]) & (tc_c < TC_RANGE_C[1]), tc_c, np.nan)


def spectral_factor(samples: pd.DataFrame, module: Module) -> Floats | float:
    if not module.f1:
        return 1.0
    f1 = np.polynomial.polynomial.polyval(column(samples, "airmass"), module.f1)
    if not (f1 > 0).any():
        raise InputError(
            f"{module.name}: f1 is never positive. Give its coefficients from A0 up, and either an airmass "
            "column or the site and times."
        )
    return np.where(f1 > 0, f1, np.nan)


def merge_angles(aoi_deg: Floats, within_deg: float) -> Indices:
    """Number the groups by rising angle. None spans more than `within_deg`."""
    starts_deg: list[float] = []
    for angle_deg in np.unique(aoi_deg):
        if not starts_deg or angle_deg - starts_deg[-1] > within_deg:
            starts_deg.append(angle_deg)
    return np.searchsorted(starts_deg, aoi_deg, side="right") - 1


def _is_possible(isc_a: Floats, sky: Sky) -> Mask:
    """Finds -999 and the like, whatever the module's size."""
    per_edni = (isc_a / sky.edni_w_m2)[sky.is_reference & np.isfinite(isc_a)]
    full_a = np.median(per_edni) * np.nanmax(sky.edni_w_m2) if per_edni.size else 0.0
    if full_a <= 0:  # a dead or reversed channel gets a message of its own
        return np.ones(isc_a.size, dtype=bool)
    return np.asarray((isc_a > _CURRENT_RANGE[0] * full_a) & (isc_a < _CURRENT_RANGE[1] * full_a))


def _lit(irradiance_w_m2: Floats, least_w_m2: float) -> Mask:
    return (irradiance_w_m2 >= least_w_m2) & (irradiance_w_m2 < MAX_IRRADIANCE_W_M2)


def _reference(dwell_aoi_deg: Floats, warnings: list[Notice]) -> Mask:
    """The dwells at normal incidence, or failing that at the nearest angle."""
    distance_deg = np.abs(dwell_aoi_deg)
    if (at_normal := distance_deg <= REFERENCE_WITHIN_DEG).any():
        return at_normal
    if not (distance_deg <= FALLBACK_REFERENCE_WITHIN_DEG).any():
        raise InputError(
            f"No usable reading lies within {FALLBACK_REFERENCE_WITHIN_DEG:g}° of AOI 0, so nothing sets the "
            "reference current. Check that the AOI sensor and both radiometers read, in degrees and W/m², "
            "and repeat the sweep from AOI 0 in full sun."
        )
    nearest_deg = float(dwell_aoi_deg[np.nanargmin(distance_deg)])
    message = f"Nothing was measured at AOI 0, so f2 is relative to {nearest_deg:.1f}°. That is not in u."
    warnings.append(Notice("reference_off_normal", message))
    return np.abs(dwell_aoi_deg - nearest_deg) <= SAME_ANGLE_WITHIN_DEG


def _has_no_diffuse(samples: pd.DataFrame, usable: Mask, warnings: list[Notice]) -> bool:
    """Under a lamp in a dark room. A dead radiometer reads the same, but only a lab's own zeros are exact."""
    ediff_w_m2 = column(samples, "ediff")[usable]
    if not (ediff_w_m2.size and (np.abs(ediff_w_m2) < MIN_PLANE_W_M2).all()):
        return False
    if _lit(column(samples, "epoa"), MIN_PLANE_W_M2).any():
        return False
    if ediff_w_m2.any():
        message = "Ediff is about 0 throughout, so the sweep was taken as made indoors. If not, that channel is dead."
        warnings.append(Notice("indoors_assumed", message))
    return True


def _has_diffuse(samples: pd.DataFrame, dwell: Indices, usable: Mask, warnings: list[Notice]) -> bool:
    """Whether `ediff` can serve the whole sweep. One curve never mixes two ways of finding diffuse."""
    if "ediff" not in samples.columns:
        return False
    with_ediff, with_epoa = (
        dwell[usable & _lit(column(samples, name), MIN_PLANE_W_M2)] for name in ("ediff", "epoa")
    )
    if np.isin(with_epoa, with_ediff).all():
        return True
    message = "The diffuse channel did not read at every step, so diffuse is Epoa less the beam throughout."
    warnings.append(Notice("diffuse_unusable", message))
    return False

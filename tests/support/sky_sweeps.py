"""Sweeps built forwards from a sky of radiance, through imperfect instruments. The analysis is told none of it.

Where the budget has a term, the error is drawn from that term's default. The rest has no term, or not this shape:
the sky's unevenness and colour, the ground, the moving sun, wandering haze, the pyranometer's two time constants,
its offset that follows its view of the sky, the transducer's zero, and a screen that hides some sky.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from pvlib import iam
from scipy.signal import lfilter
from scipy.special import ndtr

from analysis.aoi import Budget, DirectionalResponse, Module
from simulators.optics import Technology
from simulators.radiance import AOI_BINS_DEG, SpectralResponse, Surroundings

ALPHA_PER_C = 0.0005
CERTIFICATE = DirectionalResponse(
    aoi_deg=(0, 30, 50, 60, 70, 80, 87),
    response=(1.0, 0.999, 0.993, 0.986, 0.972, 0.948, 0.92),
    u=(0.0, 0.002, 0.003, 0.004, 0.006, 0.012, 0.02),
)
# The short and the long edge of each cell's response [nm].
EDGES_NM = {"c-Si": (340, 1100), "c-Si, UV cut": (400, 1100), "CdTe": (390, 850), "a-Si": (360, 700)}
_SLEW_DEG_S, _DWELL_S, _SETTLE_S = 3.0, 30, 6


@dataclass(frozen=True)
class Rig:
    both_sides: bool = False
    behind: bool = False
    certificate: bool = False
    shade: bool = False
    mirrored_limit_deg: float = 0.3
    logs_tilt: bool = True

    @property
    def budget(self):
        response = CERTIFICATE if self.certificate else None
        return Budget(directional_response=response, aoi_mirrored_limit_deg=self.mirrored_limit_deg)


@dataclass(frozen=True)
class SkySweep:
    """`true_fd` is by module name and then by dwell."""

    samples: pd.DataFrame
    technologies: dict
    true_fd: dict

    @property
    def modules(self):
        return [Module(name, ALPHA_PER_C) for name in self.technologies]

    def true_f2(self, name, aoi_deg):
        return self.technologies[name].f2(aoi_deg)


def sky_sweep(random, rig, diffuse_share=0.15, cells=tuple(EDGES_NM), glass=None):
    """`diffuse_share` is that of the light on a plane that faces the sun."""
    steps = _steps(rig)
    day, sun_at, dni_w_m2, dhi_w_m2 = _day(random, diffuse_share)
    technologies = {name: _technology(random, name, glass) for name in cells}
    path = _Path(random, rig, sun_at(0))
    pyranometer = _Pyranometer(random, rig)
    screen_hides = random.uniform(0, 0.005)

    # The light at rest in each dwell. In between, the plane moves at a steady pace.
    rows, previous_deg, start_s = [], 0.0, 0
    for read_deg, shaded in steps:
        moving_s = 3 if shaded else abs(read_deg - previous_deg) / _SLEW_DEG_S + 0.5
        length_s = _DWELL_S * int(np.ceil((moving_s + _SETTLE_S + 8) / _DWELL_S))
        sun = sun_at(start_s + length_s / 2)
        true_deg = path.true_deg(read_deg)
        normal = path.normal(sun, true_deg)
        diffuse = day.diffuse_by_angle(sun, normal, dhi_w_m2, dhi_w_m2 - dni_w_m2 * sun[2])
        rows.append((read_deg, true_deg, shaded, moving_s, length_s, sun, normal, diffuse))
        previous_deg, start_s = read_deg, start_s + length_s
    read_deg, true_deg, shaded, moving_s, length_s, suns, normals, diffuse = map(
        np.array, zip(*rows, strict=True)
    )
    dwell = np.repeat(np.arange(len(rows)), length_s)
    time_s = np.arange(dwell.size)
    into_s = time_s - (np.cumsum(length_s) - length_s)[dwell]
    arrived = np.minimum(into_s / moving_s[dwell], 1)

    def stream(by_dwell):
        return np.r_[by_dwell[0], by_dwell][dwell] * (1 - arrived) + by_dwell[dwell] * arrived

    sun_now = sun_at(time_s).T
    moved_deg = np.degrees(
        np.arccos(np.clip((sun_now * normals[dwell]).sum(axis=1), -1, 1))
        - np.arccos(np.clip((suns * normals).sum(axis=1), -1, 1))[dwell]
    ) * np.sign(true_deg[dwell])
    aoi_deg = stream(true_deg) + moved_deg
    zenith_deg = np.degrees(np.arccos(-sun_now[:, 2]))
    # Haze wanders by about 0.5 % of the diffuse light a minute, and takes that light from the beam.
    haze = np.cumsum(random.normal(0, 0.005 / 60**0.5, dwell.size))
    air_mass = 1 / np.cos(np.radians(zenith_deg))
    edni = dni_w_m2 * np.exp(-0.15 * (air_mass - air_mass[0])) - dhi_w_m2 * haze
    brightness = (1 + haze) * (air_mass[0] / air_mass) ** 0.5

    def noisy(values, u_gain, noise):
        return values * random.normal(1, u_gain) + random.normal(0, noise, dwell.size)

    # The share of the way to the sun that leads up the plane.
    up = ([0, 0, -1] + normals * normals[:, 2:]) / np.hypot(normals[:, :1], normals[:, 1:2])
    sun_above = stream(np.clip((suns * up).sum(axis=1) / np.sin(np.radians(np.abs(true_deg) + 1e-6)), -1, 1))
    sky_view = stream((1 - normals[:, 2]) / 2)
    seen_diffuse = brightness * stream(diffuse.sum(axis=1) @ pyranometer.response_of_bins)
    columns = {
        "time": pd.to_datetime(1.8e9 + time_s, unit="s", utc=True),
        "dwell": dwell,
        "aoi": read_deg[dwell] + moved_deg,
        "epoa": noisy(pyranometer.reading(edni, aoi_deg, sun_above, seen_diffuse, sky_view), 0.014, 0.5),
        "edni": noisy(edni, 0.011, 0.5),
    }
    true_fd, screened = {}, stream(shaded.astype(float))
    for name, technology in technologies.items():
        gains = day.colour_gains(technology.colour, np.degrees(np.arccos(-suns[:, 2]))).T
        used = (diffuse @ technology.f2_of_bins * gains[:, 1:]).sum(axis=1)
        true_fd[name] = used / gains[:, 0] / diffuse.sum(axis=(1, 2))
        f2 = np.nan_to_num(technology.model(np.minimum(np.abs(aoi_deg), 90)))
        beam = edni * np.maximum(np.cos(np.radians(aoi_deg)), 0) * f2 * stream(gains[:, 0])
        light = beam * (1 - screened) + brightness * stream(used) * (1 - screen_hides * screened)
        tc_c = 20 + 0.03 * _lagged(light, 300)
        isc_a = 0.008 * light * (1 + ALPHA_PER_C * (tc_c - 25))
        zero_a = 0.01 * random.uniform(-1, 1)  # 0.1 % of a 10 A transducer
        columns[f"isc_{name}"] = noisy(isc_a, 0.01, 0.002) + zero_a
        columns[f"tc_{name}"] = noisy(tc_c + random.uniform(-1, 1), 0, 0.05)
    if rig.logs_tilt:
        columns["tilt"] = np.degrees(np.arccos(-normals[:, 2]))[dwell]
    if rig.shade:
        columns["shaded"] = shaded[dwell].astype(float)
    at_rest = into_s >= moving_s[dwell] + _SETTLE_S
    return SkySweep(pd.DataFrame(columns)[at_rest].reset_index(drop=True), technologies, true_fd)


def _steps(rig):
    side = [*range(5, 86, 5), *[95] * rig.behind]
    angles_deg = [0, *side, 0, *([*(-angle for angle in side), 0] if rig.both_sides else [])]
    return [
        (float(a), shaded) for a in angles_deg for shaded in (False, True)[: 1 + (rig.shade and abs(a) < 90)]
    ]


def _day(random, diffuse_share):
    """Drawn again until the sun is 25 to 65° high, and the sky gives at least a third of the diffuse light."""
    while True:
        latitude, declination, hour = np.radians(random.uniform((20, -23, -60), (50, 23, 60)))

        def sun_at(time_s, latitude=latitude, declination=declination, hour=hour):
            angle = hour + np.radians(np.asarray(time_s) / 240)
            along, across = np.cos(declination) * np.cos(angle), np.sin(declination)
            north = np.cos(latitude) * across - np.sin(latitude) * along
            up = np.sin(latitude) * across + np.cos(latitude) * along
            return np.array([north, -np.cos(declination) * np.sin(angle), -up])

        sun = sun_at(0)
        # Dust makes both the diffuse light and the aureole.
        day = replace(Surroundings.drawn(random), aerosol_depth=diffuse_share * random.uniform(0.4, 1.2))
        dni_w_m2 = 1040 * (1 - diffuse_share)
        if not all(np.sin(np.radians(25)) < -sun_at(t)[2] < np.sin(np.radians(65)) for t in (0, 1800)):
            continue
        from_beam = day.diffuse_by_angle(sun, sun, 0, -dni_w_m2 * sun[2]).sum()
        if from_beam < 2 / 3 * 1040 * diffuse_share:
            dhi_w_m2 = (1040 * diffuse_share - from_beam) / day.diffuse_by_angle(sun, sun, 1, 1).sum()
            return day, sun_at, dni_w_m2, dhi_w_m2


def _technology(random, name, glass):
    fronts = (
        iam.physical,
        partial(iam.physical, n_ar=1.29),
        partial(iam.martin_ruiz, a_r=random.uniform(0.14, 0.2)),
    )
    short_nm, long_nm = EDGES_NM[name] + random.uniform(-1, 1, 2) * (15, 30)
    return Technology(name, glass or fronts[random.integers(3)], SpectralResponse(short_nm, long_nm), 0.03)


class _Path:
    """The tracker is steered by the sensor, so the true angles are the ones that are off."""

    def __init__(self, random, rig, sun):
        self._offset_deg = random.uniform(-1, 1)
        self._mirrored_deg = rig.mirrored_limit_deg * random.uniform(-1, 1) * rig.both_sides
        self._turn = random.choice((-1, 1))
        self._tilts = not rig.both_sides and random.uniform() < 0.3
        self._lowest, self._reach = np.radians(random.uniform((10, 150), (25, 180)))

    def true_deg(self, read_deg):
        return read_deg + self._offset_deg + self._mirrored_deg * np.sign(read_deg)

    def normal(self, sun, aoi_deg):
        """Turned in azimuth, and lowered as far as the angle needs; or tilted back, away from the sun."""
        aoi, height, bearing = np.radians(aoi_deg), np.arcsin(-sun[2]), np.arctan2(sun[1], sun[0])
        elevation = height + aoi
        if not self._tilts:
            elevation = max(min(height, self._reach - height - abs(aoi)), self._lowest)
            elevation = max(elevation, height - abs(aoi))
            level = (np.cos(aoi) - np.sin(elevation) * np.sin(height)) / (np.cos(elevation) * np.cos(height))
            bearing += self._turn * np.sign(aoi) * np.arccos(np.clip(level, -1, 1))
        return np.array(
            [np.cos(elevation) * np.cos(bearing), np.cos(elevation) * np.sin(bearing), -np.sin(elevation)]
        )


class _Pyranometer:
    def __init__(self, random, rig):
        self._certified = rig.certificate
        self._even, self._odd = _wandering(random, 91), _wandering(random, 181)
        self._tilt_deg, self._up_deg = random.uniform(-1, 1, 2) * (0.7, 0.1)
        self._offset_w_m2 = -random.uniform(0, 5)
        self._lag_s, self._slow_share = random.uniform(1.5, 6), random.uniform(0, 0.02)
        self.response_of_bins = (self._response(AOI_BINS_DEG) + self._response(-AOI_BINS_DEG)) / 2

    def _response(self, aoi_deg):
        aoi_deg = np.clip(aoi_deg, -87, 87)
        even, odd = (
            np.interp(abs(aoi_deg), range(91), self._even),
            np.interp(aoi_deg, range(-90, 91), self._odd),
        )
        normal = 0.8**0.5 * even + 0.2**0.5 * odd
        if self._certified:
            stated, u = (
                np.interp(abs(aoi_deg), CERTIFICATE.aoi_deg, x) for x in (CERTIFICATE.response, CERTIFICATE.u)
            )
            return stated + u * normal
        aoi = np.radians(aoi_deg)
        return 1 + 0.01 * (2 * ndtr(normal) - 1) * np.sin(aoi) ** 2 / np.cos(aoi)

    def reading(self, edni_w_m2, aoi_deg, sun_above, diffuse_w_m2, sky_view):
        own_deg = aoi_deg + self._tilt_deg - self._up_deg * sun_above * np.sign(aoi_deg)
        light = (
            edni_w_m2 * np.maximum(np.cos(np.radians(own_deg)), 0) * self._response(own_deg) + diffuse_w_m2
        )
        lagged = (1 - self._slow_share) * _lagged(light, self._lag_s) + self._slow_share * _lagged(light, 30)
        return lagged + self._offset_w_m2 * _lagged(sky_view, 60)


def _lagged(values, time_constant_s):
    kept = np.exp(-1 / time_constant_s)
    return values[0] + lfilter([1 - kept], [1, -kept], values - values[0])


def _wandering(random, size):
    """A unit normal at each degree, with correlation exp(-gap / 30°)."""
    kept = np.exp(-1 / 30)
    steps = random.standard_normal(size) * np.r_[1, np.full(size - 1, np.sqrt(1 - kept**2))]
    return lfilter([1], [1, -kept], steps)

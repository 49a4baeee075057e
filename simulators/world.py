"""One seeded world behind all simulated instruments.

Each sensor differs from its certificate in the station file by an error drawn from the stated uncertainty.
"""

import math
import operator
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from statistics import fmean

import numpy as np
from pygeomag import GeoMag
from scipy.spatial.transform import Rotation

from config.channels import ModuleConfig, Radiometer
from config.instruments import StowPose, TrackerConfig
from config.station import Simulation, Site, Station
from drivers.clock import Clock
from drivers.roles import Matrix, Pose, Travel, Vector
from simulators.mount import Mount
from simulators.optics import Technology, pyranometer_response, technology_of
from simulators.radiance import AOI_BINS_DEG, Surroundings
from simulators.sky import Light, Sky

AMBIENT_C = 20.0
_MODULE_LAG_S = 300.0
_THERMOPILE_LAG_S = 1.7
# What no certificate states. Pyranometers of ISO 9060's classes A to C span these.
_PYRANOMETER_LAG_S = (1.5, 6.0)
_THERMAL_OFFSET_W_M2 = (-5.0, 0.0)
_OUT_OF_PLANE_DEG = (0.7, 0.1)  # in azimuth, by eye; and in elevation, by a digital level
_ZERO_OF_SPAN = 0.001
_SCREEN_HIDES = 0.003
# Directions closer than this, about a quarter of a degree, get the same diffuse light.
_SAME_DIRECTION = 0.004
_ORIENTATION_LAG_S = 1.2
# The sensor reports a mean of the poses of so many time constants ago, each with its weight.
_ORIENTATION_MEMORY = [(timedelta(seconds=n / 2 * _ORIENTATION_LAG_S), math.exp(-n / 2)) for n in range(12)]
_RADIOMETER_NOISE_W_M2 = 0.4
_TRANSDUCER_NOISE_V = 0.001
_THERMOCOUPLE_NOISE_C = 0.05
_ORIENTATION_NOISE_DEG = 0.05
# Each transducer is sized so that one sun gives this share of its span.
_ONE_SUN_OF_SPAN = 0.75
# Of a transducer that reports amperes over Modbus.
_DIGITAL_A_PER_V = 2.0
_GUSTINESS = 0.03
_PYRANOMETER_BY_BIN = pyranometer_response(AOI_BINS_DEG)
_FIXED_MOUNT = TrackerConfig.model_validate({"driver": "manual"})


class _Lag:
    """First order. It starts settled."""

    def __init__(self, time_constant_s: float) -> None:
        self._time_constant_s = time_constant_s
        self._value = math.nan

    def follow(self, target: float, elapsed_s: float) -> float:
        if math.isnan(self._value):
            self._value = target
        self._value += (target - self._value) * -math.expm1(-elapsed_s / self._time_constant_s)
        return self._value


def _direction(azimuth_deg: float, elevation_deg: float) -> Vector:
    azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
    level = math.cos(elevation)
    return level * math.cos(azimuth), level * math.sin(azimuth), -math.sin(elevation)


def _beam_on(normal: Vector, sun: Sequence[float], dni_w_m2: float) -> tuple[float, float]:
    """The AOI [°], and the beam in the plane [W/m²]."""
    cosine = max(0.0, min(sum(map(operator.mul, sun, normal)), 1.0))
    return math.degrees(math.acos(cosine)), dni_w_m2 * cosine


@dataclass(frozen=True)
class _Diffuse:
    """What a sensor makes of 1 W/m² of diffuse and of global horizontal light, and of the beam's colour."""

    per_dhi: float
    per_ghi: float
    beam_gain: float = 1.0

    def w_m2(self, light: Light) -> float:
        return self.per_dhi * light.dhi_w_m2 + self.per_ghi * light.ghi_w_m2


class _Thermopile:
    def __init__(self, certificate: Radiometer, random: np.random.Generator, lag_s: float) -> None:
        self._certificate = certificate
        self._gain = 1 + random.normal(0, certificate.uncertainty_percent / 100)
        self._lag = _Lag(lag_s)

    def signal(self, irradiance_w_m2: float, elapsed_s: float, noise: np.random.Generator) -> float:
        """In mV, or from a digital one in W/m²."""
        sensed = self._lag.follow(irradiance_w_m2, elapsed_s) + noise.normal(0, _RADIOMETER_NOISE_W_M2)
        if self._certificate.sensitivity_uv_per_w_m2 is None:
            return float(sensed * self._gain)
        sensitivity = self._certificate.sensitivity_uv_per_w_m2 * self._gain
        return (sensed * sensitivity + self._certificate.offset_uv) / 1000


class _Module:
    def __init__(
        self, config: ModuleConfig, technology: Technology, random: np.random.Generator, zero: float
    ) -> None:
        """`zero` is the transducer's error as a share of its span."""
        self.technology = technology
        isc = config.isc
        gain = 1 + random.normal(0, isc.uncertainty_percent / 100)
        one_sun_v = _ONE_SUN_OF_SPAN * (isc.full_scale_v - isc.offset_v) * gain
        gain_a_per_v = isc.gain_a_per_v or _DIGITAL_A_PER_V
        self._signal_per_v = 1000 if isc.gain_a_per_v else _DIGITAL_A_PER_V
        self._one_sun_v = math.copysign(one_sun_v, gain_a_per_v)
        self._zero_v = isc.offset_v + random.normal(0, isc.offset_uncertainty_a) / gain_a_per_v
        self._zero_v += zero * (isc.full_scale_v - isc.offset_v)
        self._alpha_per_c = random.normal(config.alpha_isc_per_c, config.alpha_uncertainty_per_c)
        self._reading_error_c = config.tc.offset_c + random.uniform(-1, 1) * config.tc.limit_c
        self._temperature = _Lag(_MODULE_LAG_S)

    def signals(self, used_w_m2: float, elapsed_s: float, noise: np.random.Generator) -> tuple[float, float]:
        """The transducer's mV, or a digital one's A, and the thermocouple's °C."""
        heating_c = self.technology.heating_c_per_w_m2 * used_w_m2
        cell_c = self._temperature.follow(AMBIENT_C + heating_c, elapsed_s)
        suns = used_w_m2 / 1000 * (1 + self._alpha_per_c * (cell_c - 25))
        signal_v = self._zero_v + suns * self._one_sun_v + noise.normal(0, _TRANSDUCER_NOISE_V)
        return signal_v * self._signal_per_v, cell_c + self._reading_error_c + noise.normal(
            0, _THERMOCOUPLE_NOISE_C
        )


class World:
    def __init__(self, station: Station, simulation: Simulation, clock: Clock) -> None:
        random = np.random.default_rng([simulation.seed, 0])
        self._seed = simulation.seed
        self._clock = clock
        self._tracker = station.tracker or _FIXED_MOUNT
        self.sky = Sky(
            station.site,
            seed=simulation.seed,
            clouds_per_hour=simulation.clouds_per_hour,
            linke_turbidity=simulation.linke_turbidity,
        )
        self.mount = self._build_mount(Pose(random.normal(0, 0.15), random.normal(0, 0.1)))
        self.logger_offset_s = random.uniform(-8, 8)
        self.logger_drift_ppm = random.uniform(-50, 50)
        self.heading_error_deg = random.normal(0, 3)
        self._tilt_error_deg = random.normal(0, 0.15)
        self._declination_deg = _declination_deg(station.site, clock.now().year)
        # Takes the sensor's axes to the tracker's, whose -z is the module normal.
        normal = station.orientation.module_normal if station.orientation else (0.0, 0.0, -1.0)
        self._mounting = Rotation.align_vectors([(0, 0, -1)], [normal])[0].as_matrix()
        hidden = np.random.default_rng([simulation.seed, 5])
        self.surroundings = Surroundings.drawn(hidden)
        self._diffuse = lru_cache(maxsize=16)(self._compute_diffuse)
        self._out_of_plane_deg = (hidden.uniform(-1, 1, 2) * _OUT_OF_PLANE_DEG).tolist()
        self._thermal_offset_w_m2 = hidden.uniform(*_THERMAL_OFFSET_W_M2)
        lag_s = hidden.uniform(*_PYRANOMETER_LAG_S)
        self._thermopiles = {
            key: _Thermopile(meter, random, _THERMOPILE_LAG_S if key == "edni" else lag_s)
            for key, meter in station.radiometers or ()
            if meter
        }
        self._modules = {
            module.name: _Module(
                module,
                technology_of(module.technology, position),
                random,
                hidden.uniform(-1, 1) * _ZERO_OF_SPAN,
            )
            for position, module in enumerate(station.modules)
        }
        self._under_screen = {station.sweep.matched_cell} - {None} or set(self._modules)
        self._screenings: list[tuple[datetime, bool]] = []
        self._fields = {key: channel.field for key, channel in station.all_channels().items()}
        self._logged = station.logged_channels()
        self.fields = ["BatteryV", "PanelC", *(channel.field for channel in self._logged.values())]
        self._wind = station.wind
        self.wind_m_s = 3.0
        self.broken_fields: set[str] = set()
        self._last_scan = clock.now()
        self._lock = threading.Lock()

    def true_f2(self, module_name: str, aoi_deg: float) -> float:
        return self._modules[module_name].technology.f2(aoi_deg)

    def hold_screen(self, in_place: bool) -> None:
        """From now on. It shades the station's matched cell, or else every module, and no radiometer."""
        self._screenings = [*self._screenings[-3:], (self._clock.now(), in_place)]

    def measure(self, at: datetime) -> list[float]:
        """The raw signal of each of `fields`. Sensors lag, so ask in time order."""
        signals = self.signals(at)
        return [12.8, AMBIENT_C, *(signals[key] for key in self._logged)]

    def signals(self, at: datetime) -> dict[str, float]:
        """The raw signal of every channel, the logger's and the others, by its column name."""
        light, pose = self.sky.light(at), self._normal_pose(at)
        sun, normal = light.sun.tolist(), _direction(pose.azimuth_deg, pose.elevation_deg)
        rounded = (tuple(round(part / _SAME_DIRECTION) for part in vector) for vector in (sun, normal))
        seen, used = self._diffuse(*rounded) if light.dhi_w_m2 > 0 else (_Diffuse(0, 0), {})
        sky_view = (1 + math.sin(math.radians(pose.elevation_deg))) / 2
        diffuse_w_m2 = seen.w_m2(light) + self._thermal_offset_w_m2 * sky_view
        clockwise_deg, up_deg = self._out_of_plane_deg
        askew = _direction(pose.azimuth_deg + clockwise_deg, pose.elevation_deg + up_deg)
        askew_aoi_deg, askew_beam_w_m2 = _beam_on(askew, sun, light.dni_w_m2)
        irradiances_w_m2 = {
            "epoa": askew_beam_w_m2 * pyranometer_response(askew_aoi_deg) + diffuse_w_m2,
            "edni": light.dni_w_m2,
            "ediff": diffuse_w_m2,
        }
        aoi_deg, beam_w_m2 = _beam_on(normal, sun, light.dni_w_m2)
        is_screened = next((in_place for since, in_place in reversed(self._screenings) if since <= at), False)
        noise = self._noise(2, at)
        with self._lock:
            elapsed_s, self._last_scan = max((at - self._last_scan).total_seconds(), 0.0), at
            signals = {
                key: thermopile.signal(irradiances_w_m2[key], elapsed_s, noise)
                for key, thermopile in self._thermopiles.items()
            }
            for name, module in self._modules.items():
                diffuse = used.get(name, seen)
                used_w_m2 = diffuse.w_m2(light)
                if is_screened and name in self._under_screen:
                    used_w_m2 *= 1 - _SCREEN_HIDES
                else:
                    used_w_m2 += beam_w_m2 * diffuse.beam_gain * module.technology.f2(aoi_deg)
                signals[f"isc_{name}"], signals[f"tc_{name}"] = module.signals(used_w_m2, elapsed_s, noise)
        if self._wind:
            gust_m_s = self.wind_m_s * (1 + noise.normal(0, _GUSTINESS))
            signals["wind"] = (gust_m_s - self._wind.offset_m_s) / self._wind.scale
        return {
            key: math.nan if name in self.broken_fields else signals[key]
            for key, name in self._fields.items()
        }

    def orientation_matrix(self) -> Matrix:
        """What the orientation sensor reports now: magnetic, lagging, noisy and a little off."""
        now = self._clock.now()
        is_settled = self.mount.has_rested_since(now - _ORIENTATION_MEMORY[-1][0])
        memory = _ORIENTATION_MEMORY[:1] if is_settled else _ORIENTATION_MEMORY
        past, weights = [self._normal_pose(now - age) for age, _ in memory], [weight for _, weight in memory]
        noise_deg = self._noise(3, now).normal(0, _ORIENTATION_NOISE_DEG, 2).tolist()
        azimuth_deg = fmean([pose.azimuth_deg for pose in past], weights) + noise_deg[0]
        elevation_deg = fmean([pose.elevation_deg for pose in past], weights) + noise_deg[1]
        yaw_deg = azimuth_deg - self._declination_deg + self.heading_error_deg
        pitch_deg = elevation_deg - 90 + self._tilt_error_deg
        tracker_axes = [
            _direction(yaw_deg, pitch_deg),
            _direction(yaw_deg + 90, 0),
            _direction(yaw_deg, pitch_deg - 90),
        ]
        x_axis, y_axis, z_axis = map(tuple, (self._mounting.T @ tracker_axes).tolist())
        return x_axis, y_axis, z_axis

    def _compute_diffuse(
        self, toward_sun: tuple[int, ...], facing: tuple[int, ...]
    ) -> tuple[_Diffuse, dict[str, _Diffuse]]:
        """For the pyranometer, and for each module."""
        sun, normal = (np.array(vector) / np.linalg.norm(vector) for vector in (toward_sun, facing))
        by_angle = self.surroundings.diffuse_by_angle(sun, normal, 1.0, 1.0)
        aureole, sky, ground = (by_angle @ _PYRANOMETER_BY_BIN).tolist()
        seen, used = _Diffuse(aureole + sky, ground), {}
        for name, module in self._modules.items():
            gains = self.surroundings.colour_gains(module.technology.colour, math.degrees(math.acos(-sun[2])))
            aureole, sky, ground = (by_angle @ module.technology.f2_of_bins * gains[1:]).tolist()
            used[name] = _Diffuse(aureole + sky, ground, float(gains[0]))
        return seen, used

    def _noise(self, stream: int, at: datetime) -> np.random.Generator:
        return np.random.default_rng([self._seed, stream, round(at.timestamp() * 1000)])

    def _build_mount(self, pointing_error: Pose) -> Mount:
        tracker = self._tracker
        # The end switches lie a little beyond the limits that the lab has set.
        west, east = (limit - tracker.azimuth_zero_deg for limit in tracker.azimuth_limits_deg)
        low, high = sorted(self._flip(limit) for limit in tracker.elevation_limits_deg)
        stow = tracker.stow or StowPose(azimuth_deg=(west + east) / 2, elevation_deg=high)
        return Mount(
            self._clock,
            Pose(stow.azimuth_deg - tracker.azimuth_zero_deg, self._flip(stow.elevation_deg)),
            Travel((west - 2, east + 2), (low - 2, high + 2)),
            slew_deg_s=tracker.slew_deg_per_s,
            backlash_deg=0.2,
            pointing_error=pointing_error,
        )

    def _flip(self, angle_deg: float) -> float:
        """Between the controller's second axis and the normal's elevation, either way."""
        return 90 - angle_deg if self._tracker.elevation_axis == "tilt" else angle_deg

    def _normal_pose(self, at: datetime) -> Pose:
        axes = self.mount.true_pose(at)
        return Pose(axes.azimuth_deg + self._tracker.azimuth_zero_deg, self._flip(axes.elevation_deg))


@lru_cache
def _declination_deg(site: Site, year: int) -> float:
    place = site.latitude_deg, site.longitude_deg, 0
    return float(GeoMag().calculate(*place, year + 0.5, allow_date_outside_lifespan=True).d)

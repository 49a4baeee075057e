"""Ends a sweep whose orientation sensor or radiometer still answers, but no longer measures."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import median

from config import Station
from daq.instruments.geometry import apart_deg
from daq.sweep.sky import NO_BEAM_W_M2
from drivers import InstrumentError
from drivers.roles import Matrix, Pose

_NAMES = {"epoa": "pyranometer", "edni": "pyrheliometer", "ediff": "diffuse pyranometer"}
# A repeated value proves nothing in a coarse instrument. It must be this unlikely, given the noise seen so far.
_CHANCE = 1e-9
_NOISY_REPEAT_SHARE = 0.3
# Noise goes up and down. The sun's own movement turns once at most.
_TURNS_OF_NOISE = 2
_OWN_RUN, _BORROWED_RUN, _BLIND_RUN = 10, 30, 60
# Digital radiometers clamp at zero, so a value below this may repeat.
_LIT_W_M2 = 5.0
# Steel near a compass is good for some degrees, which the analysis warns of. Beyond this no AOI means anything.
_LARGEST_GAP_DEG = 10.0
# A sensor must show this share of a change that is well above backlash, a whole-degree count or diffuse light.
_FOLLOWED_SHARE = 0.25
_TELLING_TURN_DEG = 3.0
_TELLING_BEAM_W_M2, _TELLING_BEAM_IF_EQUAL_W_M2 = 100.0, 10.0
# No sky is this bright without a beam; nor nearly as bright as it was facing the clear sun.
_SUNLIT_W_M2, _SUNLIT_SHARE = 700.0, 0.9


class _Repeats:
    """How often a reading has come again unchanged, and how usual that is while all stands still."""

    def __init__(self) -> None:
        self.run = 0
        self.last: object = None
        self._pairs = self._repeats = 0

    def see(self, value: object) -> None:
        self.run, self.last = self.run + 1 if value == self.last else 0, value

    def learn(self, at_rest: Sequence[float]) -> None:
        rises = [second > first for first, second in pairwise(at_rest) if first != second]
        if sum(first != second for first, second in pairwise(rises)) < _TURNS_OF_NOISE:
            return
        repeats = [first == second for first, second in pairwise(at_rest)]
        # A last run may be the start of a freeze.
        while repeats and repeats[-1]:
            repeats.pop()
        self._pairs, self._repeats = self._pairs + len(repeats), self._repeats + sum(repeats)

    def rules_out(self, run: int) -> bool:
        share = (self._repeats + 1) / (self._pairs + 2)
        return share < _NOISY_REPEAT_SHARE and share**run < _CHANCE


class SensorWatch:
    """Each method raises InstrumentError, naming the sensor."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._radiometers = station.rig().radiometers.by_key()
        self._repeats = {key: _Repeats() for key in self._radiometers}
        self._matrices = _Repeats()
        self._last_poses: tuple[Pose, Pose] | None = None
        # The light in the plane and the beam's part of it: at the last telling change, and since the first stood still.
        self._last_light_w_m2: tuple[float, float] | None = None
        self._same_light_w_m2: tuple[float, float] | None = None
        self._sunlit_w_m2 = _SUNLIT_W_M2

    def see_matrix(self, matrix: Matrix) -> None:
        if self._station.orientation is None:
            return
        self._matrices.see(matrix)
        run, is_manual = self._matrices.run, self._station.rig().tracker.driver == "manual"
        if (run >= _OWN_RUN and self._matrices.rules_out(run)) or (is_manual and run >= _BLIND_RUN):
            raise self._orientation_fault(f"is frozen: it gave the very same reading {run + 1} times")

    def see_readings(self, readings: Mapping[str, float]) -> None:
        for key, repeats in self._repeats.items():
            repeats.see(readings[key])
            # The pyranometer's noise is the logger's, and so shows in whatever else that logger measures.
            is_borrowed = (
                repeats.run >= _BORROWED_RUN and not self._is_digital(key) and not self._is_digital("epoa")
            )
            is_frozen = repeats.rules_out(repeats.run) or (
                is_borrowed and self._repeats["epoa"].rules_out(repeats.run)
            )
            least_run = _BLIND_RUN if self._is_digital(key) else _OWN_RUN
            if is_frozen and repeats.run >= least_run and readings[key] > _LIT_W_M2:
                raise self._fault(key, f"is frozen: it gave {readings[key]:.1f} W/m² {repeats.run + 1} times")

    def check_pointing(self, sensed: Pose | None, reported: Pose | None, matrices: Sequence[Matrix]) -> None:
        """At each step, once the heading is zeroed. `reported` is the tracker's own position, if it has one."""
        self._matrices.learn([sum(map(sum, matrix)) for matrix in matrices])
        if not (sensed and reported and self._station.orientation):
            return
        last_sensed, last_reported = self._last_poses = self._last_poses or (sensed, reported)
        if (turned_deg := apart_deg(reported, last_reported)) >= _TELLING_TURN_DEG:
            self._last_poses = sensed, reported
            if (shown_deg := apart_deg(sensed, last_sensed)) < _FOLLOWED_SHARE * turned_deg:
                raise self._orientation_fault(
                    f"is frozen or loose: it showed {shown_deg:.1f}° of a turn that the tracker reports as "
                    f"{turned_deg:.1f}°"
                )
        gap_deg = apart_deg(sensed, reported)
        if gap_deg > max(_LARGEST_GAP_DEG, 2 * self._station.orientation.agreement_deg):
            raise self._orientation_fault(
                f"points {gap_deg:.0f}° away from where the tracker says that it stands"
            )

    def check_beam(self, edni_w_m2: Sequence[float], epoa_w_m2: Sequence[float]) -> None:
        """A dead pyrheliometer looks like a cloud, but for the light in the plane."""
        if edni_w_m2 and epoa_w_m2 and max(edni_w_m2) < NO_BEAM_W_M2 and min(epoa_w_m2) > self._sunlit_w_m2:
            raise self._fault(
                "edni",
                f"is dead or off the sun: it reads {median(edni_w_m2):z.0f} W/m² while the pyranometer has "
                f"{median(epoa_w_m2):.0f} W/m²",
            )

    def check_light(self, aoi_deg: float, series_w_m2: Mapping[str, Sequence[float]]) -> None:
        """At each step with a steady beam, which the pyranometer must show by the cosine of the AOI."""
        plane_w_m2, dni_w_m2 = median(series_w_m2["epoa"]), median(series_w_m2["edni"])
        beam_w_m2 = dni_w_m2 * max(math.cos(math.radians(aoi_deg)), 0.0)
        if beam_w_m2 > _TELLING_BEAM_W_M2 and plane_w_m2 < beam_w_m2 / 2:
            raise self._fault(
                "epoa",
                f"is dead, frozen or in shadow: it reads {plane_w_m2:z.0f} W/m² at AOI {aoi_deg:g}°, where the "
                f"beam alone gives {beam_w_m2:.0f} W/m²",
            )
        if not self._same_light_w_m2 or self._same_light_w_m2[0] != plane_w_m2:
            self._same_light_w_m2 = plane_w_m2, beam_w_m2
        if abs(beam_w_m2 - self._same_light_w_m2[1]) > _TELLING_BEAM_IF_EQUAL_W_M2:
            raise self._fault("epoa", f"is frozen: it still reads {plane_w_m2:.1f} W/m² at AOI {aoi_deg:g}°")
        last_plane, last_beam = self._last_light_w_m2 = self._last_light_w_m2 or (plane_w_m2, beam_w_m2)
        shown_w_m2, due_w_m2 = plane_w_m2 - last_plane, beam_w_m2 - last_beam
        if abs(due_w_m2) > _TELLING_BEAM_W_M2:
            self._last_light_w_m2 = plane_w_m2, beam_w_m2
            if shown_w_m2 / due_w_m2 < _FOLLOWED_SHARE:
                raise self._fault(
                    "epoa",
                    f"is frozen, or does not turn with the tracker: it changed by {shown_w_m2:+z.0f} W/m² while "
                    f"the beam in the plane changed by {due_w_m2:+.0f} W/m²",
                )
        if (diffuse_w_m2 := series_w_m2.get("ediff")) and max(diffuse_w_m2) < _LIT_W_M2 < dni_w_m2:
            raise self._fault("ediff", f"is dead: it reads {median(diffuse_w_m2):z.0f} W/m² in daylight")
        if aoi_deg == 0 and dni_w_m2 > plane_w_m2 / 2:
            self._sunlit_w_m2 = min(_SUNLIT_W_M2, _SUNLIT_SHARE * plane_w_m2)
        for key, values in series_w_m2.items():
            self._repeats[key].learn(values)

    def _is_digital(self, key: str) -> bool:
        return self._radiometers[key].modbus is not None

    def _fault(self, key: str, what: str) -> InstrumentError:
        return InstrumentError(
            f"The {_NAMES[key]} ({key}, field {self._radiometers[key].field}) {what}. "
            "Check its wiring, its window and its mount, and the logger's program."
        )

    def _orientation_fault(self, what: str) -> InstrumentError:
        return InstrumentError(
            f"The orientation sensor at {self._station.rig().orientation.address} {what}. Switch it off and on, "
            "and check its mount, any steel near it, and that the tracker's drive does not slip."
        )

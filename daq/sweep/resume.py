"""What a sweep that ended early still lacks, and whether its rest may be measured now."""

import contextlib
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import datetime

from analysis import InputError
from config import Station
from daq.errors import SweepRefused
from daq.instruments.geometry import sun_pose
from daq.instruments.logger_clock import may_correct
from daq.store.sweeps import StoredSweep, SweepState, Verdict
from daq.sweep.module_watch import without_dead_channels
from daq.sweep.plan import target_angles
from daq.sweep.samples import sittings, station_of, sweep_samples

# The new reference takes out a change of gain. These bound what it cannot: another share of diffuse light, and
# another view of the sky and the ground, since the modules' tilt follows the sun's height.
_SUN_ELEVATION_DEG = 10.0
_BEAM_SHARE = 0.10
_DIRECT_RATIO = 0.04
# Isc per unit of light. Warming and the spectrum within the limits above account for less.
_CURRENT_SHARE = 0.05
_NOT_MEASURING = {"due", "photo"}
_ANEW = "Start a new sweep."


class Resumption:
    """Raises SweepRefused. `station` is today's with the settings of the sweep, and `angles` the path still to go."""

    def __init__(self, sweep: StoredSweep, station: Station) -> None:
        self.sweep = sweep
        self._then = then = station_of(sweep)
        if then.name != station.name:
            raise self._refusal(f"It was made on station {then.name}, not {station.name}.")
        least_ratio = min(then.sweep.min_direct_ratio, station.sweep.min_direct_ratio)
        settings = then.sweep.model_copy(update={"min_direct_ratio": least_ratio})
        self.station = station.model_copy(update={"sweep": settings})
        self.angles = self._missing_angles()
        self.turn: int = sweep.header.plan["turn"]
        self.sitting = len(sittings(sweep)) + 1
        self.first_dwell = max((dwell.number + 1 for dwell in sweep.dwells), default=0)
        self.first_step = max((dwell.step + 1 for dwell in sweep.dwells), default=0)
        self._reference: dict[str, float] = {}
        with contextlib.suppress(InputError):
            table = without_dead_channels(sweep_samples(sweep, then).table, then)[0]
            first = table[table["dwell"] == table["dwell"].iloc[0]]
            self._reference = {key: float(first[key].mean()) for key in then.channels()}

    def require_same_bench(self, station: Station, identities: Mapping[str, Mapping[str, str]]) -> None:
        """`station` is with what is mounted now."""
        changed = list(self._changes(station))
        for role, then in self.sweep.header.instruments.items():
            if then.get("serial") != identities.get(role, {}).get("serial"):
                changed.append(f"the serial number of the {role}")
        if changed:
            raise self._refusal(
                f"The modules or calibrations have changed since: {', '.join(changed)}. {_ANEW}"
            )

    def require_later_times(self, now: datetime, logger_offset_s: float) -> None:
        """Readings are joined by time, so those of two sittings must not bear the same."""
        sweep = self.sweep
        if now < max([sweep.header.started, *(pose.time for pose in sweep.poses[-1:])]):
            raise self._refusal("Its readings are later than this computer's clock. Check the clock.")
        kept_s = 0.0 if may_correct(self.station.rig().logger, logger_offset_s) else logger_offset_s
        if sweep.records and (wait_s := (sweep.records[-1].time - now).total_seconds() - kept_s) > 0:
            raise self._refusal(
                "The logger's clock was set back since, so new records would bear the times of its own. "
                f"Wait {math.ceil(wait_s / 60):,} minutes, or start a new sweep."
            )

    def require_similar_sun(self, now: datetime) -> None:
        sweep, site = self.sweep, self._then.site
        if self._reference:
            began = next(dwell.usable_from for dwell in sweep.dwells if dwell.verdict is Verdict.GOOD)
            then_deg, now_deg = (sun_pose(site, at).elevation_deg for at in (began, now))
            if abs(now_deg - then_deg) > _SUN_ELEVATION_DEG:
                raise self._refusal(
                    f"The sky is too different: the sun stood at {then_deg:.0f}° then, and stands at {now_deg:.0f}° "
                    f"now. Resume when it is within {_SUN_ELEVATION_DEG:g}° of that, or start a new sweep."
                )

    def objection(self, now: Mapping[str, float]) -> str | None:
        """To the mean readings of the new reference, if they cannot be joined to the first."""
        if not (then := self._reference):
            return None
        ratios = [each["edni"] / max(each["epoa"], 1.0) for each in (then, now)]
        if (
            abs(now["edni"] - then["edni"]) > _BEAM_SHARE * then["edni"]
            or abs(ratios[1] - ratios[0]) > _DIRECT_RATIO
        ):
            return (
                f"The sky is too different to resume: the beam was {then['edni']:.0f} W/m² and is {now['edni']:.0f}; "
                f"direct over global was {ratios[0]:.2f} and is {ratios[1]:.2f}. Try later, or start a new sweep."
            )
        for module in self._then.modules:
            expected_a = then[f"isc_{module.name}"] * now["epoa"] / max(then["epoa"], 1.0)
            if expected_a and abs(change := now[f"isc_{module.name}"] / expected_a - 1) > _CURRENT_SHARE:
                return (
                    f"Module {module.name} gives {100 * change:+.0f} % of current against the first reference, so "
                    f"the modules have changed: it was exchanged, cleaned, soiled or rewired. {_ANEW}"
                )
        return None

    def remark(self, at: datetime, operator: str, notes: str) -> str:
        """For the sweep's record, whose own operator and notes stay."""
        by = f" by {operator}" if operator else ""
        return f"Resumed {at.astimezone(self._then.site.zone):%Y-%m-%d %H:%M}{by}. {notes}".strip()

    def _missing_angles(self) -> list[float]:
        settings, dwells = self._then.sweep, self.sweep.dwells

        def finishing(aoi_deg: float) -> Verdict:
            return Verdict.SHADED if settings.shade and abs(aoi_deg) < 90 else Verdict.GOOD

        done = Counter(d.target_aoi_deg for d in dwells if d.verdict is finishing(d.target_aoi_deg))
        angles = [0.0]
        for aoi_deg in target_angles(settings):
            done[aoi_deg] -= 1
            # A return to the sun closes each side on which an angle is measured.
            is_wanted = angles[-1] != 0 if aoi_deg == 0 else done[aoi_deg] < 0
            if is_wanted:
                angles.append(aoi_deg)
        if angles == [0.0] and self.sweep.header.state is SweepState.COMPLETE:
            raise self._refusal("It is complete, and lacks no angle.")
        return angles

    def _changes(self, now: Station) -> Iterator[str]:
        then = self._then
        for key in ("site", "radiometers"):
            yield from _differences(key, then.snapshot()[key], now.snapshot()[key])
        if [module.label for module in then.modules] != [module.label for module in now.modules]:
            yield f"it measured {', '.join(module.label for module in then.modules)}"
        else:
            for old, new in zip(then.modules, now.modules, strict=True):
                yield from _differences(old.name, old.model_dump(), new.model_dump())
        mountings = [each.orientation and each.orientation.module_normal for each in (then, now)]
        # A stored normal is scaled to unit length once more, which can change its last digit.
        if len({each and tuple(round(part, 9) for part in each) for each in mountings}) > 1:
            yield "orientation.module_normal"
        if (then.simulation is None) != (now.simulation is None):
            yield "simulation"

    def _refusal(self, why: str) -> SweepRefused:
        return SweepRefused(f"Sweep {self.sweep.id} cannot be resumed. {why}")


def _differences(key: str, then: object, now: object) -> Iterator[str]:
    if isinstance(then, dict) and isinstance(now, dict):
        for name in sorted(then.keys() - _NOT_MEASURING):
            yield from _differences(f"{key}.{name}", then[name], now.get(name))
    elif then != now:
        yield key

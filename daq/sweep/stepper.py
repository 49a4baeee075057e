"""Carries out a plan, step by step. Starting and ending safely is the engine's job."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from statistics import fmean

from config import Station
from daq.store.sweeps import Dwell, PoseReading, SweepState, Verdict
from daq.sweep.control import Phase, Progress, SweepControl, SweepEnded
from daq.sweep.heading import Pointing
from daq.sweep.module_watch import CODE, ModuleWatch
from daq.sweep.plan import Planner, Step, SweepPlan, least_sampling_s, usable_window_s
from daq.sweep.positioner import POLL_S, Positioner
from daq.sweep.recorder import Recorder
from daq.sweep.resume import Resumption
from daq.sweep.screen import Screen
from daq.sweep.sensor_watch import SensorWatch
from daq.sweep.sky import CLEAR_FOR_S, NO_BEAM_W_M2, SkyWatch, direct_ratio
from drivers import InstrumentError
from drivers.clock import Clock

_RECORD_EVERY_S = 1.0
_CLOCK_STEP_S = 1.0
_WRONG_MOUNTING_DEG = 10.0
_SCREEN_SETTLES_S = 2.0
_STAND_CLEAR_S = 3.0
_UNWATCHED_DWELLS = 3


@dataclass(kw_only=True)
class Stepper:
    station: Station
    plan: SweepPlan
    planner: Planner
    positioner: Positioner
    recorder: Recorder
    pointing: Pointing
    clock: Clock
    control: SweepControl
    on_progress: Callable[[Progress], None]
    resumption: Resumption | None = None
    notices: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._settings = self.station.sweep
        self._sky = SkyWatch()
        self._sensors = SensorWatch(self.station)
        self._modules = ModuleWatch(self.station)
        self._screen = Screen(self.station, lambda: self._modules.dead)
        self._phase: Phase = "moving"
        self._step = 0
        self._target_aoi_deg = 0.0
        self._dwells = self.resumption.first_dwell if self.resumption else 0
        self._unwatched_dwells = 0
        self._recorded_s = -math.inf
        self._slot_s = self._step_began_s = self._origin_s = self.clock.monotonic()
        self._origin = self.clock.now()

    def run(self) -> None:
        self._slot_s = self.clock.monotonic()
        for self._step, planned in enumerate(self.plan.steps):  # noqa: B020
            self._step_began_s = self.clock.monotonic()
            self._measure(planned.aoi_deg)
        self._step = len(self.plan.steps)

    def stow(self) -> bool:
        """It asks nothing of the logger, the sensor or the database, and only a halt cuts it short."""

        def wait() -> None:
            # A broken display must not leave the modules in the wind.
            with contextlib.suppress(Exception):
                self._report("stowing")
            self.clock.sleep(POLL_S)
            self.control.raise_if_halted()

        return self.positioner.stow(wait)

    def _measure(self, aoi_deg: float) -> None:
        give_up_s, moves = None, 0
        while True:
            self._wait_while_paused()
            step = self._aim(aoi_deg)
            if step is None:
                if self._step == 0:
                    raise SweepEnded(
                        SweepState.REFUSED, "The sun has left the tracker's reach. Try another time."
                    )
                return  # After a hold the sun can have taken an angle out of reach; the result says so.
            verdict = self._dwell(step)
            if verdict is Verdict.GOOD and self._settings.shade and abs(aoi_deg) < 90:
                verdict = self._dwell_behind_screen(step)
            if verdict in (Verdict.GOOD, Verdict.SHADED):
                return
            if verdict is Verdict.CLOUD:
                give_up_s = give_up_s or self.clock.monotonic() + self._settings.max_hold_s
                self._hold_for_sky(give_up_s)
            elif verdict is Verdict.MOVED:
                self.positioner.check_disturbances(moves := moves + 1)

    def _aim(self, aoi_deg: float) -> Step | None:
        position = self.positioner.position() or self.plan.steps[0].pose
        start = self._time_at(self._slot_s)
        return self.planner.aim_step(aoi_deg, start, position, self.plan.turn, self.plan.elevation_deg)

    def _dwell(self, step: Step) -> Verdict | None:
        """None if readings were lost meanwhile: that stay is not judged, and no dwell is stored."""
        self._phase, self._target_aoi_deg = "moving", step.aoi_deg
        at_rest_s = self.positioner.reach(step, self._pass_time)
        scan_s, breaks = self.station.rig().logger.scan_s, self.recorder.breaks
        window_s = usable_window_s(at_rest_s - self._slot_s, self._settings, scan_s)
        first_s, last_s = (self._slot_s + seconds for seconds in window_s)
        moved = False
        while not moved and (now_s := self.clock.monotonic()) < last_s - 1e-6:
            self._phase = "settling" if now_s < first_s else "sampling"
            self._pass_time(until_s=last_s)
            moved = self.positioner.has_moved()
        if moved:
            last_s = self.clock.monotonic()
        else:
            self._record()
        # After a suspension the grid starts anew, or the next step would aim at where the sun was.
        now_s = self.clock.monotonic()
        self._slot_s = last_s if now_s - last_s < self._settings.dwell_s else now_s
        if self.recorder.breaks > breaks and not moved:
            return None
        # A record bears the time at which its scan began, so the last one could overlap the next move.
        end = self._time_at(last_s - scan_s)
        start = min(self._time_at(first_s), end)
        if not (moved or self._was_watched(start, end)):
            return None
        verdict = Verdict.MOVED if moved else self._judge(step, start, end)
        is_reference = verdict is Verdict.GOOD and self._step == 0
        if is_reference and (objection := self._objection_to_reference(start, end)):
            self._store_dwell(step, start, end, Verdict.POOR_SKY)
            raise SweepEnded(SweepState.REFUSED, objection)
        self._store_dwell(step, start, end, verdict)
        if is_reference:
            self._zero_on_sun(start, end)
            self._check_pointing(start, end)
        return verdict

    def _was_watched(self, start: datetime, end: datetime) -> bool:
        """The logger keeps its records while this process is suspended, but nothing keeps the sensor's."""
        self._unwatched_dwells = 0 if self._poses(start, end) else self._unwatched_dwells + 1
        if self._unwatched_dwells >= _UNWATCHED_DWELLS:
            raise InstrumentError(
                f"The orientation sensor could not be read in {_UNWATCHED_DWELLS} dwells in a row. An instrument "
                "answers too slowly, or this computer is overloaded. Try a longer sweep.dwell_s."
            )
        return not self._unwatched_dwells

    def _dwell_behind_screen(self, step: Step) -> Verdict:
        """The tracker stands still throughout, and until the screen is gone: someone is beside it."""
        screen, scan_s = self._screen, self.station.rig().logger.scan_s
        self._phase = "shading"
        screen.begin(step.aoi_deg, self.recorder.latest)
        # Set before the look for a stow, so that one which comes in between finds it.
        self.control.screen_is_up = True
        if self.control.stop_reason:
            self.control.screen_is_up = False
            self.control.raise_if_stopped()
        try:
            sampling_s = least_sampling_s(self._settings, scan_s)
            since_s = self._wait_for_screen(screen.is_in_place, _SCREEN_SETTLES_S + sampling_s, shading=True)
            start = self._time_at(since_s + _SCREEN_SETTLES_S)
            end = self._time_at(self.clock.monotonic() - scan_s - _RECORD_EVERY_S)
            verdict = (
                Verdict.SHADED if self._sky.accepts(self._irradiance("edni", start, end)) else Verdict.CLOUD
            )
            self._store_dwell(step, start, end, verdict)
            self._wait_for_screen(screen.is_away, _STAND_CLEAR_S, shading=False)
            self.control.screen_is_up = False
        finally:
            screen.end()
        self._slot_s = self.clock.monotonic()
        return verdict

    def _wait_for_screen(
        self, is_there: Callable[[Mapping[str, float]], bool], for_s: float, *, shading: bool
    ) -> float:
        """Returns since when it has been there."""
        patience_s = self.station.rig().tracker.patience_s
        began_s = since_s = self.clock.monotonic()
        while (now_s := self.clock.monotonic()) - since_s < for_s:
            if not is_there(self.recorder.latest):
                since_s = now_s
            self._screen.ask("unshade" if not shading else "keep_shade" if now_s > since_s else "shade")
            if now_s - began_s > patience_s:
                raise SweepEnded(
                    SweepState.STOPPED,
                    f"The modules' current did not show the screen {'in place' if shading else 'gone'} within "
                    f"{patience_s:g} s (tracker.patience_s). It must shade every module wholly, or else the one "
                    "that sweep.matched_cell names.",
                )
            self._pass_time()
        return since_s

    def _store_dwell(self, step: Step, start: datetime, end: datetime, verdict: Verdict) -> None:
        where = (step.aoi_deg, step.pose.azimuth_deg, step.pose.elevation_deg)
        number = self._step + (self.resumption.first_step if self.resumption else 0)
        self.recorder.writer.add(dwells=[Dwell(self._dwells, number, *where, start, end, verdict)])
        self._dwells += 1

    def _judge(self, step: Step, start: datetime, end: datetime) -> Verdict:
        """Raises for a sensor that no longer measures, so that its dwell is never stored as good."""
        series = {key: self._irradiance(key, start, end) for key in self.station.rig().radiometers.by_key()}
        edni_w_m2 = series["edni"]
        if self.pointing.is_zeroed:
            self._check_pointing(start, end)
        self._sensors.check_beam(edni_w_m2, series["epoa"])
        if not self._sky.accepts(edni_w_m2):
            return Verdict.CLOUD
        self._sensors.check_light(step.aoi_deg, series)
        if len(self._modules.dead) == len(self.station.modules) and max(edni_w_m2) > NO_BEAM_W_M2:
            raise InstrumentError(f"No module is left to measure. {self._modules.faults} Check the wiring.")
        return Verdict.GOOD

    def _check_pointing(self, start: datetime, end: datetime) -> None:
        matrices = [pose.matrix for pose in self._poses(start, end)]
        self._sensors.check_pointing(self.pointing.pose(), self.positioner.last_pose, matrices)

    def _objection_to_reference(self, start: datetime, end: datetime) -> str | None:
        if self.resumption:
            series = {key: self.recorder.series(key, start, end) for key in self.station.channels()}
            means = {
                key: fmean(values) if values and key not in self._modules.dead else math.nan
                for key, values in series.items()
            }
            if objection := self.resumption.objection(means):
                return objection
        ratio = direct_ratio(self._irradiance("edni", start, end), self._irradiance("epoa", start, end))
        if ratio >= self._settings.min_direct_ratio:
            return None
        return (
            f"Direct over global irradiance is {ratio:.3f}, below {self._settings.min_direct_ratio:g}. "
            "Wait for a clearer sky, or override with --force."
        )

    def _poses(self, start: datetime, end: datetime) -> list[PoseReading]:
        return [pose for pose in self.recorder.poses if start <= pose.time <= end]

    def _irradiance(self, channel: str, start: datetime, end: datetime) -> list[float]:
        values = self.recorder.series(channel, start, end)
        if not values:
            raise InstrumentError(
                f"The logger gave no number for {channel} (field {self.station.channels()[channel].field}) "
                "during a whole step. Check that radiometer's wiring, and the logger's clock."
            )
        return values

    def _zero_on_sun(self, start: datetime, end: datetime) -> None:
        error_deg = self.pointing.zero_on_sun(self._poses(start, end)).tilt_error_deg
        if abs(error_deg) > _WRONG_MOUNTING_DEG:
            raise InstrumentError(
                f"Facing the sun, the orientation sensor's tilt is off by {error_deg:.0f}°. "
                "Check that it is not frozen; then orientation.module_normal, tracker.elevation_axis, the site "
                "and this computer's clock."
            )

    def _hold_for_sky(self, give_up_s: float) -> None:
        self._phase = "holding"
        while True:
            now_s = self.clock.monotonic()
            window = self._time_at(now_s - CLEAR_FOR_S), self._time_at(now_s)
            recent = self.recorder.series("edni", *window)
            self._sensors.check_beam(recent, self.recorder.series("epoa", *window))
            if now_s >= give_up_s:
                if max(recent, default=0.0) < NO_BEAM_W_M2:
                    self._look_at_sun()
                raise SweepEnded(
                    SweepState.CLOUDED,
                    f"The sky did not clear within {self._settings.max_hold_s:g} s (sweep.max_hold_s).",
                )
            if self._sky.has_cleared(recent):
                self._slot_s = now_s
                return
            self._pass_time()

    def _look_at_sun(self) -> None:
        """Only facing the sun does the light in the plane tell a cloud from a dead pyrheliometer."""
        self._slot_s = self.clock.monotonic()
        if self.plan.steps[self._step].aoi_deg and self.positioner.last_pose and (step := self._aim(0.0)):
            self._dwell(step)

    def _wait_while_paused(self) -> None:
        while self.control.paused:
            self._phase = "paused"
            self._pass_time()
            self._slot_s = self.clock.monotonic()

    def _pass_time(self, until_s: float = math.inf) -> None:
        if not self.control.stop_reason:
            self.clock.sleep(min(POLL_S, until_s - self.clock.monotonic()))
        self.control.raise_if_stopped()
        now_s = self.clock.monotonic()
        if now_s - self._recorded_s >= _RECORD_EVERY_S - 1e-6 and now_s < until_s - 1e-6:
            self._record()

    def _record(self) -> None:
        self._recorded_s = self.clock.monotonic()
        self._check_host_clock()
        poses, records = self.recorder.poll(self.positioner.last_pose)
        self.pointing.newest = self.recorder.poses[-1] if self.recorder.poses else None
        for pose in poses:
            self._sensors.see_matrix(pose.matrix)
        # Records that piled up were not all taken at this angle.
        is_at_step = (
            self._phase == "sampling"
            and len(records) * self.station.rig().logger.scan_s < self._settings.settle_s
        )
        aoi_deg = self._target_aoi_deg if is_at_step else None
        for readings in records:
            self._sensors.see_readings(readings)
            self._modules.see(readings, aoi_deg, is_shaded=self.control.screen_is_up)
        if message := self._modules.message:
            self.notices[CODE] = message
        self._report(self._phase)

    def _check_host_clock(self) -> None:
        earliest, now, latest = self.clock.monotonic(), self.clock.now(), self.clock.monotonic()
        if not self._time_at(earliest - _CLOCK_STEP_S) <= now <= self._time_at(latest + _CLOCK_STEP_S):
            raise SweepEnded(
                SweepState.FAILED,
                f"This computer's clock jumped by {(now - self._time_at(latest)).total_seconds():.0f} s, or it "
                "slept, so readings can no longer be joined by time. Sweep again.",
            )

    def _report(self, phase: Phase) -> None:
        steps, writer, notices = self.plan.steps, self.recorder.writer, dict(self.notices)
        if writer.problem:
            notices["database_away"] = (
                f"The sweep goes on, and keeps its readings on the side. {writer.problem}"
            )
        self.on_progress(
            Progress(
                sweep_id=writer.sweep_id,
                phase=phase,
                steps_done=self._step,
                steps_planned=len(steps),
                target_aoi_deg=steps[min(self._step, len(steps) - 1)].aoi_deg,
                aoi_deg=self.pointing.aoi_deg(),
                readings=self.recorder.latest,
                guidance=self._screen.guidance or self.positioner.guidance,
                notices=notices,
                remaining_s=None if phase == "stowing" else self._remaining_s(),
            )
        )

    def _remaining_s(self) -> float:
        """While a cloud or a pause draws a step out, it stays at the time of the steps after that one."""
        starts = [*(step.start for step in self.plan.steps), self.plan.end, self.plan.end]
        this_s, later_s = (
            (self.plan.end - start).total_seconds() for start in starts[self._step : self._step + 2]
        )
        return max(this_s - (self.clock.monotonic() - self._step_began_s), later_s)

    def _time_at(self, monotonic_s: float) -> datetime:
        return self._origin + timedelta(seconds=monotonic_s - self._origin_s)

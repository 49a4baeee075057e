"""Puts a station's jobs together, and is what the API talks to."""

import contextlib
import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from typing import Any, Self

from analysis import Notice
from config import ConfigError, Station
from daq.errors import StoreError, SweepRefused
from daq.instruments.building import station_clock
from daq.instruments.calibration import overdue_calibrations
from daq.instruments.checking import Checkup
from daq.instruments.interlock import Permit, Request
from daq.service.alerts import Alerts, Trouble, alerts_file, troubles_in
from daq.service.bench import Bench
from daq.service.claim import folder_of, sole_service
from daq.service.clock import ServiceClock
from daq.service.condition import Condition
from daq.service.logger import ClockKeeper, Collector
from daq.service.meters import LinePoller, allow_connections
from daq.service.outbox import Outbox
from daq.service.output import OutputWatch
from daq.service.ports import Ports
from daq.service.schedule import Daily, Grid, Job, Scheduler
from daq.service.sensors import OrientationWatch, WindWatch
from daq.service.storage import Backups, DiskWatch, thin_records
from daq.service.sweeps import SweepRun, SweepRunner
from daq.service.timetable import SweepTimetable
from daq.service.tracker import TrackerKeeper
from daq.service.upkeep import FleetRefresh, Paced, derive_days
from daq.store import Database
from daq.store.sweeps import SweepStore
from daq.sweep.checkup import check_with_tracker
from daq.sweep.safety import NOT_STOPPED
from drivers.clock import Clock

_DELIVER_S, _GATHER_S = 5.0, 0.05
_BENCH_S, _ALERT_S = 2.0, 5.0
_CONSIDER_S, _MAKE_UP_S = 30.0, 3600.0
_TRACKER_PATIENCE_S, _HALT_PATIENCE_S, _JOB_PATIENCE_S = 45.0, 20.0, 3.0
_STOPPING = "Stopped because the service was stopped."
_log = logging.getLogger(__name__)


class Service:
    """A context manager, which runs the jobs while it is open. Any thread may call its methods.

    It opens whatever is down, except that a second service on one station is a ConfigError.
    """

    def __init__(self, station: Station, clock: Clock | None = None) -> None:
        self.bench = Bench(station, lambda: self._outbox)
        self.clock = ServiceClock(
            clock or station_clock(station), station.simulation.start if station.simulation else None
        )
        self.instance = uuid.uuid4().hex
        self._version, self._started = version("heliodaq"), self.clock.now()
        self._closing = threading.Event()
        self._is_stopping = False
        self._ports = Ports(station, self.clock.source)
        self._conditions: list[Condition] = []
        self._jobs: list[Job] = []
        self._tracker: TrackerKeeper | None = None
        self._timetable: SweepTimetable | None = None
        self._wind: WindWatch | None = None
        self._logger_clock: ClockKeeper | None = None
        self._collector: Collector | None = None
        self._alerts: Alerts | None = None
        self._open = contextlib.ExitStack()

    @property
    def station(self) -> Station:
        """With the changes to its file that were taken up."""
        return self.bench.station

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._claim = stack.enter_context(sole_service(self.station))
            self._outbox = Outbox(self.station, folder_of(self.station), self.clock)
            self.sweeps = SweepRunner(self.bench, self._ports, self._outbox, self._permit, self._after_sweep)
            self._output = OutputWatch(self.station, self._outbox)
            self._add_store_jobs()
            self._add_rig_jobs()
            self._add_meter_jobs()
            if self.station.alerts.are_wanted:
                journal = self._outbox.journal
                self._alerts = Alerts(self.station, alerts_file(self.station), journal, self._troubles)
                self._add("alerts", self._alerts.review, _ALERT_S)
            self._scheduler = Scheduler(self.clock, self._jobs, self._after_clock_step)
            self._outbox.journal.note("service", "service_started", f"heliodaq {self._version} started.")
            self._scheduler.start()
            stack.callback(self._shut_down)
            self._open = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def announce(self, url: str) -> None:
        """Lets `heliodaq sweep` and `check` find the API."""
        self._claim.announce(url, self.instance)

    def database(self) -> Database:
        """Shared; do not close it. Raises StoreError while it is away."""
        return self._outbox.database()

    @property
    def tracker(self) -> TrackerKeeper:
        """Its state, lock-out and release. Raises ConfigError for a station without one."""
        if self._tracker is None:
            raise ConfigError("This station has no tracker.")
        return self._tracker

    def stop(self, reason: str = "Stopped on request.") -> None:
        """Halts the tracker in place, in a sweep, in a stow or otherwise, and holds it. It waits for nothing."""
        with self.sweeps.steady():
            self._halt(reason)
            self.tracker.interlock.stop(reason)

    def stow(self, reason: str = "Stowed on request.") -> None:
        """Ends any sweep and any hold, and stows, with up to three tries. A lock-out raises SweepRefused."""
        self._stow(reason, Request.MOVE)

    def park(self) -> None:
        """Drives the tracker to its parking pose, and holds it there. Raises SweepRefused during a sweep."""
        with self.sweeps.steady() as run:
            if run:
                raise SweepRefused(
                    "A sweep is running. Wait for it, or stop it, before you park the tracker."
                )
            self.tracker.park()

    def _halt(self, reason: str) -> None:
        tracker = self.tracker
        with self.sweeps.steady() as run:
            if self._timetable:
                self._timetable.call_off(reason)
            if run:
                run.control.stop(reason, hold=False)
                tracker.withdraw_stow(reason)
            else:
                tracker.halt(reason)

    def _stow(self, reason: str, request: Request = Request.AUTOMATIC) -> None:
        tracker = self.tracker
        with self.sweeps.steady() as run:
            permit = tracker.interlock.ask(request)
            if run:
                run.control.stop(reason, stow=True)
            events = tracker.stow(reason, run.control.halt_reason if run else None, permit)
        self._outbox.put(events)
        _log.warning("tracker: %s", reason)

    def check(self) -> Checkup:
        """As `heliodaq check`, taking turns with the jobs."""
        if self.sweeps.active or not self._ports.whole_rig.acquire(timeout=_HALT_PATIENCE_S):
            raise SweepRefused(
                "A sweep or another check is using the instruments. Check again when it has ended."
            )
        try:
            down = {each.source for each in self._conditions if each.state == "down"}
            # An inverter that failed by day is not asleep now.
            meters = tuple(
                each.model_copy(update={"sleeps_at_night": False}) if each.key in down else each
                for each in self.station.meters
            )
            return check_with_tracker(
                self.station.model_copy(update={"meters": meters}),
                self._ports.drivers,
                self.clock.answering(),
                lambda: SweepStore(self.database()),
                self._ports.turn,
            )
        finally:
            self._ports.whole_rig.release()

    def refresh_fleet(self) -> None:
        """Starts it now. `ResultStore.latest(FLEET_RESULT)` has the result later."""
        self._fleet.is_asked_for = True
        self._fleet_job.call()

    def health(self) -> dict[str, Any]:
        """From memory: it waits for no instrument and no database."""
        instruments = [self._describe(condition) for condition in self._conditions]
        database, run = self._outbox.condition, self.sweeps.find()
        faults, warnings = self._faults_and_warnings()
        is_ok = not (faults or self.bench.obstacle) and all(
            each.state != "down" for each in (database, *self._conditions)
        )
        return {
            "ok": is_ok,
            "status": "ok" if is_ok else "degraded",
            "station": self.station.name,
            "instance": self.instance,
            "version": self._version,
            "started": self._started,
            "setup": self.bench.setup,
            "time": self.clock.now(),
            "simulated": self.station.simulation is not None,
            "instruments": instruments,
            "database": {
                "state": database.state,
                "problem": database.problem,
                "lost": self._outbox.is_lost,
                "spool_bytes": self._outbox.spool.size_bytes,
                "spool_limit_bytes": self._outbox.spool.max_bytes,
                "disk_free_bytes": self._disks.free_bytes,
            },
            "backup": self._backups.to_dict(),
            "logger_clock_offset_s": self._logger_clock and self._logger_clock.offset_s,
            "logger_diagnosis": self._collector and self._collector.diagnosis,
            "wind": self._wind and self._wind.to_dict(),
            "tracker": self._tracker and self._tracker.to_dict(),
            "tracker_request": self._tracker and self._tracker.request,
            "sweep": run and run.to_dict(),
            "fleet_refreshing": self._fleet.is_running or self._fleet.is_asked_for,
            "warnings": [asdict(each) for each in (*faults, *warnings)],
        }

    def _troubles(self) -> Iterable[Trouble]:
        return troubles_in(self.health(), self.bench.mounted, self._output.troubles)

    def _describe(self, condition: Condition) -> dict[str, Any]:
        role, _, name = condition.source.partition(":")
        described = {"name": name or role, "role": role, **condition.to_dict()}
        run = self.sweeps.active if role in ("tracker", "orientation") else None
        if run and run.progress:
            # The sweep has the port, and would have ended had the instrument been silent.
            described |= {"state": "ok", "ok": True, "problem": None, "down_since": None, "readings": {}}
            described.update(
                last_reading=run.reported, age_s=(self.clock.now() - run.reported).total_seconds()
            )
        return described

    def _faults_and_warnings(self) -> tuple[list[Notice], list[Notice]]:
        """What spoils the health, and what does not."""
        alarms = (each.alarm for each in (self._tracker, self._wind) if each)
        faults, warnings = [Notice("tracker_unsafe", alarm) for alarm in alarms if alarm], list[Notice]()
        for notice in self._tracker.interlock.notices() if self._tracker else ():
            takes_wind_protection = self._wind and notice.code != "tracker_crash"
            (faults if takes_wind_protection else warnings).append(notice)
        faults += [*self._outbox.faults(), *self._output.notices(spoiling=True)]
        faults += [Notice("job_failed", f"{job.name}: {why}") for job in self._jobs if (why := job.problem)]
        for symptom in self._collector.symptoms if self._collector else ():
            (faults if symptom.is_fault else warnings).append(Notice(symptom.code, symptom.message))
        others = (
            self._outbox.warning,
            self._backups.warning,
            *self._disks.warnings(),
            *self._output.notices(spoiling=False),
            self._alerts.warning if self._alerts else None,
            self._fleet.warning,
            self.bench.notice,
            *overdue_calibrations(
                self.bench.mounted, self.clock.now().astimezone(self.station.site.zone).date()
            ),
        )
        return faults, [*warnings, *filter(None, others)]

    def _add(self, name: str, work: Callable[[], object], *times: Grid | Daily | float) -> Job:
        zone, now = self.station.site.zone, self.clock.now()
        job = Job(name, work, [at if isinstance(at, Grid | Daily) else Grid(at, zone, now) for at in times])
        self._jobs.append(job)
        return job

    def _add_store_jobs(self) -> None:
        def deliver() -> None:
            was_down = self._outbox.condition.state != "ok"
            self._outbox.deliver()
            if was_down and self._outbox.condition.state == "ok":
                # Or an hourly job that the outage failed would spoil the health for long after it.
                for job in self._jobs:
                    if job.problem or job is backup:
                        job.call()
            self._closing.wait(_GATHER_S)

        self._outbox.on_put = self._add("delivery", deliver, _DELIVER_S).call
        self._backups = Backups(self.station, self._outbox)
        self._disks = DiskWatch(self.station, self._outbox)
        backup = self._add("backup", self._backups.make_if_due, self._backups.daily, _MAKE_UP_S)
        self._add("disks", self._disks.look, _CONSIDER_S)
        self._add("service's folder", self._claim.keep, _CONSIDER_S)
        if self.station.service.thin_records_after_days:
            thin = partial(thin_records, self.station, self._outbox, self.sweeps, self._closing)
            self._add("retention", thin, _MAKE_UP_S)
        if self.station.meters:
            self._add("daily energy", Paced(self._derive_and_review, self.clock), _CONSIDER_S)
        self._fleet = FleetRefresh(self.station, self._outbox, self.sweeps, self._closing)
        self._fleet_job = self._add("fleet", self._fleet.refresh_if_due, self._fleet.daily, _MAKE_UP_S)

    def _derive_and_review(self) -> None:
        # What waits in the spool from before the start belongs to the days.
        while self._outbox.condition.state == "starting":
            if self._closing.wait(_GATHER_S):
                return
        derive_days(self._outbox, self.sweeps)
        if not self.sweeps.active:
            self._output.review()

    def _add_rig_jobs(self) -> None:
        station, ports, outbox, settings = self.station, self._ports, self._outbox, self.station.service
        self._add("station file and mounts", self.bench.look, _BENCH_S)
        if station.logger and ports.logger:
            self._collector = collector = Collector(self.bench, ports.logger, ports, outbox, self._closing)
            self._conditions.append(collector.condition)
            self._add("logger", collector.collect, settings.collect_s)
            if station.logger.driver == "cr1000":
                self._logger_clock = ClockKeeper(station, ports.logger, ports, outbox)
                self._add("logger's clock", self._logger_clock.keep, min(settings.clock_check_s, _CONSIDER_S))
            if settings.sweep_at:
                self._timetable = timetable = SweepTimetable(
                    station, self.sweeps, collector.condition, outbox
                )
                job = self._add("scheduled sweeps", timetable.consider, *timetable.times, _CONSIDER_S)
                timetable.on_call_off = job.call
        if station.orientation:
            orientation = OrientationWatch(station, ports, outbox.journal)
            self._conditions.append(orientation.condition)
            self._add("orientation", orientation.look, settings.watch_s)
        if station.tracker:
            self._tracker = tracker = TrackerKeeper(station, ports, outbox)
            self._conditions += [] if station.tracker.driver == "manual" else [tracker.condition]
            tracker.on_request = self._add("tracker", tracker.tend, settings.watch_s).call
            if station.wind:
                self._wind = WindWatch(
                    station, ports, outbox.journal, tracker.interlock, self._stow, tracker.forget_missed_stow
                )
                self._conditions.append(self._wind.condition)
                self._add("wind", self._wind.look, station.wind.poll_s)

    def _add_meter_jobs(self) -> None:
        configs = {meter.name: meter for meter in self.station.meters}
        lines = self._ports.drivers.lines()
        allow_connections(len(lines))
        for line in lines:
            on_line = [configs[meter.name] for meter in line]
            poller = LinePoller(self.station, on_line, self._ports, self._outbox, self._output, self._closing)
            self._conditions += poller.conditions
            self._add(f"meters at {on_line[0].address}", poller.poll, *poller.grids)

    def _permit(self, request: Request) -> Permit:
        """For a sweep. Raises SweepRefused."""
        interlock = self.tracker.interlock
        if obstacle := interlock.refusal(request) or self._obstacle():
            raise SweepRefused(f"No sweep can start. {obstacle}")
        return interlock.ask(request)

    def _obstacle(self) -> str | None:
        if self._is_stopping:
            return "The service is stopping."
        if self.bench.obstacle:
            return self.bench.obstacle
        if self._wind and self._wind.gauge.danger:
            return self._wind.gauge.danger
        if self.tracker.request:
            return (
                self.tracker.alarm or "The tracker is being stopped, stowed or parked. Try again in a moment."
            )
        return None

    def _after_sweep(self, run: SweepRun) -> None:
        if run.outcome:
            must_stop = run.outcome.tracker_stopped is False
        else:
            # After an error it is open whether the tracker stands, and whether a stop was passed on.
            must_stop = bool(run.progress or run.control.halt_reason or NOT_STOPPED in str(run.error))
        self.tracker.after_sweep(
            must_stop=must_stop, is_stowed=bool(run.outcome and run.outcome.tracker_stowed)
        )

    def _after_clock_step(self, step_s: float) -> None:
        if self._logger_clock:
            self._logger_clock.distrust_host()
        message = f"This computer's clock stepped by {step_s:+.0f} s" + (
            ", or it slept." if step_s > 0 else "."
        )
        self._outbox.journal.note("service", "host_clock_stepped", message, step_s=step_s)

    def _shut_down(self) -> None:
        self._is_stopping = True
        self._bring_tracker_to_rest()
        self._closing.set()
        has_ended = self._scheduler.close(_JOB_PATIENCE_S)
        self._outbox.journal.note("service", "service_stopped", "The service was stopped.")
        # What is not delivered stays in the spool, and a job that still waits for a reply keeps its port.
        last = threading.Thread(target=self._deliver_last, daemon=True)
        if self._outbox.condition.state != "down":
            last.start()
            last.join(_JOB_PATIENCE_S)
        if has_ended:
            self._ports.drivers.close()
        self._outbox.close()

    def _deliver_last(self) -> None:
        self._outbox.deliver()
        if self.station.meters:
            with contextlib.suppress(StoreError):
                derive_days(self._outbox, self.sweeps)

    def _bring_tracker_to_rest(self) -> None:
        """A sweep is halted. A stow gets time to finish."""
        tracker = self._tracker
        if tracker is None:
            return
        if (run := self.sweeps.active) and not run.control.stow_reason:
            run.control.stop(_STOPPING, hold=False)
        tracker.stop_retrying()

        def is_at_rest() -> bool:
            return not self.sweeps.active and tracker.is_done

        if not _wait_until(is_at_rest, _TRACKER_PATIENCE_S):
            self._halt(_STOPPING)
            _wait_until(is_at_rest, _HALT_PATIENCE_S)
        if tracker.alarm or not is_at_rest():
            _log.error("%s", tracker.alarm or NOT_STOPPED)


def _wait_until(is_so: Callable[[], bool], patience_s: float) -> bool:
    deadline_s = time.monotonic() + patience_s
    while not is_so() and time.monotonic() < deadline_s:
        time.sleep(0.02)
    return is_so()

"""Runs one sweep at a time in a thread, and keeps its progress for whoever watches."""

import contextlib
import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

from config import ConfigError, Station, SweepSettings
from daq.errors import StoreError, SweepRefused
from daq.instruments import Instruments
from daq.instruments.interlock import Permit, Request
from daq.service.bench import Bench
from daq.service.clock import ServiceClock
from daq.service.outbox import Outbox
from daq.service.ports import Ports
from daq.store import SweepStore
from daq.store.database import file_of
from daq.sweep import Progress, SweepControl, SweepOutcome, run_sweep
from drivers import AddressError, InstrumentError

_UPDATES_KEPT = 2000
_RUNS_KEPT = 5
_log = logging.getLogger(__name__)


class SweepRun:
    """One request to sweep. It ends with an `outcome`, or with an `error` as when nothing has moved."""

    def __init__(
        self, number: int, settings: SweepSettings, operator: str, notes: str, clock: ServiceClock
    ) -> None:
        self._clock = clock
        self.reported = clock.now()
        self.number = number
        self.settings = settings
        self.operator = operator
        self.notes = notes
        self.resume: int | None = None
        self.control = SweepControl()
        self.progress: Progress | None = None
        self.outcome: SweepOutcome | None = None
        self.error: dict[str, str] | None = None
        self.ended = threading.Event()
        self._updates: deque[tuple[int, Progress]] = deque(maxlen=_UPDATES_KEPT)
        self._count = 0
        self._lock = threading.Lock()

    def report(self, progress: Progress) -> None:
        with self._lock:
            self._count += 1
            self._updates.append((self._count, progress))
            self.progress, self.reported = progress, self._clock.now()

    def to_dict(self, after: int | None = None) -> dict[str, Any]:
        """`updates` holds each progress since the reply whose `update_count` was `after`."""
        state = "ended" if self.ended.is_set() else "running" if self.progress else "starting"
        with self._lock:
            count, progress = self._count, self.progress
            updates = [] if after is None else [update for number, update in self._updates if number > after]
        known = self.outcome or progress
        return {
            "run": self.number,
            "state": state,
            "sweep_id": known and known.sweep_id,
            "operator": self.operator,
            "notes": self.notes,
            "settings": self.settings.model_dump(),
            "resume": self.resume,
            "paused": self.control.paused,
            "stop_reason": self.control.stop_reason,
            "progress": progress and asdict(progress),
            "updates": [asdict(update) for update in updates],
            "update_count": count,
            "outcome": self.outcome and asdict(self.outcome),
            "error": self.error,
        }


class SweepRunner:
    """`permit` gives leave for a sweep, or raises SweepRefused. `on_end` is told of each ending."""

    def __init__(
        self,
        bench: Bench,
        ports: Ports,
        outbox: Outbox,
        permit: Callable[[Request], Permit],
        on_end: Callable[[SweepRun], None],
    ) -> None:
        self._bench = bench
        self._ports = ports
        self._outbox = outbox
        self._permit = permit
        self._on_end = on_end
        self._runs: deque[SweepRun] = deque(maxlen=_RUNS_KEPT)
        self._imports = 0
        self._is_sqlite = file_of(bench.station.database) is not None
        self._lock = threading.RLock()

    @property
    def _station(self) -> Station:
        return self._bench.station

    @property
    def active(self) -> SweepRun | None:
        run = self.find()
        return run if run and not run.ended.is_set() else None

    @property
    def needs_write_lock(self) -> bool:
        """SQLite has one writer at a time. Any other would keep a sweep from storing, and so from its steps."""
        return self._is_sqlite and self.active is not None

    def find(self, number: int | None = None) -> SweepRun | None:
        """The latest, or one of the last few by its number."""
        with self._lock:
            return next((run for run in reversed(self._runs) if number in (None, run.number)), None)

    @contextlib.contextmanager
    def steady(self) -> Iterator[SweepRun | None]:
        """Gives the active sweep, and lets none start or end meanwhile. Wait for nothing inside."""
        with self._lock:
            yield self.active

    @contextlib.contextmanager
    def held_off(self) -> Iterator[None]:
        """For an import, which writes for long. On SQLite, it and a sweep exclude each other."""
        if not self._is_sqlite:
            yield
            return
        with self._lock:
            if self.active:
                raise SweepRefused("A sweep is writing to the database. Try again when it has ended.")
            self._imports += 1
        try:
            yield
        finally:
            with self._lock:
                self._imports -= 1

    def start(
        self,
        settings: SweepSettings | None = None,
        *,
        operator: str = "",
        notes: str = "",
        resume: int | None = None,
        unattended: bool = False,
    ) -> SweepRun:
        """Returns at once. Raises ConfigError or SweepRefused if it cannot even be tried.

        `resume` and `unattended` are as for `run_sweep`.
        """
        self._station.rig()
        with self._lock:
            last = self.find()
            if self.active:
                raise SweepRefused(
                    f"A sweep is already running on {self._station.name}. Wait for it, or stop it."
                )
            if self._imports:
                raise SweepRefused("No sweep can start. A meter file is being read. Try again in a moment.")
            permit = self._permit(Request.AUTOMATIC if unattended else Request.MOVE)
            settings = settings or self._station.sweep
            if unattended:
                # Nobody is there to hold the screen.
                settings = settings.model_copy(update={"shade": False})
            run = SweepRun(
                last.number + 1 if last else 1, settings, operator, notes, self._outbox.journal.clock
            )
            run.control.permit, run.resume = permit, resume
            self._runs.append(run)
        threading.Thread(target=self._serve, args=(run,), name="sweep", daemon=True).start()
        return run

    def _serve(self, run: SweepRun) -> None:
        try:
            _log.info("A sweep starts.")
            run.outcome = outcome = self._sweep(run)
            _log.info("Sweep %d ended as %s. %s", outcome.sweep_id, outcome.state, outcome.reason)
        except (InstrumentError, AddressError, ConfigError, StoreError, SweepRefused) as error:
            code = "instrument_fault" if isinstance(error, InstrumentError) else "bad_input"
            run.error = {"code": code, "message": str(error)}
            _log.error("The sweep failed: %s", error)
        except Exception as error:
            message = f"Unexpected {type(error).__name__} in the service; its log tells more."
            run.error = {"code": "instrument_fault", "message": message}
            _log.exception("The sweep failed")
        finally:
            with self._lock:
                self._on_end(run)
                run.ended.set()

    def _sweep(self, run: SweepRun) -> SweepOutcome:
        ports, drivers = self._ports, self._ports.drivers
        assert drivers.logger and drivers.orientation and drivers.tracker  # noqa: PT018
        store = SweepStore(self._outbox.database())
        with ports.whole_rig, ports.turn(drivers.tracker), ports.turn(drivers.orientation):
            return run_sweep(
                self._bench.for_sweep().model_copy(update={"sweep": run.settings}),
                Instruments(drivers.logger, drivers.orientation, drivers.tracker),
                store,
                self._outbox.journal.clock.source,
                control=run.control,
                on_progress=run.report,
                operator=run.operator,
                notes=run.notes,
                resume=run.resume,
            )

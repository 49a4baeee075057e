"""Who may move the tracker, and when: one table, and one small file that every process reads.

The file lies outside the database, so that a Stop or a lock-out binds while that is away.
"""

import contextlib
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import Any

from filelock import FileLock
from pydantic import BaseModel

from analysis import Notice
from config import ConfigError, Station
from daq.errors import SweepRefused
from daq.instruments.tracker_files import make_shared, replace_file, tracker_folders
from drivers.clock import Clock, now_or

MOST_STOW_TRIES = 3
_FILE = "state.json"
_WRITER_PATIENCE_S = 1.0
_LONGEST_TEXT = 500
_WRITE_TRIES = 3


class State(StrEnum):
    FREE = "free"
    HELD = "held"
    LOCKED = "locked"
    LOCKED_AND_HELD = "locked and held"


class Request(StrEnum):
    MOVE = "a person's sweep or stow"
    PARK = "park"
    AUTOMATIC = "an automatic move"
    STOP = "stop"
    RELEASE = "release"
    LOCK = "lock"
    UNLOCK = "unlock"


_FREE, _HELD, _LOCKED, _BOTH = State
# The state after each request; None refuses it.
TABLE: dict[Request, dict[State, State | None]] = {
    request: dict(zip(State, row, strict=True))
    for request, row in {
        #                  free, held, locked, locked and held
        Request.MOVE:      (_FREE, _FREE, None, None),
        Request.PARK:      (_HELD, _HELD, None, None),
        Request.AUTOMATIC: (_FREE, None, None, None),
        Request.STOP:      (_HELD, _HELD, _BOTH, _BOTH),
        Request.RELEASE:   (_FREE, _FREE, None, None),
        Request.LOCK:      (_LOCKED, _BOTH, _LOCKED, _BOTH),
        Request.UNLOCK:    (_FREE, _FREE, _FREE, _HELD),
    }.items()
}  # fmt: skip


class Tag(BaseModel):
    """Why the tracker is held or locked out, or is being driven."""

    why: str
    since: datetime
    who: str = ""


class Status(BaseModel):
    """`driving` is set from a first move until rest, so one that outlives its process tells of a crash.

    `halts` changes with each Stop and lock-out. A move that was asked for before it stays refused.
    """

    state: State = State.FREE
    hold: Tag | None = None
    locks: list[Tag] = []
    halts: int = 0
    halt_reason: str = ""
    failed_stows: int = 0
    driving: Tag | None = None
    is_attended: bool = False
    crash: str | None = None
    revision: int = 0


# What no folder would take still binds this process.
_unsaved: dict[Path, Status] = {}


class Interlock:
    """Any thread may call it. Nothing here waits for an instrument or the database.

    Holds and locks bear the time of `clock`, or else this computer's.
    """

    def __init__(self, station: Station, clock: Clock | None = None) -> None:
        if station.tracker is None:
            raise ConfigError(
                "This station file has no [tracker] table. `heliodaq init DIR` writes an example."
            )
        self._clock = clock
        self._has_motor = station.tracker.driver != "manual"
        self._has_anemometer = station.wind is not None
        self._zone = station.site.zone
        self._files = [folder / _FILE for folder in tracker_folders(station)]

    def read(self) -> Status:
        """The newest copy. If there are only damaged ones, the tracker counts as locked out."""
        copies, damaged = [unsaved] if (unsaved := _unsaved.get(self._files[-1])) else [], None
        for file in self._files:
            try:
                with file.open("rb", buffering=0) as opened:
                    copies.append(Status.model_validate_json(opened.read()))
            except (FileNotFoundError, NotADirectoryError):
                continue
            except (OSError, ValueError):
                damaged = file
        if damaged and not copies:
            lock = self.tag(f"{damaged} cannot be read, and may have held a lock-out.", "heliodaq")
            return Status(state=State.LOCKED, locks=[lock])
        return max(copies, key=lambda copy: copy.revision) if copies else Status()

    def refusal(self, request: Request, status: Status | None = None) -> str | None:
        status = status or self.read()
        if TABLE[request][status.state]:
            return None
        return self._locked_text(status) if status.locks else self._held_text(status)

    def ask(self, request: Request) -> "Permit":
        """Raises SweepRefused. A hold ends only with the first move, so a sweep that never starts leaves it."""
        status = self.read()
        if refusal := self.refusal(request, status):
            raise SweepRefused(refusal)
        if request is Request.PARK:
            with self.changing(request) as status:
                self._halt(status, "It was sent to its parking pose.")
        return Permit(self, request, status.halts)

    def stop(self, why: str) -> None:
        """Holds the tracker. Whichever process drives it sees that at once, and halts it."""
        with self.changing(Request.STOP if self._has_motor else None) as status:
            self._halt(status, why)

    def release(self) -> None:
        with self.changing(Request.RELEASE, durable=True) as status:
            status.crash = None

    def lock(self, who: str, why: str) -> None:
        """Each person adds a lock of their own."""
        tag = self.tag(why, who)
        with self.changing(Request.LOCK, durable=True) as status:
            status.locks = [*(lock for lock in status.locks if not _is_by(lock, tag.who)), tag]
            status.halts, status.halt_reason = _after(status.halts), self._locked_text(status)

    def unlock(self, who: str | None = None) -> None:
        """Takes off the only lock, or that of `who`. With no lock on, it releases the hold."""
        with self.changing(None, durable=True) as status:
            kept = [lock for lock in status.locks if not _is_by(lock, who)] if who else []
            if status.locks and len(kept) != len(status.locks) - 1:
                names = ", ".join(lock.who for lock in status.locks)
                raise SweepRefused(f"The tracker is locked out by {names}. Say whose lock is to come off.")
            status.locks = kept
            if not kept:
                status.state = TABLE[Request.UNLOCK][status.state] or status.state

    def note_failed_stow(self, problem: str) -> None:
        """The last try holds the tracker, so that nothing pushes at a jam, or moves when it is freed."""
        with self.changing(None) as status:
            status.failed_stows += 1
        if status.failed_stows >= MOST_STOW_TRIES:
            self.stop(f"A stow failed {MOST_STOW_TRIES} times. {problem}")

    def to_dict(self, status: Status | None = None) -> dict[str, Any]:
        status = status or self.read()
        return {
            "state": State.LOCKED if status.locks else status.state,
            "held": status.hold is not None,
            "locked": bool(status.locks),
            "hold": status.hold and status.hold.model_dump(exclude={"who"}),
            "locks": [lock.model_dump() for lock in status.locks],
            "wind_protection": self._has_anemometer and not self.refusal(Request.AUTOMATIC, status),
            "driving": status.driving and status.driving.why,
            "crash": status.crash,
        }

    def notices(self, status: Status | None = None) -> list[Notice]:
        status = status or self.read()
        texts = {
            "tracker_locked": status.locks and f"{self._locked_text(status)} Wind protection is off.",
            "tracker_held": status.hold and f"{self._held_text(status)} Wind protection is off.",
            "tracker_crash": status.crash,
        }
        return [Notice(code, text) for code, text in texts.items() if text]

    def tag(self, why: str, who: str = "") -> Tag:
        now = now_or(self._clock, datetime.now(UTC))
        return Tag(why=_one_line(why), who=_one_line(who), since=now.replace(microsecond=0))

    def local_time(self, at: datetime) -> str:
        return f"{at.astimezone(self._zone):%Y-%m-%d %H:%M}"

    @property
    def is_saved(self) -> bool:
        """False if the last change binds only this process."""
        return self._files[-1] not in _unsaved

    @contextlib.contextmanager
    def changing(self, request: Request | None, *, durable: bool = False) -> Iterator[Status]:
        """Gives the status after the request, to be changed further. It is saved on leaving."""
        with contextlib.ExitStack() as stack:
            # A Stop must not wait long for a writer that hangs, nor fail for want of this file.
            with contextlib.suppress(OSError):
                make_shared(self._files[-1].parent)
                turn = FileLock(self._files[-1].with_suffix(".lock"), _WRITER_PATIENCE_S, mode=0o666)
                stack.enter_context(turn)
            status = self.read().model_copy(deep=True)
            if request:
                if not (state := TABLE[request][status.state]):
                    raise SweepRefused(self.refusal(request, status))
                status.state = state
            yield status
            if status.state not in (State.HELD, State.LOCKED_AND_HELD):
                status.hold = None
            status.revision = _after(status.revision)
            self._save(status, durable)

    def _save(self, status: Status, durable: bool) -> None:
        content = status.model_dump_json(indent=1).encode()
        saved = [_write(file, content, durable) for file in self._files]
        if any(saved):
            _unsaved.pop(self._files[-1], None)
        else:
            _unsaved[self._files[-1]] = status

    def _halt(self, status: Status, why: str) -> None:
        status.hold = tag = self.tag(why)
        status.halts, status.halt_reason, status.failed_stows = _after(status.halts), tag.why, 0

    def _locked_text(self, status: Status) -> str:
        locks = " ".join(
            f"By {x.who} since {self.local_time(x.since)}: {_sentence(x.why)}" for x in status.locks
        )
        return f"The tracker is locked out, and nothing may move it until it is unlocked. {locks}"

    def _held_text(self, status: Status) -> str:
        hold = status.hold
        since = f" Since {self.local_time(hold.since)}: {_sentence(hold.why)}" if hold else ""
        return f"The tracker is held until a person asks for a move or releases it.{since}"


class Permit:
    """Leave for one sweep, stow or parking move. The next Stop or lock-out ends it for good."""

    def __init__(self, interlock: Interlock, request: Request, halts: int) -> None:
        self.interlock = interlock
        self._request = request
        self._halts = halts
        self._has_begun = False

    def refusal(self, status: Status | None = None) -> str | None:
        status = status or self.interlock.read()
        if status.halts != self._halts and status.halt_reason:
            return status.halt_reason
        return self.interlock.refusal(self._request, status)

    def begin(self, what: str, *, is_attended: bool) -> None:
        """Just before a move is sent. Raises SweepRefused."""
        if not self._has_begun:
            with self.interlock.changing(self._request) as status:
                if refusal := self.refusal(status):
                    raise SweepRefused(refusal)
                status.driving, status.is_attended = self.interlock.tag(what), is_attended
                status.crash = status.crash if self._request is Request.AUTOMATIC else None
            self._has_begun = True

    def end(self, *, is_stowed: bool) -> None:
        if self._has_begun:
            self._has_begun = False
            with self.interlock.changing(None) as status:
                status.driving = None
                status.failed_stows = 0 if is_stowed else status.failed_stows


def _write(file: Path, content: bytes, durable: bool) -> bool:
    for _ in range(_WRITE_TRIES):
        try:
            replace_file(file, content, durable=durable)
        except PermissionError:
            time.sleep(0.01)  # Windows refuses while another process reads the file.
        except OSError:
            break
        else:
            return True
    return False


def _after(number: int) -> int:
    """The time, so that a count that was lost with its file cannot come again; and rising if the clock steps back."""
    return max(time.time_ns(), number + 1)


def _one_line(text: str) -> str:
    return " ".join(text.encode(errors="replace").decode().split())[:_LONGEST_TEXT]


def _is_by(lock: Tag, who: str) -> bool:
    return lock.who.casefold() == _one_line(who).casefold()


def _sentence(text: str) -> str:
    return text if text.endswith((".", "!", "?")) else f"{text}."

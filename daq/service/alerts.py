"""Tells each recipient once of each trouble in the health, and once of its end."""

import json
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

from analysis import Notice
from analysis.notices import listed
from config import ConfigError, Station
from daq.service.claim import folder_of
from daq.service.condition import Journal
from daq.service.recipients import Recipient, Tone, recipients_of

_RETRY_S = 300.0
_MOST_LINES = 30
# The calibrations and the systems' output are taken one by one, and not as the health sums them up.
_NOT_FROM_HEALTH = ("alerts_undelivered", "fleet_not_refreshed", "calibration_overdue")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trouble:
    """Without a `message`, it cannot be told just now whether the trouble stands."""

    code: str
    subject: str
    message: str | None

    @property
    def key(self) -> str:
        return f"{self.code}: {self.subject}" if self.subject else self.code


def troubles_in(
    health: Mapping[str, Any], station: Station, by_system: Iterable[Trouble]
) -> Iterator[Trouble]:
    for each in [*health["instruments"], {"role": "database", "name": "", **health["database"]}]:
        if each["state"] != "ok":
            is_meter = each["role"] == "meter"
            message = each["problem"] if each["state"] == "down" else None
            yield Trouble(f"{each['role']}_down", each["name"] if is_meter else "", message)
    by_system = list(by_system)
    yield from by_system
    skipped = {*_NOT_FROM_HEALTH, *(each.code for each in by_system)}
    for warning in health["warnings"]:
        if (code := warning["code"]) not in skipped:
            job = warning["message"].partition(": ")[0] if code == "job_failed" else ""
            yield Trouble(code, job, warning["message"])
    soon = health["time"].astimezone(station.site.zone).date() + timedelta(station.alerts.calibration_days)
    for name, channel in station.all_channels().items():
        if channel.due and channel.due <= soon:
            yield Trouble("calibration_due", name, f"The calibration of {name} is due on {channel.due}.")


class Alerts:
    """What stands, and what each recipient has been told, is kept in a file, since the database may be the trouble."""

    def __init__(
        self, station: Station, file: Path, journal: Journal, troubles: Callable[[], Iterable[Trouble]]
    ) -> None:
        self._station, self._settings = station.name, station.alerts
        self._file, self._journal, self._troubles = file, journal, troubles
        self._recipients: list[Recipient] = []
        self._standing, self._told = read_alerts(file)
        self._saved = self._content()
        self._changed_s: dict[str, float] = {}
        self._failed_s: dict[str, float] = {}
        self._problems: dict[str, str] = {}

    @property
    def warning(self) -> Notice | None:
        problems = self._problems.copy().values()
        return Notice("alerts_undelivered", " ".join(problems)) if problems else None

    def review(self) -> None:
        self._update(self._troubles())
        try:
            self._recipients = self._recipients or recipients_of(self._settings)
        except ConfigError as error:
            self._note_problem("settings", str(error))
        else:
            self._note_problem("settings", None)
        for recipient in self._recipients:
            self._tell(recipient)
        self._save()

    def _update(self, troubles: Iterable[Trouble]) -> None:
        """A trouble must last, or stay away, for `after_s`. Only the tracker's are raised at once."""
        now_s, ignored = self._journal.clock.monotonic(), self._settings.ignore
        found = {each.key: each.message for each in troubles if not {each.code, each.key} & set(ignored)}
        new = {key: message for key, message in found.items() if message and key not in self._standing}
        changed = [*new, *(key for key in self._standing if key not in found)]
        self._changed_s = {key: self._changed_s.get(key, now_s) for key in changed}
        for key, since_s in list(self._changed_s.items()):
            is_urgent = key in new and key.startswith("tracker_") and key != "tracker_down"
            if is_urgent or now_s - since_s >= self._settings.after_s:
                del self._changed_s[key]
                if key in new:
                    self._standing[key] = new[key]
                else:
                    del self._standing[key]

    def _tell(self, recipient: Recipient) -> None:
        now_s, told = self._journal.clock.monotonic(), self._told.get(recipient.key, {})
        raised = {key: message for key, message in self._standing.items() if key not in told}
        cleared = {
            key: f"Ended. It was: {message}" for key, message in told.items() if key not in self._standing
        }
        if not (raised or cleared) or now_s - self._failed_s.get(recipient.key, -_RETRY_S) < _RETRY_S:
            return
        if raised and self._send(recipient, "Alert", raised, "failure"):
            told = told | raised
        if cleared and self._send(recipient, "All clear", cleared, "success"):
            told = {key: message for key, message in told.items() if key not in cleared}
        self._told[recipient.key] = told
        self._save()

    def _send(self, recipient: Recipient, heading: str, messages: Mapping[str, str], tone: Tone) -> bool:
        """One message for all that changed together, so that a dead gateway brings no flood."""
        title = f"{heading} from {self._station}: {listed(messages, 1)}"
        lines = [f"{key}. {message}" for key, message in messages.items()][:_MOST_LINES]
        lines += ["`heliodaq alerts list` shows all that stand."] * (len(messages) > _MOST_LINES)
        problem = recipient.send(title, "\n".join(lines), tone)
        self._note_problem(recipient.key, problem)
        if problem:
            self._failed_s[recipient.key] = self._journal.clock.monotonic()
        else:
            self._journal.note(
                f"alerts, {recipient.label}", "alert" if tone == "failure" else "all_clear", title
            )
        return not problem

    def _note_problem(self, key: str, problem: str | None) -> None:
        if not problem:
            self._problems.pop(key, None)
        elif self._problems.get(key) != problem:
            self._problems[key] = problem
            _log.error("Alerts: %s", problem)

    def _content(self) -> str:
        return json.dumps({"standing": self._standing, "told": self._told})

    def _save(self) -> None:
        if (content := self._content()) == self._saved:
            return
        draft = self._file.with_suffix(".new")
        try:
            draft.write_text(content, encoding="utf-8")
            draft.replace(self._file)
        except OSError:
            # A full disk must not stop its own alert. It is tried again, and at worst a restart repeats one.
            return
        self._saved = content


def read_alerts(file: Path) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """The messages that stand, and those that each recipient has, by key. A damaged file counts as empty."""
    try:
        saved = json.loads(file.read_text(encoding="utf-8"))
        return dict(saved["standing"]), {key: dict(told) for key, told in saved["told"].items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}, {}


def alerts_file(station: Station) -> Path:
    return folder_of(station) / "alerts.json"

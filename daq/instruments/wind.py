"""Judges the wind from the logger's anemometer channel. What cannot be measured is never calm."""

import math
from collections.abc import Callable
from typing import Literal

from config.channels import WindConfig
from drivers import AddressError, InstrumentError
from drivers.roles import Logger, Record

__all__ = ["WindGauge", "WindState", "wind_speed_m_s"]

WindState = Literal["unknown", "calm", "high", "dead"]
# A little below zero is a zero error. Far below it, a live-zero loop is broken.
_POSSIBLE_M_S = (-1.0, 120.0)


def wind_speed_m_s(config: WindConfig, record: Record) -> float:
    """Raises InstrumentError unless the record holds a possible speed."""
    reading = record.values.get(config.field)
    if not isinstance(reading, int | float) or not math.isfinite(reading):
        raise InstrumentError(
            f"The wind (field {config.field}) has no reading. Check its wiring and the logger's program."
        )
    speed_m_s = reading * config.scale + config.offset_m_s
    if not _POSSIBLE_M_S[0] <= speed_m_s <= _POSSIBLE_M_S[1]:
        raise InstrumentError(
            f"The wind (field {config.field}) reads {speed_m_s:.3g} m/s. Check its wiring, scale and offset."
        )
    return max(speed_m_s, 0.0)


class WindGauge:
    """Call `measure` regularly, from one thread. `danger` is None only while the tracker may be out."""

    def __init__(self, config: WindConfig, logger: Logger, monotonic: Callable[[], float]) -> None:
        self._config = config
        self._logger = logger
        self._monotonic = monotonic
        self.state: WindState = "unknown"
        self.danger: str | None = "The wind has not been measured yet."
        self.speed_m_s: float | None = None
        self.problem: str | None = None
        self._measured_s: float | None = None
        self._unchanged = (math.nan, 0.0)
        self._gusted_s = -math.inf
        self._was_high = False

    def measure(self) -> None:
        # Taken first, so that a stall cannot make an old reading count as fresh.
        config, now_s = self._config, self._monotonic()
        try:
            speed_m_s = self._fresh_speed_m_s()
        except (InstrumentError, AddressError) as error:
            self._note_failure(str(error))
            return
        self.speed_m_s, self.problem, self._measured_s = speed_m_s, None, now_s
        is_waiting = now_s - self._gusted_s < config.calm_for_s
        if speed_m_s > config.stow_above_m_s:
            self._gusted_s = now_s
            self.danger = f"The wind reached {speed_m_s:.1f} m/s, above {config.stow_above_m_s:g} m/s."
            self.state = "high"
        elif is_waiting:
            if speed_m_s > config.calm_share * config.stow_above_m_s:
                self._gusted_s = now_s
            self.danger = f"The wind was high, and has not yet been calm for {config.calm_for_s:g} s."
            self.state = "high"
        else:
            self.danger, self.state = None, "calm"
        self._was_high = self.state == "high"

    def _note_failure(self, problem: str) -> None:
        now_s = self._monotonic()
        self.speed_m_s, self.problem = None, problem
        if self._measured_s is None:
            self._measured_s = now_s
        is_silent = now_s - self._measured_s >= self._config.silent_s
        if is_silent or self.state == "unknown":
            self.danger = f"The wind cannot be measured. {problem}"
        if is_silent:
            self.state = "dead"
            # Time without a reading does not count towards the calm that must follow high wind.
            self._gusted_s = now_s if self._was_high else self._gusted_s

    def _fresh_speed_m_s(self) -> float:
        record = self._logger.latest_record()
        age_s = (self._logger.read_clock() - record.time).total_seconds()
        if age_s > self._config.silent_s:
            raise InstrumentError(
                f"The newest record is {age_s:.0f} s old. Check that the logger's program runs."
            )
        speed_m_s, now_s = wind_speed_m_s(self._config, record), self._monotonic()
        if speed_m_s != self._unchanged[0]:
            self._unchanged = (speed_m_s, now_s)
        elif now_s - self._unchanged[1] >= self._config.stuck_s:
            raise InstrumentError(
                f"The wind has read {speed_m_s:g} m/s for {self._config.stuck_s:g} s. "
                "Check that the anemometer turns, and its cable."
            )
        return speed_m_s

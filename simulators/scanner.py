"""A 34970A-style scanner, with the defaults and side effects that its Command Reference describes."""

import math
import re
import threading
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from simulators.server import LineSession, Session

__all__ = ["ScannerSimulator"]

_OVERLOAD = 9.9e37
# NIST's tables from 0 to 100 °C as a·t + b·t² volts, and IEC 60751's curve above 0 °C.
_THERMOCOUPLES = {"T": (38.66e-6, 0.0413e-6), "K": (39.96e-6, 0.0100e-6)}
_PLATINUM = (3.9083e-3, -5.775e-7)
_OHMS_AT_0_C = {"pt100": 100.0, "pt1000": 1000.0}
_LEAD_OHMS = 0.8
_CARD_CHANNELS = {"34901A": 20, "34902A": 16, "34908A": 40}
_ERROR_QUEUE = 10
_LONG_KEYWORDS = (
    "ABORt CHANnel CHECk CONFigure COUNt CTYPe ERRor FORMat READing ROUTe RESistance RJUNction SOURce SYSTem "
    "TEMPerature TRANsducer TRIGger VOLTage"
)
_SHORT = {word.upper(): re.sub("[a-z]", "", word) for word in _LONG_KEYWORDS.split()} | {"TCOUPLE": "TC"}


class _Rejected(Exception):
    """Carries the entry for the error queue."""


@dataclass
class _Setup:
    """`range_v` is None for a temperature, and `sensor` is then T, K, RTD or FRTD."""

    range_v: float | None = 300.0
    sensor: str = ""
    ohms_at_0_c: float = 100.0
    internal_reference: bool = False
    checks_open: bool = False


class ScannerSimulator:
    """`signals()` gives mV by channel, but °C for `thermocouples`. NaN is an open wire.

    Those are type T, unless `sensors` names a channel's as K, pt100 or pt1000.
    """

    def __init__(
        self,
        signals: Callable[[], Mapping[int, float]],
        thermocouples: Collection[int] = (),
        *,
        cards: Mapping[int, str] | None = None,
        terminal_c: float = 20.0,
        sensors: Mapping[int, str] | None = None,
    ) -> None:
        self.identity = "Keysight Technologies,34972A,SIM00001,1.01-1.00-01-0002"
        self.cards = dict(cards or {100: "34901A"})
        self.errors: list[str] = []
        self.scanning = False
        self._signals = signals
        self._sensors = dict.fromkeys(thermocouples, "T") | dict(sensors or {})
        self._terminal_c = terminal_c
        self._setups: dict[int, _Setup] = {}
        self._scan_list: list[int] = []
        self._shows_channel = False
        self._lock = threading.Lock()

    def session(self) -> Session:
        def answer(line: bytes) -> bytes:
            reply = self.answer(line.decode("latin-1"))
            return b"" if reply is None else f"{reply}\r\n".encode("latin-1")

        return LineSession(answer)

    def power_cycle(self) -> None:
        self._shows_channel, self.errors = False, []

    def answer(self, line: str) -> str | None:
        """A rejected command gets no reply, only an entry in the error queue."""
        header, _, rest = line.strip().upper().partition(" ")
        header = re.sub("[A-Z]+", lambda word: _SHORT.get(word[0], word[0]), header.lstrip(":"))
        arguments, _, listed = rest.partition("(@")
        with self._lock:
            try:
                if header.endswith("?"):
                    return self._query(header, arguments)
                if header:
                    self._command(header, arguments.strip(" ,"), self._channels(listed.rstrip(")")))
            except (_Rejected, ValueError) as error:
                self.errors.append(str(error) if isinstance(error, _Rejected) else '-102,"Syntax error"')
                if len(self.errors) > _ERROR_QUEUE:
                    self.errors[_ERROR_QUEUE - 1 :] = ['-350,"Error queue overflow"']
        return None

    def _query(self, header: str, argument: str) -> str:
        match header:
            case "*IDN?":
                return self.identity
            case "SYST:ERR?":
                return self.errors.pop(0) if self.errors else '+0,"No error"'
            case "SYST:CTYP?":
                return f"HEWLETT-PACKARD,{self.cards.get(int(argument), '0')},0,1.0"
            case "ROUT:SCAN?":
                listed = f"(@{','.join(map(str, self._scan_list))})"
                return f"#{len(str(len(listed)))}{len(listed)}{listed}"
            case "READ?":
                return self._scan()
        raise _Rejected('-113,"Undefined header"')

    def _command(self, header: str, argument: str, channels: list[int]) -> None:
        if self.scanning and header not in ("ABOR", "*CLS"):
            raise _Rejected('+261,"Not able to execute while scan initiated"')
        setups = [self._setups.setdefault(channel, _Setup()) for channel in channels]
        match header:
            case "ABOR":
                self.scanning = False
            case "*CLS":
                self.errors.clear()
            case "*RST":
                self._setups, self._scan_list, self._shows_channel = {}, [], False
            case "CONF:VOLT:DC":
                self._setups |= {channel: _Setup(float(argument)) for channel in channels}
                self._scan_list, self._shows_channel = channels, False
            case "CONF:TEMP":
                sensors = {"TC,T": "T", "TC,K": "K", "RTD,85": "RTD", "FRTD,85": "FRTD"}
                if argument not in sensors:
                    raise _Rejected('-224,"Illegal parameter value"')
                self._setups |= {channel: _Setup(None, sensors[argument]) for channel in channels}
                self._scan_list, self._shows_channel = channels, False
            case "TEMP:TRAN:RTD:RES" | "TEMP:TRAN:FRTD:RES":
                for setup in setups:
                    setup.ohms_at_0_c = float(argument)
            case "TEMP:TRAN:TC:RJUN:TYPE":
                for setup in setups:
                    setup.internal_reference = argument == "INT"
            case "TEMP:TRAN:TC:CHEC":
                for setup in setups:
                    setup.checks_open = argument == "ON"
            case "ROUT:SCAN":
                self._scan_list = channels
            case "FORM:READ:CHAN":
                self._shows_channel = argument == "ON"
            case "VOLT:DC:NPLC" | "UNIT:TEMP" | "TRIG:SOUR" | "TRIG:COUN":
                pass
            case _:
                raise _Rejected('-113,"Undefined header"')

    def _channels(self, listed: str) -> list[int]:
        channels: set[int] = set()
        for item in filter(None, listed.split(",")):
            first, _, last = item.partition(":")
            if int(first) // 100 * 100 not in self.cards:
                raise _Rejected('+111,"Channel list: slot number out of range"')
            if not self._exists(int(first)):
                raise _Rejected('+112,"Channel list: channel number out of range"')
            channels.update(filter(self._exists, range(int(first), min(int(last or first), 400) + 1)))
        return sorted(channels)

    def _exists(self, channel: int) -> bool:
        return 1 <= channel % 100 <= _CARD_CHANNELS.get(self.cards.get(channel // 100 * 100, ""), 0)

    def _scan(self) -> str:
        if not self._scan_list:
            raise _Rejected('+113,"Channel list: empty scan list"')
        signals = self._signals()
        return ",".join(
            f"{self._reading(channel, signals.get(channel, math.nan)):+.8E}"
            + (f",{channel}" if self._shows_channel else "")
            for channel in self._scan_list
        )

    def _reading(self, channel: int, signal: float) -> float:
        setup, sensor = self._setups[channel], self._sensors.get(channel)
        if setup.sensor.endswith("RTD"):
            if math.isnan(signal) or sensor not in _OHMS_AT_0_C:
                return _OVERLOAD
            ohms = _OHMS_AT_0_C[sensor] * (1 + _rise(signal, *_PLATINUM)) + _LEAD_OHMS * (
                setup.sensor == "RTD"
            )
            return _temperature_c(ohms / setup.ohms_at_0_c - 1, *_PLATINUM)
        if math.isnan(signal):
            volts = math.inf if setup.checks_open else 0.0
        elif sensor in _THERMOCOUPLES:
            volts = _rise(signal, *_THERMOCOUPLES[sensor]) - _rise(self._terminal_c, *_THERMOCOUPLES[sensor])
        else:
            volts = 0.0 if sensor else signal / 1000
        if abs(volts) > 1.2 * (setup.range_v or 0.1):
            return math.copysign(_OVERLOAD, volts)
        if setup.range_v is None:
            curve = _THERMOCOUPLES[setup.sensor]
            return _temperature_c(volts + _rise(self._terminal_c * setup.internal_reference, *curve), *curve)
        return volts


def _rise(temperature_c: float, linear: float, square: float) -> float:
    return (linear + square * temperature_c) * temperature_c


def _temperature_c(rise: float, linear: float, square: float) -> float:
    discriminant = linear**2 + 4 * square * rise
    return 2 * rise / (linear + math.sqrt(discriminant)) if discriminant >= 0 else _OVERLOAD

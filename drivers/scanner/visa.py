"""Lines of text to and from a scanner, through PyVISA."""

import contextlib
import re
from collections.abc import Iterator

import pyvisa
from pyvisa.constants import ControlFlow
from pyvisa.resources import MessageBasedResource, SerialInstrument

from drivers.errors import AddressError, InstrumentError, NoAnswer
from drivers.link import tcp_endpoint

_DEFAULT_PORT = 5025
_STALE_LINES = 4
# Makers' names changed over the years; the models did not.
_IDENTITY = re.compile(r"[^,]+,(34970A|34972A|DAQ97[03]A),[^,]*,[^,]*")


def resource_name(address: str) -> str:
    if endpoint := tcp_endpoint(address, _DEFAULT_PORT):
        return f"TCPIP0::{endpoint[0]}::{endpoint[1]}::SOCKET"
    if port := re.fullmatch(r"(?i:COM)(\d+)|(/.+)", address):
        return f"ASRL{port[1] or port[2]}::INSTR"
    try:
        return str(pyvisa.rname.parse_resource_name(address))
    except pyvisa.rname.InvalidResourceName:
        raise AddressError(
            f"{address!r} is not a scanner's address. Give tcp://HOST:5025, COM3, /dev/ttyUSB0 "
            "or a VISA resource such as GPIB0::9::INSTR."
        ) from None


class VisaLine:
    """Opens on first use. After any failure it closes, since pyvisa-py's `clear` can hang for ever."""

    def __init__(self, address: str, *, baud_rate: int, timeout_s: float, library: str) -> None:
        self.label = f"scanner at {address}"
        self._name = resource_name(address)
        self._baud_rate = baud_rate
        self._timeout_s = timeout_s
        self._library = library
        self._resource: MessageBasedResource | None = None
        self._identity = ""

    @property
    def is_open(self) -> bool:
        return self._resource is not None

    def identity(self) -> str:
        """Asked afresh, because opening a socket succeeds even when nothing listens."""
        self.close()
        with self._opened():
            return self._identity

    def send(self, command: str) -> None:
        with self._opened() as resource:
            resource.write(command)

    def ask(self, query: str, extra_s: float = 0.0) -> str:
        with self._opened() as resource:
            resource.timeout = (self._timeout_s + extra_s) * 1000
            reply = resource.query(query).strip()
            # If a late identity passed for the greeting, the true one comes now.
            return resource.read().strip() if reply == self._identity else reply

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with contextlib.suppress(OSError, pyvisa.Error):
                resource.close()

    @contextlib.contextmanager
    def _opened(self) -> Iterator[MessageBasedResource]:
        try:
            if self._resource is None:
                self._resource = self._open()
                self._greet(self._resource)
            yield self._resource
        except (OSError, pyvisa.Error) as error:
            self.close()
            raise self._silent(error) from error
        except BaseException:
            self.close()
            raise

    def _open(self) -> MessageBasedResource:
        timeout_ms = round(self._timeout_s * 1000)
        try:
            resource = pyvisa.ResourceManager(self._library).open_resource(
                self._name, open_timeout=timeout_ms
            )
        except Exception as error:  # pyvisa-py raises a bare Exception for a host that it cannot reach.
            raise self._silent(error) from error
        if not isinstance(resource, MessageBasedResource):
            resource.close()
            raise AddressError(f"The {self.label} takes no text commands. Give an INSTR or SOCKET resource.")
        return resource

    def _greet(self, resource: MessageBasedResource) -> None:
        """Reopening empties a socket but not a serial line, so skip what comes before the identity."""
        resource.timeout = self._timeout_s * 1000
        resource.read_termination = resource.write_termination = "\n"
        resource.encoding = "latin-1"
        if isinstance(resource, SerialInstrument):
            resource.baud_rate, resource.flow_control = self._baud_rate, ControlFlow.xon_xoff
        reply = resource.query("*IDN?").strip()
        with contextlib.suppress(pyvisa.VisaIOError):
            for _ in range(_STALE_LINES):
                if _IDENTITY.fullmatch(reply):
                    self._identity = reply
                    return
                reply = resource.read().strip()
        raise InstrumentError(
            f"The {self.label} calls itself {reply!r:.100}. "
            "Check the address and the baud rate: this driver is for a 34970A, 34972A or DAQ970A."
        )

    def _silent(self, error: Exception) -> NoAnswer:
        return NoAnswer(
            f"No answer from the {self.label}: {str(error).rstrip('.')}. "
            "Check its power, its cable, the address and the baud rate, and that no other program holds it."
        )

"""Puts a simulated instrument on a loopback port or a pty, with the faults that any link can have."""

import contextlib
import logging
import os
import select
import socket
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

_IDLE_S = 0.02
_PTY_CLOSING_S = 0.2
_MAX_LINE_BYTES = 4096
_log = logging.getLogger(__name__)


class HangUp(Exception):
    """Raised by a session to close its connection."""


class Session:
    """One connection's side of a protocol: bytes in, bytes out, no I/O."""

    def receive(self, chunk: bytes) -> bytes:
        raise NotImplementedError

    def unasked(self) -> bytes:
        """What the instrument sends by itself. Called on connecting and whenever the line is idle."""
        return b""

    @property
    def may_speak(self) -> bool:
        """Whether `unasked` can have anything before the next request. If not, the server sleeps until then."""
        return type(self).unasked is not Session.unasked


class LineSession(Session):
    """A protocol of lines. `answer` gets each without its line feed."""

    def __init__(self, answer: Callable[[bytes], bytes]) -> None:
        self._answer = answer
        self._pending = b""

    def receive(self, chunk: bytes) -> bytes:
        *lines, self._pending = (self._pending + chunk).split(b"\n")
        if len(self._pending) > _MAX_LINE_BYTES:
            raise HangUp
        return b"".join(map(self._answer, lines))


@dataclass
class LinkFaults:
    """Set these at any time. The counts run down as replies are hit."""

    silent: bool = False
    drop_replies: int = 0
    corrupt_replies: int = 0
    late_replies: int = 0
    late_by_s: float = 1.0


class Server:
    """The part that TCP and pty servers share. Use it as a context manager."""

    address: str

    def __init__(self, new_session: Callable[[], Session]) -> None:
        self.faults = LinkFaults()
        self._new_session = new_session
        self._closing = threading.Event()
        self._threads: list[threading.Thread] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closing.set()
        while self._threads:
            self._threads.pop(0).join()

    def _start(self, work: Callable[[], None]) -> None:
        thread = threading.Thread(target=work, daemon=True, name=f"simulator {self.address}")
        self._threads.append(thread)
        thread.start()

    def _converse(self, read: Callable[[bool], bytes], write: Callable[[bytes], object]) -> None:
        session = self._new_session()
        chunk = b""
        while not self._closing.is_set():
            if not self.faults.silent:
                output = self._spoil(session.receive(chunk)) if chunk else session.unasked()
                if output:
                    write(output)
            chunk = read(session.may_speak)

    def _spoil(self, reply: bytes) -> bytes:
        faults = self.faults
        if not reply:
            return reply
        if faults.drop_replies:
            faults.drop_replies -= 1
            return b""
        if faults.corrupt_replies:
            faults.corrupt_replies -= 1
            middle = len(reply) // 2
            return reply[:middle] + bytes([reply[middle] ^ 0x55]) + reply[middle + 1 :]
        if faults.late_replies:
            faults.late_replies -= 1
            self._closing.wait(faults.late_by_s)
        return reply


class TcpServer(Server):
    """Listens on 127.0.0.1 only. Port 0 takes a free one; `address` tells which."""

    def __init__(self, new_session: Callable[[], Session], port: int = 0) -> None:
        super().__init__(new_session)
        self._listener = socket.create_server(("127.0.0.1", port))
        self._connections: set[socket.socket] = set()
        self.port: int = self._listener.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{self.port}"
        self._start(self._accept)

    def drop_connections(self) -> None:
        """Cut every open connection, as a pulled cable or a rebooted switch does."""
        for connection in list(self._connections):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        if self._closing.is_set():
            return
        self._closing.set()
        # Only a connection wakes `accept` on every system.
        with contextlib.suppress(OSError):
            socket.create_connection(("127.0.0.1", self.port), 5.0).close()
        self.drop_connections()
        super().close()
        self._listener.close()

    def _accept(self) -> None:
        while not self._closing.is_set():
            try:
                connection, _ = self._listener.accept()
            except OSError:
                continue
            self._connections.add(connection)
            threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection: socket.socket) -> None:
        def read(briefly: bool) -> bytes:
            # A socket without a timeout costs one system call for each read or write, and not three.
            if briefly:
                connection.settimeout(_IDLE_S)
            try:
                chunk = connection.recv(65536)
            except TimeoutError:
                return b""
            finally:
                if briefly:
                    connection.settimeout(None)
            if not chunk:
                raise HangUp
            return chunk

        try:
            with connection, contextlib.suppress(HangUp, OSError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._converse(read, connection.sendall)
        except Exception:
            _log.exception("The simulator at %s failed", self.address)
        finally:
            self._connections.discard(connection)


HAS_PTY = sys.platform != "win32"


class PtyServer(Server):
    """A pseudo-terminal that programs open as a serial port. `address` is its path."""

    _master: int
    _slave: int

    def __init__(self, new_session: Callable[[], Session]) -> None:
        super().__init__(new_session)
        if sys.platform == "win32":
            raise OSError("Windows has no pseudo-terminals. Use the TCP address.")
        import tty

        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.address = os.ttyname(self._slave)
        self._start(self._serve)

    def close(self) -> None:
        if not self._closing.is_set():
            super().close()
            os.close(self._master)
            os.close(self._slave)

    def _serve(self) -> None:
        while not self._closing.is_set():
            with contextlib.suppress(HangUp):
                self._converse(self._read, self._write)

    def _read(self, briefly: bool) -> bytes:
        readable, _, _ = select.select([self._master], [], [], _IDLE_S if briefly else _PTY_CLOSING_S)
        return os.read(self._master, 65536) if readable else b""

    def _write(self, output: bytes) -> None:
        # Like a real serial line, it drops what nobody reads.
        while output and select.select([], [self._master], [], 0.2)[1]:
            with contextlib.suppress(BlockingIOError):
                output = output[os.write(self._master, output) :]

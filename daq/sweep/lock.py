"""Keeps two processes on one machine from driving the same tracker."""

import contextlib
import hashlib
import ipaddress
import os
import socket
import sys
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from daq.errors import SweepRefused
from drivers.link import tcp_endpoint
from drivers.rotctld import DEFAULT_PORT


@contextlib.contextmanager
def sole_driver(address: str) -> Iterator[None]:
    """The system releases the lock when its process ends, however that happens."""
    digest = hashlib.sha256(_canonical(address).encode()).hexdigest()[:16]
    lock = FileLock(_machine_folder() / f"heliodaq-tracker-{digest}.lock", mode=0o666)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise SweepRefused(
            f"Another heliodaq process is driving the tracker at {address}. Wait for it, or stop it."
        ) from None
    except OSError as error:
        raise SweepRefused(
            f"Cannot take the tracker's lock {lock.lock_file}: {error.strerror}. "
            "If no sweep is running, have its owner delete it."
        ) from None
    try:
        yield
    finally:
        lock.release()


def _machine_folder() -> Path:
    # Not the user's temporary folder: the lock must bind every user and service.
    if sys.platform == "win32":
        return Path(os.environ.get("PUBLIC", r"C:\Users\Public"))
    shared = Path("/run/lock")
    return shared if shared.is_dir() and shared.stat().st_mode & 0o002 else Path("/tmp")


def _canonical(address: str) -> str:
    """One spelling for each tracker, whatever name a station file has for it."""
    endpoint = tcp_endpoint(address, DEFAULT_PORT)
    if endpoint is None:
        return (os.path.realpath(address) if address.startswith("/") else address).lower()
    host, port = endpoint
    with contextlib.suppress(OSError):
        host = socket.gethostbyname(host)
    with contextlib.suppress(ValueError):
        if ipaddress.ip_address(host).is_loopback:
            host = "localhost"
    return f"{host.lower()}:{port}"

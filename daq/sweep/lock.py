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

from config import Station
from daq.errors import SweepRefused
from drivers.link import tcp_endpoint
from drivers.modbus import network_endpoint
from drivers.rotctld import DEFAULT_PORT


@contextlib.contextmanager
def sole_driver(station: Station) -> Iterator[None]:
    """The system releases the lock when its process ends, however that happens."""
    digest = hashlib.sha256(_tracker_key(station).encode()).hexdigest()[:16]
    lock = FileLock(_machine_folder() / f"heliodaq-tracker-{digest}.lock", mode=0o666)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise SweepRefused(
            f"Another heliodaq process is driving the tracker of {station.name}. Wait for it, or stop it."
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


def _tracker_key(station: Station) -> str:
    """One spelling for each tracker, whatever name a station file has for it."""
    tracker = station.tracker
    assert tracker
    if tracker.driver == "modbus":
        return f"{_canonical(tracker.address, network_endpoint(tracker.address))} unit {tracker.unit_id}"
    # A manual tracker is known by the sensor that rides on it.
    address = tracker.address or (station.orientation.address if station.orientation else station.name)
    return _canonical(address, tcp_endpoint(address, DEFAULT_PORT))


def _canonical(address: str, endpoint: tuple[str, int] | None) -> str:
    if endpoint is None:
        return (os.path.realpath(address) if address.startswith("/") else address).lower()
    host, port = endpoint
    with contextlib.suppress(OSError):
        host = socket.gethostbyname(host)
    with contextlib.suppress(ValueError):
        if ipaddress.ip_address(host).is_loopback:
            host = "localhost"
    return f"{host.lower()}:{port}"

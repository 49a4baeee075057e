"""Station files with many meters, and a real service process to run on them."""

import contextlib
import json
import socket
import subprocess
import time
from dataclasses import dataclass
from datetime import date, datetime
from datetime import time as time_of_day

from daq.service import ServiceClient
from tests.support.cli import started

_KINDS = ("sunspec", "sdm630", "sdm120", "wattnode")


def free_ports(count):
    with contextlib.ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in listeners]


def meter_tables(count, per_line, **settings):
    """Meters of every kind, on lines that are Modbus TCP and RTU in turn."""
    ports = free_ports(-(-count // per_line))
    return [
        {
            "name": f"m{number:03}",
            "driver": _KINDS[number % len(_KINDS)],
            "address": f"{'rtu+' * (number // per_line % 2)}tcp://127.0.0.1:{ports[number // per_line]}",
            "unit": number % per_line + 1,
            "generation": "import" if number % 3 else "export",
            **settings,
        }
        for number in range(count)
    ]


def write_station(folder, tables):
    path = folder / "station.toml"
    lines = (f"{key} = {_toml(value)}\n" for key, value in tables.items() if value is not None)
    path.write_text("".join(lines), encoding="utf-8")
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return value.isoformat() if isinstance(value, date | time_of_day) else json.dumps(value)


def until(condition, patience_s=60, every_s=0.01):
    """The condition's first true value. The patience only ends a test that has already failed."""
    deadline_s = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(every_s)
    return found


def has_read(instrument, since):
    last = instrument["last_reading"]
    return last is not None and (datetime.fromisoformat(last) if isinstance(last, str) else last) >= since


@dataclass
class Served:
    process: subprocess.Popen
    client: ServiceClient

    def health(self):
        return self.client.ask("GET", "/api/health")


@contextlib.contextmanager
def served(station_file):
    """`heliodaq serve` in its own process, with its log beside the station file. It is killed on leaving."""
    log_file = station_file.with_name("service.log")
    with log_file.open("a") as log, started("serve", station_file, "--port", 0, stderr=log) as process:
        url = process.stdout.readline().strip()
        assert url, log_file.read_text(encoding="utf-8")
        yield Served(process, ServiceClient(url))

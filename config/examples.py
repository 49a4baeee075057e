"""The commented station file that `heliodaq init` writes."""

import contextlib
import socket

from config.rendering import render

_SERVED = ("logger", "orientation", "tracker", "clock", "roof", "carport", "shed", "field")


def example_station(*, simulated: bool = False, logger: str = "cr1000", tracker: str = "rotctld") -> str:
    """A five-module station. A simulated one gets four meters, and loopback ports that are free now."""
    ports = dict(zip(_SERVED, _free_ports(len(_SERVED)), strict=True)) if simulated else {}
    return render("station.toml.j2", simulated=simulated, ports=ports, logger=logger, tracker=tracker)


def _free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in listeners]

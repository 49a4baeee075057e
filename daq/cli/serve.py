"""heliodaq serve"""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator
from typing import Annotated

import typer

from config import load_station
from daq.api import create_app, listen, serving
from daq.cli.output import Json, StationFile, new_app, on_stop_signals, print_json, say, show
from daq.service import Service

app = new_app()


@app.command()
def serve(
    station_file: StationFile,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="0 takes a free one. Default: service.port, or 8750.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Poll meters, collect the logger and take sweeps until stopped. It listens on 127.0.0.1.

    It prints its address once it is ready, even if instruments or the database are down.
    """
    station = load_station(station_file)
    stops: list[str] = []
    with (
        on_stop_signals(stops.append),
        _logging(),
        contextlib.ExitStack() as web,
        Service(station) as service,
    ):
        # The web server outlives the service, so that whoever watches a sweep sees how it ended.
        listener = web.enter_context(listen(station.service.port if port is None else port))
        url = web.enter_context(serving(create_app(service), listener))
        service.announce(url)
        if as_json:
            print_json({"url": url, "port": listener.getsockname()[1], "station": station.name})
        else:
            show(url)
            sys.stdout.flush()
        while not stops:
            time.sleep(0.1)
        say(stops[0])


class _Log(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(self.format(record))


@contextlib.contextmanager
def _logging() -> Iterator[None]:
    handler = _Log()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S%z"))
    logging.getLogger("daq").setLevel(logging.INFO)
    logging.getLogger().addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)

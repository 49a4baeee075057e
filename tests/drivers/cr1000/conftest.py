import contextlib

import pytest

from drivers.clock import SimulatedClock
from drivers.cr1000 import Cr1000
from simulators.cr1000 import Cr1000Simulator
from simulators.server import TcpServer
from tests.drivers.cr1000.bench import FIELDS, START, Bench, measure


@pytest.fixture
def bench():
    """Builds a simulator, its server and a driver. Keywords go to the simulator, `driver` to the driver."""
    with contextlib.ExitStack() as stack:

        def build(*, serve=TcpServer, wrap=lambda session: session, driver=None, **settings):
            clock = SimulatedClock(START)
            logger = Cr1000Simulator(clock, **{"fields": FIELDS, "measure": measure, **settings})
            server = stack.enter_context(serve(lambda: wrap(logger.session())))
            connected = stack.enter_context(Cr1000(server.address, clock=clock, **driver or {}))
            return Bench(clock, logger, server, connected)

        yield build

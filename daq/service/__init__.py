"""The service: it polls meters, collects the logger, runs sweeps and looks after the tracker, for years.

    with Service(load_station(path)) as service:
        service.health()                    instruments, live readings, database, wind, latest sweep
        run = service.sweeps.start(settings, operator=, notes=)
        run.to_dict(), run.ended.wait(), run.control.pause() / resume() / confirm_facing_sun()
        service.sweeps.active, service.sweeps.find(number)
        service.stop(reason), service.stow(reason), service.park(), service.check()
        service.tracker.lock(who, why), .unlock(who), .release()
        service.database(), service.clock.now()
        service.refresh_fleet()             later: ResultStore(database).latest(FLEET_RESULT)

`ServiceClient.find(station)` reaches a service in another process. See docs/service.md.
"""

from typing import TYPE_CHECKING

from analysis.lazy import lazy_names

if TYPE_CHECKING:
    from daq.service.client import ServiceClient
    from daq.service.service import Service
    from daq.service.sweeps import SweepRun
    from daq.service.tasks.fleet import FLEET_RESULT
else:
    __getattr__ = lazy_names(
        __name__,
        client="ServiceClient",
        service="Service",
        sweeps="SweepRun",
        **{"tasks.fleet": "FLEET_RESULT"},
    )

__all__ = ["FLEET_RESULT", "Service", "ServiceClient", "SweepRun"]

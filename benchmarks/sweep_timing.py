"""How late a sweep's steps start, in real time, while the service polls 500 meters and collects the logger.

python -m benchmarks.sweep_timing [--meters 500] [--max-aoi 45]

A step starts when the simulated tracker gets its move. The sweep is begun so that every other step falls
at the start of a minute's polls. The site is put where it is noon.
"""

import argparse
import math
import sys
import time
from datetime import UTC, datetime, timedelta

from benchmarks.meter_load import under_load
from daq.store import SweepStore
from tests.support.serving import until

SCAN = timedelta(seconds=1)


def site_at_noon():
    now = datetime.now(UTC)
    declination_deg = -23.44 * math.cos(2 * math.pi * (now.timetuple().tm_yday + 10) / 365)
    longitude_deg = (12 - now.hour - now.minute / 60) * 15
    return {"latitude_deg": declination_deg + 50, "longitude_deg": longitude_deg, "timezone": "UTC"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=500)
    parser.add_argument("--max-aoi", type=float, default=45)
    options = parser.parse_args()
    sweep = {"step_deg": 5, "max_aoi_deg": options.max_aoi, "dwell_s": 30}
    with under_load(options.meters, 20, site=site_at_noon(), sweep=sweep) as (
        service,
        simulated,
        _,
        database,
    ):
        mount, moves = simulated.world.mount, []
        move_to = mount.move_to

        def timed_move(pose):
            moves.append(datetime.now(UTC))
            move_to(pose)

        mount.move_to = timed_move
        until(lambda: all(each["state"] != "starting" for each in service.health()["instruments"]))
        time.sleep(60 - time.time() % 60)
        run = service.client.ask("POST", "/api/sweep")
        while run["state"] != "ended":
            time.sleep(5)
            run = service.client.ask("GET", "/api/sweep")
            print(len(moves), end=" ", file=sys.stderr, flush=True)
        if not run["outcome"] or run["outcome"]["state"] != "complete":
            raise SystemExit(f"The sweep failed: {run['outcome'] or run['error']}")
        dwells = SweepStore(database).load(run["sweep_id"]).dwells
        missed = sum(each["missed_polls"] for each in service.health()["instruments"])
    ends = [dwell.usable_until + SCAN for dwell in dwells]
    # A dwell ends on the grid, where the next step is due. The move after the last one is the stow.
    late_s = [((move - ends[0]).total_seconds() + 15) % 30 - 15 for move in moves[: len(dwells)]]
    print(f"\nLate by {' '.join(f'{each:.3f}' for each in late_s)} s; the grid is at second {ends[0]:%S.%f}")
    print(f"{len(late_s)} steps, worst {max(map(abs, late_s)):.3f} s; {missed} polls missed")


if __name__ == "__main__":
    main()

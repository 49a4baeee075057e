"""Spreads independent pieces of work over this machine's cores, or over a Dask cluster.

with on_cores() as spread:                      # or on_cluster("tcp://scheduler:8786")
    results = list(spread.map(work, pieces))    # in the order of `pieces`
"""

from daq.parallel.cluster import on_cluster
from daq.parallel.cores import on_cores
from daq.parallel.spread import Spread

__all__ = ["Spread", "on_cluster", "on_cores"]

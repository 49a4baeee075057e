"""The options of commands whose work can be spread."""

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Annotated

import typer

from analysis import InputError

if TYPE_CHECKING:
    from daq.parallel import Spread

Jobs = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, max=1024, help="Processes. [default: one a core, if the work is long]"),
]
Dask = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]


def open_spread(jobs: int | None, dask: str | None) -> AbstractContextManager["Spread"]:
    from daq.parallel import on_cluster, on_cores

    if dask is None:
        return on_cores(jobs)
    if jobs:
        raise InputError("--jobs is for this machine's cores. Leave it out with --dask.")
    return on_cluster(dask)

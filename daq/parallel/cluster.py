"""Work on a Dask cluster. Its scheduler hands a lost worker's pieces to the others."""

import contextlib
import importlib.metadata
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, wait
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Generic

from analysis import InputError
from daq.errors import StoreError
from daq.parallel.spread import QUEUED_PER_WORKER, Piece, Result, Spread

_CONNECT_S = 5.0
_LOOK_EVERY_S = 1.0


@contextlib.contextmanager
def on_cluster(address: str, *, patience_s: float = 60.0) -> Iterator[Spread]:
    """`address` is the scheduler's. With no worker for `patience_s`, the work is given up."""
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True  # its tracebacks say less than our messages
    try:
        with _connect(address) as client:
            yield _Cluster(client, address, patience_s)
    finally:
        log.disabled = was_disabled


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--dask needs Dask: install heliodaq with its `dask` extra.") from None

    class Client(distributed.Client):
        def __del__(self) -> None:
            """Dask's own hangs for 10 s on a client that never connected."""

    try:
        return Client(address, timeout=_CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. Start `dask scheduler`, and give its address, "
            "such as tcp://127.0.0.1:8786."
        ) from None


class _Cluster:
    is_remote = True

    def __init__(self, client: Any, address: str, patience_s: float) -> None:
        self._client, self._address, self._patience_s = client, address, patience_s
        self._executor = client.get_executor(pure=False)

    def prepare(self, work: Callable[..., object]) -> None:
        """A cluster's workers are running already."""

    def map(self, work: Callable[[Piece], Result], pieces: Iterable[Piece]) -> Iterator[Result]:
        from distributed import KilledWorker

        def submit(piece: Piece) -> Future[Result | _Refusal]:
            return self._executor.submit(_run, _Task(work, piece, _version()))  # type: ignore[no-any-return]

        try:
            queued = QUEUED_PER_WORKER * max(self._threads(), 4)
            for future in _submitted_ahead(submit, pieces, queued):
                outcome = self._outcome(future)
                if isinstance(outcome, _Refusal):
                    raise outcome.kind(outcome.message)
                yield outcome
        except KilledWorker:
            raise InputError(
                f"One piece of work ended several workers of {self._address}. Give them more memory."
            ) from None
        except (CancelledError, OSError):
            raise InputError(f"The Dask scheduler at {self._address} went away. Start it again.") from None
        except ImportError as error:
            raise InputError(f"The Dask cluster lacks a package: {error}. Install heliodaq on it.") from None

    def _threads(self) -> int:
        if self._client.status != "running":
            raise CancelledError
        return int(sum(self._client.nthreads().values()))

    def _outcome(self, future: Future[Result]) -> Result:
        staffed_s = time.monotonic()
        while not wait([future], _LOOK_EVERY_S).done:
            if self._threads():
                staffed_s = time.monotonic()
            elif time.monotonic() - staffed_s > self._patience_s:
                raise InputError(
                    f"The Dask cluster at {self._address} has had no worker for {self._patience_s:g} s. "
                    f"Start some with `dask worker {self._address}`."
                )
        return future.result()


def _submitted_ahead(
    submit: Callable[[Piece], Future[Result]], pieces: Iterable[Piece], most: int
) -> Iterator[Future[Result]]:
    """In order, with up to `most` under way."""
    waiting: deque[Future[Result]] = deque()
    for piece in pieces:
        waiting.append(submit(piece))
        if len(waiting) >= most:
            yield waiting.popleft()
    yield from waiting


@dataclass(frozen=True)
class _Task(Generic[Piece, Result]):
    """Dask logs the arguments of a task that fails, and a piece may hold a database password."""

    work: Callable[[Piece], Result] = field(repr=False)
    piece: Piece = field(repr=False)
    version: str


@dataclass(frozen=True)
class _Refusal:
    """Bad input travels as a value, so that it leaves no traceback in a worker's log."""

    kind: type[InputError | StoreError]
    message: str


@cache
def _version() -> str:
    return importlib.metadata.version("heliodaq")


def _run(task: _Task[Piece, Result]) -> Result | _Refusal:
    if task.version != _version():
        return _Refusal(
            InputError, f"A Dask worker has heliodaq {_version()}, not {task.version}. Install the same one."
        )
    try:
        return task.work(task.piece)
    except (InputError, StoreError) as error:
        return _Refusal(InputError if isinstance(error, InputError) else StoreError, str(error))

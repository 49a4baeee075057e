"""Work on this machine's cores."""

import atexit
import contextlib
import gc
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

from daq.parallel.spread import QUEUED_PER_WORKER, Piece, Result, Spread

# A new process spends a second or two on imports, so less work than this is done before it could help.
_WORTH_PROCESSES_S = 3.0
_MOST_PROCESSES = 61  # the limit on Windows
# Results come in order. This many for each core may wait behind a slow piece, or a process that is starting.
_MOST_WAITING = 16


@contextlib.contextmanager
def on_cores(jobs: int | None = None) -> Iterator[Spread]:
    """`jobs` processes; or if None, this one, joined by one for each other core if the work proves long."""
    cores = _Cores(jobs)
    try:
        yield cores
    finally:
        cores.close()


class _Cores:
    is_remote = False

    def __init__(self, jobs: int | None) -> None:
        self._takes_part = jobs in (None, 1)
        self._workers = min((jobs or _usable_cores()) - self._takes_part, _MOST_PROCESSES)
        self._pool: ProcessPoolExecutor | None = None

    def prepare(self, work: Callable[..., object]) -> None:
        for _ in range(self._workers):
            self._submit(callable, work)

    def map(self, work: Callable[[Piece], Result], pieces: Iterable[Piece]) -> Iterator[Result]:
        count = len(pieces) if isinstance(pieces, Sized) else None
        most = _MOST_WAITING * (self._workers + 1) if self._takes_part else QUEUED_PER_WORKER * self._workers
        waiting: deque[tuple[Future[Result], Piece]] = deque()
        spent_s = 0.0
        for number, piece in enumerate(pieces):
            # Of work whose length is unknown, as much again is expected.
            later = number if count is None else count - number - 1
            is_long = spent_s * (later + 1) > _WORTH_PROCESSES_S * number
            under_way = sum(not future.done() for future, _ in waiting)
            if count != 1 and self._is_for_a_worker(is_long, later, under_way):
                waiting.append((self._submit(work, piece), piece))
            else:
                started_s = time.monotonic()
                waiting.append((_done_here(work, piece), piece))
                spent_s += time.monotonic() - started_s
            while waiting and (waiting[0][0].done() or len(waiting) >= most):
                yield _result(work, *waiting.popleft())
        while waiting:
            yield _result(work, *waiting.popleft())

    def _is_for_a_worker(self, is_long: bool, later: int, under_way: int) -> bool:
        """Near the end, a worker is given no more than this process has left to do."""
        if not self._takes_part:
            return True
        return (is_long or bool(self._pool)) and under_way < self._workers * min(QUEUED_PER_WORKER, later)

    def _submit(self, work: Callable[[Piece], Result], piece: Piece) -> Future[Result]:
        if self._pool is None:
            # Forking would copy locks and database connections, and Windows cannot.
            self._pool = ProcessPoolExecutor(
                self._workers, multiprocessing.get_context("spawn"), _start_worker, gc.get_threshold()
            )
        try:
            return self._pool.submit(work, piece)
        except BrokenProcessPool as error:
            lost: Future[Result] = Future()
            lost.set_exception(error)
            return lost

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


def _done_here(work: Callable[[Piece], Result], piece: Piece) -> Future[Result]:
    """A refusal waits its turn, so that the first in order is the one raised."""
    future: Future[Result] = Future()
    try:
        future.set_result(work(piece))
    except Exception as error:
        future.set_exception(error)
    return future


def _result(work: Callable[[Piece], Result], future: Future[Result], piece: Piece) -> Result:
    try:
        return future.result()
    except BrokenProcessPool:
        # Most likely memory ran out, so the rest is done here, one at a time.
        return work(piece)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker(*gc_thresholds: int) -> None:
    gc.set_threshold(*gc_thresholds)
    atexit.register(gc.freeze)  # the command waits for its workers to end
    # Set before numpy loads: the processes fill the cores already.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    signal.signal(signal.SIGINT, lambda *_: os._exit(1))
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)

"""Where the routes and the console's pages get slow work done, without ever holding up the event loop."""

import asyncio
import shutil
import time
import uuid
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, TypeVar

from starlette.concurrency import run_in_threadpool

from config import Station
from daq.service import Service
from daq.service.claim import folder_of
from daq.service.tasks.workers import Worker
from daq.store import Database

_READERS = 2
_REPORTS_KEPT = 20
_ANSWERS_KEPT = 64

Result = TypeVar("Result")
# Its folder, and its writing.
Report = tuple[Path, Future[Any]]


class Background:
    """Only the event loop uses it, but for `close`. `quick` serves live pages; `slow` makes reports and imports."""

    def __init__(self, service: Service) -> None:
        self.service = service
        self.location = service.station.database
        self.quick = Worker("quick analyses")
        self.slow = Worker("reports and imports", niceness=5)
        self.is_closing = False
        self.streams = 0
        self.uploads: dict[str, str] = {}
        self.folder = folder_of(service.station) / "console"
        shutil.rmtree(self.folder, ignore_errors=True)
        # Few, so that the sweep always finds a free connection to the database.
        self._readers = asyncio.Semaphore(_READERS)
        self._reports: dict[Hashable, Report] = {}
        self._answers: dict[Hashable, Future[Any]] = {}
        self._latest: dict[str, tuple[Hashable, Future[Any], Any]] = {}
        self._looks: dict[str, tuple[float, Any]] = {}

    @property
    def station(self) -> Station:
        return self.service.station

    def close(self) -> None:
        """Ends event streams and waiting requests, which would keep the server from stopping."""
        self.is_closing = True
        self.quick.close()
        self.slow.close()
        shutil.rmtree(self.folder, ignore_errors=True)

    async def read(self, query: Callable[[Database], Result]) -> Result:
        """For queries whose cost is small and fixed."""
        async with self._readers:
            return await run_in_threadpool(lambda: query(self.service.database()))

    def shared(self, topic: str, max_age_s: float, look: Callable[[], Result]) -> Result:
        """One look serves every stream of a topic, so that many open pages cost little more than one."""
        if topic not in self._looks or time.monotonic() - self._looks[topic][0] > max_age_s:
            found = look()
            self._looks[topic] = time.monotonic(), found
        shared: Result = self._looks[topic][1]
        return shared

    def once(self, key: Hashable, start: Callable[[], Future[Result]]) -> Future[Result]:
        """Work whose answer never changes is shared and kept. What failed is tried again."""
        future = self._answers.pop(key, None)
        self._answers[key] = future = start() if future is None or _has_failed(future) else future
        if len(self._answers) > _ANSWERS_KEPT:
            del self._answers[next(iter(self._answers))]
        return future

    def latest(self, topic: str, key: Hashable, start: Callable[[], Future[Result]]) -> Result | None:
        """The topic's latest answer, at once. A new `key` has a newer one worked out, one at a time."""
        asked, future, answer = self._latest.get(topic, (None, None, None))
        if future is None or future.done():
            if future and not _has_failed(future):
                answer = future.result()
            future, asked = (future, asked) if future and asked == key else (start(), key)
            self._latest[topic] = asked, future, answer
        return answer

    def report(self, key: Hashable, write: Callable[[Path], Future[Any]]) -> Report:
        """The folder of a report, which is written once. A failure is told once, and then tried again."""
        if key not in self._reports:
            folder = self.folder / uuid.uuid4().hex
            self._reports[key] = folder, write(folder)
        folder, written = self._reports.pop(key)
        if _has_failed(written):
            shutil.rmtree(folder, ignore_errors=True)
        else:
            self._reports[key] = folder, written
        finished = [old for old, (_, future) in self._reports.items() if future.done()]
        for old in finished[:-_REPORTS_KEPT]:
            shutil.rmtree(self._reports.pop(old)[0], ignore_errors=True)
        return folder, written


def _has_failed(future: Future[Any]) -> bool:
    return future.done() and future.exception() is not None

"""What every way of spreading work has in common."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Protocol, TypeVar

Piece = TypeVar("Piece")
Result = TypeVar("Result")

# Enough to keep a worker busy behind a slow piece, and few enough to bound memory.
QUEUED_PER_WORKER = 4


class Spread(Protocol):
    @property
    def is_remote(self) -> bool:
        """Whether the workers may be on other machines, which cannot open this one's files."""

    def map(self, work: Callable[[Piece], Result], pieces: Iterable[Piece]) -> Iterator[Result]:
        """As the built-in `map`. `work`, the pieces and the results are pickled."""


def submitted_ahead(
    submit: Callable[[Piece], Future[Result]], pieces: Iterable[Piece], most: int
) -> Iterator[tuple[Piece, Future[Result]]]:
    """Each piece with its future, in order, with up to `most` under way."""
    waiting: deque[tuple[Piece, Future[Result]]] = deque()
    for piece in pieces:
        waiting.append((piece, submit(piece)))
        if len(waiting) >= most:
            yield waiting.popleft()
    while waiting:
        yield waiting.popleft()

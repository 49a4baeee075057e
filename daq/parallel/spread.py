"""What every way of spreading work has in common."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

Piece = TypeVar("Piece")
Result = TypeVar("Result")

# Enough to keep a worker busy behind a slow piece, and few enough to bound memory.
QUEUED_PER_WORKER = 4


class Spread(Protocol):
    @property
    def is_remote(self) -> bool:
        """Whether the workers may be on other machines, which cannot open this one's files."""

    def prepare(self, work: Callable[..., object]) -> None:
        """Says that long `work` is coming, so that workers may start and import it meanwhile."""

    def map(self, work: Callable[[Piece], Result], pieces: Iterable[Piece]) -> Iterator[Result]:
        """As the built-in `map`. `work`, the pieces and the results are pickled."""

"""What a report says besides the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from analysis import Notice


@dataclass(frozen=True)
class ReportContext:
    """A row of `instruments` or `calibrations` maps column titles to text.

    `truth` maps a simulated module's name to its true value at each of its points.
    """

    title: str
    facts: Mapping[str, str]
    instruments: Sequence[Mapping[str, str]]
    calibrations: Sequence[Mapping[str, str]]
    warnings: Sequence[Notice] = ()
    truth: Mapping[str, Sequence[float]] | None = None

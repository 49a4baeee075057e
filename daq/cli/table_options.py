"""The options of every command that reads a table: each settles something that a file can leave open.

    @app.command()
    @reads_tables
    def command(file: Path, *, reading: "ReadOptions", out: Out = None):

The reader's messages name these options, so a command takes all five.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from analysis.notices import listed

if TYPE_CHECKING:
    from analysis.tables import ReadOptions

DateOrder = Annotated[
    str | None,
    typer.Option(
        "--date-order", metavar="dmy|mdy|ymd", help="How to read 01/02/2024, if the file leaves it open."
    ),
]
Decimal = Annotated[
    str | None,
    typer.Option("--decimal", metavar="point|comma", help="The decimal mark, if the file leaves it open."),
]
Encoding = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="The file's code page, such as cp1251.")
]
Sheet = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="A workbook's sheet, by name or number.")
]
Timezone = Annotated[
    str | None,
    typer.Option("--timezone", metavar="ZONE", help="For times without an offset: Europe/Berlin, or UTC-7."),
]


# For files of energy or power.
Production = Annotated[
    list[str] | None, typer.Option("--column", metavar="C", help="The production column, by name or number.")
]
Unit = Annotated[str | None, typer.Option("--unit", metavar="U", help="Its unit: Wh, kWh, MWh, W, kW or MW.")]
Kind = Annotated[str | None, typer.Option("--kind", metavar="K", help="register, interval, today or power.")]
Stamp = Annotated[
    str | None, typer.Option("--stamp", metavar="start|end", help="Which end of its interval a time marks.")
]
Interval = Annotated[
    float | None, typer.Option("--interval", metavar="MINUTES", help="How long each row lasts.")
]
Time = Annotated[str | None, typer.Option("--time", metavar="C", help="The column of times.")]
SystemColumn = Annotated[
    str | None, typer.Option("--system-column", metavar="C", help="The column of systems' names.")
]

_SPELLINGS = {"point": ".", "dot": ".", "comma": ",", "day-first": "dmy", "month-first": "mdy"}


def read_options(
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    timezone: Timezone = None,
) -> "ReadOptions":
    # Imported late, so that --help does not wait for pandas.
    from analysis.tables import ReadOptions

    return ReadOptions(_plain(date_order), _plain(decimal), encoding, sheet, timezone)


def reads_tables(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer the five options in place of the command's parameter `reading`, which gets their values."""
    five = inspect.signature(read_options).parameters
    shown = [
        each.replace(kind=each.KEYWORD_ONLY)
        for own in inspect.signature(command).parameters.values()
        for each in (five.values() if own.name == "reading" else [own])
    ]

    @functools.wraps(command)
    def with_options(**given: Any) -> None:
        reading = read_options(**{name: given.pop(name) for name in five})
        command(reading=reading, **given)

    with_options.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
    with_options.__annotations__ = {each.name: each.annotation for each in shown}
    return with_options


def unused_line(headers: Sequence[str]) -> list[str]:
    """The line of a command's output that names the columns it left unused, if there are any."""
    return [f"Columns not used: {listed(headers, 30)}."] if headers else []


def _plain(word: str | None) -> str | None:
    return word and _SPELLINGS.get(word.lower(), word.lower())

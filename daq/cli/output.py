"""What all commands share: results on standard output, everything else on standard error."""

import contextlib
import errno
import json
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO, cast

import typer

from daq.reports.plain_data import jsonable

if TYPE_CHECKING:
    from rich.console import RenderableType

BAD_INPUT = 2
INSTRUMENT_FAULT = 3
STOPPED = 130
# Windows reports it as an invalid argument.
CLOSED_PIPE = (errno.EPIPE, errno.EINVAL)

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the report, figures and CSV here.")]
StationFile = Annotated[Path, typer.Argument(metavar="STATION", help="A station file, or its folder.")]

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def new_app() -> typer.Typer:
    return typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def option(metavar: str, text: str, *names: str) -> Any:
    """An option that takes a value. Its help text names any default."""
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def print_json(content: Mapping[str, Any]) -> None:
    """One line, with null for a missing number, and always a list of warnings."""
    print(json.dumps(jsonable({**content, "warnings": content.get("warnings", [])})), flush=True)


def show(result: "RenderableType") -> None:
    """To standard output. Text is never read as markup, and never folded."""
    if isinstance(result, str):
        print(_visible(result))
    else:
        from rich.console import Console  # slow to load, and --json does without it

        width = None if sys.stdout.isatty() else 200
        Console(markup=False, emoji=False, highlight=False, width=width).print(result)


def say(message: str) -> None:
    # A closed terminal must not end a sweep.
    with contextlib.suppress(OSError):
        print(_visible(message), file=sys.stderr, flush=True)


def warn(warnings: Iterable[Mapping[str, str]]) -> None:
    for warning in warnings:
        say(f"Warning ({warning['code']}): {warning['message']}")


def _visible(text: str) -> str:
    return _CONTROL_CHARACTERS.sub("?", text)


class _Droppable:
    """A stream that drops what is written to it once its terminal or its reader has gone."""

    def __init__(self, stream: TextIO, errors: tuple[int, ...]) -> None:
        self._stream = stream
        self._errors = errors

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._dropping():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._dropping():
            self._stream.flush()

    @contextlib.contextmanager
    def _dropping(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in self._errors:
                raise
            discard_rest(self._stream)


def discard_rest(stream: TextIO) -> None:
    """Or the interpreter's own last flush would fail, and change the exit status."""
    with contextlib.suppress(OSError), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextlib.contextmanager
def outliving_the_terminal() -> Iterator[None]:
    """For a command that must finish its work, and give its own exit status, with nobody left to read."""
    gone = (errno.EIO, *CLOSED_PIPE)
    out, err = _Droppable(sys.stdout, gone), _Droppable(sys.stderr, (*gone, errno.ENOSPC, errno.EFBIG))
    with contextlib.redirect_stdout(cast(TextIO, out)), contextlib.redirect_stderr(cast(TextIO, err)):
        try:
            yield
        finally:
            out.flush()
            err.flush()


@contextlib.contextmanager
def on_stop_signals(stop: Callable[[str], None]) -> Iterator[None]:
    """Call `stop(reason)` in place of dying, on Ctrl-C, SIGTERM, Ctrl-Break or a closed terminal."""
    is_main = threading.current_thread() is threading.main_thread()
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if is_main else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # Whoever ran us under nohup wants a closed terminal ignored.
    numbers = [n for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) is not signal.SIG_IGN]

    def handle(number: int, _: object) -> None:
        stop(f"Stopped by {'Ctrl-C' if number == signal.SIGINT else signal.Signals(number).name}.")

    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)

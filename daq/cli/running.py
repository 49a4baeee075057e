"""Runs one subcommand, and turns expected failures into a message and an exit status."""

import glob
import importlib
import sys

from analysis import InputError
from daq.cli.output import BAD_INPUT, INSTRUMENT_FAULT, print_json, say
from daq.errors import StoreError, SweepRefused
from drivers import AddressError, InstrumentError

_BAD_INPUT = (InputError, AddressError, StoreError, SweepRefused, OSError)


def run(name: str, arguments: list[str]) -> int:
    app = importlib.import_module(f"daq.cli.{name}").app
    try:
        app(_expand_wildcards(arguments), prog_name=f"heliodaq {name}")
    except SystemExit as ending:
        # Typer has already told the user of a wrong option. A script wants it as JSON too.
        if ending.code == BAD_INPUT and (explain := getattr(ending.__context__, "format_message", None)):
            _tell_script(arguments, "bad_input", explain())
        return int(ending.code or 0)
    except Exception as error:
        # Imported late: the station file's schema takes longer to load than some commands take to run.
        from config import ConfigError

        if not isinstance(error, (InstrumentError, ConfigError, *_BAD_INPUT)):
            raise
        message = _file_problem(error) if isinstance(error, OSError) else str(error)
        is_fault = isinstance(error, InstrumentError)
        say(f"Error: {message}")
        _tell_script(arguments, "instrument_fault" if is_fault else "bad_input", message)
        return INSTRUMENT_FAULT if is_fault else BAD_INPUT
    return 0


def _tell_script(arguments: list[str], code: str, message: str) -> None:
    if "--json" in arguments:
        print_json({"error": {"code": code, "message": message}})


def _file_problem(error: OSError) -> str:
    if not error.filename:
        return str(error)
    return (
        f"Cannot use {error.filename}: {error.strerror}. Check the path, its permissions and the disk space."
    )


def _expand_wildcards(arguments: list[str]) -> list[str]:
    """Windows shells leave `*.csv` to the program."""
    if sys.platform != "win32":
        return arguments
    return [found for argument in arguments for found in sorted(glob.glob(argument)) or [argument]]  # noqa: PTH207

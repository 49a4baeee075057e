"""Writes docs/commands.md from the commands' own help: `python -m tests.support.command_page`."""

import functools
import importlib
import inspect
import re
import textwrap
from pathlib import Path

import typer.main

from daq.cli import COMMANDS

PAGE = Path(__file__).parents[2] / "docs" / "commands.md"

_HEAD = """\
# Commands and options

This page lists what `heliodaq COMMAND --help` prints. It is generated, so change the help and not the page.
`STATION` is a [station file](station.md), or the folder that holds `station.toml`.

With `--json`, a command prints one object on standard output, with `null` for a missing number and a list `warnings`,
each with a `code` and a `message`. On failure the object holds `error` instead. Progress and logs go to standard error.
The exit status is 0 for done, 2 for bad input, 3 for an instrument's fault and 130 for stopped. Analysis commands
write nothing without `--out DIR`.

`u` is a standard uncertainty, and `interval` is `[low, high]` at 95 %. Angles are degrees. Rates are % of the initial
output per year, negative for a loss.
"""


@functools.cache
def commands():
    """Each command and subcommand that runs, by the words that call it."""
    found = {}
    for name in COMMANDS:
        command = typer.main.get_command(importlib.import_module(f"daq.cli.{name}").app)
        below = getattr(command, "commands", None)
        found |= {f"{name} {word}": each for word, each in below.items()} if below else {name: command}
    return found


def options(command):
    return [each for each in command.params if each.param_type_name == "option" and not each.hidden]


def flags(option):
    return [*option.opts, *option.secondary_opts]


def _text(help_text):
    plain = " ".join((help_text or "").replace("\\[", "[").split())
    return re.sub(r" ?\[default: (.*?)\]", r" The default is \1.", plain)


def _value(parameter):
    return parameter.metavar or parameter.name.upper()


def _argument(parameter):
    shown = _value(parameter).strip("[].") + ("..." if parameter.nargs == -1 else "")
    return shown if parameter.required else f"[{shown}]"


def _row(name, meaning):
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in (f"`{name}`", meaning)) + " |"


def _option_row(option, context):
    choices = re.search(r"[\w-]+(\|[\w-]+)+", option.get_help_record(context)[0])
    value = choices[0] if choices else option.metavar or "VALUE"
    name = ", ".join(flags(option)) + ("" if option.is_flag else f" {value}")
    meaning = _text(option.help)
    if option.required:
        meaning += " Required."
    elif not option.is_flag and option.default not in (None, "", (), []):
        meaning += f" The default is {getattr(option.default, 'value', option.default)}."
    return _row(name, meaning.strip())


def _description(command):
    """A paragraph that starts with a backspace is laid out by its author."""
    paragraphs = inspect.cleandoc(command.help).split("\n\n")
    return "\n\n".join(
        textwrap.indent(each[2:], "    ") if each.startswith("\b\n") else _text(each) for each in paragraphs
    )


def _section(name, command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    usage = " ".join(["heliodaq", name, *map(_argument, arguments)])
    rows = [_row(_value(each).strip("[]."), _text(each.help)) for each in arguments if each.help]
    rows += [_option_row(each, typer.Context(command)) for each in options(command)]
    table = "\n".join(["| Option | Meaning |", "|---|---|", *rows])
    return f"## {name}\n\n`{usage}`\n\n{_description(command)}\n\n{table}\n"


def page():
    index = " · ".join(f"[{name}](#{name.replace(' ', '-')})" for name in commands())
    return "\n".join([_HEAD, index + "\n", *(_section(*each) for each in commands().items())])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")

"""Runs the heliodaq command, in this process or in its own."""

import contextlib
import io
import json
import subprocess
import sys
from dataclasses import dataclass

from daq.cli import main

COMMAND = [sys.executable, "-m", "daq"]


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def heliodaq(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return Ran(status, out.getvalue(), err.getvalue())


@contextlib.contextmanager
def started(*arguments, **options):
    """The command in its own process, which is killed on leaving if it still runs."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()

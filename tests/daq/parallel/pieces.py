"""Work for other processes, in a module that is quick to import."""

import os
from pathlib import Path

from analysis import InputError


def squared(number):
    return number * number, os.getpid()


def refusing(number):
    if number == 3:
        raise InputError("three is refused")
    return int(number)


def dying_once(work, marker, piece):
    """The first process to get here dies without a word, as under `kill -9`."""
    try:
        Path(marker).touch(exist_ok=False)
    except FileExistsError:
        return work(piece)
    os._exit(9)

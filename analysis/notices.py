"""How an analysis objects to its input: an error that stops it, or a warning that goes with the result."""

from dataclasses import dataclass


class InputError(ValueError):
    """The input cannot be used. The message names the place and the cure."""


@dataclass(frozen=True)
class Notice:
    """A warning. Scripts may rely on `code`; `message` is for people."""

    code: str
    message: str

"""How an analysis objects to its input: an error that stops it, or a warning that goes with the result."""

from collections.abc import Iterable
from dataclasses import dataclass


class InputError(ValueError):
    """The input cannot be used. The message names the place and the cure."""


@dataclass(frozen=True)
class Notice:
    """A warning. Scripts may rely on `code`; `message` is for people."""

    code: str
    message: str


def listed(items: Iterable[object], most: int = 12) -> str:
    """For a message: "a, b and 3 more"."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def one_line(text: str, most: int | None = None) -> str:
    """A user's text as a label: printable, and cut to `most` characters with an ellipsis."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if most is None or len(text) <= most else text[: most - 1] + "…"

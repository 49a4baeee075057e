"""Numbers as a person types them into an option or a form. `place` names it in a refusal."""

import math

from analysis import InputError


def number(text: str, place: str, example: str = "0.0005") -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: {text!r} is not a number. Write it with a decimal point, like {example}.")
    return value


def fraction(text: str, place: str, example: str = "0.0005") -> float:
    """Of "0.0005" or "0.05%"."""
    return number(text.removesuffix("%"), place, example) / (100 if text.endswith("%") else 1)

"""What every table of the station file has in common."""

from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, Strict


class ConfigError(ValueError):
    """The station file or a setting is wrong. The message names the key and the cure."""


class Section(BaseModel):
    """A misspelt key is an error, because ignoring it would silently apply a default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)


def _printable(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("must be one line of visible text")
    return text.strip()


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; use a name such as America/Phoenix") from None
    return name


ZoneName = Annotated[str, AfterValidator(_known_zone)]
Name = Annotated[str, Field(max_length=100), AfterValidator(_printable)]
Number = Annotated[float, Strict()]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]


def path_beside(folder: Path, path: str) -> str:
    """A relative path in the station file starts in that file's folder."""
    return str((folder / Path(path).expanduser()).resolve())


def first_repeat(items: list[str]) -> str | None:
    """The first item that occurs twice, ignoring letter case."""
    seen: set[str] = set()
    for item in items:
        if item.casefold() in seen:
            return item
        seen.add(item.casefold())
    return None

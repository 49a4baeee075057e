"""The IAM profile of a text PAN file, PVsyst's description of a module: reading it, and writing another in."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from analysis.aoi.arrays import Floats
from analysis.notices import InputError

_MAX_BYTES = 1_000_000
# A profile holds nine points. They go where the curve bends.
_ANGLES_DEG = (0, 30, 50, 60, 70, 75, 80, 85, 90)
_BLOCK = re.compile(r"^[ \t]*PVObject_IAM=.*?End of PVObject pvIAM[^\n]*\n?", re.MULTILINE | re.DOTALL)
_END = re.compile(r"^End of PVObject pvModule", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Profile:
    path: Path
    model: str
    aoi_deg: Floats
    f2: Floats


def is_pan(path: Path) -> bool:
    if path.suffix.lower() == ".pan":
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b"PVObject_" in file.read(64).replace(b"\0", b"")


def read_profile(path: Path) -> Profile:
    text, _ = _text(path)
    block = _BLOCK.search(text)
    mode = block and re.search(r"IAMMode=(\w+)", block[0])
    if not (block and mode and mode[1] == "UserProfile"):
        holds = f"uses PVsyst's {mode[1]} model" if mode else "leaves the IAM to PVsyst's default"
        raise InputError(f"{path} {holds}, and has no profile of its own. Give a table of aoi and iam.")
    lines = re.findall(r"Point_\d+=([^\r\n]*)", block[0])
    if in_use := re.search(r"NPtsEff=(\d+)", block[0]):
        lines = lines[: int(in_use[1])]
    try:
        aoi_deg, f2 = np.array([[float(number) for number in line.split(",")] for line in lines]).T
    except ValueError:
        aoi_deg = f2 = np.array([np.nan])
    if not np.isfinite(aoi_deg + f2).all():
        raise InputError(f"{path}: each point of the IAM profile must read like Point_2=30.0,0.99800.")
    model = re.search(r"^\s*Model=([^\r\n]+)", text, re.MULTILINE)
    return Profile(path, model[1].strip() if model else path.stem, aoi_deg, f2)


def profile_block(profile: Mapping[int, float]) -> str:
    count = len(_ANGLES_DEG)
    points = [f"Point_{n}={angle:.1f},{profile[angle]:.5f}" for n, angle in enumerate(_ANGLES_DEG, 1)]
    inner = [f"NPtsMax={count}", f"NPtsEff={count}", "LastCompile=$B18D", "Mode=3", *points]
    lines = [
        "  PVObject_IAM=pvIAM",
        "    Flags=$00",
        "    IAMMode=UserProfile",
        "    IAMProfile=TCubicProfile",
        *(f"      {line}" for line in inner),
        "    End of TCubicProfile",
        "  End of PVObject pvIAM",
    ]
    return "\n".join(lines) + "\n"


def with_profile(path: Path, profile: Mapping[int, float]) -> bytes:
    """The file with this profile in place of its own. Every other byte stays."""
    text, encoding = _text(path)
    block = profile_block(profile).replace("\n", "\r\n" if "\r\n" in text else "\n")
    old, end = _BLOCK.search(text), _END.search(text)
    if not end:
        raise InputError(f"{path} is no whole PAN file: it lacks the line End of PVObject pvModule.")
    start, stop = old.span() if old else (end.start(), end.start())
    return (text[:start] + block + text[stop:]).encode(encoding)


def _text(path: Path) -> tuple[str, str]:
    """With the encoding that gives the same bytes back."""
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is over {_MAX_BYTES:,} bytes, which no PAN file is.")
    for encoding in ("utf-8", "utf-16-le", "latin-1"):
        try:
            if "PVObject_" in (text := data.decode(encoding)):
                return text, encoding
        except UnicodeDecodeError:
            continue
    raise InputError(
        f"{path} is no text PAN file. If it is an old binary one, save it again from PVsyst 6.4 or later."
    )

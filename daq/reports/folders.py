"""Keeps each result in a folder of its own."""

import hashlib
import itertools
from collections.abc import Iterator
from pathlib import Path

_MARK = "result_id.txt"
_RESULTS = ("report.html", "f2.csv")
# Files that are named for a module, and that a new result therefore need not replace.
_BY_MODULE = ("figures/f2_*", "figures/residuals_*", "figures/relative_isc.*", "pvsyst_iam_*.txt")


def own_folder(out: Path, source: str) -> Path:
    """`out` if it is free or holds this source's result, and else the first of out-2, out-3 ... that is."""
    mark = hashlib.sha256(source.encode(errors="replace")).hexdigest() + "\n"
    return next(folder for folder in _candidates(out) if _take(folder, mark))


def folder_without_sweep(out: Path) -> Path:
    return next(
        folder for folder in _candidates(out) if not (folder.is_file() or (folder / "f2.csv").exists())
    )


def _candidates(out: Path) -> Iterator[Path]:
    yield out
    # Beside the working folder would be outside all that the user named.
    first = out / "report" if out.name in ("", "..") or out.resolve() == Path.cwd() else out
    yield from (first.with_name(f"{first.name}-{number}") for number in itertools.count(2))


def _take(folder: Path, mark: str) -> bool:
    if folder.is_file() or not ((folder / _MARK).exists() or _is_free(folder)):
        return False
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with (folder / _MARK).open("x", encoding="ascii") as file:
            file.write(mark)
    except FileExistsError:
        if (folder / _MARK).read_text(encoding="ascii", errors="replace") != mark:
            return False
        for stale in [path for pattern in _BY_MODULE for path in folder.glob(pattern)]:
            stale.unlink()
    return True


def _is_free(folder: Path) -> bool:
    return not any((folder / name).exists() for name in _RESULTS)

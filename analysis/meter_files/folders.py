"""The files in folders, and the system that a file's path names."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from analysis.notices import InputError, Notice

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".json", ".xml")
_YEAR, _MONTH, _DAY = r"(?:199\d|20[0-4]\d)", r"(?:0[1-9]|1[0-2])", r"[0-3]\d"
_DATE = re.compile(
    rf"(?<!\d)(?:{_DAY}[-_.]{_DAY}[-_.]{_YEAR}|{_YEAR}(?:[-_.]?{_MONTH}(?:[-_.]?{_DAY})?)?|\d\d[-_.]{_MONTH}[-_.]\d\d)(?!\d)"
    r"| \(\d+\)$"
)
_NO_NAMES = ("data", "export", "energy", "production", "daily", "readings", "meter", "report", "log")


def list_files(paths: Iterable[Path]) -> tuple[dict[Path, str], list[Notice]]:
    """Each file, with the name of its system should nothing else give one. Folders are searched to any depth."""
    files: dict[Path, bool] = {}
    passed_over: list[str] = []
    for path in paths:
        if not path.is_dir():
            files[path] = False
            continue
        inside = [
            file
            for file in sorted(path.rglob("*"))
            if file.is_file()
            and not any(part.startswith((".", "~$")) for part in file.relative_to(path).parts)
        ]
        wanted = {file: True for file in inside if file.name.lower().removesuffix(".gz").endswith(_SUFFIXES)}
        if not wanted:
            raise InputError(f"The folder {path} holds no CSV, xlsx, JSON or XML file. Check the path.")
        files |= wanted
        passed_over += [file.name for file in inside if file not in wanted]
    homes = defaultdict(set)
    for file in files:
        homes[system_of(file)].add(_folder_name(file))
    names = {}
    for file, is_found in files.items():
        name = system_of(file)
        is_shared = len(homes[name]) > 1
        if name.casefold() in _NO_NAMES and (is_found or is_shared):
            name = _folder_name(file)
        elif is_shared:
            name = f"{_folder_name(file)} {name}"
        names[file] = name
    message = (
        f"{len(passed_over)} files of other types were passed over, such as {', '.join(passed_over[:3])}."
    )
    return names, [Notice("files_skipped", message)] if passed_over else []


def system_of(path: Path) -> str:
    """The file's name without its dates, or else its folder's."""
    stem = Path(re.sub(r"\.gz$", "", path.name, flags=re.IGNORECASE)).stem
    is_day_or_month = re.fullmatch(r"\d\d", stem) and _is_date(path.absolute().parent.name)
    return _folder_name(path) if is_day_or_month else _without_dates(stem) or _folder_name(path)


def _folder_name(path: Path) -> str:
    names = (parent.name for parent in path.resolve().parents)
    return next((_without_dates(name) for name in names if not _is_date(name)), "system")


def _is_date(name: str) -> bool:
    return bool(re.fullmatch(r"\d\d([-_.]\d\d)?", name)) or not _without_dates(name)


def _without_dates(name: str) -> str:
    return (
        re.sub(r"([-_ .])[-_ .]+", r"\1", _DATE.sub("", name)).strip("-_ .") if _DATE.search(name) else name
    )

"""The files in folders, and the system that a file's path names."""

import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from pathlib import Path

from analysis.notices import InputError, Notice, listed
from analysis.tables.archives import files_inside, is_data_file, is_hidden

_YEAR, _MONTH, _DAY = r"(?:199\d|20[0-4]\d)", r"(?:0[1-9]|1[0-2])", r"[0-3]\d"
_MONTH_NAME = (
    "(?:jan(?:uary?)?|feb(?:ruary?)?|mar(?:ch)?|märz|apr(?:il)?|ma[iy]|jun[ei]?|jul[iy]?|aug(?:ust)?|"
    "sep(?:t|tember)?|o[ck]t(?:ober)?|nov(?:ember)?|de[cz](?:ember)?)"
)
_DATE = re.compile(
    rf"(?<!\d)(?:{_DAY}[-_.]{_DAY}[-_.]{_YEAR}|{_YEAR}(?:[-_.]?{_MONTH}(?:[-_.]?{_DAY})?)?|\d\d[-_.]{_MONTH}[-_.]\d\d)(?!\d)"
    rf"|(?<![a-z]){_MONTH_NAME}[-_. ]?{_YEAR}(?!\d)|(?<=[_ ]){_MONTH}[-.]{_YEAR}(?!\d)| \(\d+\)$",
    re.IGNORECASE,
)
_NO_NAMES = ("data", "export", "energy", "production", "daily", "readings", "meter", "report", "log")


def list_files(paths: Iterable[Path]) -> tuple[dict[Path, str], list[Notice]]:
    """Each file, with the name of its system should nothing else give one. Folders and zips are searched."""
    files: dict[Path, bool] = {}
    passed_over: list[str] = []
    for path in paths:
        inside = _files_inside(path)
        if inside is None:
            files[path] = False
            continue
        wanted = list(filter(is_data_file, inside)) or (inside if len(inside) == 1 and path.is_file() else [])
        if not wanted:
            raise InputError(f"{path} holds no CSV, workbook, Parquet, JSON or XML file. Check the path.")
        files |= dict.fromkeys(wanted, True)
        passed_over += [file.name for file in inside if file not in files]
    homes = defaultdict(set)
    for file in files:
        homes[system_of(file)].add(folder_name(file))
    names = {}
    for file, is_found in files.items():
        name = system_of(file)
        is_shared = len(homes[name]) > 1
        if name.casefold() in _NO_NAMES and (is_found or is_shared):
            name = folder_name(file)
        elif is_shared:
            name = f"{folder_name(file)} {name}"
        names[file] = name
    message = f"Files of other types were passed over: {listed(passed_over, 3)}."
    return names, [Notice("files_skipped", message)] if passed_over else []


def _files_inside(path: Path) -> list[Path] | None:
    if not path.is_dir():
        return files_inside(path)
    found = [f for f in sorted(path.rglob("*")) if f.is_file() and not is_hidden(f.relative_to(path).parts)]
    return [
        each for file in found for each in (file.suffix.lower() == ".zip" and files_inside(file)) or [file]
    ]


def system_of(path: Path) -> str:
    """The file's name without its dates, or else its folder's."""
    stem = _stem(path)
    is_day_or_month = re.fullmatch(r"\d\d", stem) and _is_date(path.absolute().parent.name)
    return folder_name(path) if is_day_or_month else _without_dates(stem) or folder_name(path)


def with_its_number(path: Path, name: str, years: range) -> str:
    """`name`, unless the year that it lost is far from those of the readings: site_2011.csv is then site 2011."""
    found = _DATE.findall(stem := _stem(path))
    if len(found) != 1 or not re.fullmatch(_YEAR, found[0]) or years.start - 1 <= int(found[0]) <= years.stop:
        return name
    return stem if name == system_of(path) else f"{name} {found[0]}"


def _stem(path: Path) -> str:
    return Path(re.sub(r"\.gz$", "", path.name, flags=re.IGNORECASE)).stem


def day_of(path: Path) -> date | None:
    """The one date, written year first, in the file's name or in folders such as 2024/06/01.csv."""
    name = "/".join(path.absolute().parts[-3:]) if re.match(r"\d\d\.", path.name) else path.name
    found = set(re.findall(rf"(?<!\d)({_YEAR})[-_./]?({_MONTH})[-_./]?({_DAY})(?!\d)", name))
    try:
        return date(*map(int, found.pop())) if len(found) == 1 else None
    except ValueError:
        return None


def folder_name(path: Path) -> str:
    names = (re.sub(r"(?i)\.zip$", "", parent.name) for parent in path.resolve().parents)
    return next((_without_dates(name) for name in names if not _is_date(name)), "system")


def _is_date(name: str) -> bool:
    return bool(re.fullmatch(r"\d\d([-_.]\d\d)?", name)) or not _without_dates(name)


def _without_dates(name: str) -> str:
    return (
        re.sub(r"([-_ .])[-_ .]+", r"\1", _DATE.sub("", name)).strip("-_ .") if _DATE.search(name) else name
    )

"""JSON and XML files as rows, so that they too go through the one table reader."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from analysis.notices import InputError, Notice
from analysis.tables.source import open_source

MAX_JSON_BYTES = 30_000_000
MAX_XML_BYTES = 200_000_000
_MAX_DEPTH = 20
_MAX_FIELDS = 200


@dataclass
class Document:
    format: str
    header: list[str]
    rows: Iterator[list[Any]]
    zone: str | None = None
    notices: list[Notice] = field(default_factory=list)


def document_format(path: Path) -> str | None:
    with open_source(path, 2**62) as source:
        start = source.start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if start.startswith(b"<"):
        return "xml"
    is_list = start[:1] == b"[" and start[1:].lstrip()[:1] in (b"{", b"[", b"]")
    return "json" if start[:1] == b"{" or is_list else None


def read_json(path: Path) -> Document:
    """Any lists of records with a time, wherever they stand. A `unit` beside or above a list is its values'."""
    with open_source(path, MAX_JSON_BYTES) as source:
        data = b"".join(iter(lambda: source.read(1 << 20), b""))
    try:
        # Numbers stay text, for the table reader to judge.
        content = json.loads(data, parse_int=str, parse_float=str, parse_constant=str)
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
        raise InputError(f"{path} is not valid JSON: {cause}. Export it again.") from None
    tables = [_named(records, facts) for records, facts in _record_lists(content, {}, 0)]
    header = list(dict.fromkeys(name for _, names in tables for name in names.values()))
    if not header:
        raise InputError(f'{path} holds no list of readings, like [{{"date": ..., "value": ...}}].')
    if len(header) > _MAX_FIELDS:
        raise InputError(f"{path} has more than the limit of {_MAX_FIELDS} fields. Is it a meter's export?")

    def rows() -> Iterator[list[Any]]:
        for records, names in tables:
            keys = {name: key for key, name in names.items()}
            for record in records:
                cells = (record.get(keys.get(name)) for name in header)
                yield [cell if isinstance(cell, str) else "" for cell in cells]

    return Document("json", header, rows())


def _record_lists(node: Any, facts: dict[str, str], depth: int) -> Iterator[tuple[list[Any], dict[str, str]]]:
    if depth > _MAX_DEPTH:
        return
    if isinstance(node, dict):
        facts = facts | {key.lower(): value for key, value in node.items() if isinstance(value, str)}
        for child in node.values():
            yield from _record_lists(child, facts, depth + 1)
    elif isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        inner = [found for item in node[:_MAX_FIELDS] for found in _record_lists(item, facts, depth + 1)]
        if inner and len(node) > _MAX_FIELDS:
            inner = [found for item in node for found in _record_lists(item, facts, depth + 1)]
        if inner:
            yield from inner
        elif any(word in key.lower() for key in node[0] for word in ("date", "time", "_at", "start", "end")):
            yield node, facts


def _named(records: list[Any], facts: dict[str, str]) -> tuple[list[Any], dict[str, str]]:
    """A header for each key. A mere "value" takes the type and the unit that stand above it."""
    names = {key: key for record in records for key in record}
    unit = facts.get("unit") or facts.get("units")
    for key in names:
        if key.lower() == "value":
            names[key] = (facts.get("type") or key) + (f" ({unit})" if unit else "")
        elif key.lower().endswith("_at"):
            names[key] = f"{key[:-3]} time"
        elif key == "enwh":
            names[key] = "energy (Wh)"
    if unit and not any(key.lower() in ("value", "unit", "units") for key in names):
        names["unit"] = "unit"
        records = [record | {"unit": unit} for record in records]
    return records, names

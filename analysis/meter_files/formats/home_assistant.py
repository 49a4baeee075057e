"""Home Assistant's downloads. History has a row for each change of a sensor; Energy has a column for each period."""

import re
from collections.abc import Iterator
from typing import Any

from analysis.meter_files.documents import Document, Export, as_cell, member
from analysis.notices import InputError
from analysis.tables import quantity_of
from analysis.tables.problems import quoted

_HISTORY = re.compile(
    r'^"?entity_id"? *([,;\t|]) *"?state"? *\1 *"?last_changed', re.MULTILINE | re.IGNORECASE
)
_ENERGY = re.compile(r'^"?entity_id"? *([,;\t|]) *"?type"? *\1 *"?unit"? *\1', re.MULTILINE | re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?[\d.,]*\d(e[-+]?\d+)?", re.IGNORECASE)
# The rows of type calculated_* are worked out from these.
_TYPES = {"solar_production": "solar energy produced", "grid_return": "export", "grid_consumption": "import"}


def read_history(export: Export) -> Document | None:
    """As a column for each sensor. States such as "unavailable" and "on" are no readings."""
    found, options = _HISTORY.search(export.start), export.options
    is_read_as_table = options.system_column or "state" in options.columns
    if is_read_as_table or not (found or _is_history_json(export.json)):
        return None

    def changes() -> Iterator[tuple[str, str, Any]]:
        if not found:
            yield from _json_changes(export.json)
            return
        for line, cells in _below_header(export, found[1]):
            if len(cells) < 3:
                raise export.error(line, "this row is cut short. Correct it, or remove it.")
            if _NUMBER.fullmatch(cells[1]):
                yield cells[0], cells[2], export.number(cells[1], line)

    places = {name: place for place, name in enumerate(dict.fromkeys(name for name, _, _ in changes()))}
    if not places:
        raise InputError(
            f"{export.path} holds no sensor with numbers. Download the PV system's power or energy."
        )
    export.check_width(len(places))
    rows = (
        [time, *[""] * places[name], state, *[""] * (len(places) - places[name] - 1)]
        for name, time, state in changes()
    )
    return Document("home_assistant_history", ["last_changed time", *places], rows, has_named_columns=True)


def _below_header(export: Export, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Every entity is called domain.name, which a title and a header are not."""
    return (record for record in export.records(separator) if re.fullmatch(r"\w+\.\w+", record[1][0]))


def _is_history_json(content: Any) -> bool:
    if not (isinstance(content, list) and content and all(isinstance(own, list) and own for own in content)):
        return False
    return all(member(own[0], "entity_id") and member(own[0], "last_changed") for own in content)


def _json_changes(content: list[list[Any]]) -> Iterator[tuple[str, str, str]]:
    """The reply of /api/history/period. Only a sensor's first state need carry its name and unit."""
    for own in content:
        unit = as_cell(member(own[0], "attributes", "unit_of_measurement"))
        name = as_cell(own[0]["entity_id"]) + (f" ({unit})" if unit else "")
        for change in own:
            if _NUMBER.fullmatch(state := as_cell(member(change, "state"))):
                yield name, as_cell(member(change, "last_changed")), state


def read_energy(export: Export) -> Document | None:
    if not (found := _ENERGY.search(export.start)):
        return None
    times: list[str] = []
    columns: dict[str, list[float]] = {}
    for line, cells in export.records(found[1]):
        if cells[0].lower() == "entity_id":
            if columns:
                raise export.error(line, "a second download begins here. Give each as a file of its own.")
            times = list(filter(None, cells[3:]))
        elif times and len(cells) > 2 and (kind := _TYPES.get(cells[1].lower())):
            if quantity_of(cells[2]) != "energy":
                raise export.error(line, f"{quoted(cells[2])} is no unit of energy. Correct it, as to kWh.")
            if len(cells) < len(times) + 3 or any(cells[len(times) + 3 :]):
                raise export.error(
                    line, f"this row should have {len(times)} values. Download the file again."
                )
            count = 1 + sum(name.startswith(kind) for name in columns)
            values = [export.number(cell, line) for cell in cells[3 : len(times) + 3]]
            columns[f"{kind} {count} ({cells[2]})"] = values
            export.check_width(len(columns))
    if not columns:
        raise InputError(
            f"{export.path} has no row of the type solar_production. Add the PV system to Home Assistant's energy "
            "dashboard, and download the data again."
        )
    rows = ([time, *cells] for time, *cells in zip(times, *columns.values(), strict=False))
    return Document("home_assistant_energy", ["start time", *columns], rows, is_one_system=True)

"""HTML pages that need nothing from the network. Every value is escaped."""

import base64
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from daq.reports.html_templates import html_templates

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure_uri(figure: "Figure") -> str:
    """The `src` of an image that holds the figure itself."""
    # Matplotlib is slow to import, and a command without --out draws nothing.
    from analysis.plotting import to_svg

    return image_uri("svg+xml", to_svg(figure))


def image_uri(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode('ascii')}"


def file_stem(number: int, name: str) -> str:
    """A part of a file name that is safe on any system. The number keeps it distinct."""
    return f"{number}_{re.sub(r'[^A-Za-z0-9-]+', '_', name)[:40]}".strip("_")


def write_page(path: Path, template: str, **values: object) -> None:
    path.write_text(_TEMPLATES.get_template(template).render(values), encoding="utf-8")


def _column_titles(rows: Sequence[Mapping[str, str]]) -> list[str]:
    return list(dict.fromkeys(title for row in rows for title in row))


def _css_text(text: str) -> str:
    """For a quoted string in a style sheet, where HTML's escapes mean nothing."""
    return re.sub(r"[^A-Za-z0-9 ,.-]", lambda found: f"\\{ord(found[0]):06x} ", text)


_TEMPLATES = html_templates("daq.reports")
_TEMPLATES.filters["column_titles"] = _column_titles
_TEMPLATES.filters["css_text"] = _css_text

"""Templates, and the words and numbers in them. Every value is escaped."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import pass_context
from jinja2.runtime import Context

from analysis.aoi import COVERAGE_FACTOR
from analysis.notices import counted
from daq.api.background import Background
from daq.api.replies import Content, plain
from daq.console import charts
from daq.reports.html_templates import html_templates
from daq.reports.images import LARGEST_IMAGE_MB
from drivers.manual import Guidance

_QUANTITIES = {"epoa": "In plane", "edni": "Beam", "ediff": "Diffuse", "isc": "Isc", "tc": "Tc"}
_KEY_TITLES = {
    "serial": "Serial number",
    "fd": "Response to diffuse light, fd",
    "due": "Next calibration due",
}
# Longer endings first.
_UNITS = {
    "_uv_per_w_m2": "µV per W/m²",
    "_w_m2": "W/m²",
    "_a_per_v": "A/V",
    "_per_c": "a fraction per °C",
    "_percent": "%",
    "_deg": "°",
    "_uv": "µV",
    "_v": "V",
    "_a": "A",
    "_c": "°C",
}


def render(template: str, background: Background, **values: Any) -> str:
    return _TEMPLATES.get_template(f"{template}.html.j2").render(station=background.station, **values)


def frame_values(request: Request) -> Content:
    """What the bar on every page needs."""
    health = plain(request.app.state.background.service.health())
    return {
        "health": health,
        "path": request.scope["path"],
        "has_login": request.app.state.access is not None,
    }


def page(request: Request, template: str, *, status: int = 200, **values: Any) -> HTMLResponse:
    return HTMLResponse(
        render(template, request.app.state.background, **frame_values(request) | values), status
    )


@pass_context
def _local(context: Context, time: str, form: str = "%Y-%m-%d %H:%M") -> str:
    return datetime.fromisoformat(time).astimezone(context["station"].site.zone).strftime(form)


def _number(value: float | None, decimals: int = 1, sign: str = "") -> str:
    return "–" if value is None else f"{value:{sign}z,.{decimals}f}".replace("-", "−")


def _duration(seconds: float) -> str:
    for unit, size_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"


def _seconds_after(later: str, earlier: str) -> float:
    return (datetime.fromisoformat(later) - datetime.fromisoformat(earlier)).total_seconds()


def _channel_title(name: str) -> str:
    quantity, _, module = name.partition("_")
    return f"{module} {_QUANTITIES.get(quantity, quantity)}".strip()


def _owners(specimens: Iterable[Content]) -> list[tuple[str | None, str | None]]:
    """Each job with its customer, once."""
    return [
        pair for pair in dict.fromkeys((each["job"], each["customer"]) for each in specimens) if any(pair)
    ]


def _urgency(system: Content) -> tuple[bool, float, float]:
    """A result from an earlier release has no `lost_kwh`."""
    is_flagged = bool(system["attention"])
    return not is_flagged, -(system.get("lost_kwh") or 0) * is_flagged, system["rate"]


def _key_title(key: str) -> str:
    """A key of the station file in words, with its unit."""
    suffix = next((suffix for suffix in _UNITS if key.endswith(suffix)), "")
    words = _KEY_TITLES.get(key, key.removesuffix(suffix).replace("_", " ").capitalize())
    return f"{words} ({_UNITS[suffix]})" if suffix else words


_TEMPLATES = html_templates("daq.console")
_TEMPLATES.globals |= {"charts": charts, "largest_image_mb": LARGEST_IMAGE_MB, "k": COVERAGE_FACTOR}
_TEMPLATES.filters |= {
    "local": _local,
    "number": _number,
    "duration": _duration,
    "seconds_after": _seconds_after,
    "channel_title": _channel_title,
    "counted": counted,
    "owners": _owners,
    "by_urgency": lambda systems: sorted(systems, key=_urgency),
    "key_title": _key_title,
    "guidance_text": lambda guidance: Guidance(**guidance).text,
}

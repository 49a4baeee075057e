"""The parts of pages that change by themselves. Each is a template of the same name in `live/`."""

from typing import Literal

from fastapi import APIRouter
from fastapi.responses import StreamingResponse

from daq.api.background import Background
from daq.api.events import event_stream
from daq.api.replies import Content, TheBackground, plain
from daq.api.station import station_now
from daq.api.sweep import points_so_far
from daq.console.rendering import render

router = APIRouter(include_in_schema=False)
Topic = Literal["bar", "station", "sweep", "fleet"]
_PARTS = {
    "bar": (),
    "station": ("station", "tracker"),
    "sweep": ("run", "curve", "sky", "mounted"),
    "fleet": ("refresh",),
}


def live_values(background: Background, topic: Topic) -> Content:
    health = station_now(background) if topic in ("station", "sweep") else plain(background.service.health())
    modules = points_so_far(background, health["sweep"]) if topic == "sweep" and health["sweep"] else []
    mounted = [each.to_dict() for each in background.service.bench.channels] if topic == "sweep" else []
    return {"health": health, "modules": modules, "mounted": mounted}


@router.get("/live/{topic}")
async def live(background: TheBackground, topic: Topic) -> StreamingResponse:
    """Each event holds the HTML of the parts that changed. An empty one says that the service is alive."""
    sent: dict[str, str] = {}
    every_s = 0.3 if topic == "sweep" else 1.0

    def draw() -> dict[str, str]:
        values = live_values(background, topic)
        return {
            name: render(f"live/{name}", background, **values) for name in ("status", "alarm", *_PARTS[topic])
        }

    def look() -> dict[str, str]:
        # The first must not be older than the page that it changes.
        parts = background.shared(f"live {topic}", every_s * 0.8 if sent else 0.0, draw)
        changed = {name: html for name, html in parts.items() if sent.get(name) != html}
        sent.update(changed)
        return changed

    return event_stream(background, look, every_s)

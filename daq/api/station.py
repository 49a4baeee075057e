"""Routes that tell how the station is doing."""

from fastapi import APIRouter
from fastapi.responses import JSONResponse, PlainTextResponse, StreamingResponse

from daq.api.background import Background
from daq.api.events import event_stream
from daq.api.metrics import metrics_text
from daq.api.replies import Content, TheBackground, TheService, plain, reply
from daq.service.readiness import channels_now, present_aoi_deg, sky_now
from daq.service.tasks import sweeps

router = APIRouter(tags=["station"])


@router.get("/api/health")
async def health(service: TheService) -> JSONResponse:
    """Each instrument's state and the age of its last reading. The status is 200 even if `ok` is false."""
    return reply(service.health())


@router.get("/api/station")
async def station(background: TheBackground) -> JSONResponse:
    """The health, with `channels`, `sky`, and `today`'s best window, which is null while it is worked out."""
    return reply(station_now(background))


@router.get("/api/events", response_class=StreamingResponse)
async def events(background: TheBackground) -> StreamingResponse:
    """Server-sent events: the health, twice a second."""
    return event_stream(
        background, lambda: background.shared("health", 0.4, lambda: plain(background.service.health())), 0.5
    )


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(service: TheService) -> PlainTextResponse:
    """The health, for Prometheus."""
    return PlainTextResponse(metrics_text(service.health()), media_type="text/plain; version=0.0.4")


@router.post("/api/station/reread")
def reread(service: TheService) -> JSONResponse:
    """Looks at the station file and the mounts now, as the service does every two seconds. Gives the health."""
    service.bench.look()
    return reply(service.health())


@router.post("/api/check")
def check(service: TheService) -> JSONResponse:
    """What `heliodaq check --json` prints. Nothing moves."""
    return reply(service.check().to_dict())


def station_now(background: Background) -> Content:
    station, content, run = background.station, background.service.health(), background.service.sweeps.active
    progress, day = run.progress if run else None, content["time"].astimezone(station.site.zone).date()
    readings = {each["role"]: each["readings"] for each in content["instruments"]}
    channels = progress.readings if progress else readings.get("logger", {})
    sky = today = None
    if station.can_sweep:
        sky = sky_now(station, channels, present_aoi_deg(station, readings, content["time"]), progress)
        # The hour is in the key so that a failure is tried again.
        key = day, content["time"].hour, station
        today = background.latest(
            "today", key, lambda: background.quick.submit(sweeps.best_window, station, day)
        )
    return plain(
        content
        | {
            "channels": channels_now(background.service.bench.mounted, channels, day),
            "sky": sky,
            "today": today,
        }
    )

"""Routes that tell how the station is doing."""

from fastapi import APIRouter
from fastapi.responses import JSONResponse, PlainTextResponse

from daq.api.metrics import metrics_text
from daq.api.replies import TheService, reply

router = APIRouter()


@router.get("/api/health")
def health(service: TheService) -> JSONResponse:
    """Each instrument's state and the age of its last reading. The status is 200 even if `ok` is false."""
    return reply(service.health())


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(service: TheService) -> PlainTextResponse:
    """The same, for Prometheus."""
    return PlainTextResponse(metrics_text(service.health()), media_type="text/plain; version=0.0.4")


@router.post("/api/check")
def check(service: TheService) -> JSONResponse:
    """What `heliodaq check --json` prints. Nothing moves."""
    return reply(service.check().to_dict())

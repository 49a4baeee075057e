"""Puts the routes, the guards and the error replies together."""

from importlib.metadata import version

from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse

from daq.api import bench, fleet, history, meters, station, sweep, tracker, uploads
from daq.api.access import Access
from daq.api.background import Background
from daq.api.guard import Guard
from daq.api.replies import EXPECTED_ERRORS, error_reply, explain
from daq.service import Service
from daq.service.token import access_token


def create_app(service: Service) -> FastAPI:
    """For a service that is open. FastAPI's own pages are off, as they load scripts from the internet."""
    settings = service.station.service
    token = access_token(settings)
    app = FastAPI(title="heliodaq", version=version("heliodaq"), docs_url=None, redoc_url=None)
    app.state.access = Access(token) if token else None
    app.state.background = Background(service)
    app.add_middleware(Guard, settings=settings, access=app.state.access)
    for kind in EXPECTED_ERRORS:
        app.add_exception_handler(kind, _explain)
    # Not `include_router`, which works out each route's parameters a second time.
    for module in (station, sweep, tracker, bench, history, meters, uploads, fleet):
        app.router.routes += module.router.routes
    return app


async def _explain(_: Request, error: Exception) -> JSONResponse:
    return error_reply(*explain(error))

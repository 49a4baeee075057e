"""Adds the pages, their files and their error page to the API."""

from importlib.resources import files

from fastapi import APIRouter, FastAPI, HTTPException, Request, Response

from daq.api import create_app
from daq.api.guard import is_for_scripts
from daq.api.replies import EXPECTED_ERRORS, error_reply, explain
from daq.console import live, login, pages, reports, specimens
from daq.console.rendering import page
from daq.service import Service

# Not from the system's table, which on Windows may call a script plain text.
_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
# In memory, so that the Stop button's script waits for no thread.
_STATIC = {file.name: file.read_bytes() for file in (files("daq.console") / "static").iterdir()}
_router = APIRouter(include_in_schema=False)


def create_console(service: Service) -> FastAPI:
    app = create_app(service)
    for router in (pages.router, specimens.router, live.router, reports.router, login.router, _router):
        app.router.routes += router.routes
    for kind in EXPECTED_ERRORS:
        app.add_exception_handler(kind, _explain)
    return app


@_router.get("/static/{name}")
async def static(name: str) -> Response:
    if name not in _STATIC:
        raise HTTPException(404)
    return Response(_STATIC[name], media_type=_TYPES[name.rpartition(".")[2]])


async def _explain(request: Request, error: Exception) -> Response:
    status, code, message = explain(error)
    access = request.app.state.access
    # The page shows the station's state, which is not for those who have yet to log in.
    if is_for_scripts(request.scope["path"]) or (access and not access.admits(request)):
        return error_reply(status, code, message)
    return page(request, "error", status=status, message=message)

"""Puts the routes, the guard and the error replies together."""

from importlib.metadata import version

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from analysis import InputError
from config import ConfigError
from daq.api import station, sweep
from daq.api.guard import SameOriginOnly
from daq.api.replies import error_reply
from daq.errors import StoreError, StoreUnavailable, SweepRefused
from daq.service import Service
from drivers import AddressError, InstrumentError

_ERRORS: dict[type[Exception], tuple[int, str]] = {
    SweepRefused: (409, "refused"),
    StoreUnavailable: (503, "database_unavailable"),
    InstrumentError: (502, "instrument_fault"),
    **dict.fromkeys((ConfigError, InputError, AddressError, StoreError), (400, "bad_input")),
}


def create_app(service: Service) -> FastAPI:
    """For a service that is open. FastAPI's own pages are off, as they load scripts from the internet."""
    app = FastAPI(title="heliodaq", version=version("heliodaq"), docs_url=None, redoc_url=None)
    app.state.service = service
    app.add_middleware(SameOriginOnly)
    for kind in (*_ERRORS, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _explain)
    app.include_router(station.router)
    app.include_router(sweep.router)
    return app


async def _explain(_: Request, error: Exception) -> JSONResponse:
    if isinstance(error, HTTPException):
        return error_reply(error.status_code, "bad_request", error.detail)
    if isinstance(error, RequestValidationError):
        problems = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors())
        return error_reply(400, "bad_input", "; ".join(problems))
    status, code = next(answer for kind, answer in _ERRORS.items() if isinstance(error, kind))
    return error_reply(status, code, str(error))

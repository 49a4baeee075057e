"""What all routes share: the service, the background, JSON replies, and the one form of an error."""

import asyncio
import os
from collections.abc import Mapping
from concurrent.futures import Future
from pathlib import Path
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from pydantic import StringConstraints
from starlette.exceptions import HTTPException as AnyHttpError

from analysis import InputError
from config import ConfigError
from daq.api.background import Background, Report
from daq.errors import StoreError, StoreUnavailable, SweepRefused
from daq.reports.plain_data import jsonable
from daq.service import Service
from daq.service.tasks.workers import WorkFailed
from drivers import AddressError, InstrumentError

LARGEST_ID = 2**31 - 2
_ERRORS: dict[type[Exception], tuple[int, str]] = {
    SweepRefused: (409, "refused"),
    StoreUnavailable: (503, "database_unavailable"),
    WorkFailed: (503, "work_failed"),
    InstrumentError: (502, "instrument_fault"),
    **dict.fromkeys((ConfigError, InputError, AddressError, StoreError), (400, "bad_input")),
}
EXPECTED_ERRORS = (*_ERRORS, RequestValidationError, AnyHttpError)


async def _background(request: Request) -> Background:
    background: Background = request.app.state.background
    return background


async def _service(request: Request) -> Service:
    return (await _background(request)).service


TheBackground = Annotated[Background, Depends(_background)]
TheService = Annotated[Service, Depends(_service)]
Content = dict[str, Any]
# PostgreSQL refuses a NUL in text.
Text = Annotated[str, StringConstraints(max_length=100_000, pattern=r"^[^\x00]*$")]
Line = Annotated[Text, StringConstraints(max_length=200)]
Words = Line | None
FILE_BODY = {
    "requestBody": {
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
    }
}


def plain(content: Mapping[str, Any]) -> Content:
    """As JSON allows it: null for NaN, and text for a time."""
    converted: Content = jsonable(content)
    return converted


async def answer(work: Future[Content]) -> Content:
    content = await asyncio.wrap_future(work)
    return plain(content)


def reply(content: Mapping[str, Any], status: int = 200) -> JSONResponse:
    return JSONResponse(plain(content), status)


def error_reply(status: int, code: str, message: str) -> JSONResponse:
    return reply({"error": {"code": code, "message": message}}, status)


def explain(error: Exception) -> tuple[int, str, str]:
    """The status, code and message of one of EXPECTED_ERRORS."""
    if isinstance(error, AnyHttpError):
        return error.status_code, "too_large" if error.status_code == 413 else "bad_request", error.detail
    if isinstance(error, RequestValidationError):
        problems = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors())
        return 400, "bad_input", "; ".join(problems)
    status, code = next(answer for kind, answer in _ERRORS.items() if isinstance(error, kind))
    return status, code, str(error)


async def report_file(report: Report, name: str) -> Path:
    """Waits for the report. The name is looked up among its files, and never joined to a path."""
    folder, written = report
    await asyncio.wrap_future(written)
    files = {entry.name: Path(entry) for entry in os.scandir(folder) if entry.is_file()}
    if name not in files:
        raise HTTPException(404, f"The report has no such file. It has: {', '.join(sorted(files))}.")
    return files[name]


def download(path: Path, prefix: str) -> FileResponse:
    # Windows may call a CSV file a spreadsheet.
    kind = "text/csv" if path.suffix == ".csv" else None
    return FileResponse(path, filename=f"{prefix}-{path.name}", media_type=kind)

"""What all routes share: the service, JSON replies, and the one form of an error."""

from collections.abc import Mapping
from typing import Annotated, Any

from fastapi import Depends, Request
from fastapi.responses import JSONResponse

from daq.cli.output import jsonable
from daq.service import Service


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]


def reply(content: Mapping[str, Any], status: int = 200) -> JSONResponse:
    return JSONResponse(jsonable(content), status, {"Cache-Control": "no-store"})


def error_reply(status: int, code: str, message: str) -> JSONResponse:
    return reply({"error": {"code": code, "message": message}}, status)

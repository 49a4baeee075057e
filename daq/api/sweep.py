"""Routes that start, watch, pause and stop a sweep.

Stop is a coroutine that waits for nothing and needs no thread, so no slow request can keep it from its turn.
"""

import asyncio
import contextlib
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict, Field
from starlette.exceptions import HTTPException as AnyHttpError
from starlette.requests import ClientDisconnect

from config import SweepSettings
from config.loading import validate
from daq.api.background import Background
from daq.api.replies import LARGEST_ID, Content, Text, TheBackground, TheService, answer, plain, reply
from daq.errors import SweepRefused
from daq.service import Service, SweepRun
from daq.service.tasks import sweeps
from drivers.roles import Pose

router = APIRouter(prefix="/api", tags=["sweep"])


class SweepRequest(BaseModel):
    """`settings` holds keys of the station file's [sweep] table, in place of those there.

    `resume` is a stored sweep whose missing angles are to be measured, with its own settings.
    `unattended` is for a script that runs with nobody there: a hold then refuses the sweep, where else it would end.
    """

    model_config = ConfigDict(extra="forbid")
    settings: dict[str, Any] = {}
    operator: Text = ""
    notes: Text = ""
    resume: Annotated[int, Field(ge=1, le=LARGEST_ID)] | None = None
    unattended: bool = False


class Why(BaseModel):
    reason: Text = ""


STOP_BODY = {"content": {"application/json": {"schema": Why.model_json_schema()}}}
_REASON_PATIENCE_S = 0.2


@router.post("/sweep", status_code=202)
async def start(service: TheService, request: SweepRequest | None = None) -> JSONResponse:
    """Moves the tracker. It returns at once; a failure of the first checks shows later, in `error`."""
    request = request or SweepRequest()
    run = service.sweeps.start(_settings(service, request), **request.model_dump(exclude={"settings"}))
    return reply(run.to_dict(), 202)


@router.post("/sweep/plan")
async def plan(background: TheBackground, request: SweepRequest | None = None) -> Content:
    """The path of a sweep that starts now, within the station file's limits; or null with a warning. Nothing moves."""
    service = background.service
    station = background.station.model_copy(update={"sweep": _settings(service, request or SweepRequest())})
    found: Content = next(
        (each["readings"] for each in service.health()["instruments"] if each["role"] == "tracker"), {}
    )
    position = Pose(found["azimuth"], found["elevation"]) if found else None
    return await answer(background.quick.submit(sweeps.plan, station, service.clock.now(), position))


@router.get("/sweep")
async def watch(service: TheService, run: int | None = None, after: int | None = None) -> JSONResponse:
    """The latest sweep, or a recent `run`. Give the last `update_count` as `after` to get every update."""
    if run is not None and not service.sweeps.find(run):
        raise HTTPException(404, f"This service knows no run {run}. It may have been restarted.")
    return reply(_status(service.sweeps.find(run), after))


@router.post("/sweep/pause")
async def pause(service: TheService) -> JSONResponse:
    """Holds once the present step is measured."""
    (run := _active(service)).control.pause()
    return reply(run.to_dict())


@router.post("/sweep/resume")
async def resume(service: TheService) -> JSONResponse:
    (run := _active(service)).control.resume()
    return reply(run.to_dict())


@router.post("/sweep/confirm")
async def confirm(service: TheService) -> JSONResponse:
    """The technician says that a manual tracker faces the sun. At other times it means nothing."""
    if run := service.sweeps.active:
        run.control.confirm_facing_sun()
    return reply(_status(run))


@router.post("/sweep/stop", status_code=202, openapi_extra={"requestBody": STOP_BODY})
async def stop(service: TheService, request: Request) -> JSONResponse:
    """Halts the tracker in place, with or without a sweep, and holds it. An unreadable body is no obstacle."""
    reason = ""
    with contextlib.suppress(ValueError, TimeoutError, ClientDisconnect, AnyHttpError):
        async with asyncio.timeout(_REASON_PATIENCE_S):
            reason = Why.model_validate_json(await request.body()).reason
    service.stop(reason or "Stopped on request.")
    return reply(_status(service.sweeps.find()), 202)


@router.post("/tracker/stow", status_code=202)
async def stow(service: TheService, why: Why | None = None) -> JSONResponse:
    """Ends any sweep and any hold, and drives the tracker to its stow pose."""
    # It writes to the spool. No other request uses the loop's own threads.
    await asyncio.to_thread(service.stow, (why and why.reason) or "Stowed on request.")
    return reply(_status(service.sweeps.find()), 202)


def points_so_far(background: Background, run: Content) -> list[Content]:
    """The modules of `GET /api/sweeps/{id}` for this run, without waiting: they may be a step behind."""
    sweep_id, progress = run["sweep_id"], run["progress"]
    if not (progress and progress["steps_done"]):
        return []
    key = sweep_id, progress["steps_done"], run["state"], run["run"]
    found = background.latest(
        "points", key, lambda: background.quick.submit(sweeps.points, background.location, sweep_id)
    )
    return plain(found)["modules"] if found and found["sweep_id"] == sweep_id else []


def _settings(service: Service, request: SweepRequest) -> SweepSettings:
    return validate(
        SweepSettings, service.station.sweep.model_dump() | request.settings, source="These settings"
    )


def _status(run: SweepRun | None, after: int | None = None) -> dict[str, Any]:
    return run.to_dict(after) if run else {"run": None, "state": "idle"}


def _active(service: Service) -> SweepRun:
    if run := service.sweeps.active:
        return run
    raise SweepRefused("No sweep is running.")

"""The pages. Each shows what a route of the API returns, and its buttons post to the API."""

import asyncio
import contextlib
from datetime import date, timedelta
from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.responses import HTMLResponse

from analysis import InputError
from config import ConfigError
from daq.api import bench, fleet, meters, sweep, uploads
from daq.api.replies import Content, Line, TheBackground, Words
from daq.console.live import live_values
from daq.console.rendering import page, render
from daq.errors import StoreError, SweepRefused

router = APIRouter(include_in_schema=False)
_MOUNTS_PATIENCE_S = 3.0
_ROWS = 50


@router.get("/")
async def station_page(request: Request, background: TheBackground) -> HTMLResponse:
    return page(request, "station", **live_values(background, "station"))


@router.get("/sweep")
async def sweep_page(request: Request, background: TheBackground) -> HTMLResponse:
    # The form says what a sweep will record, so it must not be even two seconds behind.
    # But the page carries Stop, so it does not wait long for a thread or the database.
    with contextlib.suppress(StoreError, TimeoutError):
        async with asyncio.timeout(_MOUNTS_PATIENCE_S):
            await bench.channels(background)
    return page(request, "sweep", **live_values(background, "sweep"))


@router.post("/sweep/plan")
async def plan_part(background: TheBackground, asked: sweep.SweepRequest) -> HTMLResponse:
    try:
        return HTMLResponse(render("plan", background, **await sweep.plan(background, asked)))
    except ConfigError as error:
        return HTMLResponse(render("plan", background, plan=None, warnings=[{"message": str(error)}]))


@router.get("/plots")
async def plots_page(request: Request, background: TheBackground, span: bench.Span = "hour") -> HTMLResponse:
    return page(request, "plots", span=span, **await bench.recent(background, span))


@router.get("/events")
async def events_page(
    request: Request, background: TheBackground, before: bench.Until = None, kind: Words = None
) -> HTMLResponse:
    return page(
        request, "events", before=before, kind=kind, **await bench.past_events(background, before, kind)
    )


@router.get("/meters")
async def meters_page(request: Request, background: TheBackground, offset: meters.Offset = 0) -> HTMLResponse:
    return page(
        request, "meters", offset=offset, rows=_ROWS, **await meters.list_meters(background, offset, _ROWS)
    )


@router.get("/meters/daily")
async def system_page(
    request: Request,
    background: TheBackground,
    system: Line,
    end: meters.LastDay = None,
    days: meters.DayCount = 31,
) -> HTMLResponse:
    found = await meters.daily_energy(background, system, end, days)
    earlier, later = (str(date.fromisoformat(found["end"]) + timedelta(way * days)) for way in (-1, 1))
    return page(request, "system", system=found, earlier=earlier, later=later)


@router.get("/meters/upload")
async def upload_page(
    request: Request, background: TheBackground, imported: int | None = None
) -> HTMLResponse:
    return page(request, "upload", imported=imported, **await uploads.list_imports(background))


@router.get("/meters/upload/{upload_id}")
async def preview_page(
    request: Request, background: TheBackground, upload_id: str, choices: Annotated[uploads.Choices, Query()]
) -> HTMLResponse:
    about: Content = {
        "upload_id": upload_id,
        "name": uploads.name_of(background, upload_id),
        "choices": choices.model_dump(),
    }
    try:
        found, problem = await uploads.preview(background, upload_id, choices), None
    except (InputError, SweepRefused) as error:
        found, problem = None, str(error)
    return page(request, "preview", found=found, problem=problem, **about)


@router.get("/fleet")
async def fleet_page(request: Request, background: TheBackground, offset: meters.Offset = 0) -> HTMLResponse:
    return page(request, "fleet", offset=offset, rows=_ROWS, **await fleet.fleet_rates(background))

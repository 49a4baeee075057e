"""Routes to each system's last reading, daily energy and gaps."""

import asyncio
import re
from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query, Response

from daq.api.background import Background
from daq.api.replies import LARGEST_ID, Content, Line, TheBackground, answer
from daq.service.tasks import meters

router = APIRouter(prefix="/api/meters", tags=["meters"])
Offset = Annotated[int, Query(ge=0, le=LARGEST_ID)]
LastDay = Annotated[date | None, Query(ge=date(1950, 1, 1), le=date(2199, 12, 31))]
DayCount = Annotated[int, Query(ge=1, le=366)]
_OVERVIEW_DAYS = 30


@router.get("")
async def list_meters(
    background: TheBackground, offset: Offset = 0, limit: Annotated[int, Query(ge=1, le=200)] = 50
) -> Content:
    """By name: `last_reading`, and the `days` and `gaps` of the last 30 days."""
    found = background.quick.submit(
        meters.overview,
        background.location,
        _today(background),
        _OVERVIEW_DAYS,
        offset,
        limit,
        derive=_may_derive(background),
    )
    return await answer(found)


@router.get("/daily")
async def daily_energy(
    background: TheBackground, system: Line, end: LastDay = None, days: DayCount = 31
) -> Content:
    """One system's `days` and `gaps`, up to `end` or its last reading."""
    found = background.quick.submit(
        meters.one_system,
        background.location,
        system,
        _today(background),
        end,
        days,
        derive=_may_derive(background),
    )
    return await answer(found)


@router.get("/daily.csv", response_class=Response)
async def daily_csv(background: TheBackground, system: Line) -> Response:
    """Every day of one system, as `heliodaq export daily`."""
    written = background.quick.submit(
        meters.daily_csv, background.location, system, derive=_may_derive(background)
    )
    content = await asyncio.wrap_future(written)
    name = f"daily-{re.sub(r'[^A-Za-z0-9]+', '_', system)[:60]}.csv"
    return Response(content, 200, {"Content-Disposition": f'attachment; filename="{name}"'}, "text/csv")


def _may_derive(background: Background) -> bool:
    return not background.service.sweeps.needs_write_lock


def _today(background: Background) -> date:
    return background.service.clock.now().astimezone(background.station.site.zone).date()

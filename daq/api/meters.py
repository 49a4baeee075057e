"""Routes to each system's last reading, daily energy and gaps."""

import asyncio
import re
from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query, Response

from daq.api.desk import Desk
from daq.api.replies import LARGEST_ID, Content, TheDesk, answer
from daq.tasks import meters

router = APIRouter(prefix="/api/meters", tags=["meters"])
SystemName = Annotated[str, Query(max_length=200, pattern=r"^[^\x00]*$")]
Offset = Annotated[int, Query(ge=0, le=LARGEST_ID)]
LastDay = Annotated[date | None, Query(ge=date(1950, 1, 1), le=date(2199, 12, 31))]
DayCount = Annotated[int, Query(ge=1, le=366)]
_OVERVIEW_DAYS = 30


@router.get("")
async def list_meters(
    desk: TheDesk, offset: Offset = 0, limit: Annotated[int, Query(ge=1, le=200)] = 50
) -> Content:
    """By name: `last_reading`, and the `days` and `gaps` of the last 30 days."""
    found = desk.quick.submit(
        meters.overview, desk.location, _today(desk), _OVERVIEW_DAYS, offset, limit, derive=_may_derive(desk)
    )
    return await answer(found)


@router.get("/daily")
async def daily_energy(
    desk: TheDesk, system: SystemName, end: LastDay = None, days: DayCount = 31
) -> Content:
    """One system's `days` and `gaps`, up to `end` or its last reading."""
    found = desk.quick.submit(
        meters.one_system, desk.location, system, _today(desk), end, days, derive=_may_derive(desk)
    )
    return await answer(found)


@router.get("/daily.csv", response_class=Response)
async def daily_csv(desk: TheDesk, system: SystemName) -> Response:
    """Every day of one system, as `heliodaq export daily`."""
    written = desk.quick.submit(meters.daily_csv, desk.location, system, derive=_may_derive(desk))
    content = await asyncio.wrap_future(written)
    name = f"daily-{re.sub(r'[^A-Za-z0-9]+', '_', system)[:60]}.csv"
    return Response(content, 200, {"Content-Disposition": f'attachment; filename="{name}"'}, "text/csv")


def _may_derive(desk: Desk) -> bool:
    return not desk.service.sweeps.needs_write_lock


def _today(desk: Desk) -> date:
    return desk.service.clock.now().astimezone(desk.station.site.zone).date()

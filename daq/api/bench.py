"""Routes to what is mounted, to photographs, and to what has happened at the bench."""

from collections.abc import Callable
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Annotated, Any, Literal

import fastapi
from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import AwareDatetime, BaseModel, ConfigDict
from starlette.requests import ClientDisconnect

from analysis import InputError
from config import Station
from config.specimens import PHOTO_ID
from daq.api.background import Background
from daq.api.replies import FILE_BODY, Content, Line, TheBackground, Words, answer, plain
from daq.errors import SweepRefused
from daq.service.tasks import sweeps, weather
from daq.store import Database, EventStore
from daq.store.mounts import MountStore
from daq.studies.mounting import doubts_about, new_specimen

router = APIRouter(prefix="/api", tags=["bench"])
ChannelNumber = Annotated[int, fastapi.Path(ge=1, le=1000)]
Span = Literal["hour", "day"]
Until = Annotated[
    AwareDatetime | None, Query(ge=datetime(1970, 1, 1, tzinfo=UTC), le=datetime(2200, 1, 1, tzinfo=UTC))
]
# The seconds in a step, and their number.
_STEPS = {"hour": (20, 180), "day": (300, 288)}
_EVENTS_LISTED = 50


class Who(BaseModel):
    model_config = ConfigDict(extra="forbid")
    who: Line = ""


_NOBODY = Who()


class Mounting(Who):
    """`specimen` holds the keys of a [[modules]] table, without `isc` and `tc`."""

    specimen: dict[str, Any]


@router.get("/channels")
async def channels(background: TheBackground) -> Content:
    """What the next sweep will record. `specimen` is null for an empty channel."""
    bench = background.service.bench
    await background.read(lambda _: bench.reread())
    found = await background.read(lambda _: bench.read_channels())
    doubts = ([*map(asdict, doubts_about(each.module))] if each.module else [] for each in found)
    return plain({"channels": [c.to_dict() | {"warnings": w} for c, w in zip(found, doubts, strict=True)]})


@router.post("/channels/{channel}/mount")
async def mount(background: TheBackground, channel: ChannelNumber, asked: Mounting) -> Content:
    """A sweep that is under way keeps what it started with."""
    specimen, _ = new_specimen(asked.specimen)
    return await _change(
        background, lambda store, at, now: store.mount(at, channel, specimen, now, asked.who)
    )


@router.post("/channels/{channel}/empty")
async def empty(background: TheBackground, channel: ChannelNumber, asked: Who = _NOBODY) -> Content:
    """Sweeps leave it out."""
    return await _change(background, lambda store, at, now: store.mount(at, channel, None, now, asked.who))


@router.post("/channels/{channel}/from-file")
async def from_file(background: TheBackground, channel: ChannelNumber, asked: Who = _NOBODY) -> Content:
    """It holds the station file's module again."""
    return await _change(background, lambda store, at, now: store.follow_file(at, channel, now, asked.who))


async def _change(background: Background, change: Callable[[MountStore, Station, datetime], None]) -> Content:
    service = background.service

    def write(database: Database) -> None:
        service.bench.reread()
        # After the restart, the file's modules would take the place of this one.
        if service.bench.obstacle:
            raise SweepRefused(f"Nothing can be mounted. {service.bench.obstacle}")
        change(MountStore(database), service.station, service.clock.now())

    await background.read(write)
    return await channels(background)


@router.post("/photos", status_code=201, openapi_extra=FILE_BODY)
async def add_photo(background: TheBackground, request: Request) -> Content:
    """The body is a JPEG or PNG. Give the answer's `photo` with a specimen."""
    try:
        content = await request.body()
    except ClientDisconnect:
        raise InputError("The upload was cut off. Send it again.") from None
    return await answer(background.slow.submit(sweeps.keep_photo, background.location, content))


@router.get("/photos/{photo}", response_class=Response)
async def photo(background: TheBackground, photo: Annotated[str, fastapi.Path(pattern=PHOTO_ID)]) -> Response:
    if jpeg := await background.read(lambda database: MountStore(database).photo(photo)):
        return Response(jpeg, media_type="image/jpeg")
    raise HTTPException(404, "There is no such photograph.")


@router.get("/station/recent")
async def recent(background: TheBackground, span: Span = "hour") -> Content:
    """Irradiance, wind and temperatures: `series[].values`, one for each `step_s` from `start`."""
    bench, (step_s, count) = background.service.bench, _STEPS[span]
    now_s = background.service.clock.now().timestamp()
    start = datetime.fromtimestamp((now_s // step_s + 1 - count) * step_s, UTC)
    work = background.once(
        ("recent", span, now_s // min(step_s, 60)),
        lambda: background.quick.submit(
            weather.recent,
            background.location,
            bench.mounted,
            start,
            step_s,
            count,
            bench.readings_since(start),
        ),
    )
    return await answer(work)


@router.get("/station/events")
async def past_events(background: TheBackground, before: Until = None, kind: Words = None) -> Content:
    """Outages, stows, mounts and the like, newest first. Give `older` as `before` for the next page."""

    def page(database: Database) -> Content:
        events = partial(EventStore(database).stream, kind=kind or None)
        found, older = list(events(end=before, newest=_EVENTS_LISTED)), None
        if found:
            # The next page starts before this one's last instant, so this one takes all the events of that.
            last = found[-1].started
            found = [event for event in found if event.started > last]
            found += events(start=last, end=last + timedelta(microseconds=1))
            older = last if list(events(end=last, newest=1)) else None
        return {"events": [*map(asdict, found)], "older": older}

    return plain(await background.read(page))

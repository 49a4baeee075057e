"""The pages of specimens: mounting them, finding their sweeps, and correcting those."""

from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import HTMLResponse

from daq.api import bench, history
from daq.api.replies import Content, TheBackground
from daq.console.charts import STYLES
from daq.console.rendering import page
from daq.store import Catalogue
from daq.store.specimens import SPECIMEN_ID, Search

router = APIRouter(include_in_schema=False)
_OF_ONE_ITEM = ("name", "serial", "photo")
_TITLES = {
    "radiometers.epoa": "Pyranometer in the plane",
    "radiometers.edni": "Pyrheliometer",
    "radiometers.ediff": "Shaded pyranometer",
    "sweep": "Limits of alignment",
}
_PARTS = {"isc": "current", "tc": "temperature", "by_angle": "response by angle"}


@router.get("/mount")
async def mount_page(request: Request, background: TheBackground) -> HTMLResponse:
    return page(request, "mount", **await bench.channels(background))


@router.get("/mount/{channel}")
async def channel_page(
    request: Request,
    background: TheBackground,
    channel: bench.ChannelNumber,
    like: int | None = None,
    again: Annotated[str | None, Query(pattern=SPECIMEN_ID)] = None,
) -> HTMLResponse:
    """The form is empty, unless it is to be `like` another channel's specimen, or for an earlier one `again`."""
    channels = {each["channel"]: each for each in (await bench.channels(background))["channels"]}
    if channel not in channels:
        raise HTTPException(404, f"There is no channel {channel}.")
    given = (like in channels and channels[like]["specimen"]) or {}
    if like != channel:
        given = {key: value for key, value in given.items() if key not in _OF_ONE_ITEM}
    if again:
        found = await background.read(lambda db: Catalogue(db).specimens(Search(specimen_id=again), limit=1))
        given = found[0] if found else {}
    if given.get("name") == given.get("serial"):
        given = given | {"name": None}
    return page(request, "channel", channel=channels[channel], channels=channels.values(), given=given)


@router.get("/history")
async def history_page(
    request: Request, background: TheBackground, search: history.TheSearch, before: history.Before = None
) -> HTMLResponse:
    terms = {"q" if key == "text" else key: str(value) for key, value in asdict(search).items() if value}
    found = await history.list_sweeps(background, search, before)
    return page(request, "history", before=before, terms=terms, **found)


@router.get("/history/overlay")
async def overlay_page(request: Request, background: TheBackground, chosen: history.SweepIds) -> HTMLResponse:
    ids = sorted(set(chosen))
    sweeps = [await history.one_sweep(background, each) for each in ids] if len(ids) <= STYLES else []
    specimens: dict[str, Content] = {}
    for style, each in enumerate(sweeps):
        for module in each["modules"]:
            curve = {"name": f"Sweep {each['sweep_id']}", "points": module["points"], "style": style}
            specimens.setdefault(module["specimen_id"], module | {"curves": []})["curves"].append(curve)
    return page(request, "overlay", sweeps=sweeps, specimens=specimens.values())


@router.get("/history/{sweep_id}")
async def stored_sweep_page(
    request: Request, background: TheBackground, sweep_id: history.SweepId
) -> HTMLResponse:
    return page(request, "stored_sweep", sweep=await history.one_sweep(background, sweep_id))


@router.get("/history/{sweep_id}/correct")
async def correction_page(
    request: Request, background: TheBackground, sweep_id: history.SweepId
) -> HTMLResponse:
    sweep = await history.revisions(background, sweep_id)
    groups: dict[str, dict[str, Any]] = {}
    for key, value in sweep["values"].items():
        groups.setdefault(_group_title(key, sweep["values"]), {})[key] = value
    return page(request, "correct", sweep=sweep, groups=groups)


def _group_title(key: str, values: Content) -> str:
    table = key.rpartition(".")[0]
    owner, _, part = table.rpartition(".")
    owner, suffix = (owner, f": {_PARTS[part]}") if part in _PARTS else (table, "")
    if owner.startswith("modules["):
        return f"{owner[len('modules[') : -1]}. {values[f'{owner}.name']}{suffix}"
    return _TITLES.get(owner, "Operator and notes") + suffix


@router.get("/specimens/{specimen_id}")
async def specimen_page(
    request: Request, background: TheBackground, specimen_id: history.SpecimenId, ids: history.SweepIds
) -> HTMLResponse:
    found = await history.one_specimen(background, specimen_id, ids)
    curves = [curve | {"name": f"Sweep {curve['sweep_id']}"} for curve in found["curves"]]
    values: dict[str, Any] = found | {"curves": curves}
    return page(request, "specimen", **values)

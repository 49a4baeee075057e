"""Routes to stored sweeps and their specimens: searches, points, corrections and reports."""

import asyncio
import contextlib
from collections.abc import Hashable, Sequence
from concurrent.futures import Future
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import fastapi
from fastapi import APIRouter, Depends, HTTPException, Query
from fastapi.responses import FileResponse
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from config import Station
from daq.api.background import Background, Report
from daq.api.replies import LARGEST_ID, Content, TheBackground, Words, answer, download, plain, report_file
from daq.errors import SweepRefused
from daq.service.tasks import sweeps
from daq.store import Catalogue, SweepState
from daq.store.specimens import SPECIMEN_ID, Search
from daq.studies.specimens import MOST_SWEEPS

router = APIRouter(prefix="/api", tags=["history"])
SweepId = Annotated[int, fastapi.Path(ge=1, le=LARGEST_ID)]
SpecimenId = Annotated[str, fastapi.Path(pattern=SPECIMEN_ID)]
Before = Annotated[int | None, Query(ge=1, le=LARGEST_ID)]
SweepIds = Annotated[
    list[Annotated[int, Field(ge=1, le=LARGEST_ID)]],
    Query(alias="sweep", default_factory=list, max_length=MOST_SWEEPS),
]
RevisionNumber = Annotated[int | None, Query(ge=0, le=LARGEST_ID)]
# A form sends an empty field for no date.
_Day = Annotated[date | None, BeforeValidator(lambda text: text or None), Query()]
_COMBINED_AT_FIRST = 7


async def _search(
    q: Words = None,
    serial: Words = None,
    job: Words = None,
    customer: Words = None,
    start: _Day = None,
    end: _Day = None,
) -> Search:
    return Search(q, serial, job, customer, None, start, end)


async def _selection(
    job: Words = None,
    customer: Words = None,
    serial: Words = None,
    specimen: Annotated[str | None, Query(pattern=SPECIMEN_ID)] = None,
) -> Search:
    return Search(serial=serial, job=job, customer=customer, specimen_id=specimen, exact=True)


TheSearch = Annotated[Search, Depends(_search)]
TheSelection = Annotated[Search, Depends(_selection)]


class Correction(BaseModel):
    """`changes` has keys of `values`. With `based_on`, it is refused if that is no longer the latest revision."""

    model_config = ConfigDict(extra="forbid")
    who: str
    why: str
    changes: dict[str, Any] = {}
    from_station_file: bool = False
    based_on: Annotated[int, Field(ge=0, le=LARGEST_ID)] | None = None


@router.get("/sweeps")
async def list_sweeps(
    background: TheBackground,
    search: TheSearch,
    before: Before = None,
    limit: Annotated[int, Query(ge=1, le=200)] = 25,
) -> Content:
    """Newest first, with their `specimens`. Give `older` as `before` for the next page. `q` is any words."""
    found = await background.read(
        lambda db: Catalogue(db).sweeps(before=before, limit=limit + 1, search=search)
    )
    return plain({"sweeps": found[:limit], "older": found[limit - 1]["sweep_id"] if found[limit:] else None})


@router.get("/sweeps/{sweep_id}")
async def one_sweep(background: TheBackground, sweep_id: SweepId) -> Content:
    """As last corrected: its operator, notes, ending and `revisions`, and `modules[].points[]`: `aoi`, `f2`, `u`."""
    header = await _header(background, sweep_id)

    def start() -> Future[Content]:
        return background.quick.submit(sweeps.points, background.location, sweep_id)

    points = (
        background.once(("points", _state_of([header])), start) if _is_final(background, header) else start()
    )
    return plain(header | await asyncio.wrap_future(points))


@router.get("/sweeps/{sweep_id}/revisions")
async def revisions(background: TheBackground, sweep_id: SweepId) -> Content:
    """The corrections so far, and the `values` that may be corrected."""
    header = await _header(background, sweep_id)
    return plain(header) | await answer(
        background.quick.submit(sweeps.revisions, background.location, sweep_id)
    )


@router.post("/sweeps/{sweep_id}/revisions", status_code=201)
async def correct(background: TheBackground, sweep_id: SweepId, asked: Correction) -> Content:
    """Stores the next revision. The readings and all earlier revisions stay."""
    header, calibration = await _header(background, sweep_id), None
    if asked.from_station_file:
        calibration = await background.read(lambda _: _station_file(background, header["station"]))
    about = asked.model_dump(include={"who", "why", "based_on"})
    about |= {"time": background.service.clock.now(), "calibration": calibration}
    return await answer(
        background.quick.submit(sweeps.correct, background.location, sweep_id, asked.changes, **about)
    )


def _station_file(background: Background, measured_at: str) -> Station:
    bench = background.service.bench
    bench.reread()
    if bench.obstacle or measured_at != bench.station.name:
        raise SweepRefused(bench.obstacle or f"That sweep was made at {measured_at}, with other instruments.")
    return bench.station


@router.get("/sweeps/{sweep_id}/files/{name}", response_class=FileResponse)
async def sweep_file(
    background: TheBackground,
    sweep_id: SweepId,
    name: str,
    selection: TheSelection,
    revision: RevisionNumber = None,
) -> FileResponse:
    """`report.html`, `f2.csv`, `budget.csv`, `samples.csv`, `pvlib.json`, or all as `report.zip`."""
    report = await issue_report(background, selection, [sweep_id], revision)
    return download(await report_file(report, name), f"sweep-{sweep_id}")


@router.get("/reports/{name}", response_class=FileResponse)
async def combined_file(
    background: TheBackground, name: str, selection: TheSelection, ids: SweepIds
) -> FileResponse:
    """The same files for a job, customer or specimen, from the given sweeps or else from all that are complete."""
    return download(await report_file(await issue_report(background, selection, ids), name), "specimens")


@router.get("/specimens/{specimen_id}")
async def one_specimen(background: TheBackground, specimen_id: SpecimenId, ids: SweepIds) -> Content:
    """Its `sweeps`; and the `curves` of the given ones, or of the newest that are complete, also `combined`."""
    search = Search(specimen_id=specimen_id)
    found = await background.read(
        lambda database: Catalogue(database).sweeps(limit=MOST_SWEEPS, search=search)
    )
    if not found:
        raise HTTPException(
            404, "No sweep holds this specimen. It may have been corrected; search History for it."
        )
    final = [header for header in found if _is_final(background, header)]
    complete = [header for header in final if header["state"] == SweepState.COMPLETE]
    chosen = [h for h in final if h["sweep_id"] in ids] or (complete or final)[:_COMBINED_AT_FIRST]
    ids = sorted(header["sweep_id"] for header in chosen)
    curves = background.once(
        ("specimen", specimen_id, _state_of(chosen)),
        lambda: background.slow.submit(sweeps.specimen_curves, background.location, specimen_id, ids),
    )
    seen = [each for header in found for each in header["specimens"] if each["specimen_id"] == specimen_id]
    specimen = seen[0] | {"photo": next((each["photo"] for each in seen if each["photo"]), None)}
    return plain({"specimen": specimen, "sweeps": found, "chosen": ids} | await asyncio.wrap_future(curves))


async def issue_report(
    background: Background, selection: Search, ids: Sequence[int], revision: int | None = None
) -> Report:
    """It is written once for each state of its sweeps, so a correction gives a new one."""
    headers = [await _header(background, each) for each in sorted(set(ids))]
    for header in headers:
        if not _is_final(background, header):
            raise SweepRefused(
                f"Sweep {header['sweep_id']} is still running. Its report comes when it has ended."
            )
    if not ids:
        headers = await background.read(
            lambda db: Catalogue(db).sweeps(limit=5 * MOST_SWEEPS, search=selection)
        )
    laboratory, logo_time = await background.read(lambda _: _letterhead(background))
    return background.report(
        ("sweeps", selection, bool(ids), _state_of(headers), revision, laboratory, logo_time),
        lambda folder: background.slow.submit(
            sweeps.write_report, background.location, selection, ids, revision, laboratory, folder
        ),
    )


def _letterhead(background: Background) -> tuple[Any, float | None]:
    background.service.bench.reread()
    laboratory = background.station.laboratory
    with contextlib.suppress(OSError):
        return laboratory, Path(laboratory.logo).stat().st_mtime if laboratory and laboratory.logo else None
    return laboratory, None


def _state_of(headers: Sequence[Content]) -> Hashable:
    """A sweep that is resumed ends a second time."""
    return tuple((header["sweep_id"], header["revision"], header["ended"]) for header in headers)


def _is_final(background: Background, header: Content) -> bool:
    """Just after a sweep has ended, its last clock check is still to be stored."""
    run = background.service.sweeps.active
    return header["state"] != SweepState.RUNNING and not (
        run and run.to_dict()["sweep_id"] == header["sweep_id"]
    )


async def _header(background: Background, sweep_id: int) -> Content:
    found = await background.read(lambda database: Catalogue(database).sweeps(before=sweep_id + 1, limit=1))
    if not found or found[0]["sweep_id"] != sweep_id:
        raise HTTPException(404, f"There is no sweep {sweep_id}.")
    return found[0]

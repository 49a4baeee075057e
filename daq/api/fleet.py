"""Routes to the fleet's rates."""

from concurrent.futures import Future

from fastapi import APIRouter, HTTPException
from fastapi.responses import FileResponse, JSONResponse

from daq.api.desk import Desk, Report
from daq.api.replies import Content, TheDesk, download, reply, report_file
from daq.service import FLEET_RESULT
from daq.service.claim import folder_of
from daq.store import Catalogue, ResultStore
from daq.tasks import fleet

router = APIRouter(prefix="/api/fleet", tags=["fleet"])


@router.get("")
async def fleet_rates(desk: TheDesk) -> Content:
    """The latest `result`, as `heliodaq fleet --json`, and its `time`. Both are null before the first."""
    latest = await desk.read(lambda database: ResultStore(database).latest(FLEET_RESULT))
    return {"time": latest and latest[0].isoformat(), "result": latest and latest[1]}


@router.post("/refresh", status_code=202)
async def refresh(desk: TheDesk) -> JSONResponse:
    """Finds the rates anew. The health has `fleet_refreshing` until then."""
    desk.service.refresh_fleet()
    return reply({"fleet_refreshing": True}, 202)


@router.get("/files/{name}", response_class=FileResponse)
async def fleet_file(desk: TheDesk, name: str) -> FileResponse:
    """`report.html`, `rates.csv`, `events.csv` or `fleet.json`."""
    return download(await report_file(await fleet_report(desk), name), "fleet")


async def fleet_report(desk: Desk) -> Report:
    time = await desk.read(lambda database: Catalogue(database).result_time(FLEET_RESULT))
    if time is None:
        raise HTTPException(404, "There are no rates yet. Refresh them first.")
    if (folder := fleet.report_folder(folder_of(desk.station), time)).is_dir():
        written: Future[None] = Future()
        written.set_result(None)
        return folder, written
    # Another station on this database found the rates.
    return desk.report(
        ("fleet", time), lambda folder: desk.slow.submit(fleet.write_report, desk.location, folder)
    )

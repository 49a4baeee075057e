"""Shows the same reports as the commands write, with the console's bar on top so that Stop stays in view."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse
from starlette.concurrency import run_in_threadpool

from daq.api.background import Report
from daq.api.fleet import fleet_report
from daq.api.guard import POLICY
from daq.api.history import RevisionNumber, SweepId, SweepIds, TheSelection, issue_report
from daq.api.replies import TheBackground, download, report_file
from daq.console.rendering import frame_values, page, render

router = APIRouter(include_in_schema=False)
# A report carries its style sheet within it.
_POLICY = POLICY.replace("style-src 'self'", "style-src 'self' 'unsafe-inline'")


@router.get("/history/{sweep_id}/report/{name}")
async def sweep_report_page(
    request: Request,
    background: TheBackground,
    sweep_id: SweepId,
    name: str,
    selection: TheSelection,
    revision: RevisionNumber = None,
) -> Response:
    report = await issue_report(background, selection, [sweep_id], revision)
    return await _show(request, report, name, f"sweep-{sweep_id}", f"/api/sweeps/{sweep_id}/files")


@router.get("/reports/{name}")
async def combined_report_page(
    request: Request, background: TheBackground, name: str, selection: TheSelection, ids: SweepIds
) -> Response:
    return await _show(
        request, await issue_report(background, selection, ids), name, "specimens", "/api/reports"
    )


@router.get("/fleet/report/{name}")
async def fleet_report_page(request: Request, background: TheBackground, name: str) -> Response:
    return await _show(request, await fleet_report(background), name, "fleet")


async def _show(
    request: Request, report: Report, name: str, prefix: str, files: str | None = None
) -> Response:
    if name.endswith(".html") and not report[1].done():
        return page(request, "waiting", status=202)
    path = await report_file(report, name)
    if path.suffix != ".html":
        return download(path, prefix)
    html = await run_in_threadpool(path.read_text, encoding="utf-8")
    background, values = request.app.state.background, frame_values(request)
    html = html.replace("</head>", f"{render('head', background)}</head>", 1)
    archive = files and f"{files}/report.zip?{request.url.query}"
    html = html.replace("<body>", f"<body>{render('report_bar', background, archive=archive, **values)}", 1)
    return HTMLResponse(html, headers={"Content-Security-Policy": _POLICY})

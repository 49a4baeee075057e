"""Routes that take a meter file, say what was understood, import it, and take it back."""

import asyncio
import re
import secrets
import shutil
import string
from pathlib import Path
from typing import Annotated, Any

import fastapi
from fastapi import APIRouter, HTTPException, Query, Request
from pydantic import BaseModel, ConfigDict, model_validator
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from analysis import InputError
from daq.api.background import Background
from daq.api.replies import FILE_BODY, LARGEST_ID, Content, TheBackground, Words, answer, plain
from daq.service.tasks import uploads
from daq.service.tasks.workers import WorkFailed
from daq.store import Catalogue

router = APIRouter(prefix="/api", tags=["uploads"])
_UPLOADS_KEPT = 8
_IMPORTS_LISTED = 10
_LONGEST_NAME_BYTES = 200
# Windows takes a file of such a name for a port, whatever follows the dot.
_DEVICE = re.compile(r"(con|conin\$|conout\$|prn|aux|nul|com.|lpt.) *(\.|$)", re.IGNORECASE)


class Choices(BaseModel):
    """The options of `heliodaq ingest`. What is left out or blank is found from the file."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    system: Words = None
    timezone: Words = None
    column: Words = None
    unit: Words = None
    kind: Words = None
    stamp: Words = None
    interval_minutes: float | None = None
    time_column: Words = None
    system_column: Words = None
    site: Words = None
    date_order: Words = None
    decimal: Words = None
    encoding: Words = None
    sheet: Words = None
    replace: bool = False

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        stripped = {key: value.strip() if isinstance(value, str) else value for key, value in given.items()}
        return {key: value for key, value in stripped.items() if value != ""}


@router.post("/uploads", status_code=201, openapi_extra=FILE_BODY)
async def upload(
    background: TheBackground, request: Request, name: Annotated[str, Query(max_length=1000)] = "upload"
) -> Content:
    """The body is the file itself. Nothing is imported yet, and only the last few uploads are kept."""
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise InputError("Send the file itself as the body, as `curl --data-binary @FILE` does.")
    # Letters only, as digits in a path may be read as a date.
    upload_id = "".join(secrets.choice(string.ascii_lowercase) for _ in range(24))
    name, size = _shown(name), 0
    path = _path(background, upload_id, name)
    try:
        path.parent.mkdir(parents=True)
        with path.open("wb") as file:
            async for chunk in request.stream():
                size += await run_in_threadpool(file.write, chunk)
        background.uploads[upload_id] = name
    except ClientDisconnect:
        raise InputError("The upload was cut off. Send it again.") from None
    except OSError as error:
        raise WorkFailed(f"Cannot keep the upload: {error.strerror}. Check the service's disk.") from None
    finally:
        if upload_id not in background.uploads:
            _discard(background, upload_id)
    for old in list(background.uploads)[:-_UPLOADS_KEPT]:
        _discard(background, old)
    return {"upload_id": upload_id, "name": name, "bytes": size}


@router.get("/uploads/{upload_id}")
async def preview(background: TheBackground, upload_id: str, choices: Annotated[Choices, Query()]) -> Content:
    """What `heliodaq ingest --dry-run --json` prints. Nothing changes."""
    return await _ingest(background, upload_id, choices, dry_run=True)


@router.post("/uploads/{upload_id}/confirm")
async def confirm(background: TheBackground, upload_id: str, choices: Choices | None = None) -> Content:
    """Imports the file, whole or not at all. Give the options of the preview."""
    content = await _ingest(background, upload_id, choices or Choices(), dry_run=False)
    _discard(background, upload_id)
    return content


@router.get("/imports")
async def list_imports(background: TheBackground) -> Content:
    """The last ten, newest first."""
    found = await background.read(lambda database: Catalogue(database).imports(limit=_IMPORTS_LISTED))
    return plain({"imports": found})


@router.post("/imports/{import_id}/take-back")
async def take_back(
    background: TheBackground, import_id: Annotated[int, fastapi.Path(ge=1, le=LARGEST_ID)]
) -> Content:
    """Removes the readings that only this import brought."""
    with background.service.sweeps.held_off():
        removed = await asyncio.wrap_future(
            background.slow.submit(uploads.take_back, background.location, import_id)
        )
    return {"import_id": import_id, "removed": removed}


def name_of(background: Background, upload_id: str) -> str:
    if upload_id not in background.uploads:
        raise HTTPException(404, "This upload is already imported, or no longer kept. Send the file again.")
    return background.uploads[upload_id]


async def _ingest(background: Background, upload_id: str, choices: Choices, *, dry_run: bool) -> Content:
    name = name_of(background, upload_id)
    path = _path(background, upload_id, name)
    with background.service.sweeps.held_off():
        done = background.slow.submit(
            uploads.ingest, background.location, path, name, choices.model_dump(), dry_run=dry_run
        )
        return await answer(done)


def _path(background: Background, upload_id: str, name: str) -> Path:
    """The copy keeps as much of the name as any disk allows, because a name can give the system and the date."""
    safe = re.sub(r'[<>:"|?*]', "_", name).encode()[-_LONGEST_NAME_BYTES:].decode(errors="ignore")
    return background.folder / upload_id / "upload" / (f"_{safe}" if _DEVICE.match(safe) else safe)


def _discard(background: Background, upload_id: str) -> None:
    background.uploads.pop(upload_id, None)
    # Windows will not delete a file that is being read. It goes when the service stops.
    shutil.rmtree(background.folder / upload_id, ignore_errors=True)


def _shown(name: str) -> str:
    last = re.split(r"[/\\]", name)[-1]
    return "".join(filter(str.isprintable, last)).strip(" .")[-150:] or "upload"

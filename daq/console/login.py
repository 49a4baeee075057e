"""Trades the token for a cookie."""

import re
from typing import Annotated

from fastapi import APIRouter, Form, Query, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from daq.api.replies import TheBackground
from daq.console.rendering import render

router = APIRouter(include_in_schema=False)


@router.get("/login")
async def login_page(
    request: Request, background: TheBackground, to: Annotated[str, Query(alias="next")] = "/"
) -> Response:
    if request.app.state.access is None:
        return RedirectResponse("/", 303)
    return HTMLResponse(render("login", background, to=_own_page(to), is_wrong=False))


@router.post("/login")
async def log_in(
    request: Request,
    background: TheBackground,
    token: Annotated[str, Form()] = "",
    to: Annotated[str, Form()] = "/",
) -> Response:
    response = RedirectResponse(_own_page(to), 303)
    if access := request.app.state.access:
        if not access.is_token(token):
            return HTMLResponse(render("login", background, to=_own_page(to), is_wrong=True), 401)
        access.log_in(request, response)
    return response


@router.post("/logout")
async def log_out(request: Request) -> Response:
    response = RedirectResponse("/login", 303)
    if access := request.app.state.access:
        access.log_out(request, response)
    return response


def _own_page(path: str) -> str:
    return path if re.fullmatch(r"(/[a-z0-9][a-z0-9.-]*)+", path) else "/"

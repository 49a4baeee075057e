"""Every request passes here. It keeps strangers, and other sites in the technician's browser, from the tracker."""

import re
from urllib.parse import urlencode

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from config.service import ServiceSettings
from daq.api.access import Access
from daq.api.replies import error_reply
from daq.reports.images import LARGEST_IMAGE_MB

_LOOPBACK_HOSTS = ("127.0.0.1", "localhost", "[::1]")
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    # With no-referrer, our own forms would come with the Origin null.
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_MB = 2**20
_LARGEST_REQUEST_MB = 2.0
_FOR_SCRIPTS = ("/api/", "/metrics", "/openapi.json")


def is_for_scripts(path: str) -> bool:
    return path.startswith(_FOR_SCRIPTS)


class Guard:
    def __init__(self, app: ASGIApp, settings: ServiceSettings, access: Access | None) -> None:
        self._app = app
        self._settings = settings
        self._access = access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        request = HTTPConnection(scope)
        limit_mb, cure = {
            "/api/uploads": (self._settings.upload_mb, " Raise service.upload_mb, or use `heliodaq ingest`."),
            "/api/photos": (LARGEST_IMAGE_MB, " Save a smaller picture."),
        }.get(scope["path"], (_LARGEST_REQUEST_MB, ""))
        too_large = f"This is over the limit of {limit_mb:g} MB.{cure}"
        received = 0

        async def receive_within_limit() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit_mb * _MB:
                raise HTTPException(413, too_large)
            return message

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._foreign(request) or self._unknown(request)
        if refusal is None and float(request.headers.get("content-length", 0)) > limit_mb * _MB:
            refusal = error_reply(413, "too_large", too_large)
        await (refusal or self._app)(scope, receive_within_limit, send_with_headers)

    def _foreign(self, request: HTTPConnection) -> Response | None:
        """A foreign Host is how DNS rebinding looks. Any port will do, so that an SSH tunnel works."""
        host, reached = request.headers.get("host", "").lower(), request.scope["server"][0]
        own = (*_LOOPBACK_HOSTS, *self._settings.allowed_hosts, f"[{reached}]" if ":" in reached else reached)
        if re.sub(r":[0-9]+$", "", host) not in own:
            message = "Use the address that the service printed, or list this name in service.allowed_hosts."
            return error_reply(403, "foreign_host", message)
        if _is_from_elsewhere(request.headers, host, request.scope["method"]):
            return error_reply(403, "foreign_origin", "Pages of other sites cannot use this service.")
        return None

    def _unknown(self, request: HTTPConnection) -> Response | None:
        path = request.scope["path"]
        if (
            not self._access
            or path == "/login"
            or path.startswith("/static/")
            or self._access.admits(request)
        ):
            return None
        is_page = "text/html" in request.headers.get("accept", "") and not is_for_scripts(path)
        if is_page and request.scope["method"] == "GET":
            return RedirectResponse(f"/login?{urlencode({'next': path})}", 303)
        refusal = error_reply(401, "token_needed", "Log in, or send the header Authorization: Bearer TOKEN.")
        refusal.headers["WWW-Authenticate"] = "Bearer"
        return refusal


def _is_from_elsewhere(headers: Headers, host: str, method: str) -> bool:
    """Another site may link to a page, and no more. Scripts send none of these headers."""
    own, origin = (f"http://{host}", f"https://{host}"), headers.get("origin")
    if origin is not None and origin.lower() not in own:
        return True
    if headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        return not (method == "GET" and headers.get("sec-fetch-dest") == "document")
    referer = headers.get("referer")
    return method != "GET" and referer is not None and "/".join(referer.lower().split("/")[:3]) not in own

"""Keeps other web sites, in the technician's own browser, away from the tracker."""

import re
from collections.abc import Collection

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from daq.api.replies import error_reply

LOOPBACK_HOSTS = ("127.0.0.1", "localhost", "[::1]")


class SameOriginOnly:
    """A foreign Host is how DNS rebinding looks. Any port will do, so that an SSH tunnel works."""

    def __init__(self, app: ASGIApp, hosts: Collection[str] = LOOPBACK_HOSTS) -> None:
        self._app = app
        self._hosts = hosts

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] != "lifespan":
            headers = Headers(scope=scope)
            host, origin = headers.get("host", "").lower(), headers.get("origin")
            if re.sub(r":[0-9]+$", "", host) not in self._hosts:
                app = error_reply(403, "foreign_host", "Use the address that the service printed.")
            elif origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
                app = error_reply(403, "foreign_origin", "Pages of other sites cannot use this service.")
        await app(scope, receive, send)

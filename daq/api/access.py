"""Who holds the token: a script shows it as a Bearer header, and a browser shows the cookie of its login."""

import hashlib
import hmac
import time

from starlette.requests import HTTPConnection
from starlette.responses import Response

_LOGIN_S = 30 * 86400


class Access:
    """A cookie is its end, signed with the token. So it outlasts a restart, and a new token ends every login."""

    def __init__(self, token: str) -> None:
        self._token = token

    def is_token(self, offered: str) -> bool:
        return _same(offered.strip(), self._token)

    def admits(self, request: HTTPConnection) -> bool:
        scheme, _, offered = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self.is_token(offered)
        end, _, signature = request.cookies.get(_cookie_name(request), "").partition(".")
        return _same(signature, self._signature(end)) and int(end) > time.time()

    def log_in(self, request: HTTPConnection, response: Response) -> None:
        end = str(int(time.time()) + _LOGIN_S)
        # Behind a proxy, only the browser's Origin is sure to tell that it uses TLS.
        is_tls = request.headers.get("origin", f"{request.scope['scheme']}:").startswith("https:")
        cookie = f"{end}.{self._signature(end)}"
        response.set_cookie(
            _cookie_name(request), cookie, _LOGIN_S, secure=is_tls, httponly=True, samesite="strict"
        )

    def log_out(self, request: HTTPConnection, response: Response) -> None:
        response.delete_cookie(_cookie_name(request), httponly=True, samesite="strict")

    def _signature(self, end: str) -> str:
        return hmac.new(self._token.encode(), f"login until {end}".encode(), "sha256").hexdigest()


def _cookie_name(request: HTTPConnection) -> str:
    """Browsers share cookies among the ports of a host, and it may serve two stations."""
    return f"heliodaq-{request.scope['server'][1]}"


def _same(offered: str, wanted: str) -> bool:
    """In constant time. Digests are compared, so that not even the length shows."""
    first, second = (hashlib.sha256(text.encode(errors="replace")).digest() for text in (offered, wanted))
    return hmac.compare_digest(first, second)

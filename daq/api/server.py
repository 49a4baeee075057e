"""Serves the app from a thread, so that signals stay with the command."""

import contextlib
import os
import socket
import threading
from collections.abc import Iterator

import uvicorn
from fastapi import FastAPI

from config import ConfigError


def listen(port: int) -> socket.socket:
    """On 127.0.0.1. Port 0 takes a free one."""
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise ConfigError(f"Cannot listen on port {port}: {cause}. Choose another with --port.") from None


@contextlib.contextmanager
def serving(app: FastAPI, listener: socket.socket) -> Iterator[str]:
    """Gives the URL once requests are answered."""
    config = uvicorn.Config(
        app, log_config=None, log_level="warning", access_log=False, ws="none", timeout_graceful_shutdown=2
    )
    server = uvicorn.Server(config)
    host, port = listener.getsockname()[:2]
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        while not server.started:
            thread.join(0.01)
            if not thread.is_alive():
                raise ConfigError("The web server did not start. The log above tells why.")
        yield f"http://{host}:{port}"
    finally:
        server.should_exit = True
        thread.join(5)

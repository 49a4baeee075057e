"""The service's HTTP API. `create_app` makes it, and `serving` runs it."""

from daq.api.app import create_app
from daq.api.server import listen, serving

__all__ = ["create_app", "listen", "serving"]

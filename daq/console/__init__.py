"""The web console: pages drawn from what the API's routes return. See docs/console.md."""

from daq.console.app import create_console

__all__ = ["create_console"]

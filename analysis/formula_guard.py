"""The apostrophe that keeps a spreadsheet from running a text as a formula."""

import re

# Also after a semicolon, tab or line break, where a spreadsheet in another locale starts a new cell.
_CELL_START = r"(?:^|(?<=[;\t\r\n]))"
_BEFORE_FORMULA = r'(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])'
_UNGUARDED = re.compile(_CELL_START + _BEFORE_FORMULA)
_GUARD = re.compile(f"{_CELL_START}'{_BEFORE_FORMULA}")


def guarded(text: str) -> str:
    return _UNGUARDED.sub("'", text)


def unguarded(text: str) -> str:
    return _GUARD.sub("", text)

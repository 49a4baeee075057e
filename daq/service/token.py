"""The token that a service needs before others than this computer's programs may reach it."""

import os
from pathlib import Path

from config import ConfigError
from config.service import LOOPBACK, ServiceSettings

_VARIABLE = "HELIODAQ_TOKEN"
_SHORTEST, _LONGEST = 16, 500
_CURE = (
    'Make one with `python -c "import secrets; print(secrets.token_urlsafe())"`, and put it in the file '
    f"that service.token_file names, or in {_VARIABLE}."
)


def access_token(settings: ServiceSettings) -> str | None:
    """None if none is given and none is needed."""
    token = given_token(settings)
    if token is None and settings.host != LOOPBACK:
        raise ConfigError(
            f"Listening on {settings.host} needs a token, as the service moves a tracker. {_CURE}"
        )
    if token is None and settings.allowed_hosts:
        raise ConfigError(f"service.allowed_hosts needs a token, as the service moves a tracker. {_CURE}")
    return token


def given_token(settings: ServiceSettings) -> str | None:
    if token := os.environ.get(_VARIABLE):
        source = _VARIABLE
    elif settings.token_file:
        source = "service.token_file"
        try:
            with Path(settings.token_file).open("rb") as file:
                content = file.read(4 * _LONGEST)
        except OSError as error:
            # Not its path, in case the token itself was written there.
            raise ConfigError(f"Cannot read {source}: {error.strerror}. {_CURE}") from None
        # PowerShell's > writes UTF-16.
        token = content.decode("utf-16" if content.startswith(b"\xff\xfe") else "utf-8-sig", "replace")
    else:
        return None
    token = token.strip()
    if not (_SHORTEST <= len(token) <= _LONGEST and all("!" <= character <= "~" for character in token)):
        raise ConfigError(
            f"The token in {source} must be {_SHORTEST} to {_LONGEST} ASCII characters without spaces. {_CURE}"
        )
    return token

"""The station file's `[alerts]` table."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field

from config.reading import read_text
from config.section import ConfigError, Name, Number, Section, path_beside
from config.service import Folder

_MAX_URLS = 20


class AlertSettings(Section):
    # Excluded, because they hold passwords and tokens.
    urls: Annotated[tuple[str, ...], Field(max_length=_MAX_URLS)] = Field(
        default=(), exclude=True, repr=False
    )
    urls_file: Folder | None = None
    after_s: Annotated[Number, Field(ge=0, le=86400)] = 300.0
    calibration_days: Annotated[int, Field(ge=0, le=366)] = 14
    ignore: tuple[Name, ...] = ()

    @property
    def are_wanted(self) -> bool:
        return bool(self.urls or self.urls_file)

    def beside(self, folder: Path) -> Self:
        file = self.urls_file and path_beside(folder, self.urls_file)
        return self.model_copy(update={"urls_file": file})

    def all_urls(self) -> list[str]:
        """Those of the station file, and then those of `urls_file`, which has one to a line."""
        lines = list(self.urls)
        if self.urls_file:
            if not Path(self.urls_file).is_file():
                # Not named, in case a URL was put in its place.
                raise ConfigError("There is no file at alerts.urls_file. Check its path.")
            lines += read_text(Path(self.urls_file)).splitlines()
        urls = list(dict.fromkeys(url for line in lines if (url := line.strip()) and url[0] != "#"))
        if not 0 < len(urls) <= _MAX_URLS:
            raise ConfigError(
                f"Alerts need 1 to {_MAX_URLS} URLs. Give them in alerts.urls or alerts.urls_file."
            )
        return urls

"""What is under test, and the laboratory that reports on it."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, field_validator

from config.section import Name, NotNegative, Number, Section, path_beside

PHOTO_ID = r"^[0-9a-f]{64}$"
_Line = Annotated[str, Field(min_length=1, max_length=500, pattern=r"^[^\x00]*$")]


class Specimen(Section):
    """`name` heads its column in every result. `photo` is the SHA-256 of a photograph in the database."""

    name: Name
    maker: Name | None = None
    type: Name | None = None
    serial: Name | None = None
    technology: Name | None = None
    alpha_isc_per_c: Number
    alpha_uncertainty_per_c: Annotated[NotNegative, Field(le=0.005)] = 0.0001
    fd: Annotated[Number, Field(ge=0, le=1.8)] = 1.0
    fd_uncertainty: Annotated[NotNegative, Field(le=0.5)] = 0.0
    job: Name | None = None
    customer: Name | None = None
    photo: Annotated[str, Field(pattern=PHOTO_ID)] | None = None

    @field_validator("alpha_isc_per_c")
    @classmethod
    def _a_fraction(cls, alpha: float) -> float:
        if abs(alpha) > 0.005:
            raise ValueError(f"is a fraction per °C; for a data sheet's {alpha:g} %/°C write {alpha / 100:g}")
        return alpha

    @property
    def label(self) -> str:
        """Its name and serial number. Two that differ in this are not the same module."""
        return self.name if self.serial in (None, self.name) else f"{self.name} (serial {self.serial})"


class Laboratory(Section):
    """What a report says of its issuer."""

    name: Name
    address: _Line | None = None
    logo: _Line | None = None
    signatory: Name | None = None
    report_prefix: Annotated[Name, Field(max_length=20)] | None = None

    def beside(self, folder: Path) -> Self:
        logo = self.logo and path_beside(folder, self.logo)
        return self.model_copy(update={"logo": logo})

"""What an instrument says of its own state."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Symptom:
    """`code` becomes a warning's. A fault fails a check and the service's health; the rest only warn."""

    code: str
    message: str
    is_fault: bool = False


@dataclass(frozen=True)
class Diagnosis:
    """`readings` holds a number and its unit for each name."""

    readings: dict[str, tuple[float, str]] = field(default_factory=dict)
    symptoms: list[Symptom] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return {
            "readings": {name: value for name, (value, _) in self.readings.items()},
            "warnings": [{"code": each.code, "message": each.message} for each in self.symptoms],
        }


def diagnosis_of(driver: object) -> Diagnosis:
    """No role demands a `diagnose` method, so a driver without one has nothing to say."""
    diagnose = getattr(driver, "diagnose", None)
    return diagnose() if diagnose else Diagnosis()

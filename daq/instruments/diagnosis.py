"""What a station's instruments say of themselves, for a check, the service's health and a sweep's record."""

import re
from dataclasses import asdict
from typing import Any

from config import Station
from config.channels import Channel, Radiometer
from daq.instruments.building import Instruments
from drivers import InstrumentError
from drivers.diagnosis import Diagnosis, Symptom, diagnosis_of
from drivers.modbus_channel import ModbusChannel
from drivers.roles import Identity


def examine_channel(driver: ModbusChannel, config: Channel) -> tuple[Identity, list[Symptom]]:
    """Its serial number tells whether this is the instrument that the calibration belongs to."""
    identity, symptoms = driver.identify(), driver.diagnose().symptoms
    if config.serial and identity.serial and not _is_same_serial(config.serial, identity.serial):
        message = (
            f"{driver.name} answers with serial {identity.serial}, but the station file has {config.serial}. "
            "Check that no two unit ids are swapped, or enter this instrument's serial and calibration."
        )
        symptoms = [*symptoms, Symptom("serial_differs", message, is_fault=True)]
    return identity, symptoms


def _is_same_serial(label: str, reported: str) -> bool:
    """A label may add the model, dashes or zeros to the number in the register."""
    if not reported.isdecimal():
        return label.casefold() == reported.casefold()
    runs = re.findall(r"\d+", label)
    return any(int("".join(runs[start:])) == int(reported) for start in range(len(runs)))


def describe_instruments(station: Station, instruments: Instruments) -> dict[str, dict[str, Any]]:
    """Each one's identity by its role, with its `diagnosis` if it gives one. Raises for a flagged radiometer."""
    roles = ("logger", "orientation", "tracker")
    found = {role: asdict(getattr(instruments, role).identify()) for role in roles}
    diagnoses = {"logger": diagnosis_of(instruments.logger)}
    configs = station.modbus_channels()
    for key, driver in getattr(instruments.logger, "channels", {}).items():
        identity, symptoms = examine_channel(driver, configs[key])
        found[key], diagnoses[key] = asdict(identity), Diagnosis(symptoms=symptoms)
        for symptom in symptoms:
            if symptom.code == "channel_flagged" and isinstance(configs[key], Radiometer):
                raise InstrumentError(symptom.message)
    for role, diagnosis in diagnoses.items():
        if diagnosis.readings or diagnosis.symptoms:
            found[role]["diagnosis"] = diagnosis.to_dict()
    return found

"""Meter, power and weather files into the database. See docs/ingest.md.

    with open_database(location, dry_run=True) as database:
        preview = ingest_files(database, [path], MeterOptions(system="roof"), dry_run=True)
    preview.as_json()            # what `heliodaq ingest --json` prints

A file that is refused raises nothing: it is in `refused`, with the message. `ImportStore.all()` lists imports.
"""

from analysis.meter_files import MeterOptions
from daq.ingest.files import ingest_files, take_back
from daq.ingest.opening import open_database
from daq.ingest.report import FileReport, IngestReport, SeriesReport
from daq.ingest.systems import ingest_systems

__all__ = [
    "FileReport",
    "IngestReport",
    "MeterOptions",
    "SeriesReport",
    "ingest_files",
    "ingest_systems",
    "open_database",
    "take_back",
]

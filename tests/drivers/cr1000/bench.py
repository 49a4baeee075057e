from collections import namedtuple
from datetime import UTC, datetime

START = datetime(2026, 6, 1, 12, tzinfo=UTC)
FIELDS = ("Elapsed", "Isc(1)", "Isc(2)")
# For tests that wait out a timeout. The many retries keep a busy machine from failing them.
IMPATIENT = {"timeout_s": 0.15, "retries": 30}

Bench = namedtuple("Bench", "clock logger server driver")


def measure(time):
    return [(time - START).total_seconds(), 1.5, -2.25]


def numbers(records):
    return [record.number for record in records]

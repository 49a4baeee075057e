"""Runs `ingest`, and reads the outcome back through `export daily`."""

import csv

from tests.support.cli import heliodaq


def ingest(db, *arguments):
    ran = heliodaq("ingest", *arguments, "--db", db, "--json")
    assert ran.status == 0, ran.err
    return ran.json


def refusal(db, *arguments):
    ran = heliodaq("ingest", *arguments, "--db", db, "--json")
    assert ran.status == 2
    assert ran.json["error"]["message"].splitlines()[0] in ran.err
    return ran.json["error"]["message"]


def exported(db):
    ran = heliodaq("export", "daily", "--db", db)
    assert ran.status == 0, ran.err
    return list(csv.DictReader(ran.out.splitlines()))


def daily(db):
    return {row["date"]: float(row["kwh"]) for row in exported(db)}


def codes(result):
    return {warning["code"] for warning in result["warnings"]}

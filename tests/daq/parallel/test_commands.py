"""`fleet` and `degradation` give the same in one process, on cores, and on a real Dask cluster."""

import csv
import logging
import os
import socket
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from analysis import InputError
from daq.parallel import on_cluster
from daq.store import Database, ImportStore, Kind, Series, System
from simulators.pv_record import PvSystem, simulate_record
from simulators.yard import simulate_yard
from tests.daq.parallel.pieces import refusing, squared
from tests.support.cli import heliodaq
from tests.support.fleets import rough_fleet
from tests.support.serving import until

distributed = pytest.importorskip("distributed")

RATES = {"East": -0.5, "<b>West</b>": -3.0}
SITES = ("north", "North", "south")


@pytest.fixture(autouse=True)
def quiet_dask():
    """Its profiler and its watch on the event loop each wake dozens of times a second, in every process."""
    import dask

    settings = {
        "worker.profile.enabled": False,
        "admin.tick.interval": "1s",
        "scheduler.work-stealing": False,
    }
    with dask.config.set({f"distributed.{name}": value for name, value in settings.items()}):
        yield


def local_cluster(workers):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        worker_dashboard_address="127.0.0.1:0",
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


@cache
def daily_record(rate):
    return simulate_record(PvSystem(rate=rate, years=2.5), seed=1).resample("D").mean()


def fill(location):
    with Database(location) as database, ImportStore(database).importing("yards") as running:
        for seed, site in enumerate(SITES):
            daily_kwh = simulate_yard(seed, systems=4, years=2 + seed).daily_kwh
            for name, kwh in daily_kwh.add_prefix(f"{seed}-").items():
                running.save_system(System(name, site=site))
                running.add(Series(name, Kind.DAY), kwh.index.to_numpy(), kwh)
        for name, rate in RATES.items():
            record = daily_record(rate)
            running.save_system(System(name, site="lab"))
            running.add(Series(name, Kind.POWER, 86400), record.index.to_numpy(), record["power"] / 1000)
            running.add(Series(name, Kind.POA, 86400), record.index.to_numpy(), record["poa"])
    return str(location)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return fill(tmp_path_factory.mktemp("store") / "lab.db")


@pytest.fixture(scope="module")
def fleet_here(file):
    return output_of("fleet", "--db", file, "--jobs", 1)


def output_of(*arguments):
    ran = heliodaq(*arguments, "--json")
    assert ran.status == 0, ran.err
    return ran.json


def with_a_worker_killed_while_it_reads(cluster, url, *arguments):
    """The readings are locked until a worker waits for them, which the command itself never does."""
    psycopg = pytest.importorskip("psycopg")
    with (
        distributed.Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as thread,
        psycopg.connect(url) as holder,
    ):
        holder.execute("LOCK daily_energy, imported_blocks")
        output = thread.submit(output_of, *arguments, "--db", url, "--dask", cluster.scheduler_address)
        until(lambda: output.done() or holder.execute("SELECT 1 FROM pg_locks WHERE NOT granted").fetchone())
        waiting = holder.execute(
            "SELECT client_port FROM pg_stat_activity JOIN pg_locks USING (pid) WHERE NOT granted"
        ).fetchall()
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        reader = next(w for w in workers if any((c.laddr.port,) in waiting for c in w.net_connections()))
        reader.kill()
        holder.rollback()
        return output.result()


def check_fleet_analyses(folder, url, dask):
    """Bends, soiling, exclusions, bills and a reference irradiance."""
    yard, dusty = simulate_yard(1, systems=5), simulate_yard(2, systems=4, years=3)
    dry_spells_days = (40, 190, 60, 25, 170, 90, 220, 50, 110, 141)
    dusty.daily_kwh["PV01"] *= 1 - 0.0015 * np.concatenate([np.arange(days) for days in dry_spells_days])
    yard.daily_kwh["PV01"] *= 1 - 0.05 * np.maximum(np.arange(len(yard.daily_kwh)) / 365 - 2.5, 0)
    bills = simulate_yard(3, systems=3, years=3).daily_kwh.resample("MS").sum()
    tables = {"bent": yard.daily_kwh, "dusty": dusty.daily_kwh, "billed": bills}
    for site, table in tables.items():
        table.add_prefix(f"{site}-").to_csv(folder / f"{site}.csv")
    sites = [(f"{site}-{name}", site) for site, table in tables.items() for name in table]
    pd.DataFrame(sites, columns=["system", "site"]).to_csv(folder / "systems.csv", index=False)
    sun = yard.insolation_kwh_m2.rename("insolation").to_frame()
    pd.concat(sun.assign(site=site) for site in ("bent", "south")).to_csv(folder / "sun.csv")
    options = ("--insolation", folder / "sun.csv", "--exclude", "2016-03-01..2016-03-31")
    files = (*(folder / f"{site}.csv" for site in tables), "--systems", folder / "systems.csv")
    found = output_of("fleet", *files, *options, "--jobs", 1)
    assert output_of("fleet", *files, *options, *dask) == found
    sources = {site["name"]: site["shift"]["sources"] for site in found["sites"]}
    assert "reference" in sources["bent"]
    assert "monthly_totals" in sources["billed"]
    assert any(system["segments"] for system in found["systems"] if system["name"] == "bent-PV01")
    assert "soiling" in [warning["code"] for warning in found["warnings"]]
    # From a server, each worker reads its own site and applies the options itself.
    stored = ("fleet", "--db", url, "--site", "south", *options, "--exclude", "2-PV01=2015-01-01..2015-06-30")
    found = output_of(*stored, "--jobs", 1)
    assert output_of(*stored, *dask) == found
    assert next(system["start"] for system in found["systems"] if system["name"] == "2-PV01") >= "2015-07-01"


def check_large_site(folder, dask):
    rough_fleet(1, [-1.0] * 201, years=2, faults=False)[0].round(2).to_csv(folder / "large.csv")
    assert output_of("fleet", folder / "large.csv", *dask) == output_of("fleet", folder / "large.csv")


def check_degradation_analyses(folder, dask):
    """Bends, soiling, exclusions, and several files as one record."""
    bent = simulate_record(PvSystem(daily_noise=0.005), seed=1).resample("D").mean()
    bent["power"] *= 1 - 0.04 * np.maximum(np.arange(len(bent)) / 365 - 2.5, 0)
    bent[:"2017"].to_csv(folder / "bent_2015.csv")
    bent["2018":].to_csv(folder / "bent_2018.csv")
    dusty = simulate_record(PvSystem(years=3, soiling_per_day=0.0015, rains_per_year=10), seed=1)
    dusty.resample("D").mean().to_csv(folder / "soiled.csv")
    files = (folder / name for name in ("bent_2015.csv", "bent_2018.csv", "soiled.csv"))
    command = ("degradation", *files, "--exclude", "2015-01-01..2015-01-31")
    found = output_of(*command, "--jobs", 1)
    assert output_of(*command, *dask) == found
    joined, soiled = found["systems"]
    assert (joined["start"][:7], joined["end"][:4], len(joined["segments"])) == ("2015-02", "2019", 2)
    assert soiled["soiling"]["loss_percent"] > 1


def test_a_cluster_gives_what_one_process_gives_even_if_a_worker_is_killed(
    postgres, file, fleet_here, tmp_path
):
    url = fill(postgres.new_database())
    fleet, rates = fleet_here, output_of("degradation", "--db", url, "--jobs", 1)
    assert (len(fleet["sites"]), len(fleet["systems"] + fleet["excluded"]), len(rates["systems"])) == (
        4,
        14,
        2,
    )
    assert "similar_sites" in [warning["code"] for warning in fleet["warnings"]]
    with local_cluster(2) as cluster:
        dask = ("--dask", cluster.scheduler_address)
        assert with_a_worker_killed_while_it_reads(cluster, url, "fleet") == fleet
        assert output_of("degradation", "--db", url, *dask) == rates
        # What workers elsewhere could not open is read here and sent to them.
        assert output_of("fleet", "--db", file, *dask) == fleet
        for same in (
            ("fleet", "--db", url, "--site", "south", "--method", "pulver"),
            ("fleet", "--db", url, "--start", "2017-02-01"),
        ):
            assert output_of(*same, *dask) == output_of(*same)
        check_fleet_analyses(tmp_path, url, dask)
        check_large_site(tmp_path, dask)
        check_degradation_analyses(tmp_path, dask)
        with on_cluster(cluster.scheduler_address) as spread, pytest.raises(InputError, match="three is"):
            list(spread.map(refusing, range(5)))


def test_cores_give_what_one_process_gives(file, fleet_here):
    assert output_of("fleet", "--db", file, "--jobs", 2) == fleet_here


def test_many_systems_get_a_table_and_one_bad_record_holds_up_no_other(file, tmp_path):
    out = tmp_path / "out"
    found = output_of("degradation", "--db", file, "--jobs", 2, "--out", out)
    assert [system["name"] for system in found["systems"]] == ["<b>West</b>", "East"]
    for system in found["systems"]:
        assert system["rate"] == pytest.approx(RATES[system["name"]], abs=3 * system["u"])
        assert Path(system["report"]).parent.parent == out
    alone = output_of("degradation", "--db", file, "--system", "East")
    assert found["systems"][1] | {"report": None} == alone | {"name": "East"}
    assert (len(found["excluded"]), "no irradiance" in found["excluded"][0]["reason"]) == (12, True)
    assert "<b>West" not in (out / "report.html").read_text(encoding="utf-8")
    with (out / "rates.csv").open(encoding="utf-8-sig") as table:
        assert len(list(csv.DictReader(table))) == 14


def test_files_of_one_name_stay_apart_and_no_rate_at_all_is_bad_input(tmp_path):
    paths = [tmp_path / folder / "power.csv" for folder in "abc"]
    for path, record in zip(
        paths, (daily_record(-1), daily_record(-1).head(90), pd.DataFrame()), strict=True
    ):
        path.parent.mkdir()
        record.to_csv(path)
    ran = heliodaq("degradation", *paths, "--jobs", 1)
    assert (ran.status, ran.err.count("Warning (excluded)"), ran.out.count("power.csv")) == (0, 2, 1)
    refused = heliodaq("degradation", *paths[1:], "--jobs", 1)
    assert (refused.status, "too short" in refused.err) == (2, True)


def test_a_cluster_that_cannot_work_is_explained(monkeypatch):
    with (
        local_cluster(0) as cluster,
        on_cluster(cluster.scheduler_address, patience_s=0) as spread,
        pytest.raises(InputError, match="has had no worker"),
    ):
        list(spread.map(squared, [1]))
    monkeypatch.setattr("daq.parallel.cluster._CONNECT_S", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        ran = heliodaq("fleet", "daily.csv", "--dask", f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert (ran.status, "No Dask scheduler answers" in ran.err) == (2, True)

"""`fleet` and `degradation` give the same in one process, on cores, and on a real Dask cluster."""

import csv
import logging
import os
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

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
from tests.support.serving import until

distributed = pytest.importorskip("distributed")

RATES = {"East": -0.5, "<b>West</b>": -3.0}
SITES = ("north", "North", "south")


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


def test_a_cluster_gives_what_one_process_gives_even_if_a_worker_is_killed(postgres, tmp_path):
    url, file = fill(postgres.new_database()), fill(tmp_path / "lab.db")
    daily_record(-1.0).to_csv(tmp_path / "roof.csv")
    fleet, rates = (output_of(command, "--db", url, "--jobs", 1) for command in ("fleet", "degradation"))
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
            ("degradation", tmp_path / "roof.csv"),
            ("fleet", "--db", url, "--site", "south", "--method", "pulver"),
            ("fleet", "--db", url, "--start", "2017-02-01"),
        ):
            assert output_of(*same, *dask) == output_of(*same)
        with on_cluster(cluster.scheduler_address) as spread, pytest.raises(InputError, match="three is"):
            list(spread.map(refusing, range(5)))


def test_cores_give_what_one_process_gives(tmp_path):
    file = fill(tmp_path / "lab.db")
    assert output_of("fleet", "--db", file, "--jobs", 2) == output_of("fleet", "--db", file, "--jobs", 1)


def test_many_systems_get_a_table_and_one_bad_record_holds_up_no_other(tmp_path):
    file, out = fill(tmp_path / "lab.db"), tmp_path / "out"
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

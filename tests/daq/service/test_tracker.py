import math
from dataclasses import replace
from datetime import UTC, datetime, time

import pytest

from config.channels import WindConfig
from daq.errors import SweepRefused
from daq.instruments.wind import WindGauge
from daq.store import Database, LoggerStore, SweepState, SweepStore
from daq.store.sweeps import SweepHeader
from daq.sweep import SweepControl
from drivers import InstrumentError
from drivers.clock import SimulatedClock
from drivers.cr1000 import Cr1000
from drivers.roles import Pose, Record
from tests.daq.service.rig import QUICK, WIND, open_lab, tracker_lab
from tests.support.cli import heliodaq
from tests.support.serving import until
from tests.support.stations import open_bench, simulated_tables

OUT = Pose(120, 30)


def test_a_sweep_shares_the_logger_and_its_clock_is_corrected_only_outside(tmp_path):
    strict = {"service": {"clock_check_s": 1}, "logger": {"clock_tolerance_s": 0.5}}
    with open_lab(tmp_path, **QUICK, **strict) as lab, lab.serving() as service:
        logger = lab.simulated.logger
        (correction,) = lab.ended_events("clock_corrected")
        assert logger.adjustments_s == [pytest.approx(-correction.details["offset_s"])]
        lab.clock.sleep(10)
        lab.hold_sweep(lambda _: True)
        run = service.sweeps.start()
        until(lab.clock.is_held)
        with pytest.raises(SweepRefused, match="already running"):
            service.sweeps.start()
        with pytest.raises(SweepRefused, match="using the instruments"):
            service.check()
        with Cr1000(lab.station.logger.address) as meddler:
            meddler.adjust_clock(0.7)  # Too little to end the sweep.
        lab.hold_sweep(lambda run: run.progress.steps_done >= 2)
        until(lab.clock.is_held)
        lab.run_job("logger's clock")
        assert len(logger.adjustments_s) == 2
        lab.hold_sweep(lambda _: False)
        until(run.ended.is_set)
        assert run.outcome.state is SweepState.COMPLETE
        lab.clock.sleep(10)
        until(lambda: len(logger.adjustments_s) == 3)
        lab.run_job("logger")
        collected = {record.number for record in LoggerStore(service.database()).stream("simulated", "Sweep")}
        assert collected == set(range(len(collected)))
        assert collected > {record.number for record in SweepStore(service.database()).load(1).records}


@pytest.mark.parametrize("database", ["heliodaq.db", "away/heliodaq.db"])
def test_a_restart_stops_the_tracker_of_an_abandoned_sweep(tmp_path, database):
    with tracker_lab(tmp_path, database=database) as lab:
        with Database(tmp_path / "heliodaq.db") as opened:
            SweepStore(opened).begin(SweepHeader("simulated", lab.clock.now(), "", "", "", {}, {}, {}, 0))
        lab.simulated.world.mount.move_to(OUT)
        assert not lab.is_at_rest()
        with lab.serving() as service:
            until(lab.is_at_rest)
            assert lab.clock.monotonic() < 5
            if "away" not in database:
                store = SweepStore(service.database())
                until(lambda: store.headers()[1].state is SweepState.INTERRUPTED)
                assert store.headers()[1].tracker_stopped


@pytest.mark.parametrize("logger", [{}, {"driver": "34970a"}], ids=["cr1000", "scanner"])
def test_wind_ends_a_sweep_stowed_and_bars_the_next(tmp_path, logger):
    wind = WIND | {"input": 110}
    modules = simulated_tables(logger=logger)["modules"][:1]
    with open_lab(tmp_path, modules=modules, wind=wind, logger=logger) as lab, lab.serving() as service:
        lab.advance(2, "wind")
        lab.hold_sweep(lambda run: run.progress.steps_done)
        run = service.sweeps.start()
        until(lab.clock.is_held)
        lab.world.wind_m_s = 25
        # The held clock ignores `sleep`, but the wind is measured only as time passes.
        SimulatedClock.sleep(lab.clock, 2)
        until(run.ended.is_set)
        assert (run.outcome.state, run.outcome.tracker_stowed) == (SweepState.STOPPED, True)
        assert "wind reached" in run.outcome.reason
        assert lab.is_stowed()
        lab.simulated.world.wind_m_s = 2
        with pytest.raises(SweepRefused, match="wind"):
            service.sweeps.start()


@pytest.mark.parametrize(
    ("state", "silent_s", "cause"),
    [("high", 3600, "wind reached"), ("dead", 5, "cannot be measured")],
    ids=["gale", "broken wire"],
)
def test_the_tracker_is_stowed_outside_a_sweep(tmp_path, state, silent_s, cause):
    # A correction of the logger's clock would make its newest record look older than `silent_s`.
    with tracker_lab(tmp_path, wind=WIND | {"silent_s": silent_s}, logger={"clock_tolerance_s": 60.0}) as lab:
        lab.world.mount.move_to(OUT)
        lab.clock.sleep(30)
        with lab.serving() as service:
            lab.advance(2, "wind")
            assert not lab.is_stowed()
            if state == "high":
                lab.world.wind_m_s = 25
            else:
                lab.world.broken_fields.add("Wind")
            lab.wait(lambda: service.health()["wind"]["state"] == state)
            (stow,) = lab.ended_events("stow")
            assert lab.is_stowed()
            assert (cause in stow.message, stow.message.endswith("The tracker is stowed.")) == (True, True)


def test_a_stow_that_fails_raises_an_alarm_and_is_tried_until_it_works(tmp_path):
    with tracker_lab(tmp_path) as lab:
        lab.world.mount.move_to(OUT)
        lab.clock.sleep(30)
        with lab.serving() as service:
            lab.advance(0, "tracker")
            lab.simulated.tracker.controller_dead = True
            service.stow()
            assert "NOT STOWED" in until(lab.warnings)["tracker_unsafe"]
            lab.simulated.tracker.controller_dead = False
            lab.clock.sleep(10)
            until(lambda: not lab.warnings())
            assert lab.is_stowed()


def test_a_stop_outranks_a_stow(tmp_path):
    with open_lab(tmp_path, **QUICK) as lab, lab.serving() as service:
        lab.hold_sweep(lambda run: run.progress.steps_done)
        run = service.sweeps.start()
        until(lab.clock.is_held)
        # The sweep cannot end while the logger is held.
        with lab.simulated.logger.lock:
            service.stop()
            service.stow()
        until(run.ended.is_set)
        lab.ended_events("stow")
        assert lab.is_at_rest()
        assert not lab.is_stowed()


def test_a_stow_is_made_even_if_the_first_checks_fail(tmp_path):
    with open_bench(tmp_path, **QUICK, orientation={"timeout_s": 0.05}) as bench:
        bench.world.mount.move_to(OUT)
        bench.simulated.servers["orientation"].faults.silent = True
        control = SweepControl()
        control.stop("Wind.", stow=True)
        with pytest.raises(InstrumentError):
            bench.sweep(control=control)
        assert bench.world.mount.true_pose(bench.clock.now()).elevation_deg == pytest.approx(79, abs=1)


def test_a_sweep_without_the_service_minds_the_wind_too(tmp_path):
    with open_lab(tmp_path, **QUICK, wind=WIND) as lab:
        lab.simulated.world.wind_m_s = 25
        ran = heliodaq("sweep", lab.file)
        assert (ran.status, lab.simulated.world.mount.moves) == (2, 0)
        assert "wind reached" in ran.err


def test_a_set_sweep_runs_once_even_across_a_restart(tmp_path):
    with open_lab(tmp_path, **QUICK, service={"sweep_at": [time(12, 0, 20)]}) as lab:
        with lab.serving() as service:
            lab.advance(0, "logger")
            lab.advance(10, "logger")
            lab.run_job("scheduled sweeps")
            assert service.sweeps.find() is None
            lab.clock.sleep(10)
            run = until(service.sweeps.find)
            until(run.ended.is_set)
            assert (run.operator, run.outcome.state) == ("schedule", SweepState.COMPLETE)
        with lab.serving() as service:
            lab.advance(0, "logger", "tracker")
            lab.run_job("scheduled sweeps")
            assert service.sweeps.find() is None


def test_a_set_sweep_is_skipped_under_a_dim_sky(tmp_path):
    settings = {"sweep_at": [time(12)], "sweep_window_s": 60}
    with (
        open_lab(tmp_path, **QUICK, service=settings, simulation={"linke_turbidity": 12}) as lab,
        lab.serving(),
    ):
        lab.advance(0, "logger")
        lab.run_job("scheduled sweeps")
        lab.clock.sleep(60)
        (skipped,) = until(lambda: lab.events("sweep_skipped"))
        assert "below 700" in skipped.message
        assert lab.simulated.world.mount.moves == 0


class Anemometer:
    def __init__(self, **settings):
        self.clock = SimulatedClock(datetime(2027, 1, 1, tzinfo=UTC))
        self.read_clock = self.clock.now
        self.record = Record(0, self.clock.now(), {})
        self.gauge = WindGauge(
            WindConfig(field="Wind", stow_above_m_s=15, **settings), self, self.clock.monotonic
        )

    def latest_record(self):
        return self.record

    def state_after(self, seconds, speed_m_s=None):
        self.clock.sleep(seconds)
        if speed_m_s is not None:
            self.record = replace(self.record, time=self.clock.now(), values={"Wind": speed_m_s})
        self.gauge.measure()
        assert (self.gauge.danger is None) == (self.gauge.state == "calm")
        return self.gauge.state


def test_calm_returns_only_after_ten_minutes_well_below_the_limit():
    wind = Anemometer()
    steps = [(1, 14), (1, 16), (500, 13), (500, 5), (99, 6), (1, 5)]
    assert [wind.state_after(*step) for step in steps] == ["calm", "high", "high", "high", "high", "calm"]


def test_time_without_a_reading_is_no_calm_after_a_gale():
    wind = Anemometer()
    assert [wind.state_after(*step) for step in [(1, 16), (700,), (1, 5), (600, 4)]] == [
        "high",
        "dead",
        "high",
        "calm",
    ]


@pytest.mark.parametrize("reading", [math.nan, -12.5, 7999, "NAN", None, 3.0])
def test_a_missing_impossible_stale_or_stuck_reading_is_never_calm(reading):
    wind = Anemometer(stuck_s=30)
    assert [wind.state_after(0, 3.0), wind.state_after(1, reading)] == ["calm", "calm"]
    assert wind.state_after(31, reading) == "dead"

"""A database that refuses, a suspended process, and a sweep that is resumed."""

import contextlib
import math
import sqlite3

import numpy as np
import pytest

from config.specimens import Specimen
from daq.errors import StoreUnavailable, SweepRefused
from daq.store import SweepState
from daq.sweep import SweepControl, analyse_stored, make_tracker_safe
from daq.sweep.writer import side_files
from tests.daq.sweep.checks import (
    assert_near_truth,
    good_angles,
    moving_to,
    open_brisk_bench,
    sampling_at,
    warning_codes,
)
from tests.daq.sweep.quick_rig import open_quick_bench
from tests.support.stations import once


@pytest.fixture
def bench(tmp_path):
    with open_quick_bench(tmp_path) as opened:
        yield opened


def assert_whole(sweep):
    assert (sweep.header.state, good_angles(sweep)) == (SweepState.COMPLETE, [0, 20, 40, 60, 0])
    assert set(np.diff([record.number for record in sweep.records])) == {1}


def refuse_writes(bench, monkeypatch, while_):
    writing = bench.database.writing

    def refusing():
        if while_():
            raise StoreUnavailable("The disk is full.")
        return writing()

    monkeypatch.setattr(bench.database, "writing", refusing)


def stopped_at(bench, aoi_deg):
    control = SweepControl()
    return bench.sweep(control=control, on_progress=once(moving_to(aoi_deg), control.stop))[0].sweep_id


def test_a_locked_database_neither_ends_nor_delays_a_sweep(bench):
    with contextlib.closing(sqlite3.connect(bench.database.path, isolation_level=None)) as other:
        lock = once(moving_to(20), lambda: other.execute("BEGIN IMMEDIATE"))
        kept_aside = []
        free = once(
            sampling_at(60),
            lambda: (kept_aside.extend(side_files(bench.rig.station)), other.execute("COMMIT")),
        )
        _, sweep = bench.sweep(on_progress=lambda progress: (lock(progress), free(progress)))
    assert_whole(sweep)
    assert (len(kept_aside), side_files(bench.rig.station)) == (1, [])


def test_a_database_that_is_full_for_five_minutes_loses_nothing(bench, monkeypatch):
    refuse_writes(bench, monkeypatch, lambda: 15 < bench.rig.clock.monotonic() < 315)
    told = set()
    _, sweep = bench.sweep(on_progress=lambda progress: told.update(progress.notices))
    assert_whole(sweep)
    assert told <= {"database_away"}


def test_readings_that_the_database_never_took_are_stored_by_the_next_process(bench, monkeypatch):
    rig = bench.rig
    rig.stuck["tc_" + rig.station.modules[0].name] = float("nan")
    with monkeypatch.context() as patch:
        refuse_writes(bench, patch, lambda: rig.clock.monotonic() > 20)
        outcome, _ = bench.sweep()
    (file,) = side_files(rig.station)
    assert (outcome.state, outcome.tracker_stowed, str(file) in outcome.reason) == (
        SweepState.FAILED,
        True,
        True,
    )
    with file.open("ab") as torn:
        torn.write(b'{"sweep_id": 1, "sta')
    make_tracker_safe(rig.station, rig.clock, bench.store, tracker=rig)
    sweep = bench.store.load(outcome.sweep_id)
    assert_whole(sweep)
    # A record that holds a NaN comes back like any other.
    assert sweep.records[-1].time >= sweep.dwells[-1].usable_until
    assert math.isnan(sweep.records[-1].values[rig.station.modules[0].tc.field])
    assert side_files(rig.station) == []


@pytest.mark.parametrize("phase", ["moving", "settling"])
def test_a_suspended_process_goes_on_and_misses_no_angle(bench, phase):
    suspend = once(
        lambda now: (now.target_aoi_deg, now.phase) == (40, phase), lambda: bench.rig.clock.sleep(120)
    )
    outcome, sweep = bench.sweep(on_progress=suspend)
    assert (outcome.state, outcome.reason) == (SweepState.COMPLETE, "")
    points = analyse_stored(sweep, quick=True).result.modules[0].points
    assert [point.aoi for point in points] == pytest.approx([0, 20, 40, 60], abs=1)


def test_a_controller_that_truncates_to_whole_degrees_arrives(bench):
    bench.rig.count_deg = 1
    assert_whole(bench.sweep()[1])


def test_a_resumed_sweep_has_every_angle_and_its_own_zero_and_clock(tmp_path):
    with open_brisk_bench(tmp_path, sweep={"step_deg": 30, "behind": True}) as bench:
        sweep_id = stopped_at(bench, 60)
        bench.clock.sleep(900)
        bench.world.heading_error_deg += 5
        bench.instruments.logger.adjust_clock(20)
        other_settings = bench.station.sweep.model_copy(update={"step_deg": 10})
        outcome, sweep = bench.sweep(
            bench.station.model_copy(update={"sweep": other_settings}), resume=sweep_id
        )
        assert (outcome.sweep_id, outcome.state) == (sweep_id, SweepState.COMPLETE)
        assert good_angles(sweep) == [0, 30, 0, 60, 95, 0]
        assert_near_truth(bench, sweep)
        assert warning_codes(sweep) == {"sweep_resumed"}
        with pytest.raises(SweepRefused, match="lacks no angle"):
            bench.sweep(resume=sweep_id)


def test_a_sweep_is_not_resumed_while_a_logger_that_was_set_back_repeats_its_times(tmp_path):
    with open_brisk_bench(tmp_path, sweep={"max_aoi_deg": 20}) as bench:
        bench.instruments.logger.adjust_clock(600)
        sweep_id = stopped_at(bench, 20)
        bench.instruments.logger.adjust_clock(-600)
        with pytest.raises(SweepRefused, match=r"set back since.* Wait 1[01] minutes"):
            bench.sweep(resume=sweep_id)


def test_a_resumed_sweep_keeps_to_its_sides(tmp_path):
    with open_quick_bench(tmp_path, sweep={"both_sides": True, "max_aoi_deg": 40}) as bench:
        _, sweep = bench.sweep(resume=stopped_at(bench, -40))
    assert good_angles(sweep) == [0, 20, 40, 0, -20, 0, -40, 0]
    sun, turns = (
        sweep.dwells[0].target_azimuth_deg,
        {d.target_aoi_deg: d.target_azimuth_deg for d in sweep.dwells},
    )
    assert (turns[40] - sun) * (turns[-40] - sun) < 0


def test_a_change_of_calibration_specimen_or_sun_is_refused_before_anything_moves(bench):
    sweep_id, station, moves = stopped_at(bench, 20), bench.rig.station, bench.rig.mount.moves
    epoa = station.radiometers.epoa.model_copy(update={"sensitivity_uv_per_w_m2": 9.9})
    recalibrated = station.model_copy(
        update={"radiometers": station.radiometers.model_copy(update={"epoa": epoa})}
    )
    with pytest.raises(SweepRefused, match=r"radiometers\.epoa\.sensitivity"):
        bench.sweep(recalibrated, resume=sweep_id)
    bench.rig.clock.sleep(4 * 3600)
    with pytest.raises(SweepRefused, match="sky is too different"):
        bench.sweep(resume=sweep_id)
    other = Specimen(name=station.modules[0].name, serial="another", alpha_isc_per_c=0.0005)
    bench.store.mounts.mount(station, 1, other, bench.rig.clock.now(), "A fitter")
    with pytest.raises(SweepRefused, match="modules or calibrations have changed"):
        bench.sweep(resume=sweep_id)
    assert (bench.rig.mount.moves, bench.store.load(sweep_id).header.state) == (moves, SweepState.STOPPED)


@pytest.mark.parametrize(
    ("change", "value", "words"),
    [("dni_w_m2", 750, "sky is too different"), ("soiling", 0.9, "-10 % of current")],
)
def test_a_new_reference_that_does_not_fit_the_first_is_refused_and_not_used(bench, change, value, words):
    sweep_id, before = stopped_at(bench, 40), getattr(bench.rig, change)
    setattr(bench.rig, change, value)
    outcome, sweep = bench.sweep(resume=sweep_id)
    assert (outcome.state, words in outcome.reason, good_angles(sweep)) == (SweepState.REFUSED, True, [0, 20])
    setattr(bench.rig, change, before)
    assert good_angles(bench.sweep(resume=sweep_id)[1]) == [0, 20, 0, 40, 60, 0]

"""Sensors that still answer, but no longer measure."""

import math

import pytest

from daq.store import SweepState
from daq.sweep import analyse_stored
from tests.daq.sweep.checks import good_angles, moving_to, open_brisk_bench, sampling_at
from tests.daq.sweep.quick_rig import DIFFUSE_W_M2, open_quick_bench
from tests.support.stations import once

NAMES = {
    "orientation": "The orientation sensor at",
    "epoa": "The pyranometer (",
    "edni": "The pyrheliometer (",
}
FAULTS = [*((key, None) for key in NAMES), ("epoa", 0.0), ("edni", 0.0)]


def sticking(bench, when, key, value=None):
    return once(when, lambda: bench.rig.stuck.update({key: value}))


@pytest.mark.parametrize(("key", "value"), FAULTS)
def test_a_sensor_that_freezes_or_dies_is_named_and_its_step_is_not_kept(tmp_path, key, value):
    with open_quick_bench(tmp_path, sweep={"dwell_s": 20}) as bench:
        outcome, sweep = bench.sweep(on_progress=sticking(bench, moving_to(20), key, value))
    assert (outcome.state, outcome.tracker_stopped, good_angles(sweep)) == (SweepState.FAILED, True, [0])
    assert outcome.reason.startswith(NAMES[key])


@pytest.mark.parametrize(("key", "value"), FAULTS)
def test_so_is_one_that_never_worked(tmp_path, key, value):
    with open_quick_bench(tmp_path) as bench:
        bench.rig.stuck[key] = value
        outcome, _ = bench.sweep()
    assert (outcome.state, NAMES[key].lower().removesuffix(" at") in outcome.reason.lower()) == (
        SweepState.FAILED,
        True,
    )


@pytest.mark.parametrize("key", ["orientation", "epoa"])
def test_without_noise_only_the_comparison_tells(tmp_path, key):
    with open_quick_bench(tmp_path, sweep={"step_deg": 5, "max_aoi_deg": 20}) as bench:
        bench.rig.noise = 0
        outcome, _ = bench.sweep(on_progress=sticking(bench, moving_to(10), key))
    assert (outcome.state, outcome.reason.startswith(NAMES[key])) == (SweepState.FAILED, True)


def test_instruments_without_noise_are_doubted_and_not_called_frozen(tmp_path):
    with open_quick_bench(tmp_path, sweep={"step_deg": 40, "behind": True}) as bench:
        bench.rig.noise = 0
        outcome, sweep = bench.sweep()
    assert (outcome.state, outcome.notices) == (SweepState.COMPLETE, {})
    assert "radiometer_constant" in {warning.code for warning in analyse_stored(sweep, quick=True).warnings}


@pytest.mark.parametrize(("dies", "state"), [(True, SweepState.FAILED), (False, SweepState.CLOUDED)])
def test_at_a_steep_angle_a_dead_pyrheliometer_is_told_from_a_cloud(tmp_path, dies, state):
    with open_quick_bench(tmp_path, sweep={"step_deg": 40, "max_aoi_deg": 80, "max_hold_s": 15}) as bench:
        cloud = once(sampling_at(80), lambda: setattr(bench.rig, "dni_w_m2", 0))
        outcome, _ = bench.sweep(on_progress=sticking(bench, sampling_at(80), "edni", 0.0) if dies else cloud)
    assert (outcome.state, outcome.reason.startswith(NAMES["edni"])) == (state, dies)


@pytest.mark.parametrize("value", [math.nan, 0.0, None], ids=["open", "zero", "frozen"])
def test_a_dead_module_is_shown_at_once_and_costs_only_itself(tmp_path, value):
    with open_quick_bench(tmp_path) as bench:
        name, shown_at = bench.rig.station.modules[0].name, []
        kill = sticking(bench, moving_to(40), f"isc_{name}", value)

        def watch(progress):
            kill(progress)
            if f"Module {name} " in progress.notices.get("module_channel_dead", ""):
                shown_at.append(progress.target_aoi_deg)

        outcome, sweep = bench.sweep(on_progress=watch)
    analysed = analyse_stored(sweep, quick=True)
    dead, sound = analysed.result.modules
    assert (outcome.state, shown_at[0] <= (40 if value is not None else 60)) == (SweepState.COMPLETE, True)
    assert [[round(point.aoi, -1) for point in each.points] for each in (dead, sound)] == [
        [0, 20],
        [0, 20, 40, 60],
    ]
    # This rig's modules follow the cosine exactly, but for the diffuse light that the analysis assumes them to miss.
    assert [point.f2 for point in sound.points] == pytest.approx([1] * 4, abs=0.2 * DIFFUSE_W_M2 / 450)
    assert "module_channel_dead" in {warning.code for warning in analysed.warnings}


def test_a_dead_module_does_not_keep_the_screen_from_being_seen(tmp_path):
    with open_brisk_bench(tmp_path, sweep={"shade": True, "max_aoi_deg": 20}) as bench:
        field = bench.station.modules[0].isc.field
        read = bench.instruments.logger.new_records

        def cut_wire():
            bench.instruments.logger.new_records = lambda: [
                r for r in read() if not r.values.update({field: 0.0})
            ]

        outcome, _ = bench.sweep(on_progress=once(moving_to(20), cut_wire))
    assert (outcome.state, list(outcome.notices)) == (SweepState.COMPLETE, ["module_channel_dead"])

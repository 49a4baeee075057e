"""The dwell behind the sun and the shade step, on the simulated station."""

from daq.store.sweeps import SweepState, Verdict
from daq.sweep import Planner, analyse_stored
from tests.daq.sweep.checks import assert_near_truth, good_angles, open_brisk_bench, warning_codes
from tests.support.stations import simulated_station


def test_each_side_gets_a_dwell_behind_that_measures_fd(tmp_path):
    with open_brisk_bench(tmp_path, sweep={"behind": True, "both_sides": True, "step_deg": 40}) as bench:
        _, sweep = bench.sweep()
        assert good_angles(sweep) == [0, 40, 60, 95, 0, -40, -60, -95, 0]
        assert_near_truth(bench, sweep)
    fd = {module.name: module.diffuse_response for module in analyse_stored(sweep, quick=True).result.modules}
    assert {each.source for each in fd.values()} == {"measured"}
    assert fd["a-Si"].value > 1.05 > fd["CdTe"].value > fd["poly-Si"].value


def test_the_planner_keeps_to_the_limits_and_says_when_behind_is_out_of_reach():
    station = simulated_station(sweep={"behind": True}, tracker={"azimuth_limits_deg": [100, 260]})
    plan, warnings = Planner(station).preview(station.simulation.start)
    assert [step.aoi_deg for step in plan.steps] == [0, 20, 40, 60, 0]
    assert [warning.code for warning in warnings] == ["behind_unreachable"]


def test_a_station_without_it_keeps_its_path_and_is_told():
    station = simulated_station()
    plan, warnings = Planner(station).preview(station.simulation.start)
    assert (plan.steps[-2].aoi_deg, [warning.code for warning in warnings]) == (60, ["behind_recommended"])


def test_the_technician_is_guided_and_the_tracker_stands_still_for_the_screen(tmp_path):
    heard = []
    with open_brisk_bench(tmp_path, sweep={"shade": True, "step_deg": 40, "max_aoi_deg": 80}) as bench:

        def listen(progress):
            if progress.guidance:
                assert not bench.world.mount.is_moving
                heard.append(progress.guidance.action)

        _, sweep = bench.sweep(on_progress=listen)
        assert [dwell.verdict for dwell in sweep.dwells] == [Verdict.GOOD, Verdict.SHADED] * 4
        assert_near_truth(bench, sweep)
    assert list(dict.fromkeys(heard)) == ["shade", "keep_shade", "unshade"]
    assert (analyse_stored(sweep, quick=True).result.method, warning_codes(sweep)) == (
        "reference-cell",
        set(),
    )


def test_a_screen_that_never_comes_ends_the_sweep(tmp_path):
    with open_brisk_bench(tmp_path, sweep={"shade": True}, tracker={"patience_s": 10}) as bench:
        bench.simulated.technician.absent = True
        outcome, _ = bench.sweep()
    assert (outcome.state, "did not show the screen in place" in outcome.reason) == (SweepState.STOPPED, True)

from dataclasses import astuple
from datetime import UTC, datetime, timedelta

import pytest

from drivers.clock import SimulatedClock
from drivers.roles import Pose, Travel
from simulators.mount import Mount

START = datetime(2026, 6, 21, tzinfo=UTC)
TRAVEL = Travel((60, 300), (0, 90))


@pytest.fixture
def clock():
    return SimulatedClock(START)


@pytest.fixture
def mount(clock):
    return Mount(clock, Pose(180, 45), TRAVEL, slew_deg_s=2)


def test_each_axis_slews_until_it_arrives(mount, clock):
    mount.move_to(Pose(200, 41))
    clock.sleep(5)
    assert (mount.encoder_pose(), mount.is_moving) == (Pose(190, 41), True)
    clock.sleep(6)
    assert (mount.encoder_pose(), mount.is_moving, mount.moves) == (Pose(200, 41), False, 1)


def test_past_poses_survive_later_commands(mount, clock):
    mount.move_to(Pose(200, 45))
    clock.sleep(5)
    mount.move_to(Pose(100, 45))
    clock.sleep(10)
    mount.stop()
    azimuths = [mount.encoder_pose(START + timedelta(seconds=s)).azimuth_deg for s in (-9, 2, 5, 7, 15, 99)]
    assert azimuths == [180, 184, 190, 186, 170, 170]


def test_the_load_trails_by_the_backlash(clock):
    mount = Mount(clock, Pose(180, 45), TRAVEL, backlash_deg=0.4, pointing_error=Pose(1, -1))
    for target_deg, load_deg in [(190, 189.8), (189.7, 189.8), (185, 185.2)]:
        mount.move_to(Pose(target_deg, 45))
        clock.sleep(10)
        assert mount.encoder_pose() == Pose(target_deg, 45)
        assert astuple(mount.true_pose()) == pytest.approx((load_deg + 1, 44))


def test_end_switches(mount, clock):
    mount.move_to(Pose(999, -5))
    clock.sleep(999)
    assert mount.encoder_pose() == Pose(300, 0)


@pytest.mark.parametrize(("stopped", "final_deg"), [(False, 200), (True, 182)])
def test_a_jam_holds_until_released(mount, clock, stopped, final_deg):
    mount.move_to(Pose(200, 45))
    clock.sleep(1)
    mount.jam()
    clock.sleep(60)
    assert (mount.encoder_pose(), mount.is_moving) == (Pose(182, 45), False)
    if stopped:
        mount.stop()
    mount.release()
    clock.sleep(60)
    assert mount.encoder_pose() == Pose(final_deg, 45)


def test_a_stop_can_be_ignored(mount):
    mount.ignores_stop = True
    mount.move_to(Pose(200, 45))
    mount.stop()
    assert mount.is_moving


def test_old_history_is_forgotten(mount, clock):
    for _ in range(5000):
        mount.move_to(Pose(200, 45))
        clock.sleep(1)
    assert mount.encoder_pose(START) == Pose(200, 45)

"""The service and a station file that changes under it."""

from datetime import time

import pytest

from daq.errors import SweepRefused
from daq.store import SweepStore
from tests.daq.service.rig import QUICK, open_lab
from tests.support.cli import heliodaq
from tests.support.serving import until


def rewrite(lab, old, new):
    text = lab.file.read_text(encoding="utf-8")
    assert old in text
    # In one step, or the service may read it half written.
    (draft := lab.file.with_suffix(".new")).write_text(text.replace(old, new), encoding="utf-8")
    draft.replace(lab.file)


def swept_module(lab, sweep_id):
    (module,) = SweepStore(lab.service.database()).load(sweep_id).header.station_snapshot["modules"]
    return module["name"], module["isc"]["gain_a_per_v"]


def test_new_modules_and_calibrations_in_the_file_are_swept_with_no_restart(tmp_path):
    with open_lab(tmp_path, **QUICK) as lab, lab.serving() as service:
        rewrite(lab, '"name" = "mono-Si"', '"name" = "today"')
        rewrite(lab, '"gain_a_per_v" = 2.0', '"gain_a_per_v" = 2.01')
        assert swept_module(lab, lab.sweep()) == ("today", 2.01)
        assert "station_changed" not in str(service.health()["warnings"])


def test_a_set_sweep_records_what_a_command_mounted(tmp_path):
    with (
        open_lab(tmp_path, **QUICK, service={"sweep_at": [time(12, 0, 10)]}) as lab,
        lab.serving() as service,
    ):
        assert heliodaq("mount", lab.file, 1, "--serial", "S-1", "--alpha-isc", 0.0005).status == 0
        lab.advance(0, "logger")
        lab.hold_sweep(lambda _: True)
        lab.clock.sleep(10)
        run = until(service.sweeps.find)
        assert (run.operator, swept_module(lab, until(lambda: run.progress).sweep_id)) == (
            "schedule",
            ("S-1", 2.0),
        )


def test_a_change_that_cannot_be_taken_up_bars_sweeps_until_it_is_undone(tmp_path):
    with open_lab(tmp_path, **QUICK) as lab, lab.serving() as service:
        for limits, cause in (("[100, 260]", "changed in tracker. Restart"), ("[45; 315]", "not valid TOML")):
            rewrite(lab, "[45, 315]", limits)
            service.bench.look()
            with pytest.raises(SweepRefused, match=cause):
                service.sweeps.start()
            assert (service.health()["ok"], lab.world.mount.moves) == (False, 0)
            rewrite(lab, limits, "[45, 315]")
            service.bench.look()
            assert "station_changed" not in lab.warnings()

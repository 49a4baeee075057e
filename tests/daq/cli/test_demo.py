import json
import sys
from pathlib import Path

import httpx
import pytest

from simulators.yard import simulate_yard
from tests.support.cli import heliodaq, started
from tests.support.serving import until


def test_the_yard_is_reported_beside_its_true_rates(tmp_path):
    found = heliodaq("demo", "--yard", "--out", tmp_path, "--json").json
    truth = simulate_yard().rates
    assert {each["name"]: each["rate_true"] for each in found["systems"]} == pytest.approx(truth)
    assert max(abs(each["rate"] - each["rate_true"]) for each in found["systems"]) < 1
    assert "Simulated yard" in Path(found["report"]).read_text(encoding="utf-8")


@pytest.mark.parametrize("options", [("--serve", "--yard"), ("--port", 0)], ids=["both", "port"])
def test_options_that_do_not_go_together_are_refused(options):
    ran = heliodaq("demo", *options)
    assert (ran.status, "--serve" in ran.err) == (2, True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_the_served_demo_has_a_past(tmp_path):
    with started("demo", "--serve", "--port", 0, "--out", tmp_path, "--json") as process:
        url = json.loads(process.stdout.readline())["url"]
        assert url.startswith("http://127.0.0.1:")
        with httpx.Client(base_url=url, trust_env=False, timeout=120) as client:
            assert [each["state"] for each in client.get("/api/sweeps").json()["sweeps"]] == ["complete"] * 2
            assert "1 gap, 3 days" in client.get("/meters").text
            rates = until(lambda: client.get("/api/fleet").json()["result"], 240, every_s=0.3)
            assert client.get("/api/fleet/files/fleet.json").json() == rates
            assert client.get("/fleet").text.count("%/yr") == len(rates["systems"]) == 12
            assert 'id="stop"' in client.get("/fleet/report/report.html").text
        process.terminate()
        assert (process.wait(), "Traceback" in process.stderr.read()) == (0, False)

import io
import logging
import re
import zipfile

from daq.store import schema
from tests.daq.console.conftest import QUICK
from tests.daq.service.rig import open_lab
from tests.support.postgres import PASSWORD
from tests.support.serving import meter_tables
from tests.support.stations import simulated_tables

SECURITY_CODE = 54321
# The code's digits may also occur within a longer number, a digest or an embedded picture.
SECRETS = re.compile(rf"{PASSWORD}|security_code|(?<![\w.+/]){SECURITY_CODE}(?![\w.+/])")


def test_no_page_log_report_or_snapshot_holds_the_password_or_the_security_code(
    tmp_path, postgres, caplog, capfd
):
    caplog.set_level(logging.DEBUG, "daq")
    tables = {
        "database": postgres.new_database(),
        "logger": {"security_code": SECURITY_CODE},
        "modules": simulated_tables()["modules"][:1],
        "meters": meter_tables(1, 1),
        "sweep": QUICK["sweep"] | {"max_aoi_deg": 20},
        "tracker": QUICK["tracker"],
    }
    with open_lab(tmp_path, **tables) as lab, lab.browsing() as client:
        assert len(SECRETS.findall(lab.file.read_text(encoding="utf-8"))) == 3
        lab.sweep()
        paths = [
            "/api/sweeps/1/files/report.zip",
            "/",
            "/sweep",
            "/history",
            "/history/1",
            "/history/1/report/report.html",
            "/meters",
            "/fleet",
        ]
        paths += ["/metrics", "/openapi.json", "/api/station", "/api/sweep", "/api/sweeps/1", "/api/meters"]
        bundle, *replies = (client.get(path).raise_for_status() for path in paths)
        replies += [client.post("/api/check"), client.get("/meters/daily?system=unknown")]
        texts = {str(reply.url): reply.text for reply in replies}
        with zipfile.ZipFile(io.BytesIO(bundle.content)) as report:
            texts |= {name: report.read(name).decode(errors="replace") for name in report.namelist()}
        with lab.service.database().reading() as connection:
            for table in (schema.sweeps, schema.events):
                texts[table.name] = str([tuple(row) for row in connection.execute(table.select())])
        kept = (path for path in (tmp_path / "station-service").rglob("*.json"))
        texts |= {str(path): path.read_text(encoding="utf-8") for path in kept}
    texts["log"] = caplog.text + "".join(capfd.readouterr())
    assert ("pakbus_address" in texts["sweeps"], "A sweep starts" in texts["log"]) == (True, True)
    assert "report.html" in texts
    assert [place for place, text in texts.items() if SECRETS.search(text)] == []

"""Mounting, finding, correcting and reporting by command. One database of three sweeps serves every test."""

import gzip
import hashlib
import io
import re
import shutil
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pytest
from PIL import Image

from config import load_station
from config.specimens import Specimen
from daq.errors import SweepRefused
from daq.instruments.recalibration import recalibrated
from daq.reports.images import photograph
from daq.store import Catalogue, Database, SweepStore
from daq.store.mounts import MountStore
from daq.store.specimens import Search
from daq.studies.revisions import correct_sweep
from tests.daq.cli.test_aoi import no_figures  # noqa: F401
from tests.support.cli import heliodaq
from tests.support.serving import write_station
from tests.support.shared import DATA
from tests.support.stations import open_bench, simulated_station, simulated_tables

NOW = datetime(2027, 2, 1, tzinfo=UTC)
pytestmark = pytest.mark.usefixtures("no_figures")
DB = ("--db", "bench.db")
MODULES = simulated_tables()["modules"][:2]


def station_file(folder=Path(), **changes):
    return write_station(folder, simulated_tables(**{"database": "bench.db", "modules": MODULES} | changes))


def mount(file, channel, serial, job, customer):
    about = ("--serial", serial, "--job", job, "--customer", customer, "--technology", "c-Si")
    ran = heliodaq("mount", file, channel, "--alpha-isc", "0.05%", *about)
    assert ran.status == 0, ran.err


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """Sweeps 1 and 2 hold Öl's A-100 and Rival's B_7. Sweep 3 holds another of Rival's alone."""
    folder = tmp_path_factory.mktemp("swept")
    file = station_file(folder)
    with open_bench(
        folder,
        modules=MODULES,
        sweep={"step_deg": 30},
        laboratory={"name": "Desert Lab", "report_prefix": '"</style>'},
    ) as bench:
        mount(file, 1, "A-100", "17", "Öl & Söhne")
        mount(file, 2, "B_7", "17", "Rival")
        for _ in range(2):
            bench.sweep(notes="B_7 is cracked.")
        mount(file, 1, "B-7x", "18", "Rival")
        heliodaq("mount", file, 2, "--empty")
        bench.sweep()
    return folder


@pytest.fixture(autouse=True)
def own_copy(swept, tmp_path, monkeypatch):
    shutil.copy(swept / "bench.db", tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def as_measured(swept):
    return heliodaq("aoi", "--db", swept / "bench.db", "--sweep", 1, "--json").json


def found(*terms):
    return [sweep["sweep_id"] for sweep in heliodaq("sweeps", *DB, *terms, "--json").json["sweeps"]]


def analysed(*options):
    return heliodaq("aoi", *DB, "--sweep", 1, *options, "--json").json


def revise(*options):
    return heliodaq("revise", *DB, "--sweep", 1, "--who", "QA", "--why", "A slip.", *options, "--json")


def page_of(*options):
    ran = heliodaq("report", *DB, "--out", "out", *options, "--json")
    assert ran.status == 0, ran.err
    return ran.json, Path(ran.json["report"]).read_text(encoding="utf-8")


def codes(content):
    return {warning["code"] for warning in content["warnings"]}


def test_sweeps_are_found_by_serial_customer_and_date():
    assert (found(), found("--serial", "a-1"), found("--customer", "ÖL &")) == ([3, 2, 1], [2, 1], [2, 1])
    assert (found("--serial", "B_"), found("--serial", "%"), found("rival", "18")) == ([2, 1], [], [3])
    assert found("--serial", "A-100", "--customer", "Rival") == []
    assert (found("--date", "2027-01-15"), found("--start", "2027-01-16")) == ([3, 2, 1], [])
    assert "A-100: serial A-100, job 17, customer Öl & Söhne" in heliodaq("sweeps", *DB).out


def test_todays_station_file_recalibrates_yesterdays_module_without_renaming_it(as_measured):
    today = [MODULES[0] | {"name": "new", "alpha_isc_per_c": 0.004}, MODULES[1]]
    today[0]["isc"] = today[0]["isc"] | {"gain_a_per_v": 2.2}
    before, after = as_measured, analysed("--station", station_file(modules=today[::-1]))
    assert [(m["name"], m["serial"]) for m in after["modules"]] == [("A-100", "A-100"), ("B_7", "B_7")]
    assert after["modules"][0]["iscr_a"] == pytest.approx(1.1 * before["modules"][0]["iscr_a"])
    assert codes(after) - codes(before) == {"specimen_differs"}


@pytest.mark.parametrize(
    ("technology", "alpha", "warned"), [("mono-Si", 0.001, []), ("CdTe", 0.0005, ["specimen_differs"])]
)
def test_alpha_is_taken_only_from_the_same_module(technology, alpha, warned):
    today = simulated_station(modules=[MODULES[0] | {"technology": technology, "alpha_isc_per_c": 0.001}])
    station, warnings = recalibrated(simulated_station(modules=MODULES[:1]), today)
    assert (station.modules[0].alpha_isc_per_c, [each.code for each in warnings]) == (alpha, warned)


def test_a_correction_is_a_revision_and_the_readings_and_earlier_ones_stay(as_measured):
    before = as_measured
    assert revise("--set", "modules[1].isc.gain_a_per_v=2.2").json["revision"]["number"] == 1
    assert revise("--set", "modules[1].serial=A-001", "--set", "notes=").status == 0
    after = analysed()
    assert (after["revision"], after["raw_sha256"]) == (2, before["raw_sha256"])
    assert after["modules"][0]["iscr_a"] == pytest.approx(1.1 * before["modules"][0]["iscr_a"])
    assert after["modules"][0]["name"] == "A-001"
    assert (found("--serial", "A-001"), found("--serial", "A-100")) == ([1], [2])
    with Database("bench.db") as database:
        first, last = (SweepStore(database).load(1, revision) for revision in (0, None))
        with pytest.raises(SweepRefused, match="now at revision 2"):
            correct_sweep(database, 1, {"notes": "Late."}, who="QB", why="Stale page.", time=NOW, based_on=1)
    assert (first.header.notes, last.header.notes) == ("B_7 is cracked.", "")
    assert (last.revisions[0].who, last.revisions[0].why) == ("QA", "A slip.")
    one_changed = replace(last.records[5], values=last.records[5].values | {"Edni": 1.0})
    assert (
        replace(last, records=[*last.records[:5], one_changed, *last.records[6:]]).raw_sha256()
        != after["raw_sha256"]
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--set", "modules[1].isc.field=Isc_2"), "cannot be corrected"),
        (("--set", "modules[1].alpha_isc_per_c=0.05"), "fraction"),
        (("--set", "modules[1].name=b_7"), "twice"),
        (("--set", "modules[1].fd=nan"), "'nan' is not a number"),
        (("--set", "modules[1].serial=A-100"), "changes nothing"),
        (("--set", "notes=x", "--why", " "), "who made it and why"),
        (("--station", "station.toml"), "serial SIM-N1"),
    ],
)
def test_a_wrong_correction_stores_nothing(options, cause):
    radiometers = simulated_tables()["radiometers"]
    station_file(radiometers={"edni": radiometers["edni"] | {"serial": "another"}})
    assert cause in revise(*options).json["error"]["message"]
    assert heliodaq("revise", *DB, "--sweep", 1, "--list", "--json").json["revisions"] == []


def test_a_customers_report_combines_its_sweeps_and_holds_nothing_of_anothers():
    revise(
        "--set", "modules[2].maker=Secret", "--set", "modules[1].technology=mono", "--why", "As Rival says."
    )
    assert "Name the customer" in heliodaq("report", *DB, "--job", 17, "--out", "out").err
    content, page = page_of("--job", 17, "--customer", "öl & söhne")
    (module,) = content["modules"]
    assert (module["sweep_ids"], module["between_sweeps"]["agrees"]) == ([1, 2], True)
    whole = analysed()
    assert content["sweeps"][0]["modules"][0]["nominal"] == whole["modules"][0]["nominal"]
    everything = "".join(f"{p}{p.read_text(encoding='utf-8')}" for p in Path("out").rglob("*.*")) + str(
        content
    )
    assert re.findall("Rival|B_7|Secret|cracked", everything) == []
    wanted = (
        "Desert Lab",
        "Öl &amp; Söhne",
        "Signature",
        "claims no accreditation",
        whole["raw_sha256"],
    )
    assert ([each for each in wanted if each not in page], page.count("</style>")) == ([], 1)


def test_one_serial_number_on_two_types_is_not_combined():
    revise("--set", "modules[1].type=Prototype")
    content, _ = page_of("--serial", "A-100")
    assert ([m["sweep_ids"] for m in content["modules"]], "serial_repeated" in codes(content)) == (
        [[1], [2]],
        True,
    )


def test_a_report_that_is_not_the_stored_one_of_one_customer_has_no_place_to_sign():
    revise("--set", "operator=QA")
    assert "several customers" in (page := page_of("--sweep", 1)[1])
    assert "Signature" not in page
    assert "A later revision replaces" in page_of("--sweep", 1, "--serial", "A-100", "--revision", 0)[1]
    for options, is_signable in {(): True, ("--fd", 0.9): False}.items():
        report = heliodaq("aoi", *DB, "--sweep", 3, *options, "--out", "aoi", "--json").json["report"]
        assert ("Signature" in Path(report).read_text(encoding="utf-8")) == is_signable


def test_another_sweeps_folder_is_neither_overwritten_nor_mixed():
    def written(sweep):
        return heliodaq("aoi", *DB, "--sweep", sweep, "--out", "out", "--json").json

    def files():
        return {path: path.read_bytes() for path in Path("out").rglob("*.*")}

    assert Path(written(1)["report"]) == Path("out/report.html")
    first, beside = files(), written(3)
    assert (Path(beside["report"]), "out_folder_taken" in codes(beside)) == (Path("out-2/report.html"), True)
    assert (files(), list(Path("out-2").rglob("*A-100*"))) == (first, [])
    assert [Path(written(n)["report"]).parent.name for n in (1, 3, 2)] == ["out", "out-2", "out-3"]


def test_the_later_word_of_file_and_mount_holds(database):
    store, station = MountStore(database), simulated_station(modules=MODULES)
    rewritten = simulated_station(modules=[MODULES[0] | {"name": "from today's file"}, MODULES[1]])

    def names(of):
        return [module.name for module in store.for_sweep(of).modules]

    store.mount(station, 1, Specimen(name="mounted", alpha_isc_per_c=0.0), NOW, "")
    store.mount(station, 2, None, NOW, "")
    assert (names(station), names(rewritten), names(station)) == (
        ["mounted"],
        ["from today's file"],
        ["mono-Si"],
    )


def test_both_engines_give_one_digest_and_one_search(database):
    with Database("bench.db") as original:
        sweep = SweepStore(original).load(1)
    store = SweepStore(database)
    parts = {name: getattr(sweep, name) for name in ("records", "poses", "dwells", "clock_checks")}
    store.add(store.begin(sweep.header), **parts)
    correct_sweep(database, 1, {"modules[2].customer": "STRASSE 5%"}, who="QA", why="A slip.", time=NOW)
    assert store.load(1).raw_sha256() == sweep.raw_sha256()
    assert [each["revision"] for each in Catalogue(database).sweeps(limit=5, search=Search("straße 5%"))] == [
        1
    ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((3, "--empty"), "no channel 3"),
        ((2, "--serial", "X"), "--alpha-isc"),
        ((2, "--serial", "X", "--alpha-isc", 0.05), "fraction"),
        ((2, "--serial", "b-7X", "--customer", "rival", "--alpha-isc", 0), "on channel 1 already"),
        ((2, "--serial", "X", "--alpha-isc", 0, "--photo", "bench.db"), "JPEG or PNG"),
        ((2, "--serial", "X", "--empty"), "one of"),
    ],
)
def test_a_wrong_mount_changes_nothing(options, cause):
    assert cause in heliodaq("mount", station_file(), *options).err
    with Database("bench.db") as database:
        assert [m.name for m in MountStore(database).for_sweep(load_station(".")).modules] == ["B-7x"]


def test_a_photograph_is_turned_upright_shrunk_and_loses_its_exif():
    exif = Image.Exif()
    exif[0x0112], exif[0x010E] = 6, "at the customer's plant"  # turned by 90°; a description
    Image.new("RGB", (2800, 1400)).save(buffer := io.BytesIO(), "JPEG", exif=exif)
    photo_id, jpeg = photograph(buffer.getvalue())
    assert (Image.open(io.BytesIO(jpeg)).size, b"plant" in jpeg) == ((700, 1400), False)
    assert photo_id == hashlib.sha256(jpeg).hexdigest()


def test_the_released_databases_sweeps_are_listed_with_their_modules_and_give_reports():
    released = DATA.parent / "releases" / "0c35f7b" / "heliodaq.db.gz"
    if not released.exists():
        pytest.skip("the released database is not part of the project")
    Path("bench.db").write_bytes(gzip.decompress(released.read_bytes()))
    sweeps = heliodaq("sweeps", *DB, "cdte", "--json").json["sweeps"]
    assert [each["name"] for each in sweeps[-1]["specimens"]] == [
        "mono-Si",
        "poly-Si",
        "a-Si",
        "CdTe",
        "CIGS",
    ]
    assert "revision 0" in page_of("--sweep", sweeps[-1]["sweep_id"])[1]

"""`fleet` and `degradation` read what `ingest` reads."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from analysis import InputError
from analysis.degradation import Columns, Settings, read_record
from analysis.fleet.reading import read_daily_kwh, read_insolation
from analysis.meter_files import MeterOptions, plain_days
from analysis.meter_files import rows as pieces
from analysis.tables import ReadOptions
from daq.studies.degradation import file_jobs
from tests.support.shared import shared_path

TIMES = pd.date_range("2023-12-29", periods=6 * 24, freq="h", name="time")
SUN = np.maximum(np.sin((TIMES.hour - 5.5) * np.pi / 12), 0).to_numpy().round(3) * np.repeat(
    [8, 5, 9, 7, 4, 6], 24
)
HOURLY = pd.DataFrame({"kw": SUN, "poa": 100 * SUN}, TIMES)
DAILY_KWH = HOURLY.kw.resample("D").sum()
FORMS = {
    "power": HOURLY,
    "watts": HOURLY.assign(kw=1000 * SUN).rename(columns={"kw": "Leistung [W]"}),
    "interval": HOURLY.rename(columns={"kw": "Yield (kWh)"}),
    "register": HOURLY.assign(kw=500 + SUN.cumsum() - SUN).rename(columns={"kw": "total_kwh"}),
}


def codes(notices):
    return [notice.code for notice in notices]


def by_years(folder, table, name="roof"):
    for year, own in table.groupby(table.index.year):
        own.to_csv(folder / f"{name}_{year}.csv")
    return sorted(folder.glob(f"{name}_*.csv"))


def fleet_table(days=60, systems=4):
    random = np.random.default_rng(0)
    kwh = random.uniform(5, 30, (days, 1)) * random.normal(1, 0.01, (days, systems))
    dates = pd.date_range("2024-01-01", periods=days, name="date")
    return pd.DataFrame(kwh.round(1), dates, [f"Roof {n}" for n in range(systems)])


@pytest.mark.parametrize("form", FORMS)
def test_every_form_in_yearly_files_gives_one_system(tmp_path, form):
    paths = by_years(tmp_path, FORMS[form])
    daily, _, _ = read_daily_kwh(paths)
    assert daily["roof"].tolist() == pytest.approx(DAILY_KWH.tolist())
    (job,) = file_jobs(paths, (), Columns(), ReadOptions(), None, Settings())
    record = job.load()[0].table.query("poa > 0")
    assert (job.name, len(record)) == ("roof", 72)
    assert (record.power / record.poa).tolist() == pytest.approx([10 if form == "watts" else 0.01] * 72)


def test_other_files_stay_apart_even_with_the_same_names_inside(tmp_path):
    for name in ("east", "west"):
        HOURLY.assign(site="yard").to_csv(tmp_path / f"{name}.csv")
    with zipfile.ZipFile(tmp_path / "more.zip", "w") as archive:
        for year, own in HOURLY.groupby(TIMES.year):
            archive.writestr(f"barn_{year}.csv", own.to_csv())
    jobs = file_jobs(sorted(tmp_path.iterdir()), (), Columns(), ReadOptions(), None, Settings())
    assert {job.name: len(job.load()[0].table) for job in jobs} == {
        "east.csv": 144,
        "barn": 144,
        "west.csv": 144,
    }


def test_files_that_overlap_count_once_and_another_system_is_refused(tmp_path):
    HOURLY[:100].to_csv(tmp_path / "roof_2023.csv")
    HOURLY[60:].to_csv(tmp_path / "roof_2024.csv")
    assert read_record(tmp_path).table.power.tolist() == pytest.approx(SUN)
    (HOURLY[60:] * 1.1).to_csv(tmp_path / "roof_2024.csv")
    with pytest.raises(InputError, match="earlier file"):
        read_record(tmp_path)


def test_weather_in_a_file_of_its_own_joins_its_system_and_does_not_stop_a_fleet(tmp_path):
    HOURLY[["kw"]].to_csv(tmp_path / "roof.csv")
    HOURLY[["poa"]].shift(freq="10min").to_csv(tmp_path / "mast.csv")
    table = read_record(tmp_path, Columns(system="roof")).table.dropna()
    assert table.power.corr(table.poa) > 0.99
    daily, _, notices = read_daily_kwh([tmp_path])
    assert (list(daily), "poa" in notices[0].message) == (["roof"], True)


def test_the_options_of_ingest_apply_and_unused_columns_are_named(tmp_path):
    pd.DataFrame({"a": 1000 * SUN, "b": 1.0, "note": "dry", "poa": SUN * 100}, TIMES).to_csv(
        tmp_path / "x.csv"
    )
    options = MeterOptions(system="barn", columns=["a"], unit="Wh", kind="interval")
    daily, _, notices = read_daily_kwh([tmp_path / "x.csv"], options)
    assert daily["barn"].tolist() == pytest.approx(DAILY_KWH.tolist())
    assert "b, note, poa" in notices[-1].message
    assert read_record(tmp_path / "x.csv", None, options).unused_columns == ("b", "note")


def test_real_yearly_files_are_one_record_with_all_its_sensors():
    paths = sorted(shared_path("systems/pvdaq_51").iterdir())[:2]
    (job,) = file_jobs(paths, (), Columns(power="dc_power"), ReadOptions(), None, Settings())
    table = job.load()[0].table
    assert list(table) == ["power", "poa", "module_temp", "module_temp_2", "module_temp_3", "ambient_temp"]
    expected = pd.concat(pd.read_csv(path) for path in paths).dc_power
    assert table.power[table.power.between(0, 9000)].sum() == pytest.approx(
        expected[expected.between(0, 9000)].sum()
    )


@pytest.mark.parametrize("stamp", ["%Y-%m", "%Y-%m-01", "%b %Y"])
def test_a_bill_stands_on_the_first_of_its_month(tmp_path, stamp):
    bills = fleet_table(365).resample("MS").sum()
    bills.to_csv(tmp_path / "bills.csv", date_format=stamp)
    daily = read_daily_kwh([tmp_path / "bills.csv"])[0]
    pd.testing.assert_frame_equal(daily, bills, check_freq=False)


def test_a_total_is_no_system_but_a_large_system_is(tmp_path):
    table = fleet_table()
    table.insert(2, "North", table.iloc[:, :2].sum(axis=1))
    table["Campus"] = table.drop(columns="North").sum(axis=1).round()
    table["Hangar"] = fleet_table(systems=5).iloc[:, 4] * 4
    table.to_csv(tmp_path / "a.csv")
    daily, _, notices = read_daily_kwh([tmp_path / "a.csv"])
    assert (list(daily), codes(notices)) == ([*fleet_table(), "Hangar"], ["total_column"])


@pytest.mark.parametrize(
    ("change", "is_plain", "expected"),
    [
        (lambda kwh: kwh, True, []),
        (lambda kwh: kwh.mask(kwh.index.day == 4), True, []),
        (lambda kwh: kwh.mask(kwh.index.day == 4, -9999), True, ["flagged_days"]),
        # The fit finds spikes, whichever way the file was read.
        (lambda kwh: kwh.mask(kwh.index == "2024-02-09", 5432.1), True, []),
        (lambda kwh: kwh.mask(kwh.index.month > 6, 1000 * kwh), False, ["unit_changes"]),
        (lambda kwh: kwh.mask(kwh.index.day < 10, -kwh), False, ["net_meter"]),
        (lambda kwh: kwh.mask(kwh.index.month.isin([11, 12, 1, 2]), 4 * kwh), False, ["not_sunlike"]),
        (lambda kwh: kwh.where(kwh.index.day == 1), False, ["long_intervals"]),
    ],
)
@pytest.mark.parametrize("is_long", [False, True])
def test_large_plain_tables_give_what_inference_gives(
    tmp_path, monkeypatch, is_long, change, is_plain, expected
):
    table, path = fleet_table(366).assign(new=np.nan), tmp_path / "a.csv"
    table["Roof 1"] = change(table["Roof 1"])
    (table.stack().rename_axis(["date", "system"]).rename("kwh") if is_long else table).to_csv(path)
    options = MeterOptions(table=ReadOptions(timezone="Europe/Berlin"), any_unit=True, expects_fleet=True)
    inferred, _, notices = read_daily_kwh([path], options)
    monkeypatch.setattr(plain_days, "LEAST_BYTES", 0)
    assert (plain_days.read_plain_days(path, options, {}) is not None) == is_plain
    assert codes(notices)[:1] == expected
    if is_plain:
        daily, _, bulk_notices = read_daily_kwh([path], options)
        pd.testing.assert_frame_equal(daily, inferred)
        assert bulk_notices == notices


def test_a_large_table_of_registers_is_left_to_inference(tmp_path, monkeypatch):
    monkeypatch.setattr(plain_days, "LEAST_BYTES", 0)
    registers, options = fleet_table().cumsum(), MeterOptions(any_unit=True, expects_fleet=True)
    # A sleeping inverter's register reads zero.
    registers.iloc[::2] = 0
    registers.to_csv(tmp_path / "a.csv")
    assert plain_days.read_plain_days(tmp_path / "a.csv", options, {}) is None


def test_a_large_table_of_times_of_day_is_one_system(tmp_path, monkeypatch):
    monkeypatch.setattr(plain_days, "LEAST_BYTES", 0)
    hours = pd.DataFrame(SUN.reshape(-1, 24), DAILY_KWH.index.rename("date"), TIMES[:24].strftime("%H:%M"))
    hours.to_csv(tmp_path / "roof.csv")
    daily = read_daily_kwh([tmp_path / "roof.csv"])[0]
    assert daily.to_dict("list") == {"roof": pytest.approx(DAILY_KWH.tolist())}


def test_rows_come_by_system_in_pieces_that_are_long_enough_to_judge(monkeypatch):
    monkeypatch.setattr(pieces, "_ROWS_OF_A_PIECE", 10)
    systems = np.repeat(range(3), 38)
    chunks = ((systems[own], [own]) for own in np.array_split(np.arange(114), 3 * 19))
    found = [(system, own.tolist()) for system, (own,) in pieces.by_code(chunks)]
    assert found == [(n, list(range(38 * n, 38 * n + 38))) for n in range(3)]


# Three days in each provider's layout. The place is at 105° W, so that its noon is at 19:00 UTC.
UTC_HOURS = pd.date_range("2020-03-01 07:00", periods=72, freq="h")
GHI = [float(100 * max(6 - abs(hour % 24 - 12), 0)) for hour in range(72)]
LOCAL_HOURS = UTC_HOURS - pd.Timedelta(hours=7)
NASA_TITLE = (
    "-BEGIN HEADER-\nNASA/POWER Source Native Resolution Data \nDates (month/day/year): 03/01/2020 through "
    "03/03/2020 in LST\nLocation: latitude  39.74   longitude -105.18 \nThe value for missing source data: -999 \n"
    "parameter(s): \nALLSKY_SFC_SW_DWN     CERES SYN1deg All Sky Surface Shortwave Downward Irradiance ({}) \n"
    "-END HEADER-\n"
)
METEO_TITLE = (
    "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
    "39.74,-105.18,1800.0,0,GMT,GMT\n\n"
)
PVGIS_TITLE = (
    "Latitude (decimal degrees):\t39.740\nLongitude (decimal degrees):\t-105.180\nElevation (m):\t1800\n"
    "Radiation database:\tPVGIS-ERA5\n\n\nSlope: 0 deg. \nAzimuth: 0 deg. \n"
)
PVGIS_LEGEND = "\nT2m: 2-m air temperature (degree Celsius)\n\n\nPVGIS (c) European Union, 2001-2024\n"


def rows(times, stamp, cells="{}"):
    return "".join(
        f"{time:{stamp}},{cells.format(ghi, ghi / 2)}\n" for time, ghi in zip(times, GHI, strict=True)
    )


PROVIDED = {
    "nasa daily": NASA_TITLE.format("kW-hr/m^2/day")
    + "YEAR,MO,DY,ALLSKY_SFC_SW_DWN\n2020,3,1,3.6\n2020,3,2,3.6\n2020,3,3,3.6\n2020,3,4,-999\n",
    "nasa doy": NASA_TITLE.format("MJ/m^2/day")
    + "YEAR,DOY,ALLSKY_SFC_SW_DWN\n2020,61,12.96\n2020,62,12.96\n2020,63,12.96\n",
    "nasa hourly": NASA_TITLE.format("Wh/m^2") + "YEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN\n" + rows(LOCAL_HOURS, "%Y,%m,%d,%H"),
    "nasa json": {
        "geometry": {"coordinates": [-105.18, 39.74, 1800]},
        "properties": {
            "parameter": {"ALLSKY_SFC_SW_DWN": dict(zip(LOCAL_HOURS.strftime("%Y%m%d%H"), GHI, strict=True))}
        },
        "parameters": {"ALLSKY_SFC_SW_DWN": {"units": "Wh/m^2"}},
    },
    "pvgis": PVGIS_TITLE + "time,Gb(i),Gd(i),Gr(i),H_sun,T2m,WS10m,Int\n"
    + rows(UTC_HOURS, "%Y%m%d:%H30", "{1},{1},0.0,9.0,5.1,2.0,0.0") + PVGIS_LEGEND,
    "pvgis json": {
        "inputs": {"location": {"latitude": 39.74, "longitude": -105.18}},
        "outputs": {"hourly": [{"time": f"{t:%Y%m%d:%H30}", "G(i)": g} for t, g in zip(UTC_HOURS, GHI, strict=True)]},
    },
    "open-meteo": METEO_TITLE + "time,shortwave_radiation (W/m²)\n" + rows(UTC_HOURS.shift(1), "%Y-%m-%dT%H:%M"),
    "open-meteo json": {
        **{"latitude": 39.74, "longitude": -105.18, "utc_offset_seconds": -25200},
        "daily_units": {"time": "iso8601", "shortwave_radiation_sum": "MJ/m²"},
        "daily": {"time": ["2020-03-01", "2020-03-02", "2020-03-03"], "shortwave_radiation_sum": [12.96] * 3},
    },
}  # fmt: skip


def test_a_day_that_lacks_daylight_has_no_insolation(tmp_path):
    sun = pd.Series(GHI, LOCAL_HOURS.rename("time"), name="ghi")
    sun.drop(sun.index[31:42]).to_csv(tmp_path / "sun.csv")
    assert read_insolation(tmp_path / "sun.csv")[0].dropna().index.day.tolist() == [1, 3]


@pytest.mark.parametrize("form", PROVIDED)
def test_providers_files_give_their_days_hours_and_place(tmp_path, form):
    path, content = tmp_path / "sun", PROVIDED[form]
    path.write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    insolation, notices = read_insolation(path)
    assert insolation.dropna().to_dict() == pytest.approx(
        dict.fromkeys(pd.date_range("2020-03-01", periods=3), 3600)
    )
    assert set(codes(notices)) <= {"unused_columns"}
    pd.DataFrame({"power": GHI}, LOCAL_HOURS.rename("time") + pd.Timedelta(minutes=30)).to_csv(
        tmp_path / "roof.csv"
    )
    record = read_record(tmp_path / "roof.csv", weather_path=path)
    assert (record.site.latitude_deg, record.site.longitude_deg) == (39.74, -105.18)
    if len(record.table) == len(GHI):
        assert record.table.ghi.tolist() == pytest.approx(GHI, abs=1e-3)
    else:
        assert record.table.ghi[:3].tolist() == pytest.approx([3600] * 3)

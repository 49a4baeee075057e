import numpy as np
import pandas as pd
import pytest

from analysis.notices import InputError
from analysis.tables import ReadOptions, stream_table


def column_of(*stamps, header="time"):
    return f"{header};x\n" + "".join(f"{stamp};1\n" for stamp in stamps)


def times(table, *zone, **settings):
    return [str(time) for time in table.times(table.time_column(), *zone, **settings)]


@pytest.mark.parametrize(
    "stamp",
    [
        *(
            "2024-03-14T13:30",
            "2024/3/14 13:30:00",
            "14.03.24 13.30",
            "3/14/2024 1:30 PM",
            "14/03/2024, 13:30",
        ),
        *("14-Mar-2024 13:30:00", "Thursday, March 14th, 2024 at 1:30 pm", "14. März 2024 13:30 Uhr"),
        *("202403141330", "20240314T133000", "45365.5625", "45365,5625", "Thu Mar 14 13:30:00 2024"),
    ],
)
def test_spellings_without_an_offset(read, stamp):
    assert times(read(column_of(stamp))) == ["2024-03-14 13:30:00"]


def test_offsets_mixed_in_one_column(read):
    stamps = ["2024-07-01T10:00:00Z", "2024-07-01 12:00:00 CEST+0200", "2024-07-01T15:30+05:30"]
    stamps += ["2024-07-01 03:00:00 -0700", "2024-07-01 03:00 PDT", "1719828000", "1719828000000"]
    assert set(times(read(column_of(*stamps)))) == {"2024-07-01 10:00:00+00:00"}


@pytest.mark.parametrize("header", ["Time (UTC)", "timestamp_utc"])
def test_a_zone_in_the_header(read, header):
    assert times(read(column_of("2024-07-01 10:00", header=header)), "UTC+2") == ["2024-07-01 12:00:00+02:00"]


def test_naive_stamps_are_kept_apart_from_those_with_an_offset(read):
    table = read(column_of("2024-07-01 10:00+02:00", "2024-07-01 11:00"))
    stamps = table.stamps(table.time_column())
    assert (list(stamps.wall.hour), list(stamps.has_offset)) == ([10, 11], [True, False])
    with pytest.raises(InputError, match=r"line 3.*--timezone"):
        times(table)
    assert times(table, "UTC") == ["2024-07-01 08:00:00+00:00", "2024-07-01 11:00:00+00:00"]


def test_date_and_time_in_two_columns(read):
    table = read("Date,Time,x\n31/12/2023,12:00 AM,1\n31/12/2023,12:15 PM,1\n31/12/2023,24:00,1\n")
    assert times(table) == ["2023-12-31 00:00:00", "2023-12-31 12:15:00", "2024-01-01 00:00:00"]
    assert table.time_column("Time") == table.time_column()
    daily = read("date,peak at,x\n2024-01-01,12:10,1\n2024-01-02,12:40,1\n")
    assert daily.stamps(daily.time_column()).date_only


def test_unreadable_times_as_a_list(read):
    table = read(
        column_of("2024-02-29", "2023-02-29", "", "2024-01-01 25:00", "2024-01-01 10:00 IST", "20240")
    )
    bad = []
    assert times(table, bad=bad) == ["2024-02-29 00:00:00"] + ["NaT"] * 5
    assert [(cell.line, cell.code) for cell in bad][:2] == [(3, "not_a_time"), (4, "missing_time")]


def test_day_or_month_first(read):
    content = column_of("01/02/2024", "01/03/2024")
    with pytest.raises(InputError, match=r"line 2, column 'time'.*--date-order dmy or --date-order mdy"):
        times(read(content))
    assert times(read(content, date_order="mdy"))[0] == "2024-01-02 00:00:00"
    assert times(read(content.replace("time", "Date (DD/MM/YYYY)")))[0] == "2024-02-01 00:00:00"
    table = read("installed,measured\n01/02/2010,12/25/2020\n01/03/2010,12/26/2020\n")
    assert table.times(table.find("installed"))[0].month == 1
    assert times(read(column_of("23-11-01", "23-11-02", "23-11-03")))[0] == "2023-11-01 00:00:00"


def test_rows_that_run_through_midnight_settle_the_order(read):
    table = read(column_of("01/02/2024 23:30", "01/02/2024 23:45", "01/03/2024 00:00"))
    assert times(table)[-1] == "2024-01-03 00:00:00"
    assert [n.code for n in table.notices] == ["date_order_assumed"]


def test_a_later_chunk_settles_the_order_of_the_first(save):
    chunk = next(stream_table(save(column_of(*["01/02/2024"] * 2000, "01/13/2024")), chunk_bytes=50))
    assert times(chunk)[0] == "2024-01-02 00:00:00"


def test_where_only_differences_matter(read):
    assert times(read(column_of("01/02/2024 10:00")), relative=True) == ["2024-02-01 10:00:00"]
    assert times(read(column_of("10:00:30")), relative=True) == ["2000-01-01 10:00:30"]
    with pytest.raises(InputError, match="not a date"):
        times(read(column_of("10:00:30")))


@pytest.mark.parametrize("start", ["2024-10-26 21:00", "2024-03-30 22:00"])
@pytest.mark.parametrize("step", ["30min", "60min"])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize("chunk_bytes", [70, 10_000])
def test_clock_changes_by_row_order(save, start, step, newest_first, interleaved, chunk_bytes):
    instants = pd.date_range(start, periods=11, freq=step, tz="UTC").tz_convert("Europe/Berlin")
    rows = [(time, name) for name in "ab" for time in instants]
    rows = sorted(rows, key=lambda row: row[0].timestamp()) if interleaved else rows
    rows = rows[::-1] if newest_first else rows
    path = save("time,system\n" + "".join(f"{time:%Y-%m-%d %H:%M},{name}\n" for time, name in rows))
    chunks = stream_table(path, ReadOptions(timezone="europe/berlin"), chunk_bytes=chunk_bytes)
    found = [time for c in chunks for time in times(c, by=c.find("system"))]
    assert found == [str(time) for time, _ in rows]


def test_a_repeated_hour_in_a_sorted_file(read):
    table = read(
        column_of(*(f"2024-11-03 {clock}" for clock in ("00:30", "01:00", "01:00", "01:30", "01:30")))
    )
    assert [time[-5:] for time in times(table, "America/Denver")] == [
        "06:00",
        "06:00",
        "07:00",
        "06:00",
        "07:00",
    ]


@pytest.mark.parametrize("direction", [1, -1])
def test_a_repeated_hour_that_is_there_once(read, direction):
    table = read(column_of(*[f"2024-11-03 0{hour}:00" for hour in range(3)][::direction]))
    assert times(table, "America/Denver")[1] == "2024-11-03 01:00:00-06:00"
    assert [n.code for n in table.notices] == ["repeated_hour_once"]


def test_the_missing_hour(read):
    ends = read(column_of("2024-03-10 01:00", "2024-03-10 02:00", "2024-03-10 04:00"))
    assert set(np.diff(ends.times(ends.time_column(), "America/Denver"))) == {pd.Timedelta("1h")}
    standard = read(column_of("2024-03-10 01:00", "2024-03-10 02:00", "2024-03-10 03:00"))
    with pytest.raises(InputError, match=r"line 3.*does not exist.*--timezone"):
        times(standard, "America/Denver")


@pytest.mark.parametrize("option", ["timezone", "encoding", "decimal", "date_order"])
def test_bad_options(option):
    with pytest.raises(InputError, match="nonsense"):
        ReadOptions(**{option: "../nonsense"})


def test_stamps_that_grow_longer_than_the_first_ones(read):
    first = [f"2024-01-01 10:{minute:02}" for minute in range(60)]
    table = read(column_of(*first, "2024-01-01 12:00:00.000000+01:00"))
    assert times(table, "UTC")[-1] == "2024-01-01 11:00:00+00:00"


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("Day,Month,Year,x\n1,2,2024,5\n2,2,2024,6\n", ["2024-02-01 00:00", "2024-02-02 00:00"]),
        ("year,month,day,hour,minute,x\n2024,2,29,7,30,5\n", ["2024-02-29 07:30"]),
        ("year,month,day,time,x\n2024,2,29,07:30,5\n", ["2024-02-29 07:30"]),
        ("date,hour,x\n2024-02-29,23,5\n2024-02-29,24,6\n", ["2024-02-29 23:00", "2024-03-01 00:00"]),
        ("date,time,x\n2024-02-29,07:30:00-07:00,5\n", ["2024-02-29 14:30"]),
    ],
)
def test_times_spread_over_columns(read, text, times):
    table = read(text)
    assert list(table.times(table.time_column()).strftime("%Y-%m-%d %H:%M")) == times


@pytest.mark.parametrize("row", ["2023,2,29,0", "2023,2,28,25", "2023,2,1.5,0"])
def test_parts_that_make_no_time_are_an_error(read, row):
    table = read(f"year,month,day,hour,x\n2023,2,27,0,5\n{row},6\n")
    with pytest.raises(InputError, match=f"line 3.*{row.replace(',', ' ')}"):
        table.times(table.time_column())


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "America/Havana", "America/Santiago", "Australia/Lord_Howe"]
)
def test_a_year_of_clock_readings_gives_its_instants_back(read, zone):
    """Havana and Santiago change their clocks at midnight, and Lord Howe by half an hour."""
    instants = pd.date_range("2023-03-01", "2023-11-09", freq="30min", tz=zone)
    table = read(column_of(*np.datetime_as_string(instants.tz_localize(None).to_numpy("M8[s]"))))
    assert (table.times(table.time_column(), zone) == instants).all()

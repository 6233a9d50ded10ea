import pandas as pd
import pytest

from recon.errors import InputError
from recon.history import read


def times(*cells, heading="time", **options):
    text = "\n".join([f"{heading};FI1", *(f"{cell};1" for cell in cells)])
    return [time.isoformat() for time in read(text.encode(), **options).frame.index]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-02-13T19:30:00",
        "2024/2/13 19:30",
        "13/02/2024 19:30",
        "13/02/24 19:30",
        "2/13/2024 7:30:00 PM",
        "13.02.24 19.30.00",
        "13-Feb-24 19:30:00.000",
        "13FEB2024:19:30:00",
        "13. Februar 2024 19:30 Uhr",
        "Tuesday, February 13th, 2024 7:30 p.m.",
        "20240213T193000",
        "20240213193000",
        "2024年2月13日 19:30",
        "45335.8125",
        "45335,812499",
    ],
)
def test_spellings(cell):
    assert times(cell) == ["2024-02-13T19:30:00"]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2024-02-13 12:05 AM", "2024-02-13T00:05:00"),
        ("2024-02-13 12:05 PM", "2024-02-13T12:05:00"),
        ("2024-02-13 24:00", "2024-02-14T00:00:00"),
        ("2024-02-13 07:00:00,25", "2024-02-13T07:00:00.250000"),
        ("2024-02-13 07:00-0530", "2024-02-13T07:00:00-05:30"),
        ("2024-07-13 07:00 CEST", "2024-07-13T07:00:00+02:00"),
        ("1707852600", "2024-02-13T19:30:00+00:00"),
        ("1707852600250", "2024-02-13T19:30:00.250000+00:00"),
        ("1707852600000000000", "2024-02-13T19:30:00+00:00"),
    ],
)
def test_clocks_and_offsets(cell, expected):
    assert times(cell) == [expected]


def test_an_unnamed_rising_first_column_may_be_day_numbers():
    assert times("45335", "45335.5", heading="") == ["2024-02-13T00:00:00", "2024-02-13T12:00:00"]


@pytest.mark.parametrize("heading", ["Sampled", "Date collected", "Logged at", "Sampling date"])
def test_day_numbers_under_a_laboratorys_heading(heading):
    assert times("45335.5", heading=heading) == ["2024-02-13T12:00:00"]


def test_day_numbers_and_fractions_in_two_columns():
    assert times("45335;0", "45335;0.5", heading="Date;Time") == [
        "2024-02-13T00:00:00",
        "2024-02-13T12:00:00",
    ]


@pytest.mark.parametrize(
    ("cells", "settings"),
    [
        (["01/02/2024"] * 500 + ["13/02/2024"], {}),
        (["02/01/2024", "02/13/2024"], {}),
        (["01/02/2024 23:00", "02/02/2024 00:00"], {}),
        (["02/01/2024 23:00", "02/02/2024 00:00"], {}),
        (["01.02.24"], {}),
        (["24/02/01", "24/02/02"], {}),
        (["01/02/2024"], {"date_order": "dmy"}),
        (["02/01/2024"], {"heading": "Date (MM/DD/YYYY)"}),
    ],
)
def test_evidence_for_the_date_order(cells, settings):
    assert times(*cells, **settings)[0].startswith("2024-02-01")


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["01/01/2024", "01/02/2024"], {}, "Line 3: '01/02/2024'.*--date-order dmy or --date-order mdy"),
        (["01/02/2024 07:00", "01/02/2024 08:00"], {}, "--date-order"),
        (["24-02-13 07:00"], {}, "--date-order ymd"),
        (["13/02/2024", "02/14/2024"], {}, "Line 3.*cannot be day first"),
        (["13/02/2024"], {"date_order": "mdy"}, "cannot be month first"),
        (["2024-02-28 07:00", "2024-02-30 07:00"], {}, "Line 3.*not a real date"),
        (["2024-02-28 25:00"], {}, "not a real time"),
        (["2024-02-28 07:00 CST"], {}, "--timezone"),
        (["2024-02-28 07:00Z", "2024-02-28 08:00"], {}, "Line 3.*--timezone"),
        (["2024-03-31 02:30"], {"timezone": "Europe/Oslo"}, "Line 2.*does not exist"),
        (["2024-10-27 02:30"], {"timezone": "Europe/Oslo"}, "Line 2.*--repeated-hour"),
    ],
)
def test_refusals(cells, options, message):
    with pytest.raises(InputError, match=message):
        times(*cells, **options)


def test_zones_in_the_file_win_and_the_option_converts():
    oslo = {"timezone": "Europe/Oslo"}
    assert times("2024-02-13 07:00", **oslo) == ["2024-02-13T07:00:00+01:00"]
    assert times("2024-02-13 07:00Z", **oslo) == ["2024-02-13T08:00:00+01:00"]
    assert times("2024-02-13 07:00", heading="Time (UTC)", **oslo) == ["2024-02-13T08:00:00+01:00"]
    assert times("2024-03-31 02:30", timezone="+01:00") == ["2024-03-31T02:30:00+01:00"]


@pytest.mark.parametrize(("choice", "offsets"), [("first", ["+02:00"]), ("second", ["+01:00"]), ("drop", [])])
def test_repeated_hour_option(choice, offsets):
    found = times("2024-10-27 01:00", "2024-10-27 02:30", timezone="Europe/Oslo", repeated_hour=choice)
    assert found[1:] == [f"2024-10-27T02:30:00{offset}" for offset in offsets]


@pytest.mark.parametrize("night", ["2024-03-30 22:00", "2024-10-26 22:00"])
@pytest.mark.parametrize("step", ["60min", "20min"])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("layout", ["wide", "blocks", "by time", "by tag"])
def test_clock_changes(night, step, direction, layout):
    index = pd.date_range(night, periods=18, freq=step, tz="Europe/Oslo")
    rows = list(enumerate(index.strftime("%d.%m.%Y %H:%M")))[::direction]
    lines = {
        "wide": ["time,A,B", *(f"{t},{i},{i}" for i, t in rows)],
        "blocks": ["time,A,time,B", *(f"{t},{i},{t},{i}" for i, t in rows)],
        "by time": ["tag,time,value", *(f"{tag},{t},{i}" for i, t in rows for tag in "AB")],
        "by tag": ["tag,time,value", *(f"{tag},{t},{i}" for tag in "AB" for i, t in rows)],
    }[layout]
    frame = read("\n".join(lines).encode(), timezone="Europe/Oslo").frame.sort_index()
    assert list(frame.index.tz_convert("UTC")) == list(index.tz_convert("UTC"))
    assert frame["A"].tolist() == frame["B"].tolist() == list(range(18))

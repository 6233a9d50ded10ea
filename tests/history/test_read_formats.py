import gzip
import io
import random
from datetime import date, datetime, time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_allclose, assert_array_equal
from python_calamine import CalamineWorkbook

from recon.errors import InputError
from recon.history import read

DATA = Path(__file__).parents[3] / "shared" / "data"
public_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public data is not at ../shared/data")
SEVEN, EIGHT = datetime(2024, 2, 3, 7), datetime(2024, 2, 3, 8)
READINGS = [["time", "FI1"], [SEVEN, 1.234], [EIGHT, 2]]


def workbook(**sheets):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"default_date_format": "yyyy-mm-dd hh:mm", "in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                for column, cell in enumerate(row):
                    if cell == "#VALUE!":
                        sheet.write_formula(number, column, '=1+"a"', None, cell)
                    else:
                        sheet.write(number, column, cell)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("tag", "encoding"),
    [
        *(("Tür °C", name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        ("Расход питательной воды", "cp1251"),
    ],
)
def test_encodings(tag, encoding):
    assert read(f"{tag},FI2\n1,2\n".encode(encoding)).frame[tag].tolist() == [1]


def test_a_guessed_encoding_is_noted_and_can_be_declared():
    content = "Průtok,FI2\n1,2\n".encode("cp1250")
    assert any("--encoding" in note for note in read(content).notes)
    assert "Průtok" in read(content, encoding="cp1250").frame


def test_stray_bytes_do_not_split_a_tag():
    content = "tag,time,value\nTür,2024-02-03,1\n".encode() + "Tür\0,2024-02-04,2\n".encode("cp1252")
    assert read(content).frame.to_dict("list") == {"Tür": [1, 2]}


def test_the_content_decides_the_format(tmp_path):
    (tmp_path / "export.csv").write_bytes(workbook(Info=[["Made", SEVEN], ["Rows", 2]], Empty=[], Data=READINGS))
    assert read(tmp_path / "export.csv").frame["FI1"].to_dict() == {SEVEN: 1.234, EIGHT: 2}


def test_two_data_sheets_need_a_choice():
    content = workbook(Jan=READINGS, Feb=[*READINGS, [EIGHT, 3]])
    with pytest.raises(InputError, match=r"Jan and Feb.*--sheet"):
        read(content)
    with pytest.raises(InputError, match="Did you mean 'Feb'"):
        read(content, sheet="Febr")
    assert len(read(content, sheet="feb").frame) == 3


def test_workbook_cells_of_every_type():
    day = date(2024, 2, 3)
    rows = [
        [],
        ["", "Date", "Time", 101, "XV1"],
        ["", day, time(7), 1.234, True],
        ["", day, time(8), "2,5", False],
    ]
    history = read(workbook(Data=[*rows, ["", day, time(9), "#VALUE!", True]]))
    assert list(history.frame.index[:2]) == [SEVEN, EIGHT]
    assert_array_equal(history.frame[["101", "XV1"]], [[1.234, 1], [2.5, 0], [np.nan, 1]])
    assert history.rejected == {"101": {"#VALUE!": 1}}


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    rows = [["time", "FI1"], [datetime(2024, 11, 2), 1], [datetime(2024, 12, 2), 1], ["13/02/2024", 1]]
    with pytest.raises(InputError, match="swapped"):
        read(workbook(Data=rows))


def test_workbook_size_is_bounded(monkeypatch):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "FI1")
        sheet.write("XFD1048576", 1)
    with pytest.raises(InputError, match="far-off"):
        read(stream.getvalue())
    monkeypatch.setattr("recon.history.reading.formats.zipped_workbook.MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more"):
        read(workbook(Data=READINGS))


def parquet():
    index = pd.date_range("2024-10-27 02:00+02:00", periods=3, freq="h").tz_convert("Europe/Oslo")
    columns = {
        "FI1 (t/h)": [0.1 + 0.2, np.nan, -9999],
        "7": [1, 2, 3],
        "XV1": [True, False, True],
        "grade": list("ABC"),
    }
    return index, pd.DataFrame(columns, index).to_parquet()


def test_parquet():
    index, content = parquet()
    history = read(content)
    assert [t.isoformat() for t in history.frame.index] == [t.isoformat() for t in index]
    assert_array_equal(history.frame[["FI1", "7", "XV1"]], [[0.1 + 0.2, 1, 1], [np.nan, 2, 0], [np.nan, 3, 1]])
    assert (history.bad["FI1"].tolist(), history.text["grade"].tolist()) == (
        [False, False, True],
        list("ABC"),
    )


def test_long_parquet():
    frame = pd.DataFrame({"tag": pd.Categorical(["A", "B"]), "time": [SEVEN, SEVEN], "value": [1.5, 2.5]})
    assert read(frame.to_parquet()).frame.to_dict("list") == {"A": [1.5], "B": [2.5]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n", "empty"),
        (bytes(range(256)) * 4, "not a text table"),
        (workbook(Data=READINGS)[:900], "not a readable workbook"),
        (workbook(Data=[]), "empty"),
        (parquet()[1][:-20], "not a readable Parquet"),
        (gzip.compress(b"FI1\n1\n"), "Unpack"),
        (b'[{"FI1": 1, "FI2": 2}]', "JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_content(content, message):
    with pytest.raises(InputError, match=f"^upload: .*{message}"):
        read(content, name="upload")


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_unreadable_paths(tmp_path, name):
    with pytest.raises(InputError, match="cannot be read"):
        read(tmp_path / name)


SEEDS = [
    b"Title\ntime,FI1 (t/h),XV1,id\n,t/h,-,\n13/02/2024 07:00,1.5,On,a\n14/02/2024 08:00+01:00,Bad,Off,b\n",
    b'"VarName";"TimeString";"VarValue";"Validity"\n"A";"27.10.24 02:00:00";1,5;1\n"$RT_OFF$";"27.10.24 03:00";0;2\n',
    b"FI1,,,FI2,\n03-Feb-24 07:00:00,1.5,,03-Feb-24 07:00:30,10\n03-Feb-24 07:01:00,2,,,\nTotal,3\n",
    b"Date Time A B\n45335 0.5 1 2\n45336 0.25 3 4\n",
    b"tag,value,unit\nA,1,t/h\nB,On,\n",
    b"Year,Month,Day,Hour,Min,A\n2024,2,13,7,0,1.5\n2024,2,13,24,0,2\n",
    b"Tag,Unit,13/02/2024,14/02/2024,Total\n,,07:00,08:00\nFI1,t/h,1.5,2.5,4\nFI2,,Bad,4,4\n",
    b"Date,Time,Sample Point,Cu,Unit\n13/02/2024,07:00-08:00,Feed,1.5,%\n,08:00-09:00,Tails,2,%\n",
    b"Site,Time,Test,Result,Good\nA,2024-02-13,Cu,1,True\nB,2024-02-13,Cu,2,False\n",
    b",A,,B,\nTime,Min,Max,Min,Max\nTue Feb 13 07:00:00 CET 2024,1,2,3,4\n",
    workbook(Data=READINGS),
    parquet()[1],
]
PIECES = [
    *(bytes([c]) for c in b',;\t\n\r" .-:/#(0\x00\xff\xc3'),
    b"",
    b"time",
    b"1e999",
    b"99",
    "²İ".encode(),
]


def damaged(rng):
    content = bytearray(rng.choice(SEEDS))
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(content) + 1)
        content[start : start + rng.choice([0, 1, 1, 3, 20])] = rng.choice(PIECES)
    choices = [
        {"timezone": "Europe/Oslo"},
        {"header_line": rng.randrange(4)},
        {"time_column": "2"},
        {"tag_column": "1"},
    ]
    return bytes(content), rng.choice([{}, {}, {}, *choices])


def test_damaged_files_read_or_raise_input_error():
    rng = random.Random(1)
    readable = 0
    for number in range(250):
        content, options = damaged(rng)
        case = f"damaged file {number}: {content!r} with {options}"
        try:
            history = read(content, **options)
        except InputError:
            continue
        except Exception as error:
            error.add_note(case)
            raise
        readable += 1
        history.write_csv(io.StringIO())
        assert history.frame.index.equals(history.text.index), case
        assert not (history.bad & history.frame.notna()).any(axis=None), case
        assert not np.isinf(history.frame).any(axis=None), case
    assert readable > 40


@public_data
@pytest.mark.parametrize(
    ("name", "spelling", "skipped"),
    [
        ("coal_plant/data_small.csv", "%m/%d/%Y %H:%M", []),
        ("compressor/suct_pressure_barg.csv", "ISO8601", []),
        ("seeq/SeeqExport.csv", "ISO8601", []),
        ("seeq/electricity_price_and_demand_20180606.csv", "%d/%m/%Y %H:%M", [1, 2, 3]),
    ],
)
def test_public_text_files_agree_with_pandas(name, spelling, skipped):
    text = io.StringIO((DATA / name).read_text(encoding="utf-8"))
    expected = pd.read_csv(text, index_col=0, skiprows=skipped, na_values=["tacos"])
    frame = read(DATA / name).frame
    assert_allclose(frame, expected.select_dtypes("number"), rtol=1e-14)  # pandas 2 rounds the last digit
    assert list(frame.index) == list(pd.to_datetime(expected.index, format=spelling))


@public_data
def test_public_seeq_workbook_agrees_with_its_csv():
    book, text = read(DATA / "seeq/SeeqExport.xlsx"), read(DATA / "seeq/SeeqExport.csv")
    pd.testing.assert_frame_equal(book.frame, text.frame)
    pd.testing.assert_frame_equal(book.text, text.text)


@public_data
def test_public_water_inflows_are_hourly_through_the_clock_changes():
    path = DATA / "water_districts/InflowData.xlsx"
    history = read(path)
    rows = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()[1:]
    assert_array_equal(history.frame, [[float(cell or "nan") if cell != 0 else 0 for cell in row[1:]] for row in rows])
    assert set(history.frame.index.diff()[1:]) == {pd.Timedelta("1h")}
    assert history.uom["DMA 10"] == "L/s"


@public_data
def test_public_headerless_file():
    path = DATA / "tennessee_eastman/d00_te.dat"
    assert_allclose(read(path, header_line=0).frame, np.loadtxt(path), rtol=0)

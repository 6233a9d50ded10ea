import io

import numpy as np
import pandas as pd
import pytest

from recon.errors import InputError
from recon.history import read


def load(text, **options):
    return read(text.encode(), **options)


def table(history):
    return {tag: [None if np.isnan(x) else x for x in column] for tag, column in history.frame.items()}


def clock(history):
    return list(history.frame.index.strftime("%H:%M:%S"))


WIDE = "time,FI1,FI2\n2024-02-03 07:00,1.5,1000.25\n2024-02-03 08:00,2.5,4\n"
ROWS = WIDE.partition("\n")[2]


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        WIDE.replace("\n", "\r"),
        WIDE.replace("\n", "\r\n") + ",,\r\n \r\n\x1a",
        WIDE.replace("\n", ",\n"),
        WIDE.replace(",", " , "),
        WIDE.replace(",", "\t"),
        WIDE.replace(",", "|"),
        WIDE.replace(",", "   "),
        WIDE.replace(",", ";").replace(".", ","),
        WIDE.replace(",", " ").replace(".", ","),
        WIDE.replace("1000.25", '"1,000.25"'),
        "sep=;\n" + WIDE.replace(",", ";"),
        ",FI1,FI2\n" + ROWS,
        "Daily report, area 2\n\n" + WIDE,
        "Plant,North,\nStart time,2024-02-03 07:00\nInterval,60\n" + WIDE,
        "From,2024-02-03,To,2024-02-04\n" + WIDE,
        ",Area 1,Area 2\n" + WIDE,
        ",FI1,FI2\nTimestamp,Value,Value\n" + ROWS,
        WIDE.replace("25\n", "25\nLogger restarted\n"),
        "# logger 7, v2, ok\n# time,FI1,FI2\n" + ROWS,
        "Time,FI1,FI2\n,Feed flow,Product flow\n" + ROWS,
        WIDE.replace("25\n", "25\ntime,FI1,FI2\n"),
        WIDE + "Total,4,1004.25\nAverage,2,502\n2 rows selected\n",
        "Date,Time,FI1,FI2\n" + ROWS.replace(" ", ","),
        "Time,Date,FI1,FI2\n07:00,2024-02-03,1.5,1000.25\n08:00,2024-02-03,2.5,4\n",
        "Date Time FI1 FI2\n" + ROWS.replace(",", " "),
        "FI1,time,FI2\n1.5,2024-02-03 07:00,1000.25\n2.5,2024-02-03 08:00,4\n",
        ",time,FI1,FI2\n0,2024-02-03 07:00,1.5,1000.25\n1,2024-02-03 08:00,2.5,4\n",
        'time,FI1,FI2,note\n2024-02-03 07:00,1.5,1000.25,"two\nlines"\n2024-02-03 08:00,2.5,4,6" line\n',
    ],
)
def test_spellings_of_one_wide_table(text):
    history = load(text)
    assert table(history) == {"FI1": [1.5, 2.5], "FI2": [1000.25, 4]}
    assert list(history.frame.index) == [pd.Timestamp("2024-02-03 07:00"), pd.Timestamp("2024-02-03 08:00")]
    assert history.frame.index.name == "time"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("FI1,FI2\n101.9,98.9", {"FI1": [101.9], "FI2": [98.9]}),
        ("FI1\n1.5\n2.5\n", {"FI1": [1.5, 2.5]}),
        ("Feed flow\n1,5\n2,5\n", {"Feed flow": [1.5, 2.5]}),
        ("FI1\nComm Lost\n2.5\n", {"FI1": [None, 2.5]}),
        ("FI 101,FI 102\n1,5\n", {"FI 101": [1], "FI 102": [5]}),
        ("F,T,P\n1,2,3\n", {"F": [1], "T": [2], "P": [3]}),
        ("FI1,FI2\nBad Input,Shutdown\n1,2\n", {"FI1": [None, 1], "FI2": [None, 2]}),
        ("FI1,FI2\n1,\nComm Lost,Link Down\n,4\n", {"FI1": [1, None, None], "FI2": [None, None, 4]}),
        ("FI1,FI2\nkg/s,t/h\n1,2\n", {"FI1": [1], "FI2": [2]}),
        ("FI1,FI2\n-,-\n1,2\n", {"FI1": [1], "FI2": [2]}),
        ("FI1,FI2\n1,2\n3\n", {"FI1": [1, 3], "FI2": [2, None]}),
        ("Plant,North\n\nFeed,Product\n1,2\nExported by Kim\n", {"Feed": [1], "Product": [2]}),
        ("```\nid,FI1\na,1\nb,2\nTotal,3\n```\n", {"FI1": [1, 2]}),
        ("name,FI1\ncomment,1\nunit,2\n", {"FI1": [1, 2]}),
        ('FI1,comment\n1.5,"1,5"\n', {"FI1": [1.5]}),
        ("id,FI1\nmin,1\nmax,2\n", {"FI1": [1, 2]}),
        ("101,102\n1.5,2.5\n", {"101": [1.5], "102": [2.5]}),
        ("FI1,0102\n1,2\n", {"FI1": [1], "0102": [2]}),
        ("id,101,102\na,1,2\n", {"101": [1], "102": [2]}),
        ("FI1,FI2\n45000.5,1\n45001.5,2\n", {"FI1": [45000.5, 45001.5], "FI2": [1, 2]}),
        ("FI1,FI2\n1700000000,1\n1700000060,2\n", {"FI1": [1.7e9, 1700000060], "FI2": [1, 2]}),
        ("Time (s),FI1\n45000,1\n45001,2\n", {"Time": [45000, 45001], "FI1": [1, 2]}),
        ("tag,value\nFI1,1.5\nFI2,2.5\n", {"FI1": [1.5], "FI2": [2.5]}),
        ("FI1,FI1,FI2\n1,1,2\n", {"FI1": [1], "FI2": [2]}),
        ("FI1,,FI2\n1,7,2\n", {"FI1": [1], "column 2": [7], "FI2": [2]}),
        ("FI1,Quality,FI2\n1,95,2\n", {"FI1": [1], "Quality": [95], "FI2": [2]}),
    ],
)
def test_tables_without_times(text, expected):
    history = load(text)
    assert table(history) == expected
    assert isinstance(history.frame.index, pd.RangeIndex)


def test_identifiers_stay_text_even_when_numeric():
    history = load("id,FI1,grade\n007,1,A\n1.10,2,\n")
    assert list(history.text["id"]) == ["007", "1.10"]
    assert history.text["grade"].isna().tolist() == [False, True]
    assert table(history) == {"FI1": [1, 2]}


@pytest.mark.parametrize("first", ["time", ""])
def test_numeric_tags_beside_a_time(first):
    assert table(load(f"{first},101,102\n2024-02-03 07:00,1,2\n")) == {"101": [1], "102": [2]}


def test_header_line_settles_a_table_of_numbers():
    assert table(load("101,102\n1,2\n", header_line=1)) == {"101": [1], "102": [2]}
    assert table(load("1.5 2\n3 4\n", header_line=0)) == {"1": [1.5, 3], "2": [2, 4]}


def test_units_in_headings_never_merge_tags():
    history = load("FI1 (L/s),TI1 [DEG F],P (A),P (B),x[3],FI2(kg/s)\n1,2,3,4,5,6\n")
    assert list(history.frame) == ["FI1", "TI1", "P (A)", "P (B)", "x[3]", "FI2"]
    assert [history.uom[tag] for tag in ("FI1", "TI1", "FI2")] == ["L/s", "DEG F", "kg/s"]
    assert history.headings["FI1"] == "FI1 (L/s)"


def test_wide_rows_keep_their_order_and_repeats():
    history = load("time,FI1\n2024-02-03 08:00,1\n2024-02-03 07:00,2\n2024-02-03 07:00,3\n")
    assert table(history) == {"FI1": [1, 2, 3]}
    assert any("repeat an earlier time" in note for note in history.notes)


def test_a_second_time_column_is_text():
    history = load("start,end,FI1\n2024-02-03 07:00,2024-02-03 09:00,1\n")
    assert (clock(history), list(history.text["end"])) == (["07:00:00"], ["2024-02-03 09:00"])
    assert clock(load("start,end,FI1\n2024-02-03 07:00,2024-02-03 09:00,1\n", time_column="end")) == ["09:00:00"]


def test_seeq_rows_under_the_header():
    history = load("Date,FI1,XV1\rtimestamp,KLB/HR,string\rnone,linear,step\r,90day,\r2024-02-03 07:00,1,Open\r")
    assert table(history) == {"FI1": [1], "XV1": [1]}
    assert (history.uom["FI1"], history.interpolation) == ("KLB/HR", {"FI1": "linear", "XV1": "step"})


@pytest.mark.parametrize(
    ("header", "order"),
    [("TagName,TimeStamp,Value", (0, 1, 2)), ("VALUE,ts,NAME", (2, 1, 0)), ("What,When,Amount", (0, 1, 2))],
)
def test_long(header, order):
    rows = [("B", "2024-02-03 08:00", "4"), ("A", "2024-02-03 08:00", "Bad"), ("B", "2024-02-03 07:00", "2")]
    rows += [("A", "2024-02-03 07:00", "1"), ("A", "2024-02-03 09:00", "5")]
    history = load("\n".join([header, *(",".join(row[i] for i in order) for row in rows)]))
    assert table(history) == {"A": [1, None, 5], "B": [2, 4, None]}
    assert history.bad.to_dict("list") == {"A": [False, True, False], "B": [False] * 3}


def test_long_with_units_text_tags_and_accents_stored_in_two_ways():
    history = load(
        "tag,time,value,unit\nT\u00fcr,2024-02-03 07:00,1,t/h\nTu\u0308r,2024-02-03 08:00,2,t/h\n"
        "grade,2024-02-03 08:00,Kraft,\n"
    )
    assert (table(history), history.uom) == ({"Tür": [1, 2]}, {"Tür": "t/h"})
    assert history.text["grade"].iloc[1] == "Kraft"


def test_long_keeps_differing_samples_of_one_time_and_merges_equal_ones():
    rows = ["A,2024-02-03 07:00,1", "A,2024-02-03 07:00,1", "A,2024-02-03 07:00,2", "B,2024-02-03 07:00,3"]
    assert table(load("\n".join(["tag,time,value", *rows]))) == {"A": [1, 2], "B": [3, None]}


def test_long_columns_can_be_named():
    text = "when,thing,raw,scaled\n2024-02-03 07:00,A,1,10\n2024-02-03 08:00,B,2,20\n"
    assert table(load(text, tag_column="thing", value_column="4")) == {"A": [10, None], "B": [None, 20]}


def test_a_grade_column_does_not_make_a_table_long():
    assert table(load("time,grade,FI1\n2024-02-03 07:00,A,1\n2024-02-03 08:00,B,2\n")) == {"FI1": [1, 2]}


@pytest.mark.parametrize(
    "top",
    [
        "Boiler data\nFI1,,,FI2,\n",
        ",FI1,,,FI2\n",
        "FI1,,,FI2,\nNumber of Values:,3,,Number of Values:,1\n",
        "FI1,,,FI2,\nTimestamp,Value,,Timestamp,Value\n",
        "Time,FI1,,Time,FI2\n",
    ],
)
def test_datalink_blocks(top):
    history = load(
        top + "03-Feb-24 07:00:00,1.5,,03-Feb-24 07:00:30,10\n03-Feb-24 07:01:00,I/O Timeout,,,\n"
        "03-Feb-24 07:02:00,2.5,,,\n"
    )
    assert table(history) == {"FI1": [1.5, None, None, 2.5], "FI2": [None, 10, None, None]}
    assert list(history.bad["FI1"]) == [False, False, True, False]
    assert history.frame.index[0] == pd.Timestamp("2024-02-03 07:00")


def test_wincc_trend():
    text = (
        '"FI1 Time";"FI1 ValueY";"FI2 Time";"FI2 ValueY";"FI3 Time";"FI3 ValueY"\r\n'
        "03.02.2024 07:00:00;1,5;03.02.2024 07:00:05;7;;\r\n03.02.2024 07:00:10;2,5;;;;\r\n"
    )
    history = read(text.encode("utf-16"))
    assert table(history) == {"FI1": [1.5, None, 2.5], "FI2": [None, 7, None], "FI3": [None] * 3}
    assert clock(history) == ["07:00:00", "07:00:05", "07:00:10"]


def test_wincc_panel():
    history = load(
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n'
        '"FI1";"03.02.24 07:00:00";1,5;1;45325291666,6667\n"FI2";"03.02.24 07:00:00";9;0;45325291666,6667\n'
        '"$RT_OFF$";"03.02.24 07:05:00";0;2;45325295138,8889\n'
        '"FI1";"03.02.24 08:00:00";3,5;1;45325333333,3333\n'
        '"$RT_COUNT$";5;;;\n'
    )
    assert table(history) == {"FI1": [1.5, None, 3.5], "FI2": [None] * 3}
    assert history.bad.to_dict("list") == {"FI1": [False, True, False], "FI2": [True, True, False]}
    assert history.rejected["FI2"] == {"bad quality": 1, "$RT_OFF$": 1}
    assert history.frame.index[0] == pd.Timestamp("2024-02-03 07:00")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("FI1,FI1\n1,2\n", "Two columns are named 'FI1'"),
        ("FI1,FI2\n1,2\n1,5,2\n", "Line 3 has more cells"),
        ("FI1 FI2 FI3\n1 2 3\n4 5\n", "Line 3 has fewer cells"),
        ("101,102\n1,2\n", "--header-line 1"),
        ("2024-02-03 07:00,1.5\n2024-02-03 08:00,Comm Lost\n", "No header"),
        ("Report\nFlow\n1.5\n", "line 1 or line 2"),
        ("FI1,FI2\n", "no rows of data"),
        ("a,b\nx,y\n", "No column holds readings"),
        ('FI1,note\n1,"open\n2,b\n3,c\n', "Line 2 .* quotation mark"),
        (WIDE + "time,FI2,FI1\n2024-02-03 09:00,1,2\n", "Line 4 starts a second table"),
        (WIDE + "\n,TI1,TI2\n2024-02-03 09:00,1,2\n", "Line 5 starts a second table"),
        ("FI1,\n2024-02-03 07:00,1\n\nFI2,\n2024-02-03 07:00,6\n", "Line 4 starts a second table"),
        ("FI1,FI2\n1,2\nFI3,FI4\n5,6\n", "Line 3 starts a second table"),
        ("Date,Time,FI1\n2024-02-03,07:00,1\n2024-02-03,,2\n", "Line 3 .*no time of day"),
        (",FI1\n2024-2-3 7h5m,1\n", "Line 2 .*not a date and time"),
        (WIDE + ",1,2\n", "Line 4 has readings, but the time is empty"),
        (WIDE + "########,1,2\n2024-02-03 09:00,1,2\n", "Line 4 has readings"),
        ("tag,time,min,max\nA,2024-02-03,1,2\n", "--value-column"),
        ("tag,value\nA,1\nA,2\n", "several values for A"),
        ("tag,time,value,unit\nA,2024-02-03,1,t/h\nA,2024-02-04,1,kg/s\n", "t/h and kg/s"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_write_csv_sorts_round_trips_and_disarms_formulas():
    history = load("time,=FI1,note\n2024-02-03 08:00Z,0.30000000000000004,@cmd\n2024-02-03 07:00Z,,\n")
    stream = io.StringIO()
    history.write_csv(stream)
    assert stream.getvalue().splitlines() == [
        "time,'=FI1,note",
        "2024-02-03T07:00:00+00:00,,",
        "2024-02-03T08:00:00+00:00,0.30000000000000004,'@cmd",
    ]


def test_blocks_of_a_large_file_join_up(monkeypatch):
    monkeypatch.setattr("recon.history.reading.formats.delimited.BLOCK_CHARACTERS", 2000)
    rows = [f"{i};{i}" for i in range(1000)]
    rows[700], rows[800], rows[900] = "Shutdown;700", "800", "1,234;0,5"
    history = load("\n".join(["FI1;FI2", *rows]))
    assert history.frame.loc[[699, 900, 999], "FI1"].tolist() == [699, 1.234, 999]
    assert np.argwhere(history.frame.isna()).tolist() == [[700, 0], [800, 1]]
    assert np.argwhere(history.bad).tolist() == [[700, 0]]
    with pytest.raises(InputError, match="Line 1002 has more cells"):
        load("\n".join(["FI1;FI2", *rows, "1;2;3"]))

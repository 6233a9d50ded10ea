"""Made-up files in the shapes that historians, loggers, laboratories and people write."""

import io

import pandas as pd
import pytest

from recon import InputError, read

SEVEN, EIGHT = pd.Timestamp("2024-02-13 07:00"), pd.Timestamp("2024-02-13 08:00")


def samples(text, **options):
    frame = read(text.encode(), **options).frame.tz_localize(None)
    return {tag: column.dropna().to_dict() for tag, column in frame.items()}


@pytest.mark.parametrize(
    "text",
    [
        "Year,Month,Day,Hour,FI1\n2024,2,13,7,1.5\n2024,2,13,8,2.5\n",
        "#YY MM DD hh mm FI1\n24 02 13 07 00 1.5\n24 02 13 08 00 2.5\n",
        "Tag;Monat;Jahr;Uhrzeit;FI1\n13;Feb;2024;07:00;1,5\n13;Feb;2024;08:00;2,5\nSumme;;;;4\n",
        "FI1,year,month,day,hour,minute,second\n1.5,2024.0,2.0,13.0,7.0,0.0,0.0\n2.5,2024.0,2.0,13.0,8.0,0.0,0.0\n",
        "Tag,Year,Month,Day,Hour,Value\nFI1,2024,2,13,7,1.5\nFI1,2024,2,13,8,2.5\n",
        "Date,Hour,FI1\n2024-02-13,7,1.5\nDate,Hour,FI1\n2024-02-13,8,2.5\n",
        "Date,Time,FI1\n2024-02-13,700,1.5\n2024-02-13,800,2.5\n",
        "Date,Time,FI1\n13/02/2024,07:00,1.5\n,08:00,2.5\n",
        "Date,Time,FI1\n13/02/2024,07:00-08:00,1.5\n13/02/2024,08:00-09:00,2.5\n",
        "Date,Time,FI1\n13/02/2024,07:00 - 08:00,1.5\n13/02/2024,08:00 - 09:00,2.5\n",
        "Period,FI1\n13.02.2024 07:00 - 13.02.2024 08:00,1.5\n13.02.2024 08:00 - 13.02.2024 09:00,2.5\n",
        "t_stamp,FI1\nTue Feb 13 07:00:00 CET 2024,1.5\nTue Feb 13 08:00:00 CET 2024,2.5\n",
        "t_stamp,FI1\n1707807600000,1.5\n1707811200000,2.5\n",
        "Time,FI1\nDT#2024-02-13-07:00:00,1.5\nDT#2024-02-13-08:00:00,2.5\n",
        "Time,FI1\n07:00:00 13/02/2024,1.5\n08:00:00 13/02/2024,2.5\n",
        "Exported,Sampled,FI1\n2024-03-01 12:00,2024-02-13 07:00,1.5\n2024-03-01 12:00,2024-02-13 08:00,2.5\n",
        "Time,FI1\nMax,100\n2024-02-13 07:00,1.5\nShift total,1.5\n2024-02-13 08:00,2.5\nStd. dev.,0.7\n",
        "Plant,North\nFI1 Time,FI1 ValueY\n2024-02-13 07:00,1.5\n2024-02-13 08:00,2.5\n",
        "Data Source,Time,Value\nFI1,2024-02-13 07:00,1.5\nFI1,2024-02-13 08:00,2.5\n",
        "Tag,13/02/2024 07:00,13/02/2024 08:00\nFI1,1.5,2.5\n",
        "Report\n\nService,,13/02/2024,13/02/2024,Total\n,,07:00,08:00,\nBoiler,,,,\nFeed,FI1,1.5,2.5,4\n",
        "Name,Timestamp,Value,Good,Questionable\nFI1,2024-02-13 07:00,1.5,True,False\n"
        "FI1,2024-02-13 07:20,9,False,False\nFI1,2024-02-13 07:40,9,True,True\nFI1,2024-02-13 08:00,2.5,True,False\n",
        "DateTime,TagName,Value,Quality,QualityDetail,OPCQuality\n2024-02-13 07:00,FI1,1.5,0,192,192\n"
        "2024-02-13 07:30,FI1,9,1,24,24\n2024-02-13 08:00,FI1,2.5,0,192,192\n",
        "ValueName;Timestamp;RealValue;Quality;ValueID\nFI1;2024-02-13 07:00;1,5;128;4\n"
        "FI1;2024-02-13 07:30;9;76;4\nFI1;2024-02-13 08:00;2,5;128;4\n",
        "Time,FI1,FI1 - Confidence\n2024-02-13 07:00,1.5,100\n2024-02-13 07:30,9,0\n2024-02-13 08:00,2.5,100\n",
        '"TOA5","Site","CR1000","1234"\n"TIMESTAMP","FI1"\n"TS","L/s"\n"","Avg"\n"2024-02-13 07:00:00",1.5\n'
        '"2024-02-13 07:30:00",-7999\n"2024-02-13 08:00:00",2.5\n',
    ],
)
def test_one_tag_at_seven_and_eight(text):
    assert samples(text) == {"FI1": {SEVEN: 1.5, EIGHT: 2.5}}


def test_the_afternoon_in_a_column_of_its_own_and_the_hour_24():
    assert list(samples("Date,Time,AM/PM,A\n2/13/2024,7:00,AM,1\n2/13/2024,7:00,PM,2\n")["A"]) == [
        SEVEN,
        SEVEN.replace(hour=19),
    ]
    assert list(samples("Date,Hour,A\n2024-02-13,7,1\n2024-02-13,24,2\n")["A"]) == [SEVEN, pd.Timestamp("2024-02-14")]


def test_columns_that_only_resemble_parts_of_a_time_stay_tags():
    assert list(samples("Date,Hour,Min,A\n2024-02-13,7,3,1\n2024-02-14,24,2,2\n")) == ["Hour", "Min", "A"]
    assert list(samples("Year,Month,Day,Min,Max\n2024,2,13,3,8\n")) == ["Min", "Max"]
    assert list(
        samples("Date,Shift,FI1\n2024-02-13,Day,1\n2024-02-13,Night,2\n2024-02-14,Day,1\n2024-02-14,Night,2\n")
    ) == ["FI1"]


def test_an_offset_is_no_interval():
    frame = read(b"time,A\n2024-03-10 01:00-05:00,1\n2024-03-10 03:00-04:00,2\n").frame
    assert list(frame.index.strftime("%H:%M%z")) == ["06:00+0000", "07:00+0000"]


@pytest.mark.parametrize(
    "text",
    [
        "Sample Point,Sampled,Analysis,Result,Status\nFeed,2024-02-13 07:00,Cu,1.5,Authorised\n"
        "Tails,2024-02-13 08:00,Cu,0.2,Authorised\nTails,2024-02-13 09:00,Cu,9,Rejected\n",
        "Date,Sample Point,Cu\n2024-02-13 07:00,Feed,1.5\n2024-02-13 08:00,Tails,0.2\n",
        ",result,_start,_time,_value,_field,_measurement\n,_result,2024-02-13T00:00Z,2024-02-13T07:00Z,1.5,Cu,Feed\n"
        ",_result,2024-02-13T00:00Z,2024-02-13T08:00Z,0.2,Cu,Tails\n",
    ],
)
def test_readings_of_different_places_are_never_mixed(text):
    assert samples(text) == {"Feed.Cu": {SEVEN: 1.5}, "Tails.Cu": {EIGHT: 0.2}}


@pytest.mark.parametrize("top", ["Time,A,,B,\n,Min,Max,Min,Max\n", ",A,A,B,B\nTime,Min,Max,Min,Max\n"])
def test_a_minimum_does_not_pass_for_the_tag(top):
    expected = {"A Min": {SEVEN: 1}, "A Max": {SEVEN: 2}, "B Min": {SEVEN: 3}, "B Max": {SEVEN: 4}}
    assert samples(top + "2024-02-13 07:00,1,2,3,4\n") == expected


@pytest.mark.parametrize(
    "text",
    [
        "Time,A,Unit,B,Unit\n2024-02-13 07:00,1.5,t/h,2,kg/s\n",
        "Tag,Unit,2024-02-13 07:00\nA,t/h,1.5\nB,kg/s,2\n",
        "Time,A \uff08t/h\uff09,B [kg/s]\n2024-02-13 07:00,1.5,2\n",
    ],
)
def test_units(text):
    history = read(io.StringIO(text))
    assert history.uom == {"A": "t/h", "B": "kg/s"} and history.frame.loc[SEVEN].tolist() == [1.5, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Time,A\n13/02/2024,23:00,1\n,01:00,2\n", "Line 3 has no date"),
        ("Year,Month,Day,A\n2024,2,13,1\n2024,2,30,2\n", "Line 3.*not a real date"),
        ("Year,Month,Day,Hour,A\n2024,2,13,7,1\n2024,2,13,,2\n2024,2,13,9,2\n", "Line 3.*no time of day"),
        ("Tag,13/02/2024,14/02/2024,soon\nA,1,2,3\n", "Line 4.*'soon'.*columns count as lines"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        read(text.encode())

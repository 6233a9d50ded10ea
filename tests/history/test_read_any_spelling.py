"""Whatever the layout and spelling, a table is read as it was written, or refused."""

import csv
import io
from datetime import datetime, timedelta

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from recon import InputError, read

TAGS = ["FI1", "06FIC137", "TI-2.PV", "Feed flow", "a/b", "Débit", "P", "Level", "FIC_3/PID1/PV.CV", "Steam", "H2"]
SPELLINGS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M",
    "%d.%m.%Y %H:%M",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%d-%b-%y %H:%M:%S",
    "%Y/%m/%d %H:%M",
    "%a %b %d %H:%M:%S %Y",
    "%B %d, %Y %H:%M",
]


def wide(times, readings):
    return [["Time", *readings], *zip(times, *readings.values(), strict=True)]


def long(times, readings):
    rows = [[tag, *sample] for tag, values in readings.items() for sample in zip(times, values, strict=True)]
    return [["TagName", "TimeStamp", "Value"], *rows]


def blocks(times, readings):
    columns = [
        part for tag, values in readings.items() for part in ([f"{tag} Time", *times], [f"{tag} ValueY", *values])
    ]
    return list(zip(*columns, strict=True))


def sideways(times, readings):
    return [["Tag", *times], *([tag, *values] for tag, values in readings.items())]


def in_parts(times, readings):
    parts = [[str(part) for part in time.timetuple()[:5]] for time in times]
    rows = [[*time, *values] for time, *values in zip(parts, *readings.values(), strict=True)]
    return [["Year", "Month", "Day", "Hour", "Minute", *readings], *rows]


def as_text(rows, spelling, separator, mark, encoding):
    def cell(value):
        if isinstance(value, float):
            return repr(value).replace(".", mark)
        return value.strftime(spelling) if isinstance(value, datetime) else value

    csv.writer(stream := io.StringIO(), delimiter=separator).writerows(map(cell, row) for row in rows)
    return stream.getvalue().encode(encoding)


def as_workbook(rows):
    with xlsxwriter.Workbook(stream := io.BytesIO(), {"default_date_format": "yyyy-mm-dd", "in_memory": True}) as book:
        sheet = book.add_worksheet()
        for line, row in enumerate(rows):
            sheet.write_row(line, 0, row)
    return stream.getvalue()


def as_parquet(rows):
    columns = {str(name): [None if c == "Bad Input" else c for c in cells] for name, *cells in zip(*rows, strict=True)}
    pq.write_table(pa.table(columns), stream := io.BytesIO())
    return stream.getvalue()


@st.composite
def files(draw):
    def one_of(*choices):
        return draw(st.sampled_from(choices))

    count, step = draw(st.integers(2, 6)), timedelta(minutes=one_of(1, 15, 60, 480, 1440))
    start = datetime(2023, 1, 1) + timedelta(hours=draw(st.integers(0, 15_000)))
    times = [start + row * step for row in range(count)][:: one_of(1, 1, -1)]
    number = st.builds(lambda n, places: n / 10**places, st.integers(-90, 2_000_000), st.integers(0, 4))
    rest = st.lists(number | number | st.sampled_from([None, "Bad Input"]), min_size=count - 1, max_size=count - 1)
    tags = draw(st.lists(st.sampled_from(TAGS), min_size=1, max_size=4, unique=True))
    readings = {tag: draw(st.permutations([draw(number), *draw(rest)])) for tag in tags}
    rows = one_of(wide, long, blocks, sideways, in_parts)(times, readings)
    if (kind := one_of("text", "text", "text", "workbook", "parquet")) == "parquet":
        return as_parquet(rows), times, readings
    rows = [
        *one_of([], [["Daily report"], []], [["Plant", "North"]]),
        *rows,
        *one_of([], [[], []], [["End of report"]]),
    ]
    if kind == "workbook":
        return as_workbook(rows), times, readings
    separator, mark = one_of(",.", ";,", ";.", "\t.", "\t,")
    return as_text(rows, one_of(*SPELLINGS), separator, mark, one_of("utf-8", "utf-16", "cp1252")), times, readings


@settings(max_examples=100, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(files())
def test_a_table_is_read_as_written_unless_it_is_ambiguous(file):
    content, times, readings = file
    try:
        frame = read(content).frame
    except InputError as error:
        assert "--date-order" in str(error) or "--decimal" in str(error)
        return
    expected = pd.DataFrame(readings, pd.DatetimeIndex(times).as_unit("us")).apply(pd.to_numeric, errors="coerce")
    pd.testing.assert_frame_equal(frame.sort_index(), expected.sort_index(), check_exact=True, check_names=False)

"""Times that are spread over columns, such as year, month, day and hour, joined in one column.

Each such column holds one *part* of the time. The parts are "date", or "year", "month" and "day"; then "clock", or
"hour", "minute" and "second"; and "half" for AM and PM. A plain pair of a date and a time of day is left as it is,
for `time_columns.py`, because a table may have several of those.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recon.errors import listing

from ..arrow_text import null_text, text_array
from ..grid import CellGrid, Cells, GridRow, RowChunk
from ..spelling.headings import heading_key
from ..spelling.kinds import CellKind
from ..spelling.respelling import Respelling, respell_cell, respell_column
from ..spelling.units import split_unit
from ..times.date_and_clock import join_date_and_clock
from .columns import ColumnPreview, preview_columns
from .header import TableHeader


class _PartSpelling(NamedTuple):
    """How the column of one part of a time is recognised."""

    keys: str  # its possible headings, with blanks between them
    pattern: str  # what its cells must match, in lower case


# A column takes the first part that fits and is still free. So of two columns headed "mm", the first is the month.
_PART_SPELLINGS = {
    # 2024 or 24
    "year": _PartSpelling("year yr yyyy yy jahr année año år", r"(19|20)?\d\d"),
    # 1 to 12, or a name
    "month": _PartSpelling("month mon mo mm monat mois mes måned", r"0?[1-9]|1[0-2]|[^\W\d]{3,10}"),
    # 1 to 31
    "day": _PartSpelling("day dd dy dayofmonth tag jour día dia dag", r"0?[1-9]|[12]\d|3[01]"),
    # 0 to 24
    "hour": _PartSpelling("hour hr hh he hourending hourbeginning hourofday stunde heure hora time", r"[01]?\d|2[0-4]"),
    # 0 to 59
    "minute": _PartSpelling("minute minutes min mm mi mn minuto", r"[0-5]?\d"),
    # 0 to 59, perhaps with decimals
    "second": _PartSpelling("second seconds sec ss sekunde", r"[0-5]?\d([.,]\d+)?"),
    # 8:30, or digits alone: 830 for 08:30, and 30 for 00:30
    "clock": _PartSpelling(
        "time hour hhmm hourminute zeit uhrzeit heure hora", r"\d\d?:\d\d.*|\d\d?|([01]?\d|2[0-4])[0-5]\d"
    ),
}
_DATE_PARTS = ("year", "month", "day")
_CLOCK_PARTS = ("hour", "minute", "second")
_HALF_OF_DAY_KEYS = ("", "ampm", "meridiem")
_UNITS_OF_DURATION = ("h", "hr", "hrs", "hours", "min", "s", "sec")  # "Time (h)" is no time of day

_WITHOUT_ZERO_DECIMALS = (Respelling(r"^(\d+)\.0+$", r"\1"),)  # 2024.0
# As in whole dates, two digits stand for a year from 1970 to 2069.
_WITH_CENTURY = (
    Respelling(r"^([7-9]\d)$", r"19\1"),  # 98
    Respelling(r"^(\d\d)$", r"20\1"),  # 24
)
_WITH_TWO_DIGITS = (Respelling(r"^(\d)\b", r"0\1"),)  # 8 or 8.5
_CLOCK_DIGITS = len("hhmm")


@dataclass
class _TimeJoiner:
    """Puts the whole time in the first of its columns. The others become empty, so that no column moves."""

    columns_by_part: dict[str, int]
    headings: list[str]  # of all columns, as the file has them

    @property
    def columns(self) -> list[int]:
        """The columns of the parts, from left to right."""
        return sorted(self.columns_by_part.values())

    @property
    def joined_heading(self) -> str:
        """The heading of the whole time. It keeps those of the parts, which may name a zone or a date order."""
        return f"time ({' '.join(self.headings[number] for number in self.columns)})"

    def join_headings(self) -> list[str]:
        """Return the headings of all columns after the join."""
        headings = ["" if number in self.columns else heading for number, heading in enumerate(self.headings)]
        headings[self.columns[0]] = self.joined_heading
        return headings

    def join_chunk(self, chunk: RowChunk) -> RowChunk:
        """Return the rows after the join."""
        first, *others = self.columns
        times = _join_parts({part: chunk.column(number).as_text() for part, number in self.columns_by_part.items()})
        # A header that is repeated further down must still equal the header, or it would not be left out.
        repeats_header = pc.equal(chunk.column(first).as_text(), self.headings[first] or self.joined_heading)

        width = max(len(chunk.columns), len(self.headings))
        columns = [chunk.column(number) for number in range(width)]
        columns[first] = Cells(pc.if_else(repeats_header, self.joined_heading, times))
        for number in others:
            columns[number] = Cells(null_text(len(times)))
        return RowChunk(chunk.lines, columns)

    def join_rows(self, rows: list[GridRow]) -> list[GridRow]:
        """Return rows of the preview after the join."""
        lines = np.array([row.line for row in rows], dtype=np.int64)
        columns = [Cells(text_array([row.cell(number) for row in rows])) for number in range(len(self.headings))]
        return self.join_chunk(RowChunk(lines, columns)).first_rows(len(rows))


class HeadedGrid(NamedTuple):
    """A grid, and the header that belongs to it."""

    grid: CellGrid
    header: TableHeader


def join_split_times(grid: CellGrid, header: TableHeader) -> HeadedGrid:
    """Join the parts of a time in one column, if the table spreads it over several.

    Parameters
    ----------
    grid : CellGrid
        Any table. Its notes get the columns that are joined.
    header : TableHeader
        Its header.

    Returns
    -------
    HeadedGrid
        The table with the whole time in the first of these columns, and nothing in the others. If there is nothing
        to join, it is the table as it was given.
    """
    parts = _find_parts(preview_columns(grid, header))
    if len(parts) < 2:
        return HeadedGrid(grid, header)
    joiner = _TimeJoiner({part: column.number for part, column in parts.items()}, header.names)
    part_names = [header.names[number] or "a column" for number in joiner.columns]
    grid.notes.append(f"The time is put together from {listing(part_names)}.")

    def chunks_after(line: int) -> Iterator[RowChunk]:
        return map(joiner.join_chunk, grid.chunks_after(line))

    preview = joiner.join_rows([row for row in grid.preview if row.line > header.last_line])
    row_above = {number: cell for number, cell in header.row_above.items() if number not in joiner.columns}
    return HeadedGrid(
        replace(grid, preview=preview, chunks_after=chunks_after),
        replace(header, names=joiner.join_headings(), row_above=row_above),
    )


def _find_parts(columns: list[ColumnPreview]) -> dict[str, ColumnPreview]:
    """Return the column of each part. There is nothing to join unless there are at least two."""
    parts: dict[str, ColumnPreview] = {}
    for column in columns:
        part = _recognise_part(column, columns, parts)
        if part is not None:
            parts[part] = column

    date_columns = [column for column in columns if column.kind is CellKind.DATE]
    if len(date_columns) > 1:
        return {}
    if date_columns:
        parts = _keep_parts_that_complete(date_columns[0], parts)
    elif not all(part in parts for part in _DATE_PARTS):
        return {}

    if "hour" not in parts:
        parts.pop("minute", None)
    if "minute" not in parts:
        parts.pop("second", None)
    if "clock" in parts:
        parts = {part: column for part, column in parts.items() if part not in _CLOCK_PARTS}
    if parts.keys() == {"date", "clock"} and parts["clock"].kind is not CellKind.NUMBER:
        return {}  # the plain pair
    return parts


def _keep_parts_that_complete(dates: ColumnPreview, parts: dict[str, ColumnPreview]) -> dict[str, ColumnPreview]:
    """Return a column of dates as the part "date", with those of the other parts that it lacks."""
    has_one_row_a_day = len(set(dates.cells)) == len(dates.cells)
    if dates.has_clock:
        lacking = {part: column for part, column in parts.items() if part == "half"}
    elif has_one_row_a_day and "half" not in parts:
        lacking = {}  # an hour is then more likely a duration
    else:
        lacking = {part: column for part, column in parts.items() if part not in _DATE_PARTS}
    return lacking | {"date": dates}


def _recognise_part(column: ColumnPreview, columns: list[ColumnPreview], taken: dict[str, ColumnPreview]) -> str | None:
    """Return the part that a column holds, among those that are not taken, or None if it holds none."""
    cells = [respell_cell(cell.lower(), _WITHOUT_ZERO_DECIMALS) for cell in column.cells]
    if not cells:
        return None
    if set(cells) <= {"am", "pm"} and column.key in _HALF_OF_DAY_KEYS and "half" not in taken:
        return "half"
    if heading_key(split_unit(column.heading).uom) in _UNITS_OF_DURATION:
        return None
    if column.key == "tag" and not any(other.key == "monat" for other in columns):  # only in German is it a day
        return None

    for part, spelling in _PART_SPELLINGS.items():
        if part in taken or column.key not in spelling.keys.split():
            continue
        misfits = [cell for cell in cells if not re.fullmatch(spelling.pattern, cell)]
        # A footer may have words where the other rows have numbers. But no number may be out of range.
        if 2 * len(misfits) < len(cells) and not any(cell in column.numeric_cells for cell in misfits):
            return part
    return None


def _join_parts(text_by_part: dict[str, pa.Array]) -> pa.Array:
    """Return each row's whole time as text, such as '2024-3-1 08:30 PM'."""
    parts = {part: respell_column(text, _WITHOUT_ZERO_DECIMALS) for part, text in text_by_part.items()}
    if "date" in parts:
        times = parts["date"]
    else:
        years = respell_column(parts["year"], _WITH_CENTURY)
        times = _join_and_trim([years, parts["month"], parts["day"]], "-")

    if "clock" in parts:
        clocks = parts["clock"]
        padded = pc.if_else(pc.equal(clocks, ""), clocks, pc.utf8_lpad(clocks, _CLOCK_DIGITS, "0"))
        times = join_date_and_clock(times, padded)
    elif "hour" in parts:
        fields = [respell_column(parts[part], _WITH_TWO_DIGITS) for part in _CLOCK_PARTS if part in parts]
        clocks = pc.utf8_rtrim(pc.binary_join_element_wise(*fields, ":"), ":")
        times = join_date_and_clock(times, clocks)

    if "half" in parts:
        times = _join_and_trim([times, parts["half"]], " ")
    return times


def _join_and_trim(columns: list[pa.Array], separator: str) -> pa.Array:
    """Join the cells of each row, without a separator at either end. So a row of empty cells stays empty."""
    return pc.utf8_trim(pc.binary_join_element_wise(*columns, separator), separator)

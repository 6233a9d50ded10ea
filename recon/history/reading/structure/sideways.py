"""Tables with a row per tag and a column per time. They are transposed, and then read as wide tables.

Tag   Unit   01.03.2024   01.03.2024      <- the row of dates
             08:00        09:00           <- a row of times of day, perhaps
FI1   t/h    10.5         11.0
TI2   degC   80           81
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..arrow_text import is_filled
from ..formats.separators import BLANKS
from ..grid import PREVIEW_ROWS, CellGrid, Cells, GridRow, RowChunk
from ..options import ReadOptions
from ..spelling.headings import TAG_HEADINGS, UNIT_HEADINGS, is_tag_heading, is_tag_like, is_time_heading
from ..spelling.kinds import CellKind, has_date, has_number, kind_of
from ..spelling.units import NO_UNIT
from ..times.date_and_clock import join_date_and_clock
from .columns import ColumnPreview, find_named_column

SIDEWAYS_NOTE = "The table has a row per tag and is read on its side, so its columns count as lines."


@dataclass
class _SidewaysRows:
    """The first rows of a sideways table."""

    dates: GridRow
    clocks: GridRow | None
    tags: list[GridRow]  # at least one
    first_time_column: int


class _SidewaysColumns(NamedTuple):
    """What the columns of a sideways table hold."""

    tag: int
    unit: int | None
    times: list[int]


class _TagColumnRank(NamedTuple):
    """Reasons to take a column as the names of tags, the strongest first. The highest rank is the best."""

    has_tag_heading: bool
    is_text: bool
    tag_like_count: int
    distinct_count: int


class _TransposedRow(NamedTuple):
    """A tag's row, as a column of the transposed table."""

    heading: str
    cells: Cells


def transpose_if_sideways(grid: CellGrid, options: ReadOptions) -> CellGrid | None:
    """Transpose a table whose times run along one row.

    Parameters
    ----------
    grid : CellGrid
        Any table.
    options : ReadOptions
        A `time_column`, or a `header_line` that is not the row of dates, says that the table is not sideways.
        `tag_column` is used.

    Returns
    -------
    CellGrid or None
        A wide table whose lines are the columns of the file, or None if the table is not sideways.

    Raises
    ------
    InputError
        If the table is sideways, and `tag_column` names no column.
    """
    if options.time_column:
        return None
    rows = _find_sideways_rows(grid.preview)
    if rows is None or options.header_line not in (None, rows.dates.line):
        return None
    if not _has_readings_under_dates(rows):
        return None
    columns = _find_sideways_columns(rows, options)
    if columns is None:
        return None
    return _transpose(grid, rows, columns)


def _find_sideways_rows(preview: list[GridRow]) -> _SidewaysRows | None:
    """Return the rows from the last one that has a date, if that is a row of dates over the others."""
    rows = [row for row in preview if any(row.cells)]
    position = next((index for index in reversed(range(len(rows))) if has_date(rows[index].cells)), None)
    if position is None:
        return None
    if position > 0 and has_date(rows[position - 1].cells) and has_number(rows[position - 1].cells):
        return None  # it is the last row of an ordinary table

    dates, *below = rows[position:]
    first_time_column = _find_first_time_column(dates)
    if first_time_column is None or not below:
        return None
    clocks = None
    if {kind_of(cell) for cell in below[0].cells[first_time_column:] if cell} == {CellKind.CLOCK}:
        clocks = below.pop(0)
    if not below or any(any(row.cells[len(dates.cells) :]) for row in below):
        return None
    return _SidewaysRows(dates, clocks, tags=below, first_time_column=first_time_column)


def _find_first_time_column(row: GridRow) -> int | None:
    """Return the column of the row's first date, or None unless the row is labels followed mostly by dates."""
    kinds = [kind_of(cell) for cell in row.cells]
    first = kinds.index(CellKind.DATE)
    if first == 0 or CellKind.NUMBER in kinds:
        return None
    date_count = kinds.count(CellKind.DATE)
    filled_count = sum(1 for cell in row.cells[first:] if cell)
    if 2 * date_count <= filled_count:
        return None
    if date_count == 1 and not any(map(is_tag_heading, row.cells)):  # a title such as "Exported, 01.03.2024"
        return None
    return first


def _has_readings_under_dates(rows: _SidewaysRows) -> bool:
    """Return whether readings follow the dates. Dates in a title are followed by headings instead."""
    cells_under_dates = (row.cells[rows.first_time_column :] for row in rows.tags)
    first_cells: list[str] = next(filter(any, cells_under_dates), [])
    if any(map(is_tag_like, first_cells)):
        return False
    if has_number(first_cells):
        return True
    # They may be words such as "On", if something else shows that the rows are tags.
    return any(map(is_tag_heading, rows.dates.cells)) or is_tag_like(rows.tags[0].cells[0])


def _find_sideways_columns(rows: _SidewaysRows, options: ReadOptions) -> _SidewaysColumns | None:
    """Find the columns of tags, units and times. Return None if no column holds the names of tags."""
    columns = [ColumnPreview(number, heading, rows.tags) for number, heading in enumerate(rows.dates.cells)]
    if options.tag_column:
        tags = find_named_column(columns, options.tag_column, "--tag-column")
    else:
        tags = max(columns[: rows.first_time_column], key=_rank_tag_column)
        if tags.kind is not CellKind.TEXT and tags.key not in TAG_HEADINGS:
            return None
    unit = next((column.number for column in columns if column.key in UNIT_HEADINGS), None)
    times = [number for number in range(rows.first_time_column, len(columns)) if number not in (tags.number, unit)]
    return _SidewaysColumns(tags.number, unit, times)


def _rank_tag_column(column: ColumnPreview) -> _TagColumnRank:
    names = set(column.cells)
    return _TagColumnRank(
        has_tag_heading=column.key in TAG_HEADINGS,
        is_text=column.kind is CellKind.TEXT,
        tag_like_count=sum(map(is_tag_like, names)),
        distinct_count=len(names),
    )


def _transpose(grid: CellGrid, rows: _SidewaysRows, columns: _SidewaysColumns) -> CellGrid:
    """Read the whole table, and return it as a wide one with the times in its first column."""
    times = pa.array([rows.dates.cells[number] for number in columns.times], pa.string())
    last_header_line = rows.dates.line
    if rows.clocks is not None:
        clocks = pa.array([rows.clocks.cell(number) for number in columns.times], pa.string())
        times = join_date_and_clock(times, clocks)
        last_header_line = rows.clocks.line

    corner = rows.dates.cells[columns.tag]  # it may name a zone, as "Time (UTC)" does
    transposed = [_TransposedRow(corner if is_time_heading(corner) else "time", Cells(times))]
    for chunk in grid.chunks_after(last_header_line):
        transposed += _transpose_chunk(chunk, columns)

    header = GridRow(1, [row.heading for row in transposed])
    body = RowChunk(lines=np.array(columns.times) + 1, columns=[row.cells for row in transposed])

    def chunks_after(line: int) -> Iterator[RowChunk]:
        yield body  # the only line that is asked for is the header's

    return CellGrid(
        [header, *body.first_rows(PREVIEW_ROWS)],
        chunks_after,
        # The check for short rows under blanks is about the lines of the file, which these rows are not.
        separator=None if grid.separator == BLANKS else grid.separator,
        header_line=header.line,
        notes=[*grid.notes, SIDEWAYS_NOTE],
    )


def _transpose_chunk(chunk: RowChunk, columns: _SidewaysColumns) -> Iterator[_TransposedRow]:
    """Yield each row that has readings as a column. The other rows are remarks, or head a group of tags."""
    row_count = len(chunk.lines)
    time_count = len(columns.times)
    # All cells in one array, so that time t of row r is at t * row_count + r.
    by_time = [chunk.column(number) for number in columns.times]
    no_numbers = pa.nulls(row_count, pa.float64())
    text = pa.concat_arrays([cells.text for cells in by_time])
    numbers = pa.concat_arrays([no_numbers if cells.numbers is None else cells.numbers for cells in by_time])
    has_reading = is_filled(Cells(text, numbers).as_text()).reshape(time_count, row_count)

    tags = chunk.column(columns.tag).as_text().to_pylist()
    units = [""] * row_count
    if columns.unit is not None:
        units = chunk.column(columns.unit).as_text().to_pylist()

    for row in np.flatnonzero(has_reading.any(axis=0)):
        heading = tags[row]
        if units[row] not in ("", NO_UNIT):
            heading += f" [{units[row]}]"
        positions = np.arange(time_count) * row_count + row
        yield _TransposedRow(heading, Cells(text.take(positions), numbers.take(positions)))

"""Which columns hold times, and whether they divide the table into side-by-side blocks."""

import re
from typing import NamedTuple

import numpy as np

from ..options import ReadOptions
from ..spelling.headings import (
    LABEL_HEADINGS,
    WINCC_TIME_SUFFIX,
    WINCC_VALUE_SUFFIX,
    is_time_heading,
    stem_before_time_word,
)
from ..spelling.kinds import CellKind
from ..times.date_and_clock import DUMMY_DATE
from ..times.numeric import as_numeric_times
from .columns import ColumnPreview, find_named_column
from .roles import ColumnBlock, TimeColumns

_ENDS_IN_UNIT_OF_TIME = re.compile(r"[(\[_ ](s|sec|seconds|ms|min|h)[)\]]?$")  # "time (s)" or "time_ms"
_LONGEST_STOPWATCH = 1e6  # Above all day numbers, and below all counts since 1970.

# A time of day as a spreadsheet stores it.
_STORED_CLOCK = re.compile(
    rf"""
      0([.,]\d+)?       # 0.354, a fraction of a day
    | \d[.,]\d+e-\d+    # 6.9e-04, the same just after midnight
    | {DUMMY_DATE}.*    # 1899-12-30T08:30
    """,
    re.VERBOSE,
)
_CLOCK_WITHOUT_COLON = re.compile(r"\d\d?\.\d\d|\d{4}|\d{6}")  # "8.30", "0830" or "083015"

_DATE_IN_ANY_SPELLING = re.compile(r"\d[-/.]\w+[-/.]\d")  # in "01-Xyz-24"
_CELLS_SEARCHED_FOR_DATES = 20  # Enough to get past any remarks under the header.

# If all times are there under each of k names, there are k pairs of time and name for each time. This ratio is
# halfway between one name at a time, as grades have, and the two that tags have at least.
_INTERLEAVED_RATIO = 1.5


class _TimeRank(NamedTuple):
    """Reasons to doubt that a column is the time of the rows, the strongest first. The lowest rank is the best."""

    is_constant: bool  # the same time in every row is when the export was made
    lacks_time_heading: bool


def find_time_columns(columns: list[ColumnPreview], options: ReadOptions) -> list[TimeColumns]:
    """Find all places where a table has times.

    Parameters
    ----------
    columns : list of ColumnPreview
        All columns.
    options : ReadOptions
        Its `time_column` is used.

    Returns
    -------
    list of TimeColumns
        From left to right if they open side-by-side blocks, and otherwise with the likeliest first.

    Raises
    ------
    InputError
        If `time_column` names no column.
    """
    if options.time_column == "none":
        return []
    if options.time_column:
        date_columns = [find_named_column(columns, options.time_column, "--time-column")]
    else:
        date_columns = _find_date_columns(columns)

    times = _pair_with_clocks(date_columns, columns)
    if not times:
        return _find_unreadable_dates(columns)
    if not find_blocks(columns, times):
        times.sort(key=lambda time: _rank_time(time, columns))
    return times


def _find_date_columns(columns: list[ColumnPreview]) -> list[ColumnPreview]:
    """Return the columns that hold dates or whole times. Numeric times count only if there are no written ones."""
    candidates = [column for column in columns if _holds_times(column, columns)]
    if any(column.kind is CellKind.DATE for column in candidates):
        return [column for column in candidates if column.kind is not CellKind.NUMBER]
    return candidates


def _holds_times(column: ColumnPreview, columns: list[ColumnPreview]) -> bool:
    """Return whether a column holds dates or whole times, be they written or numeric."""
    if column.kind is CellKind.DATE:
        # A batch or a sample may be named after its date.
        return column.key not in LABEL_HEADINGS or any(":" in cell for cell in column.cells)

    following = _column_after(column, columns)
    is_wincc_time = (
        column.heading.endswith(WINCC_TIME_SUFFIX)
        and following is not None
        and following.heading.endswith(WINCC_VALUE_SUFFIX)
    )
    if column.kind is not CellKind.NUMBER:
        return is_wincc_time

    numbers = as_numeric_times(column.numeric_cells)
    if numbers is None:
        return False
    if is_wincc_time or is_time_heading(column.heading):
        # A "Time (s)" of 45,000 is a stopwatch, and not a day number.
        has_unit_of_time = _ENDS_IN_UNIT_OF_TIME.search(column.heading.lower()) is not None
        return not (has_unit_of_time and numbers.max() < _LONGEST_STOPWATCH)

    # Without a heading to say so, only a column that opens a block and runs one way is time.
    steps = np.diff(numbers)
    runs_one_way = len(steps) > 0 and bool((steps > 0).all() or (steps < 0).all())
    return runs_one_way and _opens_unnamed_block(column, columns)


def _opens_unnamed_block(column: ColumnPreview, columns: list[ColumnPreview]) -> bool:
    """Return whether a column comes first or after a blank one, and it or the numbers after it lack a heading."""
    if column.number > 0 and not columns[column.number - 1].is_blank:
        return False
    if not column.heading:
        return True
    following = _column_after(column, columns)
    return following is not None and not following.heading and bool(following.numeric_cells)


def _column_after(column: ColumnPreview, columns: list[ColumnPreview]) -> ColumnPreview | None:
    return columns[column.number + 1] if column.number + 1 < len(columns) else None


def _pair_with_clocks(date_columns: list[ColumnPreview], columns: list[ColumnPreview]) -> list[TimeColumns]:
    """Give each column of dates the column of times of day that stands beside it, if there is one."""
    times: list[TimeColumns] = []
    for dates in date_columns:
        if not any(dates.number in time.numbers for time in times):
            times.append(TimeColumns(dates.number, clock=_find_clock_beside(dates, columns)))
    # Times of day with a dummy date look like dates themselves.
    clocks = {time.clock for time in times}
    return [time for time in times if time.date not in clocks]


def _find_clock_beside(dates: ColumnPreview, columns: list[ColumnPreview]) -> int | None:
    """Return the column after the dates, or else the one before them, if it holds their times of day."""
    if dates.has_clock:
        return None
    for number in (dates.number + 1, dates.number - 1):
        if 0 <= number < len(columns) and _holds_clocks(columns[number], dates):
            return number
    return None


def _holds_clocks(column: ColumnPreview, dates: ColumnPreview) -> bool:
    """Return whether a column beside these dates holds times of day. Rare spellings need a heading such as 'Time'."""
    if column.kind is CellKind.CLOCK:
        return True
    if not is_time_heading(column.heading) or not column.cells:
        return False
    if all(_STORED_CLOCK.fullmatch(cell) for cell in column.cells):
        return True
    return dates.kind is CellKind.DATE and all(_CLOCK_WITHOUT_COLON.fullmatch(cell) for cell in column.cells)


def _find_unreadable_dates(columns: list[ColumnPreview]) -> list[TimeColumns]:
    """Return a column of dates in an unknown spelling, so that reading fails on them and names the line."""
    for column in columns:
        is_unnamed_first = column.number == 0 and not column.heading
        if column.kind is CellKind.TEXT and (is_unnamed_first or is_time_heading(column.heading)):
            first_cells = column.cells[:_CELLS_SEARCHED_FOR_DATES]
            if any(_DATE_IN_ANY_SPELLING.search(cell) for cell in first_cells):
                return [TimeColumns(column.number)]
    return []


def _rank_time(time: TimeColumns, columns: list[ColumnPreview]) -> _TimeRank:
    dates = columns[time.date]
    return _TimeRank(
        is_constant=time.clock is None and len(set(dates.cells)) == 1,
        lacks_time_heading=not is_time_heading(dates.heading),
    )


def find_blocks(columns: list[ColumnPreview], times: list[TimeColumns]) -> list[ColumnBlock]:
    """Divide a table into side-by-side blocks, each of which is a time followed by its values.

    Parameters
    ----------
    columns : list of ColumnPreview
        All columns.
    times : list of TimeColumns
        The places where times are written.

    Returns
    -------
    list of ColumnBlock
        Two or more blocks, or none if the table is not made of blocks.
    """
    if len(times) < 2:
        return []
    starts = [min(time.numbers) for time in times]
    ends = [*starts[1:], len(columns)]
    if any(column.cells for column in columns[: starts[0]]):
        return []

    blocks = []
    for time, start, end in zip(times, starts, ends, strict=True):
        values = [column for column in columns[start:end] if column.number not in time.numbers and not column.is_blank]
        if not values and time.date + 1 < end:
            values = [columns[time.date + 1]]  # a tag that has no readings in the first rows
        if not values or _is_date_of_something_else(columns[time.date], values[0]):
            return []
        blocks.append(ColumnBlock(time, [column.number for column in values]))
    return blocks


def _is_date_of_something_else(dates: ColumnPreview, first_values: ColumnPreview) -> bool:
    """Return whether the dates have a heading such as 'Last service', which is neither a time's nor the tag's."""
    both_have_headings = bool(dates.heading and first_values.heading)
    return both_have_headings and stem_before_time_word(dates.heading) is None


def names_are_interleaved(names: ColumnPreview, columns: list[ColumnPreview], time: TimeColumns) -> bool:
    """Return whether times come again under other names, as they do with tags and do not with grades.

    Parameters
    ----------
    names : ColumnPreview
        A column of text.
    columns : list of ColumnPreview
        All columns.
    time : TimeColumns
        The time of the rows.

    Returns
    -------
    bool
        True if a time typically has several names, and a name several times.
    """
    time_cells = [columns[number].cells_by_row for number in time.numbers]
    times = list(zip(*time_cells, strict=True))
    pair_count = len(set(zip(times, names.cells_by_row, strict=True)))
    several_names_per_time = pair_count >= _INTERLEAVED_RATIO * len(set(times))
    several_times_per_name = pair_count >= _INTERLEAVED_RATIO * len(set(names.cells_by_row))
    return several_names_per_time and several_times_per_name

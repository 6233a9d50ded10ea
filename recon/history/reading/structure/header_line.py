"""The search for the line of tag names among titles, preambles and data.

The candidates are the rows of words above the first row that is surely data. They are ranked by `_HeaderRank`.
A row of numeric tags, such as 101 and 102, looks like data, and has a test of its own.

Throughout, `rows` are the first rows of the file that are not empty. The *width* of a row is its number of filled
cells, and `usual_width` is the median of these.
"""

from itertools import pairwise
from statistics import median_high
from typing import NamedTuple

from recon.errors import InputError

from ..grid import GridRow
from ..spelling.headings import (
    LABEL_HEADINGS,
    WINCC_VALUE_SUFFIX,
    heading_key,
    is_tag_heading,
    is_tag_like,
    is_time_heading,
)
from ..spelling.kinds import CellKind, has_date, has_number, has_time, has_value, is_value, kind_of
from ..spelling.words import is_fault_word, is_state_word
from ..wording import quote_cell
from .metadata_rows import is_metadata_row

# A header may have only one name for this many columns: for a block's time, its values, and a blank column.
_MAX_COLUMNS_PER_NAME = 3
_ROWS_COMPARED_WITH_NUMERIC_TAGS = 20  # Enough to show what kind of cells each column has.


class _HeaderRank(NamedTuple):
    """Reasons to take a row as the header, the strongest first. The highest rank is the best."""

    has_known_headings: bool
    is_no_remark: bool  # it does not start like "# Exported" or "Plant:"
    name_count: int
    gaps_above: int  # titles come before an empty line; -1 for a row below the first values
    tag_like_count: int


def guess_header_line(rows: list[GridRow]) -> int:
    """Find the line that most likely holds the names of the columns.

    Parameters
    ----------
    rows : list of GridRow
        The first rows of the file that are not empty. There is at least one.

    Returns
    -------
    int
        The line.

    Raises
    ------
    InputError
        If the file starts with data, or if two lines could each name its only column.
    """
    usual_width = median_high(_width(row) for row in rows)
    data_start = _find_start_of_data(rows, usual_width)
    candidates = _list_candidates(rows[:data_start], usual_width)

    for position, row in enumerate(rows[: data_start + 1]):
        if _has_numeric_tags(rows, position, usual_width):
            if all(_outranks(row, candidate) for candidate in candidates):
                return row.line
            break

    if not candidates:
        first_data = rows[min(data_start, len(rows) - 1)]
        raise InputError(
            f"No header was found: line {first_data.line} starts with {quote_cell(first_data.filled_cells[0])} and "
            f"looks like data. Give the line of the tag names, as in --header-line {rows[0].line}, or "
            "--header-line 0 to name the columns by their numbers."
        )
    return _choose_candidate(candidates, rows).line


def _width(row: GridRow) -> int:
    return len(row.filled_cells)


def _find_start_of_data(rows: list[GridRow], usual_width: int) -> int:
    """Return the position of the first row that is surely data, or the number of rows if none is."""
    for position, row in enumerate(rows):
        if _may_be_header(row):
            continue
        is_last = position + 1 == len(rows)
        if not is_last and not has_value(rows[position + 1].cells):
            continue
        if _width(row) >= min(2, usual_width) and not _is_preamble(row, usual_width):
            return position
    return len(rows)


def _is_preamble(row: GridRow, usual_width: int) -> bool:
    """Return whether the row is like 'Interval, 10': a label, and then one value or much less than a full row."""
    cells = row.filled_cells
    if kind_of(cells[0]) is not CellKind.TEXT:
        return False
    return sum(map(is_value, cells)) < 2 or 2 * len(cells) <= usual_width


def _may_be_header(row: GridRow) -> bool:
    """Return whether the row's cells could be names. Numbers can be only after a heading such as 'Time' or 'Case'."""
    if has_time(row.cells):
        return False
    if has_number(row.cells):
        return is_time_heading(row.cells[0]) or heading_key(row.cells[0]) in LABEL_HEADINGS
    return not all(map(is_state_word, row.filled_cells))


def _list_candidates(rows_above_data: list[GridRow], usual_width: int) -> list[GridRow]:
    """Return the rows that could be the header. A row of units or the like cannot, if names stand above it."""
    candidates: list[GridRow] = []
    for row in rows_above_data:
        if candidates and is_metadata_row(row):
            continue
        if _may_be_header(row) and _MAX_COLUMNS_PER_NAME * _width(row) >= usual_width:
            candidates.append(row)
    return candidates


def _has_known_headings(row: GridRow) -> bool:
    """Return whether the row has several names, and one of them is a usual heading such as 'Time' or 'Tag'."""
    if _width(row) < 2:
        return False
    return any(is_time_heading(cell) or is_tag_heading(cell) or cell.endswith(WINCC_VALUE_SUFFIX) for cell in row.cells)


def _choose_candidate(candidates: list[GridRow], rows: list[GridRow]) -> GridRow:
    """Return the first of the candidates that have the highest rank."""
    lines_with_values = (row.line for row in rows if row.line > candidates[0].line and has_value(row.cells))
    first_value_line = next(lines_with_values, 0)
    lines_after_gaps = [after.line for before, after in pairwise(rows) if after.line > before.line + 1]

    ranks = [_rank_candidate(row, first_value_line, lines_after_gaps) for row in candidates]
    best_rank = max(ranks)
    best = [row for row, rank in zip(candidates, ranks, strict=True) if rank == best_rank]

    # Over a single column, a title and a tag's name look the same.
    tied = [row for row in best if row.line < first_value_line]
    if len(tied) > 1 and _width(best[0]) == 1:
        raise InputError(f"The tag's name could be on line {tied[0].line} or line {tied[1].line}. Give --header-line.")
    return best[0]


def _rank_candidate(row: GridRow, first_value_line: int, lines_after_gaps: list[int]) -> _HeaderRank:
    first_cell = row.cells[0]
    name_count = _width(row)
    if name_count > 1 and not first_cell:
        name_count += 1  # the time column often has no heading
    gaps_above = -1
    if row.line < first_value_line:
        gaps_above = sum(line <= row.line for line in lines_after_gaps)
    return _HeaderRank(
        has_known_headings=_has_known_headings(row),
        is_no_remark=not (first_cell.startswith("#") or first_cell.endswith(":")),
        name_count=name_count,
        gaps_above=gaps_above,
        tag_like_count=sum(map(is_tag_like, row.cells)),
    )


def _outranks(numeric_tags: GridRow, candidate: GridRow) -> bool:
    """Return whether a row of numeric tags is a better header than a row of words, which is then only a title."""
    if candidate.line > numeric_tags.line and _has_known_headings(candidate):
        return False
    return 2 * _width(candidate) <= _width(numeric_tags)


def _has_numeric_tags(rows: list[GridRow], position: int, usual_width: int) -> bool:
    """Return whether a row is names such as 101 and 102, which differ in kind from the cells below them."""
    row = rows[position]
    if not _could_be_numeric_tags(row, usual_width):
        return False
    if any(2 * _width(earlier) > _width(row) for earlier in rows[:position]):  # only titles may stand above
        return False

    rows_below = rows[position + 1 : position + 1 + _ROWS_COMPARED_WITH_NUMERIC_TAGS]
    for column, name in enumerate(row.cells):
        cells_below = [below.cell(column) for below in rows_below]
        if has_date(cells_below):
            # The row has no date where the others have one. But under a title, "Interval, 10" is a preamble.
            return position == 0 or _width(row) > 2 or not row.cells[0]
        if has_number(cells_below) and kind_of(name) is CellKind.TEXT and not is_fault_word(name):
            return True
    return _width(row) >= usual_width and _are_mostly_decimals(rows_below)


def _could_be_numeric_tags(row: GridRow, usual_width: int) -> bool:
    """Return whether the row has a different name for nearly every column, and its numbers are all bare digits."""
    names = row.filled_cells
    numbers = [name for name in names if kind_of(name) is CellKind.NUMBER]
    if not numbers or not all(map(str.isdigit, numbers)) or has_time(names):
        return False
    are_distinct = len(set(names)) == len(names)
    return are_distinct and len(names) >= usual_width - 1


def _are_mostly_decimals(rows: list[GridRow]) -> bool:
    """Return whether more than half of the numbers in the rows are more than bare digits."""
    numbers = [cell for row in rows for cell in row.cells if kind_of(cell) is CellKind.NUMBER]
    decimal_count = sum(not number.isdigit() for number in numbers)
    return 2 * decimal_count > len(numbers)

"""The header of a table: its row of names, and the rows of units and the like that belong to it."""

from dataclasses import dataclass, field
from itertools import zip_longest

from recon.errors import InputError

from ..grid import CellGrid, GridRow
from ..options import ReadOptions
from ..spelling.headings import heading_key, is_time_heading, normalise_name
from ..spelling.units import split_unit
from ..spelling.words import MARKDOWN_FENCE, STATISTICS
from .header_line import guess_header_line
from .metadata_rows import read_metadata_rows

_ROWS_SEARCHED_FOR_STATISTICS = 2  # A row of units may stand between the tags and their statistics.


@dataclass
class TableHeader:
    """What a table says about its columns before the data starts.

    Attributes
    ----------
    names : list of str
        Each column's heading, which may be empty.
    line : int
        The line of the names, or 0 if the table has none.
    last_line : int
        The data starts after this line.
    row_above : dict of int to str
        By column, the row above the names. It names the tags where the headings only say "Time" and "Value".
    uom : dict of int to str
        By column, the unit from a row of units.
    interpolation : dict of int to str
        By column, "step" or "linear" from a row that says so.
    """

    names: list[str]
    line: int
    last_line: int
    row_above: dict[int, str] = field(default_factory=dict)
    uom: dict[int, str] = field(default_factory=dict)
    interpolation: dict[int, str] = field(default_factory=dict)


def find_header(grid: CellGrid, options: ReadOptions) -> TableHeader:
    """Find the row of names among any titles, and read the rows that belong to it.

    Parameters
    ----------
    grid : CellGrid
        Its notes get what is left out above and below the names.
    options : ReadOptions
        Its `header_line` is used, unless the format itself says where the names are.

    Returns
    -------
    TableHeader
        With `header_line` 0, the columns are named by their numbers.

    Raises
    ------
    InputError
        If the table is empty, or the header is not where the user says, or cannot be found.
    """
    rows = [row for row in grid.preview if any(row.cells) and not row.cells[0].startswith(MARKDOWN_FENCE)]
    if not rows:
        raise InputError("The table is empty.")
    line = grid.header_line or options.header_line
    if line == 0:
        grid.notes.append("There is no header, so the columns are named by their numbers.")
        return _number_the_columns(rows)
    if line is None:
        line = guess_header_line(rows)

    position = _find_position_of_line(rows, line)
    header = TableHeader(_read_names(rows[position]), line=line, last_line=line)
    if position > 0:
        header.row_above = dict(enumerate(rows[position - 1].cells))
        grid.notes.append(f"The header is on line {line}; the lines above it are not data.")
    if grid.header_line is not None:  # such a format has nothing but data under the names
        return header

    rows_below = rows[position + 1 :]
    metadata = read_metadata_rows(rows_below, grid.notes)
    header.uom = metadata.uom
    header.interpolation = metadata.interpolation
    if metadata.rows:
        header.last_line = metadata.rows[-1].line
    header.names = _name_columns_of_statistics(header, metadata.rows)
    return header


def _number_the_columns(rows: list[GridRow]) -> TableHeader:
    width = max(len(row.cells) for row in rows)
    return TableHeader([str(number + 1) for number in range(width)], line=0, last_line=0)


def _find_position_of_line(rows: list[GridRow], line: int) -> int:
    for position, row in enumerate(rows):
        if row.line == line:
            return position
    raise InputError(f"--header-line: line {line} is empty, or beyond the end of the file.")


def _read_names(row: GridRow) -> list[str]:
    """Return the row's cells as names. If it is written as a comment, the mark is removed; '#1 Pump' keeps its."""
    names = [normalise_name(cell) for cell in row.cells]
    first = names[0]
    if first.startswith("# ") or (first.startswith("#") and is_time_heading(first)):
        names[0] = first.lstrip("# ")
    return names


def _name_columns_of_statistics(header: TableHeader, metadata_rows: list[GridRow]) -> list[str]:
    """Return the header's names, with 'FI1 Min' and 'FI1 Max' where a tag is written over such columns."""
    names = header.names
    # Such a table has headings that repeat or are empty, whichever of its two rows was taken as the header.
    if len(set(names)) == len(names) and all(names[1:]):
        return names
    if header.row_above and _are_statistics(names):
        return _join_tags_and_statistics(list(header.row_above.values()), names)
    for row in metadata_rows[:_ROWS_SEARCHED_FOR_STATISTICS]:
        if _are_statistics(row.cells):
            return _join_tags_and_statistics(names, row.cells)
    return names


def _are_statistics(cells: list[str]) -> bool:
    """Return whether the cells, apart from a time's heading, are the names of two or more statistics."""
    keys = {heading_key(cell) for cell in cells if cell and not is_time_heading(cell)}
    return len(keys) >= 2 and keys <= STATISTICS


def _join_tags_and_statistics(tags: list[str], statistics: list[str]) -> list[str]:
    """Put before each statistic the nearest tag above it or to its left."""
    names = []
    tag = ""
    for above, below in zip_longest(tags, statistics, fillvalue=""):
        tag = split_unit(above).name or tag
        if heading_key(below) in STATISTICS:
            names.append(f"{tag} {below}".strip())
        else:
            names.append(below or above)
    return names

"""One pass over all rows of a table, which keeps numbers as arrays and only the rest as text."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recon.arrays import Flags, Indices
from recon.errors import InputError

from ..arrow_text import contains_pattern, is_filled, starts_with, to_flags
from ..formats.separators import BLANKS
from ..grid import CellGrid, RowChunk
from ..options import ReadOptions
from ..spelling.numbers import ParsedColumn, parse_numbers
from ..structure.header import TableHeader
from ..structure.roles import ColumnRoles
from ..wording import quote_cell
from .decimal_mark import find_decimal_mark, require_one_decimal_mark

_STARTS_LIKE_NUMBER = r"^[-+.]*\d"  # "-.5" or "2024-03-01"


@dataclass
class TableBody:
    """The parsed cells below the header. A *word* is a cell of a value column that is neither empty nor a number.

    Attributes
    ----------
    lines : ndarray of shape (rows,)
        Each row's line in the file.
    text : dict of int to Arrow array of shape (rows,)
        The columns of times, tags, units, quality and labels, with '' for an empty cell.
    value_pieces : dict of int to list of ParsedColumn
        Each value column, in one piece per chunk. The `word_rows` of a piece count from the start of the body.
    has_number, has_word : ndarray of shape (rows,)
        Whether any value column has a number, or a word, in the row.
    """

    lines: Indices
    text: dict[int, pa.Array]
    value_pieces: dict[int, list[ParsedColumn]]
    has_number: Flags
    has_word: Flags

    def pop_values(self, column: int) -> ParsedColumn:
        """Remove a value column from the body, and return it whole. So a large table is not in memory twice."""
        pieces = self.value_pieces.pop(column)
        return ParsedColumn(
            values=np.concatenate([piece.values for piece in pieces]),
            word_rows=np.concatenate([piece.word_rows for piece in pieces]),
            words=pa.concat_arrays([piece.words for piece in pieces]),
            has_percent_sign=any(piece.has_percent_sign for piece in pieces),
        )

    def words_by_row(self, column: int, rows: Indices) -> dict[int, str]:
        """Return the words that a value column has in these rows."""
        words: dict[int, str] = {}
        for piece in self.value_pieces[column]:
            is_wanted = np.isin(piece.word_rows, rows)
            words.update(index_by_row(piece.word_rows[is_wanted], piece.words.filter(is_wanted)))
        return words

    def text_by_row(self, column: int, rows: Indices) -> dict[int, str]:
        """Return the cells that a text column has in these rows."""
        return index_by_row(rows, self.text[column].take(rows))

    def has_number_in(self, columns: list[int]) -> Flags:
        """Return for each row whether any of these value columns has a number."""
        has_number = np.zeros(len(self.lines), dtype=bool)
        for column in columns:
            has_number |= np.concatenate([~np.isnan(piece.values) for piece in self.value_pieces[column]])
        return has_number

    def is_numeric(self, column: int) -> bool:
        """Return whether a value column has a number in any row."""
        return any(not np.isnan(piece.values).all() for piece in self.value_pieces[column])


@dataclass
class ParsedTable:
    """A table whose cells are all parsed. A layout makes the history from this.

    Attributes
    ----------
    header : TableHeader
        The names of the columns, and their units.
    roles : ColumnRoles
        What the layout said that each column is for.
    body : TableBody
        The cells of the columns that have a role.
    stored_zone : str or None
        The name of the time zone, if the file's format stores one.
    options : ReadOptions
        What the user has declared.
    notes : list of str
        The notes of the history, to add to.
    """

    header: TableHeader
    roles: ColumnRoles
    body: TableBody
    stored_zone: str | None
    options: ReadOptions
    notes: list[str]


def parse_table(grid: CellGrid, header: TableHeader, roles: ColumnRoles, options: ReadOptions) -> ParsedTable:
    """Stream all rows below the header, and parse the columns that have a role.

    Parameters
    ----------
    grid : CellGrid
        The table.
    header : TableHeader
        Its header. Rows that repeat it are left out.
    roles : ColumnRoles
        Which columns are values, and which stay text.
    options : ReadOptions
        Its `decimal` is used.

    Returns
    -------
    ParsedTable
        Its body still has the empty rows, remarks and totals.

    Raises
    ------
    InputError
        If there are no rows, a row does not fit the header, a second table starts, or the decimal mark is unclear.
    """
    mark = options.decimal or find_decimal_mark(
        grid.chunks_after(header.last_line), roles.value_columns, grid.separator
    )
    if mark == ",":
        grid.notes.append("The decimal mark is a comma.")

    parser = _BodyParser(roles, mark, mark_is_declared=options.decimal is not None)
    for chunk in grid.chunks_after(header.last_line):
        chunk = _without_repeated_header(chunk, header)
        _require_no_extra_cells(chunk, len(header.names))
        if grid.separator == BLANKS:
            _require_no_missing_cells(chunk, len(header.names))
        parser.add(chunk)
    if not parser.row_count:
        raise InputError(f"There is a header on line {header.line}, but no rows of data below it.")
    return ParsedTable(header, roles, parser.finish(), stored_zone=grid.zone, options=options, notes=grid.notes)


def index_by_row(rows: Indices, cells: pa.Array) -> dict[int, str]:
    """Return a few cells as Python strings, by the rows that they are in."""
    return dict(zip(rows.tolist(), cells.to_pylist(), strict=True))


def second_table_error(line: int) -> InputError:
    """Return the error for a second header, whose readings would come under the wrong names."""
    return InputError(f"Line {line} starts a second table with other headings. Put each table in a file of its own.")


class _BodyParser:
    """Parses one chunk after another, and collects the pieces of a `TableBody`."""

    def __init__(self, roles: ColumnRoles, mark: str, *, mark_is_declared: bool) -> None:
        self.mark = mark
        self.mark_is_declared = mark_is_declared
        self.row_count = 0
        self.lines: list[Indices] = []
        self.text: dict[int, list[pa.Array]] = {column: [] for column in roles.text_columns}
        self.values: dict[int, list[ParsedColumn]] = {column: [] for column in roles.value_columns}
        self.has_number: list[Flags] = []
        self.has_word: list[Flags] = []

    def add(self, chunk: RowChunk) -> None:
        """Parse the next chunk."""
        for column, arrays in self.text.items():
            arrays.append(chunk.column(column).as_text())

        has_number = np.zeros(len(chunk.lines), dtype=bool)
        has_word = np.zeros(len(chunk.lines), dtype=bool)
        for column, pieces in self.values.items():
            parsed = parse_numbers(chunk.column(column), self.mark)
            if not self.mark_is_declared:
                require_one_decimal_mark(parsed, self.mark, column, chunk.lines)
            has_number |= ~np.isnan(parsed.values)
            has_word[parsed.word_rows] = True
            pieces.append(parsed._replace(word_rows=parsed.word_rows + self.row_count))

        self.lines.append(chunk.lines)
        self.has_number.append(has_number)
        self.has_word.append(has_word)
        self.row_count += len(chunk.lines)

    def finish(self) -> TableBody:
        """Return the body of all chunks so far."""
        return TableBody(
            lines=np.concatenate(self.lines),
            text={column: pa.concat_arrays(arrays) for column, arrays in self.text.items()},
            value_pieces=self.values,
            has_number=np.concatenate(self.has_number),
            has_word=np.concatenate(self.has_word),
        )


def _without_repeated_header(chunk: RowChunk, header: TableHeader) -> RowChunk:
    """Leave out rows that equal the header, as paged reports and joined files have. Refuse a header that differs."""
    names = {column: name for column, name in enumerate(header.names) if name}
    if not header.line or all(name.isdigit() for name in names.values()):  # such names could also be readings
        return chunk

    def equals_heading(column: int) -> Flags:
        return to_flags(pc.equal(chunk.column(column).as_text(), names[column]))

    first, *others = names
    starts_like_header = equals_heading(first)
    if not starts_like_header.any():
        return chunk
    is_header = starts_like_header.copy()
    for column in others:
        is_header &= equals_heading(column)

    is_other_header = starts_like_header & ~is_header
    if is_other_header.any() and not names[first].isdigit():
        raise second_table_error(chunk.lines[np.argmax(is_other_header)])
    keep = ~is_header
    return RowChunk(chunk.lines[keep], [cells.where(keep) for cells in chunk.columns])


def _require_no_extra_cells(chunk: RowChunk, width: int) -> None:
    """Refuse a filled cell beyond the header's width, unless its row is a comment."""
    for cells in chunk.columns[width:]:
        text = cells.as_text()
        is_extra = is_filled(text) & ~starts_with(chunk.column(0).as_text(), "#")
        if is_extra.any():
            row = np.argmax(is_extra)
            raise InputError(
                f"Line {chunk.lines[row]} has more cells than the {width} of the header: "
                f"{quote_cell(text[row].as_py())} has no column. Quote cells that hold the separator, or check "
                "--separator and --header-line."
            )


def _require_no_missing_cells(chunk: RowChunk, width: int) -> None:
    """Refuse a short row of data between blanks, since its readings may have moved to other columns."""
    if width < 2:
        return
    is_data = np.zeros(len(chunk.lines), dtype=bool)
    for cells in chunk.columns[:2]:  # the first may be a label
        is_data |= contains_pattern(cells.as_text(), _STARTS_LIKE_NUMBER)
    is_short = is_data & to_flags(chunk.column(width - 1).text.is_null())
    if is_short.any():
        raise InputError(
            f"Line {chunk.lines[np.argmax(is_short)]} has fewer cells than the {width} of the header, and blanks do "
            "not show which are missing. Write NaN for each, or export with another separator."
        )

"""Rows and columns of cells, whatever kind of file they came from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from recon.arrays import Flags, Indices

from .arrow_text import null_text

# The structure of a table is worked out from this many rows. They must reach past the titles and well into the data,
# but each of their cells is looked at in Python.
PREVIEW_ROWS = 400

# The most cells that a history may have: 4 GB as floats. It stops a small file from asking for all the memory.
MAX_HISTORY_CELLS = 500_000_000


class GridRow(NamedTuple):
    """One row as trimmed text, with '' for an empty cell. Rows may differ in length."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return the cell in a column, or '' if the row is too short to have one."""
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled_cells(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]


class Cells(NamedTuple):
    """A stretch of one column. Numbers that the file stores as numbers never go through text."""

    text: pa.Array  # null where the cell is empty, or is in `numbers`
    numbers: pa.Array | None = None  # as long as `text`; None if the file stores only text here

    def as_text(self) -> pa.Array:
        """Return every cell as trimmed text, with '' for an empty one."""
        text = self.text
        if self.numbers is not None:
            text = pc.coalesce(text, pc.cast(self.numbers, pa.string()))
        return pc.utf8_trim_whitespace(text.fill_null(""))

    def between(self, start: int, stop: int | None) -> "Cells":
        """Return the cells from `start` to just before `stop`, or to the end if that is None."""
        if self.numbers is None:
            return Cells(self.text[start:stop])
        return Cells(self.text[start:stop], self.numbers[start:stop])

    def where(self, keep: Flags) -> "Cells":
        """Return the cells for which `keep` is True."""
        if self.numbers is None:
            return Cells(self.text.filter(keep))
        return Cells(self.text.filter(keep), self.numbers.filter(keep))


class RowChunk(NamedTuple):
    """Consecutive rows, stored by column."""

    lines: Indices  # (rows,)
    columns: list[Cells]  # those beyond the longest of these rows are left out

    def column(self, number: int) -> Cells:
        """Return a column, which is empty if none of these rows reaches it."""
        if number < len(self.columns):
            return self.columns[number]
        return Cells(null_text(len(self.lines)))

    def first_rows(self, count: int) -> list[GridRow]:
        """Return at most `count` rows from the start, as text."""
        lines = self.lines[:count].tolist()
        columns = [column.between(0, count).as_text().to_pylist() for column in self.columns]
        rows = zip(*columns, strict=True)  # none at all if there are no columns
        return [GridRow(line, list(cells)) for line, cells in zip(lines, rows, strict=False)]


@dataclass
class CellGrid:
    """A table whose first rows are at hand, and whose other rows are streamed as often as needed.

    Attributes
    ----------
    preview : list of GridRow
        About the first `PREVIEW_ROWS` rows, titles and empty ones included.
    chunks_after : callable
        Takes a line, and yields all rows after it.
    separator : str or None
        What separates the cells of a text file. It is also evidence for the decimal mark.
    header_line : int or None
        The line of the column names, if the format itself says where they are.
    zone : str or None
        The name of the time zone, if the format stores one.
    notes : list of str
        How the file was read. Every stage adds to this list, and it becomes `History.notes`.
    """

    preview: list[GridRow]
    chunks_after: Callable[[int], Iterator[RowChunk]]
    separator: str | None = None
    header_line: int | None = None
    zone: str | None = None
    notes: list[str] = field(default_factory=list)

"""A table's columns, as their headings and first cells show them."""

import re
from collections import Counter

from recon.errors import InputError, did_you_mean, listing

from ..grid import CellGrid, GridRow
from ..spelling.headings import heading_key, is_time_heading
from ..spelling.kinds import CellKind, kind_of
from ..spelling.words import is_fault_word
from .header import TableHeader

_CLOCK_AFTER_MIDNIGHT = re.compile(r"[1-9]\d?:\d\d|:\d?[1-9]")  # in "08:00" or "00:30", but not in "00:00:00"


class ColumnPreview:
    """A column's heading and its first cells.

    Parameters
    ----------
    number : int
        The column's position, from 0.
    heading : str
        Its heading, which may be empty.
    rows : list of GridRow
        The first rows under the header.

    Attributes
    ----------
    key : str
        The heading as `heading_key` gives it.
    cells_by_row : list of str
        The column's cell in each row, with '' for an empty one.
    cells : list of str
        Those that are not empty, and do not repeat the heading.
    numeric_cells : list of str
        Those of `cells` that are numbers.
    kind : CellKind
        What most of `cells` are, not counting fault words. It is `EMPTY` if there is nothing else.
    """

    def __init__(self, number: int, heading: str, rows: list[GridRow]) -> None:
        self.number = number
        self.heading = heading
        self.key = heading_key(heading)
        self.cells_by_row = [row.cell(number) for row in rows]
        self.cells = [cell for cell in self.cells_by_row if cell and cell != heading]
        self.numeric_cells = [cell for cell in self.cells if kind_of(cell) is CellKind.NUMBER]
        self.kind = self._find_kind()

    def _find_kind(self) -> CellKind:
        counts = Counter(kind_of(cell) for cell in self.cells if not is_fault_word(cell))
        # Under a heading such as "Time", one date outweighs any number of remarks.
        if counts[CellKind.DATE] and not self.numeric_cells and is_time_heading(self.heading):
            return CellKind.DATE
        return max(CellKind, key=counts.__getitem__)

    @property
    def has_clock(self) -> bool:
        """Whether some cell has a time of day other than midnight."""
        return any(_CLOCK_AFTER_MIDNIGHT.search(cell) for cell in self.cells)

    @property
    def is_blank(self) -> bool:
        """Whether the column has neither a heading nor cells."""
        return not self.heading and not self.cells

    @property
    def has_only_digits(self) -> bool:
        """Whether all its numbers are bare digits, as codes and row numbers are."""
        return all(cell.isdigit() for cell in self.numeric_cells)


def preview_columns(grid: CellGrid, header: TableHeader) -> list[ColumnPreview]:
    """Return a preview of each column that the header has."""
    rows = [row for row in grid.preview if row.line > header.last_line and any(row.cells)]
    return [ColumnPreview(number, heading, rows) for number, heading in enumerate(header.names)]


def find_named_column(columns: list[ColumnPreview], name: str, flag: str) -> ColumnPreview:
    """Find the column that the user names in an option.

    Parameters
    ----------
    columns : list of ColumnPreview
        All columns.
    name : str
        An exact heading, or else a heading with the same key, or else a column's number from 1.
    flag : str
        The option, such as "--time-column", for the message.

    Returns
    -------
    ColumnPreview
        The first column that matches.

    Raises
    ------
    InputError
        If none does.
    """
    key = heading_key(name)
    matches = [column for column in columns if column.heading == name]
    if key:
        matches += [column for column in columns if column.key == key]
    matches += [column for column in columns if str(column.number + 1) == name]
    if matches:
        return matches[0]
    headings = [column.heading for column in columns if column.heading]
    raise InputError(f"{flag}: there is no column '{name}' among {listing(headings)}.{did_you_mean(name, headings)}")

"""What is known of a table before its layout is."""

from dataclasses import dataclass

from ..grid import CellGrid
from ..options import ReadOptions
from .columns import ColumnPreview, preview_columns
from .header import TableHeader
from .roles import TimeColumns
from .time_columns import find_time_columns


@dataclass
class TablePreview:
    """A table's columns by their headings and first cells. A layout recognises a table from this.

    Attributes
    ----------
    columns : list of ColumnPreview
        All columns, in order.
    times : list of TimeColumns
        All places where times are written. Unless they open side-by-side blocks, the likeliest comes first.
    options : ReadOptions
        What the user has declared.
    notes : list of str
        The notes of the history, to add to.
    """

    columns: list[ColumnPreview]
    times: list[TimeColumns]
    options: ReadOptions
    notes: list[str]

    @property
    def main_time(self) -> TimeColumns | None:
        """The time of the rows, if all columns share one. It is None in a table without times."""
        return self.times[0] if self.times else None

    @property
    def other_columns(self) -> list[ColumnPreview]:
        """All columns but those of `main_time`."""
        if self.main_time is None:
            return self.columns
        return [column for column in self.columns if column.number not in self.main_time.numbers]


def preview_table(grid: CellGrid, header: TableHeader, options: ReadOptions) -> TablePreview:
    """Look at the first rows under the header, and find the columns of times."""
    columns = preview_columns(grid, header)
    return TablePreview(columns, find_time_columns(columns, options), options, grid.notes)

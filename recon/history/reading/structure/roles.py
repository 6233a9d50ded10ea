"""What each column of a table is for. Columns are given by their numbers, from 0."""

from dataclasses import dataclass, field
from typing import NamedTuple


class TimeColumns(NamedTuple):
    """Where a time is written: in one column, or in a column of dates and a column of times of day."""

    date: int  # the whole time, if there is no `clock`
    clock: int | None = None

    @property
    def numbers(self) -> list[int]:
        """The one or two columns."""
        return [self.date] if self.clock is None else [self.date, self.clock]


@dataclass
class ColumnBlock:
    """Value columns that share their times."""

    time: TimeColumns | None  # None in a table without times
    values: list[int]


@dataclass
class ColumnRoles:
    """The role of each column, as a layout gives it. A column that has none is not read.

    Attributes
    ----------
    blocks : list of ColumnBlock
        The times and the values. There is at least one block.
    tag : int or None
        The column that holds the names of tags, if they are not in the header.
    places : list of int
        Columns that may tell apart readings of one name, such as a sample point.
    labels : list of int
        Columns to keep as text, even where they look like numbers.
    units : dict of int to int
        For a value column, the column of its unit.
    quality : dict of int to int
        For a value column, the column of its quality.
    quality_flags : dict of int to bool
        Columns of True and False that judge every value in their row, each with the value that marks a bad sample.
    """

    blocks: list[ColumnBlock]
    tag: int | None = None
    places: list[int] = field(default_factory=list)
    labels: list[int] = field(default_factory=list)
    units: dict[int, int] = field(default_factory=dict)
    quality: dict[int, int] = field(default_factory=dict)
    quality_flags: dict[int, bool] = field(default_factory=dict)

    @property
    def value_columns(self) -> list[int]:
        """The columns that are parsed as numbers."""
        return [column for block in self.blocks for column in block.values]

    @property
    def time_columns(self) -> list[TimeColumns]:
        """The time of each block. The list is empty in a table without times."""
        return [block.time for block in self.blocks if block.time is not None]

    @property
    def text_columns(self) -> list[int]:
        """The columns that have any role but that of values, and so stay text."""
        columns = {*self.places, *self.labels, *self.quality_flags}
        columns.update(self.units.values(), self.quality.values())
        for time in self.time_columns:
            columns.update(time.numbers)
        if self.tag is not None:
            columns.add(self.tag)
        return sorted(columns)

"""What kind of thing a cell is, judged by its text alone."""

from collections.abc import Iterable
from enum import Enum, auto
from functools import lru_cache

from .dates import CACHED_CELLS, is_clock, is_date
from .numbers import is_number

_LONGEST_VALUE = 64  # Characters. A longer cell is no number or time, so it need not be matched.


class CellKind(Enum):
    """The kinds of cell. A column that has equally many of two kinds counts as of the earlier one."""

    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()  # with or without a time of day
    CLOCK = auto()  # a time of day alone
    TEXT = auto()


TIME_KINDS = (CellKind.DATE, CellKind.CLOCK)
_VALUE_KINDS = (CellKind.NUMBER, *TIME_KINDS)


@lru_cache(maxsize=CACHED_CELLS)
def kind_of(cell: str) -> CellKind:
    """Return the kind of a trimmed cell. One that could be a number or a date, like 20240301, is a number."""
    if not cell:
        return CellKind.EMPTY
    if len(cell) > _LONGEST_VALUE:
        return CellKind.TEXT
    if is_number(cell):
        return CellKind.NUMBER
    if is_date(cell):
        return CellKind.DATE
    if is_clock(cell):
        return CellKind.CLOCK
    return CellKind.TEXT


def is_value(cell: str) -> bool:
    """Return whether the cell is a number, a date or a time of day."""
    return kind_of(cell) in _VALUE_KINDS


def has_value(cells: Iterable[str]) -> bool:
    """Return whether any cell is a number, a date or a time of day."""
    return any(map(is_value, cells))


def has_number(cells: Iterable[str]) -> bool:
    """Return whether any cell is a number."""
    return CellKind.NUMBER in map(kind_of, cells)


def has_date(cells: Iterable[str]) -> bool:
    """Return whether any cell is a date."""
    return CellKind.DATE in map(kind_of, cells)


def has_time(cells: Iterable[str]) -> bool:
    """Return whether any cell is a date or a time of day."""
    return any(kind_of(cell) in TIME_KINDS for cell in cells)

"""A table's columns as its first rows show them, and which of them hold times."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recon.errors import InputError, did_you_mean, listing

from . import vocabulary as words
from .grid import Row
from .header import Header
from .options import ReadOptions
from .times import numeric_times
from .vocabulary import Kind, key, kind_of


class Stamp(NamedTuple):
    """The column of a timestamp, or those of a date and a time of day."""

    date: int
    clock: int | None = None


@dataclass
class Block:
    """Value columns that share their times."""

    stamp: Stamp | None
    values: list[int]


class Column:
    """A column's heading and its first cells."""

    def __init__(self, number: int, heading: str, rows: list[Row]) -> None:
        self.number, self.heading, self.key = number, heading, key(heading)
        self.by_row = [row.cells[number] if number < len(row.cells) else "" for row in rows]
        self.cells = [cell for cell in self.by_row if cell and cell != heading]
        self.numbers = [cell for cell in self.cells if kind_of(cell) is Kind.NUMBER]
        kinds = Counter(kind_of(cell) for cell in self.cells if not words.is_fault(cell))
        self.kind = max(Kind, key=kinds.__getitem__)
        if kinds[Kind.DATE] and not self.numbers and words.is_time_heading(heading):
            self.kind = Kind.DATE

    @property
    def has_clock(self) -> bool:
        """Some cell has a time of day other than midnight."""
        return any(re.search(r"[1-9]\d?:\d\d|:\d?[1-9]", cell) for cell in self.cells)


def columns_of(header: Header, sample: list[Row]) -> list[Column]:
    rows = [row for row in sample if row.line > header.last_line and any(row.cells)]
    return [Column(number, heading, rows) for number, heading in enumerate(header.names)]


def named(columns: list[Column], name: str, flag: str) -> Column:
    for matches in (
        lambda column: column.heading == name,
        lambda column: column.key == key(name) != "",
        lambda column: str(column.number + 1) == name,
    ):
        for column in filter(matches, columns):
            return column
    headings = [column.heading for column in columns if column.heading]
    raise InputError(f"{flag}: there is no column '{name}' among {listing(headings)}.{did_you_mean(name, headings)}")


def find_stamps(columns: list[Column], options: ReadOptions) -> list[Stamp]:
    if options.time_column == "none":
        return []
    if options.time_column:
        dated = [named(columns, options.time_column, "--time-column")]
    else:
        dated = [column for column in columns if _holds_times(column, columns)]
        if any(column.kind is Kind.DATE for column in dated):
            dated = [column for column in dated if column.kind is not Kind.NUMBER]
    stamps: list[Stamp] = []
    for column in dated:
        if not any(column.number in stamp for stamp in stamps):
            beside = columns[column.number + 1 : column.number + 2] + columns[: column.number][-1:]
            clock = next((other.number for other in beside if _is_clock_of(other, column)), None)
            stamps.append(Stamp(column.number, clock))
    clocks = {stamp.clock for stamp in stamps}
    stamps = [stamp for stamp in stamps if stamp.date not in clocks]
    if not find_blocks(columns, stamps):
        stamps.sort(key=lambda stamp: _unlikeness_to_time(stamp, columns))
    if not stamps:
        for column in columns:
            date_like = any(re.search(r"\d[-/.]\w+[-/.]\d", cell) for cell in column.cells[:20])
            headed = words.is_time_heading(column.heading) or not (column.heading or column.number)
            if date_like and headed and column.kind is Kind.TEXT:
                return [Stamp(column.number)]  # dates in an unknown spelling: fail on them, by line
    return stamps


def _unlikeness_to_time(stamp: Stamp, columns: list[Column]) -> tuple[bool, bool]:
    """A time that is the same in every row, beside one that is not, is when the export was made."""
    column = columns[stamp.date]
    return stamp.clock is None and len(set(column.cells)) == 1, not words.is_time_heading(column.heading)


def _holds_times(column: Column, columns: list[Column]) -> bool:
    if column.kind is Kind.DATE:
        return column.key not in words.LABEL_HEADINGS or any(":" in cell for cell in column.cells)
    following = columns[column.number + 1 : column.number + 2]
    paired = any(other.heading.endswith(" ValueY") and column.heading.endswith(" Time") for other in following)
    if column.kind is not Kind.NUMBER:
        return paired
    values = numeric_times(column.numbers)
    if values is None:
        return False
    if paired or words.is_time_heading(column.heading):
        # A 'Time (s)' of 45,000 is a stopwatch, not a day number.
        counted = re.search(r"[(\[_ ](s|sec|seconds|ms|min|h)[)\]]?$", column.heading.lower())
        return not (counted and values.max() < 1e6)
    # Without a heading to say so, only a column that opens a block and runs one way is time.
    opens = column.number == 0 or not (columns[column.number - 1].heading or columns[column.number - 1].cells)
    unnamed = not column.heading or any(not other.heading and other.numbers for other in following)
    steps = np.diff(values)
    return opens and unnamed and len(steps) > 0 and bool((steps > 0).all() or (steps < 0).all())


def _is_clock_of(column: Column, dates: Column) -> bool:
    if dates.has_clock:
        return False
    if column.kind is Kind.CLOCK:
        return True
    if not words.is_time_heading(column.heading) or not column.cells:
        return False
    fraction_or_dummy_date = r"0([.,]\d+)?|\d[.,]\d+e-\d+|(1899-12-3[01]|1900-01-01|1970-01-01)[T ].*"
    if all(re.fullmatch(fraction_or_dummy_date, cell) for cell in column.cells):
        return True
    return dates.kind is Kind.DATE and all(re.fullmatch(r"\d\d?\.\d\d|\d{4}|\d{6}", c) for c in column.cells)


def find_blocks(columns: list[Column], stamps: list[Stamp]) -> list[Block]:
    if len(stamps) < 2:
        return []
    starts = [min(number for number in stamp if number is not None) for stamp in stamps]
    blocks = []
    for stamp, start, end in zip(stamps, starts, [*starts[1:], len(columns)], strict=True):
        inside = [c for c in columns[start:end] if c.number not in stamp and (c.heading or c.cells)]
        if not inside and stamp.date + 1 < end:
            inside = [columns[stamp.date + 1]]
        heading = columns[stamp.date].heading
        if not inside or (heading and inside[0].heading and words.before_time_word(heading) is None):
            return []
        blocks.append(Block(stamp, [column.number for column in inside]))
    return [] if any(column.cells for column in columns[: starts[0]]) else blocks

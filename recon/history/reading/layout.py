"""What each column is for: wide, long, or side-by-side blocks with their own times."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from recon.errors import InputError, did_you_mean, listing

from . import vocabulary as words
from .grid import Row
from .header import Header
from .options import ReadOptions
from .quality import is_quality_word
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


@dataclass
class Layout:
    blocks: list[Block]
    labels: list[int] = field(default_factory=list)
    """Columns to keep as text even where they look like numbers."""
    quality: dict[int, int] = field(default_factory=dict)
    """For a value column, the column of its quality."""
    tag: int | None = None
    unit: int | None = None

    @property
    def values(self) -> list[int]:
        return [column for block in self.blocks for column in block.values]


class _Column:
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


def find_layout(header: Header, sample: list[Row], options: ReadOptions, notes: list[str]) -> Layout:
    rows = [row for row in sample if row.line > header.last_line and any(row.cells)]
    columns = [_Column(number, heading, rows) for number, heading in enumerate(header.names)]
    stamps = _stamps(columns, options)
    taken = {number for stamp in stamps[:1] for number in stamp}
    rest = [column for column in columns if column.number not in taken]
    if long := _long_layout(columns, rest, stamps, options, notes):
        return long
    if blocks := _blocks(columns, stamps):
        layout = Layout(blocks)
        notes.append(f"The table has {len(blocks)} blocks side by side, each with its own times.")
    else:
        labels = [column.number for column in rest if _is_label(column, columns)]
        values = [column.number for column in rest if column.number not in labels]
        layout = Layout([Block(stamps[0] if stamps else None, values)], labels)
        where = f"the time in column {stamps[0].date + 1}" if stamps else "no time column"
        notes.append(f"The table is wide, with a column per tag and {where}.")
    if options.quality != "none":
        for block in layout.blocks:
            layout.quality |= _quality_columns([columns[n] for n in block.values], bool(blocks), options)
            block.values = [number for number in block.values if number not in layout.quality.values()]
    return layout


def _named(columns: list[_Column], name: str, flag: str) -> _Column:
    for matches in (
        lambda column: column.heading == name,
        lambda column: column.key == key(name) != "",
        lambda column: str(column.number + 1) == name,
    ):
        for column in filter(matches, columns):
            return column
    headings = [column.heading for column in columns if column.heading]
    raise InputError(f"{flag}: there is no column '{name}' among {listing(headings)}.{did_you_mean(name, headings)}")


def _stamps(columns: list[_Column], options: ReadOptions) -> list[Stamp]:
    if options.time_column == "none":
        return []
    if options.time_column:
        dated = [_named(columns, options.time_column, "--time-column")]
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
    if not _blocks(columns, stamps):
        stamps.sort(key=lambda stamp: not words.is_time_heading(columns[stamp.date].heading))
    if not stamps:
        for column in columns:
            date_like = any(re.search(r"\d[-/.]\w+[-/.]\d", cell) for cell in column.cells[:20])
            headed = words.is_time_heading(column.heading) or not (column.heading or column.number)
            if date_like and headed and column.kind is Kind.TEXT:
                return [Stamp(column.number)]  # dates in an unknown spelling: fail on them, by line
    return stamps


def _holds_times(column: _Column, columns: list[_Column]) -> bool:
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


def _is_clock_of(column: _Column, dates: _Column) -> bool:
    if any(re.search(r"[1-9]\d?:\d\d|:\d?[1-9]", cell) for cell in dates.cells):
        return False
    if column.kind is Kind.CLOCK:
        return True
    if not words.is_time_heading(column.heading) or not column.cells:
        return False
    fraction_or_dummy_date = r"0([.,]\d+)?|\d[.,]\d+e-\d+|(1899-12-3[01]|1900-01-01|1970-01-01)[T ].*"
    if all(re.fullmatch(fraction_or_dummy_date, cell) for cell in column.cells):
        return True
    return dates.kind is Kind.DATE and all(re.fullmatch(r"\d\d?\.\d\d|\d{4}|\d{6}", c) for c in column.cells)


def _blocks(columns: list[_Column], stamps: list[Stamp]) -> list[Block]:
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


def _is_label(column: _Column, columns: list[_Column]) -> bool:
    if column.kind in (Kind.DATE, Kind.CLOCK) or column.key in words.TEXT_HEADINGS:
        return True
    # An unnamed first column beside named ones is the row index of the program that wrote the file.
    unnamed = not column.heading or re.fullmatch(r"Unnamed: 0", column.heading) is not None
    return column.number == 0 and unnamed and all(cell.isdigit() for cell in column.numbers) and len(columns) > 1


def _long_layout(
    columns: list[_Column], rest: list[_Column], stamps: list[Stamp], options: ReadOptions, notes: list[str]
) -> Layout | None:
    def headed(keys: frozenset[str]) -> list[_Column]:
        return [column for column in rest if column.key in keys]

    if options.tag_column == "none":
        return None
    quality, unit = headed(words.QUALITY_HEADINGS), headed(words.UNIT_HEADINGS)
    plain = [column for column in rest if column not in quality + unit and column.cells]
    texts = [column for column in plain if column.kind is Kind.TEXT]
    values = headed(words.VALUE_HEADINGS)
    if options.value_column:
        values = [_named(columns, options.value_column, "--value-column")]
    tags = headed(words.TAG_HEADINGS)
    if values:
        names = headed(words.NAME_HEADINGS if stamps else words.NAME_HEADINGS - {"id"})
        tags = tags or [column for column in names if column.kind is Kind.TEXT] or names
    if options.tag_column:
        tags = [_named(columns, options.tag_column, "--tag-column")]
    elif len(stamps) > 1 and _blocks(columns, stamps):
        return None
    elif not tags and stamps:
        tags = [column for column in texts if column not in values and _interleaved(column, columns, stamps[0])]
        if len(plain) != 2 and not values:
            return None
    if not tags or not (stamps or values or options.tag_column):
        return None
    tag = min(tags, key=lambda column: column.kind is not Kind.TEXT)
    if tag.kind is Kind.NUMBER and not (values or options.tag_column):
        return None
    values = values or [column for column in plain if column.kind is Kind.NUMBER and column is not tag]
    if len(values) != 1:
        raise InputError(
            f"Column '{tag.heading}' holds tag names, but it is not clear which column holds their values. "
            "Give --value-column, or --tag-column none if every column is a tag."
        )
    layout = Layout([Block(stamps[0] if stamps else None, [values[0].number])], tag=tag.number)
    layout.unit = unit[0].number if unit else None
    if quality and options.quality != "none":
        layout.quality[values[0].number] = min(quality, key=lambda column: "status" in column.key).number
    notes.append(f"The table is long, with tags in '{tag.heading}' and values in '{values[0].heading}'.")
    used = {tag.number, layout.unit, *layout.values, *layout.quality.values()}
    if unused := [column.heading for column in rest if column.number not in used and column.heading]:
        notes.append(f"Columns not used: {listing(unused)}.")
    return layout


def _interleaved(names: _Column, columns: list[_Column], stamp: Stamp) -> bool:
    """Whether times come again under other names, as tags do and grades do not."""
    times = list(zip(*(columns[number].by_row for number in stamp if number is not None), strict=True))
    pairs = set(zip(times, names.by_row, strict=True))
    return len(pairs) >= 1.5 * len(set(times)) and len(pairs) >= 1.5 * len(set(names.by_row))


def _quality_columns(columns: list[_Column], in_blocks: bool, options: ReadOptions) -> dict[int, int]:
    """Columns such as 'FI1 Quality', or 'Quality' after the values that it judges."""
    found: dict[int, int] = {}
    owners = {re.sub(r"(value|valuey)$", "", column.key): column.number for column in columns}
    repeats = Counter(column.key for column in columns)
    waiting: list[int] = []
    for column in columns:
        worded = column.kind is Kind.TEXT and any(map(is_quality_word, column.cells))
        worded = worded or (column.kind is Kind.EMPTY and bool(column.cells))
        coded = column.kind is Kind.NUMBER and all(cell.isdigit() for cell in column.numbers)
        stems = [column.key.removesuffix(word) for word in words.QUALITY_HEADINGS if column.key.endswith(word)]
        owner = next((owners[stem] for stem in sorted(stems) if stem and stem in owners), None)
        expected = in_blocks or repeats[column.key] > 1 or options.quality or len(columns) == 2
        if owner is not None and (worded or coded):
            found[owner] = column.number
        elif "" in stems and waiting and (worded or (coded and expected)):
            found |= dict.fromkeys(waiting, column.number)
            waiting = []
        else:
            waiting.append(column.number)
    return found

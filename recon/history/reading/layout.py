"""What each column is for: wide, long, or side-by-side blocks with their own times."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from recon.errors import InputError, listing

from . import vocabulary as words
from .columns import Block, Column, Stamp, columns_of, find_blocks, find_stamps, named
from .grid import Row
from .header import Header
from .options import ReadOptions
from .quality import is_quality_word
from .vocabulary import Kind

_POOR_WHEN = {"good": False, "isgood": False, "questionable": True, "isquestionable": True}  # PI's flags


@dataclass
class Layout:
    blocks: list[Block]
    labels: list[int] = field(default_factory=list)
    """Columns to keep as text even where they look like numbers."""
    quality: dict[int, int] = field(default_factory=dict)
    """For a value column, the column of its quality."""
    units: dict[int, int] = field(default_factory=dict)
    """For a value column, the column of its unit."""
    verdicts: dict[int, bool] = field(default_factory=dict)
    """Columns of True and False in a long table, each with the word that marks a poor sample."""
    tag: int | None = None
    places: list[int] = field(default_factory=list)
    """Columns that may tell apart readings of one name, such as a sample point."""

    @property
    def values(self) -> list[int]:
        return [column for block in self.blocks for column in block.values]


def find_layout(header: Header, sample: list[Row], options: ReadOptions, notes: list[str]) -> Layout:
    columns = columns_of(header, sample)
    stamps = find_stamps(columns, options)
    taken = {number for stamp in stamps[:1] for number in stamp}
    rest = [column for column in columns if column.number not in taken]
    if long := _long_layout(columns, rest, stamps, options, notes):
        return long
    if blocks := find_blocks(columns, stamps):
        layout = Layout(blocks)
        notes.append(f"The table has {len(blocks)} blocks side by side, each with its own times.")
    else:
        labels = [column.number for column in rest if _is_label(column, columns)]
        values = [column.number for column in rest if column.number not in labels]
        layout = Layout([Block(stamps[0] if stamps else None, values)], labels)
        where = f"the time in column {stamps[0].date + 1}" if stamps else "no time column"
        notes.append(f"The table is wide, with a column per tag and {where}.")
        if stamps and options.tag_column != "none":
            layout.places = [column.number for column in rest if _parts_rows(column, columns, stamps[0])]
            layout.blocks[0].values = [number for number in values if number not in layout.places]
    for block in layout.blocks:
        for value, unit in pairwise(columns[number] for number in block.values):
            if _holds_units(unit) and value.kind is Kind.NUMBER:
                layout.units[value.number] = unit.number
        block.values = [number for number in block.values if number not in layout.units.values()]
    if options.quality != "none":
        for block in layout.blocks:
            layout.quality |= _quality_columns([columns[n] for n in block.values], bool(blocks), options)
            block.values = [number for number in block.values if number not in layout.quality.values()]
    return layout


def _holds_units(column: Column) -> bool:
    return column.key in words.UNIT_HEADINGS and column.kind is Kind.TEXT and all(map(words.is_unit, column.cells))


def _parts_rows(column: Column, columns: list[Column], stamp: Stamp) -> bool:
    """Whether a wide table's rows are of different places, whose readings must not be mixed."""
    several = column.key in words.PLACE_HEADINGS and column.kind is Kind.TEXT and len(set(column.cells)) > 1
    return several and (column.key.startswith("sampl") or _interleaved(column, columns, stamp))


def _is_label(column: Column, columns: list[Column]) -> bool:
    if column.kind in (Kind.DATE, Kind.CLOCK) or column.key in words.TEXT_HEADINGS:
        return True
    # An unnamed first column beside named ones is the row index of the program that wrote the file.
    unnamed = not column.heading or re.fullmatch(r"Unnamed: 0", column.heading) is not None
    return column.number == 0 and unnamed and all(cell.isdigit() for cell in column.numbers) and len(columns) > 1


def _long_layout(
    columns: list[Column], rest: list[Column], stamps: list[Stamp], options: ReadOptions, notes: list[str]
) -> Layout | None:
    def headed(keys: frozenset[str]) -> list[Column]:
        return [column for column in rest if column.key in keys]

    if options.tag_column == "none":
        return None
    quality, unit = headed(words.QUALITY_HEADINGS), headed(words.UNIT_HEADINGS)
    plain = [column for column in rest if column not in quality + unit and column.cells]
    texts = [column for column in plain if column.kind is Kind.TEXT]
    values = headed(words.VALUE_HEADINGS)
    if stamps and not values and not any(words.is_tag_like(column.heading) for column in plain):
        values = headed(frozenset({"result"}))  # a laboratory's
    if options.value_column:
        values = [named(columns, options.value_column, "--value-column")]
    tags = headed(words.TAG_HEADINGS)
    if values:
        names = headed(words.NAME_HEADINGS if stamps else words.NAME_HEADINGS - {"id"})
        names.sort(key=lambda column: column.key in words.PLACE_HEADINGS)
        tags = tags or [column for column in names if column.kind is Kind.TEXT] or names
    if options.tag_column:
        tags = [named(columns, options.tag_column, "--tag-column")]
    elif len(stamps) > 1 and find_blocks(columns, stamps):
        return None
    elif not tags and stamps:
        # Beside a column named FI1, the words that share its times are shifts or grades.
        if not values and (len(plain) != 2 or any(words.is_tag_like(column.heading) for column in plain)):
            return None
        tags = [
            column
            for column in texts
            if column not in values and column.key not in words.CONDITION_HEADINGS
            if _interleaved(column, columns, stamps[0]) or (values and column.key in words.PLACE_HEADINGS)
        ]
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
    value = values[0].number
    layout.units = {value: unit[0].number} if unit else {}
    if options.quality != "none":
        quality.sort(key=lambda column: ("status" in column.key, column.key != "opcquality"))
        layout.quality = {value: quality[0].number} if quality else {}
        flagging = (column for column in plain if column.key in _POOR_WHEN and column is not tag)
        layout.verdicts = {column.number: _POOR_WHEN[column.key] for column in flagging}
    places = headed(words.PLACE_HEADINGS)
    layout.places = [column.number for column in places if column is not tag and column.cells]
    notes.append(f"The table is long, with tags in '{tag.heading}' and values in '{values[0].heading}'.")
    used = {tag.number, value, *layout.units.values(), *layout.quality.values(), *layout.verdicts, *layout.places}
    if unused := [column.heading for column in rest if column.number not in used and column.heading]:
        notes.append(f"Columns not used: {listing(unused)}.")
    return layout


def _interleaved(names: Column, columns: list[Column], stamp: Stamp) -> bool:
    """Whether times come again under other names, as tags do and grades do not."""
    times = list(zip(*(columns[number].by_row for number in stamp if number is not None), strict=True))
    pairs = set(zip(times, names.by_row, strict=True))
    return len(pairs) >= 1.5 * len(set(times)) and len(pairs) >= 1.5 * len(set(names.by_row))


def _quality_columns(columns: list[Column], in_blocks: bool, options: ReadOptions) -> dict[int, int]:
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

"""The names and the series of tables in which each tag has a column: wide ones, and blocks."""

import re
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow.compute as pc

from recon.arrays import Indices

from ..body.cells import ParsedTable
from ..body.quality import find_bad_quality
from ..body.samples import ParsedSamples, interpret_cells
from ..spelling.headings import VALUE_HEADINGS, heading_key, stem_before_time_word
from ..spelling.units import split_unit
from ..structure.header import TableHeader
from ..structure.roles import ColumnBlock
from .series import TagDescription, TagSeries, find_only_unit, group_by_name, place_prefixes

_VALUE_WORD = r"[\s_.:-]+value ?y?\b"  # the " ValueY" of "FI1 ValueY", or the ".Value" of "FI1.Value"

# Takes the header, a block's time column and its first value column. Returns that column's tag, or ''.
TagFinder = Callable[[TableHeader, int, int], str]


def name_tag_columns(table: ParsedTable, find_tag_elsewhere: TagFinder) -> dict[int, TagDescription]:
    """Find the name and the unit of each value column and each column of labels.

    Parameters
    ----------
    table : ParsedTable
        The table.
    find_tag_elsewhere : callable
        The layout's way to find the tag of a block's first values, if their heading is empty or only says "Value".

    Returns
    -------
    dict of int to TagDescription
        By column, from left to right.
    """
    header = table.header
    headings = {column: header.names[column] for column in table.roles.labels}
    for block in table.roles.blocks:
        for column in block.values:
            headings[column] = _find_heading(header, block, column, find_tag_elsewhere)

    # "Pump (A)" and "Pump (B)" keep their brackets, or they would become one tag.
    headings_per_name = Counter(split_unit(heading).name for heading in set(headings.values()))
    tags = {}
    for column, heading in sorted(headings.items()):
        name, uom = split_unit(heading)
        if headings_per_name[name] > 1:
            name = heading
        tags[column] = TagDescription(
            name=name or f"column {column + 1}",
            heading=heading,
            uom=header.uom.get(column, uom),
            interpolation=header.interpolation.get(column, ""),
        )
    return tags


def _find_heading(header: TableHeader, block: ColumnBlock, column: int, find_tag_elsewhere: TagFinder) -> str:
    """Return the text that names a value column's tag, with any unit."""
    heading = header.names[column]
    if block.time is None:
        return heading

    # Beside "FI1 Time", the heading "FI1 Value (t/h)" means "FI1 (t/h)".
    stem = stem_before_time_word(header.names[block.time.date])
    if stem:
        match = re.fullmatch(rf"{re.escape(stem)}{_VALUE_WORD}(?P<rest>.*)", heading, re.IGNORECASE)
        if match:
            return stem + match["rest"]

    if heading and heading_key(heading) not in VALUE_HEADINGS:
        return heading
    if column == block.values[0]:
        return find_tag_elsewhere(header, block.time.date, column) or heading
    return header.row_above.get(column) or heading


def read_tag_columns(
    table: ParsedTable, tags: dict[int, TagDescription], rows_by_block: list[Indices]
) -> Iterator[TagSeries]:
    """Turn columns into series, one at a time, and remove them from the table's body.

    Parameters
    ----------
    table : ParsedTable
        The table.
    tags : dict of int to TagDescription
        As `name_tag_columns` gives them.
    rows_by_block : list of ndarray of int
        Each block's rows of data. Labels and places belong to the first block.

    Yields
    ------
    TagSeries
        In the order of the file. With columns of places, a value column gives a series for each place. A column
        with neither a heading nor cells gives none.

    Raises
    ------
    InputError
        If a tag's quality cannot be read, or it has several units.
    """
    block_of_column: dict[int, int] = {}
    for number, block in enumerate(table.roles.blocks):
        block_of_column |= dict.fromkeys(block.values, number)
    positions_by_place = _group_by_place(table, rows_by_block[0])

    for column, tag in tags.items():
        if column in table.roles.labels:
            yield from _read_labels(table, column, tag, rows_by_block[0])
        else:
            number = block_of_column[column]
            yield from _read_values(table, column, tag, number, rows_by_block[number], positions_by_place)


def _group_by_place(table: ParsedTable, rows: Indices) -> dict[str, Indices]:
    """Return the positions in `rows` of each place, by its prefix such as 'Feed.'. It is empty without places."""
    if not table.roles.places:
        return {}
    prefixes = [place_prefixes(table.body, column, rows) for column in table.roles.places]
    return group_by_name(pc.binary_join_element_wise(*prefixes, ""))


def _read_labels(table: ParsedTable, column: int, tag: TagDescription, rows: Indices) -> Iterator[TagSeries]:
    """Yield a column of labels as a series of text, unless it is blank."""
    text = [cell or None for cell in table.body.text[column].take(rows).to_pylist()]
    if tag.heading or any(text):
        samples = ParsedSamples(values=np.full(len(rows), np.nan), bad=np.zeros(len(rows), bool), text=text)
        yield TagSeries(tag, samples, rows)


def _read_values(
    table: ParsedTable,
    column: int,
    tag: TagDescription,
    block: int,
    rows: Indices,
    positions_by_place: dict[str, Indices],
) -> Iterator[TagSeries]:
    """Yield a value column as one series, or as one for each place, unless it is blank."""
    parsed = table.body.pop_values(column).select(rows)
    if not tag.heading and not len(parsed.words) and np.isnan(parsed.values).all():
        return
    has_bad_quality = find_bad_quality(table, column, rows)
    uom_without_unit_column = tag.uom or ("%" if parsed.has_percent_sign else "")

    if not positions_by_place:
        samples = interpret_cells(parsed, has_bad_quality, table.options)
        uom = find_only_unit(table, column, rows, tag.name) or uom_without_unit_column
        yield TagSeries(tag._replace(uom=uom), samples, rows, block)
        return

    for prefix, positions in positions_by_place.items():
        is_bad_here = None if has_bad_quality is None else has_bad_quality[positions]
        samples = interpret_cells(parsed.select(positions), is_bad_here, table.options)
        uom = find_only_unit(table, column, rows[positions], tag.name) or uom_without_unit_column
        yield TagSeries(tag._replace(name=prefix + tag.name, uom=uom), samples, rows[positions], block)

"""Tables with a row per tag and a column per time, turned so that they read like any other."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .columns import Column, named
from .grid import SAMPLE_ROWS, Cells, Chunk, Grid, Row, flags, text_array
from .options import ReadOptions
from .times import join_date_and_clock
from .vocabulary import TAG_HEADINGS, UNIT_HEADINGS, Kind, is_tag_like, is_time_heading, key, kind_of

NOTE = "The table has a row per tag and is read on its side, so its columns count as lines."


def turned(grid: Grid, options: ReadOptions) -> Grid | None:
    """None unless the times run along one row."""
    rows = [row for row in grid.sample if any(row.cells)]
    at = next((at for at in reversed(range(len(rows))) if Kind.DATE in map(kind_of, rows[at].cells)), None)
    if at is None or options.time_column or options.header_line not in (None, rows[at].line):
        return None
    if any({Kind.DATE, Kind.NUMBER} <= set(map(kind_of, row.cells)) for row in rows[:at][-1:]):
        return None  # it is the last row of an ordinary table
    top, *below = rows[at:]
    kinds = [kind_of(cell) for cell in top.cells]
    start = kinds.index(Kind.DATE)
    if (
        not start
        or not below
        or Kind.NUMBER in kinds
        or 2 * kinds.count(Kind.DATE) <= sum(map(bool, top.cells[start:]))
    ):
        return None
    if kinds.count(Kind.DATE) == 1 and TAG_HEADINGS.isdisjoint(map(key, top.cells)):
        return None
    under = [kind_of(cell) for cell in below[0].cells[start:] if cell]
    clocks = below.pop(0) if under and set(under) == {Kind.CLOCK} else None
    if not below or any(cell for row in below for cell in row.cells[len(top.cells) :]):
        return None
    columns = [Column(number, heading, below) for number, heading in enumerate(top.cells)]
    filled = next((row.cells[start:] for row in below if any(row.cells[start:])), [])
    # Dates in a title are followed by headings, and not by readings.
    if any(map(is_tag_like, filled)) or (Kind.NUMBER not in map(kind_of, filled) and not _has_tags(top, below)):
        return None
    if options.tag_column:
        tag = named(columns, options.tag_column, "--tag-column")
    else:
        tag = max(columns[:start], key=_likeness_to_tags)
        if tag.kind is not Kind.TEXT and tag.key not in TAG_HEADINGS:
            return None
    unit = next((column for column in columns if column.key in UNIT_HEADINGS), None)
    timed = [column.number for column in columns[start:] if column not in (tag, unit)]
    return _turn(grid, top, clocks, tag.number, unit.number if unit else None, timed)


def _has_tags(top: Row, below: list[Row]) -> bool:
    return not TAG_HEADINGS.isdisjoint(map(key, top.cells)) or is_tag_like(below[0].cells[0])


def _likeness_to_tags(column: Column) -> tuple[bool, bool, int, int]:
    names = set(column.cells)
    return column.key in TAG_HEADINGS, column.kind is Kind.TEXT, sum(map(is_tag_like, names)), len(names)


def _turn(grid: Grid, top: Row, clocks: Row | None, tag: int, unit: int | None, timed: list[int]) -> Grid:
    times = pa.array([top.cells[number] for number in timed], pa.string())
    if clocks:
        times = join_date_and_clock(times, pa.array([(clocks.cells[n:] or [""])[0] for n in timed], pa.string()))
    label = top.cells[tag]
    names, columns = [label if is_time_heading(label) else "time"], [Cells(times)]
    for chunk in grid.chunks((clocks or top).line):
        count, parts = len(chunk.lines), [chunk.column(number) for number in timed]
        text = pa.concat_arrays([part.text for part in parts])
        numbers = pa.concat_arrays([part.numbers or pa.nulls(count, pa.float64()) for part in parts])
        filled = flags(pc.not_equal(Cells(text, numbers).as_text(), "")).reshape(len(timed), count).any(axis=0)
        tags = chunk.column(tag).as_text().to_pylist()
        units = (text_array([""] * count) if unit is None else chunk.column(unit).as_text()).to_pylist()
        for row in np.flatnonzero(filled):  # the others are remarks, or head a group of tags
            along = np.arange(len(timed)) * count + row
            names.append(f"{tags[row]} [{units[row]}]" if units[row] and units[row] != "-" else tags[row])
            columns.append(Cells(text.take(along), numbers.take(along)))
    whole = Chunk(np.array(timed) + 1, columns)
    first = zip(*(column.as_text()[:SAMPLE_ROWS].to_pylist() for column in columns), strict=True)
    sample = [Row(1, names), *(Row(number + 1, list(cells)) for number, cells in zip(timed, first, strict=False))]

    def chunks(_: int) -> Iterator[Chunk]:
        yield whole

    separator = None if grid.separator == " " else grid.separator
    return Grid(sample, chunks, separator, header_line=1, notes=[*grid.notes, NOTE])

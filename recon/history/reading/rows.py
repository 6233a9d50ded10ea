"""Which rows are data, and their times."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recon.errors import InputError

from .body import Body
from .grid import Grid, Integers, factorise, flags, lines_named, quoted
from .header import Header
from .layout import Block, Layout
from .options import ReadOptions
from .times import Times, join_date_and_clock, parse_times
from .vocabulary import SWITCH_STATES, is_fault
from .zones import NO_TIME

_SUMMARIES = r"^(#.*|(grand )?totals?|sum|average|avg|mean|min(imum)?|max(imum)?|std ?dev|count):?$"


def timed_rows(
    body: Body, grid: Grid, header: Header, layout: Layout, options: ReadOptions, notes: list[str]
) -> tuple[list[Integers], list[Times]]:
    """For each block, the rows that have a time, and the times of all rows."""
    stamps = [block.stamp for block in layout.blocks if block.stamp]
    texts = [
        body.text[date] if clock is None else join_date_and_clock(body.text[date], body.text[clock])
        for date, clock in stamps
    ]
    series = np.repeat(np.arange(len(stamps)), len(body.lines))
    if layout.tag is not None:
        series = factorise(body.text[layout.tag])[0]
    heading = " ".join(
        f"{header.names[column]} {header.uom.get(column, '')}" for column in stamps[0] if column is not None
    )
    lines = np.tile(body.lines, len(stamps))
    micros, zone, dropped = parse_times(
        pa.concat_arrays(texts), lines, series, heading, grid.zone, options, notes
    )
    if dropped.any():
        notes.append(f"Left out for lying in the repeated hour: {lines_named(lines[dropped])}.")
    kept, times = [], []
    for block, text, own, left_out in zip(
        layout.blocks, texts, np.split(micros, len(stamps)), np.split(dropped, len(stamps)), strict=True
    ):
        _account_for_untimed(body, layout, block, text, np.flatnonzero((own == NO_TIME) & ~left_out), notes)
        kept.append(np.flatnonzero(own != NO_TIME))
        times.append(Times(own, zone))
    if not any(map(len, kept)):
        raise InputError(
            f"Column {stamps[0].date + 1} holds no times. Name the right one with --time-column."
        )
    return kept, times


def _account_for_untimed(
    body: Body, layout: Layout, block: Block, text: pa.Array, rows: Integers, notes: list[str]
) -> None:
    """Footers and remarks are left out with a note, but a reading is never lost to a bad time."""
    if not len(rows):
        return
    cells = text.take(rows)
    written = flags(pc.not_equal(cells, ""))
    numbers = body.has_number[rows]
    if len(layout.blocks) > 1:
        columns = (np.concatenate([piece.values for piece in body.pieces[c]]) for c in block.values)
        numbers = np.any([~np.isnan(values[rows]) for values in columns], axis=0)
    elif layout.tag is not None:
        numbers &= ~flags(pc.starts_with(body.text[layout.tag].take(rows), "$RT_"))
    faulty = numbers & ~flags(pc.match_substring_regex(cells, _SUMMARIES, ignore_case=True))
    for place in np.flatnonzero(faulty)[:1]:
        cell = cells[place].as_py()
        fault = f"{quoted(cell)} is not a date and time" if cell else "the time is empty"
        raise InputError(
            f"Line {body.lines[rows[place]]} has readings, but {fault}. Mend or delete that line, or name "
            "another --time-column ('none' reads the rows without times)."
        )
    noticed = written | (body.has_word[rows] & (len(layout.blocks) == 1))
    if noticed.any():
        notes.append(f"Left out for having no time: {lines_named(body.lines[rows[noticed]])}.")


def untimed_rows(body: Body, layout: Layout, notes: list[str]) -> Integers:
    """The rows of a table without times, less empty ones, remarks and totals."""
    filled = body.has_number | body.has_word
    for column in (*layout.labels, layout.tag):
        if column is not None:
            filled |= flags(pc.not_equal(body.text[column], ""))
    remarks = np.zeros(len(filled), dtype=bool)
    if 0 in body.text:
        remarks = flags(pc.starts_with(body.text[0], "#")) & ~body.has_number
    elif 0 in body.pieces and len(body.pieces) > 1:
        remarks[_remarks(body)] = True
    if remarks.any():
        notes.append(f"Left out as remarks: {lines_named(body.lines[remarks])}.")
    if not (filled & ~remarks).any():
        raise InputError("There is a header, but no rows of data below it.")
    return np.flatnonzero(filled & ~remarks)


def _remarks(body: Body) -> list[int]:
    """Rows without numbers that start with '#', or that hold only a sentence where a number belongs."""
    numeric = any(not np.isnan(piece.values).all() for piece in body.pieces[0])
    others = [piece.word_rows for column, pieces in body.pieces.items() if column for piece in pieces]
    accompanied = set(np.concatenate(others).tolist())
    return [
        row
        for piece in body.pieces[0]
        for row, word in zip(piece.word_rows.tolist(), piece.words.to_pylist(), strict=True)
        if not body.has_number[row]
        and not is_fault(word)
        and word.casefold() not in SWITCH_STATES
        and (word.startswith("#") or (numeric and row not in accompanied))
    ]

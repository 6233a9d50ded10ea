"""Which rows are data, and their times."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recon.errors import InputError

from .body import Body, second_table
from .columns import Block, Stamp
from .grid import Flags, Grid, Integers, factorise, flags, lines_named, quoted
from .header import Header
from .layout import Layout
from .options import ReadOptions
from .times import NO_CLOCK, Times, join_date_and_clock, parse_times
from .vocabulary import SWITCH_STATES, Kind, is_fault, is_summary, is_tag_like, key, kind_of
from .zones import NO_TIME

_COMMENT_MARKS = ("#", "```")


def timed_rows(
    body: Body, grid: Grid, header: Header, layout: Layout, options: ReadOptions, notes: list[str]
) -> tuple[list[Integers], list[Times]]:
    """For each block, the rows that have a time, and the times of all rows."""
    stamps = [block.stamp for block in layout.blocks if block.stamp]
    texts, carried = zip(*(_written_times(body, stamp) for stamp in stamps), strict=True)
    series = np.repeat(np.arange(len(stamps)), len(body.lines))
    if layout.tag is not None:
        series = factorise(body.text[layout.tag])[0]
    heading = " ".join(
        f"{header.names[column]} {header.uom.get(column, '')}" for column in stamps[0] if column is not None
    )
    lines = np.tile(body.lines, len(stamps))
    micros, zone, dropped = parse_times(pa.concat_arrays(texts), lines, series, heading, grid.zone, options, notes)
    for row in np.flatnonzero(np.concatenate(carried) & (micros != NO_TIME) & (micros < _previous(micros)))[:1]:
        raise InputError(f"Line {lines[row]} has no date, and its time is before that of the line above. Add its date.")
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
        raise InputError(f"Column {stamps[0].date + 1} holds no times. Name the right one with --time-column.")
    return kept, times


def _written_times(body: Body, stamp: Stamp) -> tuple[pa.Array, Flags]:
    """Also gives the rows that take the date above them: people write it once a day, or merge its cells."""
    dates = body.text[stamp.date]
    if stamp.clock is None:
        return dates, np.zeros(len(dates), bool)
    clocks, empty = body.text[stamp.clock], pc.equal(dates, "")
    lacking = pc.and_(empty, pc.match_substring_regex(clocks, r"^\d"))
    above = pc.fill_null_forward(pc.if_else(empty, None, dates)).fill_null("")
    return join_date_and_clock(pc.if_else(lacking, above, dates), clocks), flags(lacking)


def _previous(micros: Integers) -> Integers:
    """For each row, the time of the last row above it that has one."""
    timed = np.maximum.accumulate(np.where(micros != NO_TIME, np.arange(len(micros)), 0))
    return np.append(NO_TIME, micros[timed][:-1])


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
    summaries = [row for row, cell in _last_labels(body, 12) if is_summary(cell)]
    codes, labels = factorise(cells)
    summaries += rows[np.array([is_summary(label.removesuffix(NO_CLOCK)) for label in labels])[codes]].tolist()
    faulty = numbers & ~flags(pc.starts_with(cells, "# ")) & ~np.isin(rows, summaries)
    for place in np.flatnonzero(faulty)[:1]:
        cell = cells[place].as_py()
        fault = f"{quoted(cell)} is not a date and time" if cell else "the time is empty"
        raise InputError(
            f"Line {body.lines[rows[place]]} has readings, but {fault}. Mend or delete that line, or name "
            "another --time-column ('none' reads the rows without times)."
        )
    if layout.tag is None:
        wordy = rows[~numbers & (written | body.has_word[rows])][:1000]
        names = list(zip(wordy.tolist(), text.take(wordy).to_pylist(), strict=True))
        names = [(row, cell) for row, cell in names if kind_of(cell) is Kind.TEXT]
        _require_one_table(body, names + [c for column in block.values for c in body.words_at(column, wordy)], 1)
    noticed = written | numbers | (body.has_word[rows] & (len(layout.blocks) == 1))
    if noticed.any():
        notes.append(f"Left out for having no time: {lines_named(body.lines[rows[noticed]])}.")


def _require_one_table(body: Body, cells: list[tuple[int, str]], least: int) -> None:
    """Tag names further down would put the readings below them under the wrong names."""
    last_reading = np.flatnonzero(body.has_number).max(initial=0)
    names = Counter(row for row, cell in sorted(set(cells)) if row < last_reading and is_tag_like(cell))
    for row, count in names.items():
        if count >= least:
            raise second_table(body.lines[row])


def _last_labels(body: Body, count: int) -> list[tuple[int, str]]:
    """The text in the last rows that hold numbers, which is where totals are."""
    rows = np.flatnonzero(body.has_number)[1:][-count:]
    labels = body.words_at(0, rows) if 0 in body.pieces else []
    for text in body.text.values():
        labels += zip(rows.tolist(), text.take(rows).to_pylist(), strict=True)
    return labels


def untimed_rows(body: Body, layout: Layout, notes: list[str]) -> Integers:
    """The rows of a table without times, less empty ones, remarks and totals."""
    filled = body.has_number | body.has_word
    for column in (*layout.labels, layout.tag):
        if column is not None:
            filled |= flags(pc.not_equal(body.text[column], ""))
    wordy = np.flatnonzero(filled & ~body.has_number)
    numeric = [column for column in body.pieces if body.is_numeric(column)]
    if layout.tag is None:
        _require_one_table(body, [cell for c in numeric for cell in body.words_at(c, wordy[:1000])], least=2)
    remarks = np.zeros(len(filled), dtype=bool)
    remarks[_remarks(body, wordy)] = True
    # A last row called 'max' or 'mean' may well be a case to reconcile, but a total is not.
    remarks[[row for row, cell in _last_labels(body, 1) if key(cell) in ("total", "totals", "sum")]] = True
    if remarks.any():
        notes.append(f"Left out as remarks or totals: {lines_named(body.lines[remarks])}.")
    if not (filled & ~remarks).any():
        raise InputError("There is a header, but no rows of data below it.")
    return np.flatnonzero(filled & ~remarks)


def _remarks(body: Body, rows: Integers) -> list[int]:
    """Those rows that start as a comment does, or hold only a sentence where a number belongs."""
    if 0 in body.text:
        first = list(zip(rows.tolist(), body.text[0].take(rows).to_pylist(), strict=True))
        return [row for row, cell in first if cell.startswith(_COMMENT_MARKS)]
    if 0 not in body.pieces:
        return []
    numeric = len(body.pieces) > 1 and body.is_numeric(0)
    accompanied = {row for column in body.pieces if column for row, _ in body.words_at(column, rows)}
    return [
        row
        for row, word in body.words_at(0, rows)
        if not is_fault(word)
        and word.casefold() not in SWITCH_STATES
        and (word.startswith(_COMMENT_MARKS) or (numeric and row not in accompanied))
    ]

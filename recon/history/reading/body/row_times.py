"""The time of each row, for each block of columns."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recon.arrays import Flags, Indices
from recon.errors import InputError

from ..arrow_text import to_flags
from ..structure.roles import TimeColumns
from ..times.date_and_clock import join_date_and_clock
from ..times.instants import NO_TIME, Microseconds
from ..times.timestamps import TimeCells, parse_times
from ..wording import name_lines
from .cells import ParsedTable, TableBody

_STARTS_WITH_DIGIT = r"^\d"  # "08:30", but not "Total"


@dataclass
class RowTimes:
    """The times of one block. Each row of the body is timed, untimed, or dropped by --repeated-hour.

    Attributes
    ----------
    instants : ndarray of shape (rows,)
        Each row's time, in UTC if there is a zone. It is `NO_TIME` unless the row is timed.
    zone : tzinfo or None
        The zone to show the times in. All blocks have the same.
    timed_rows : ndarray of int
        The rows that have a time.
    untimed_rows : ndarray of int
        The rows whose time cell is empty, or is not a time.
    untimed_cells : Arrow array of str
        The time cell of each of `untimed_rows`.
    """

    instants: Microseconds
    zone: tzinfo | None
    timed_rows: Indices
    untimed_rows: Indices
    untimed_cells: pa.Array


class _TimeText(NamedTuple):
    """One block's times as one column of text."""

    text: pa.Array  # (rows,)
    takes_date_above: Flags  # (rows,)


def read_row_times(table: ParsedTable, tag_of_row: Indices | None = None) -> list[RowTimes]:
    """Parse the times of all blocks of a table.

    Parameters
    ----------
    table : ParsedTable
        A table that has times.
    tag_of_row : ndarray of shape (rows,), optional
        For one block whose rows belong to different tags: a number from 0 for each row's tag. Autumn's repeated
        hour can then be placed by the order of each tag's rows.

    Returns
    -------
    list of RowTimes
        One for each block.

    Raises
    ------
    InputError
        If a time is not real or can mean two instants, or if a date is left out where the day changes.
    """
    body = table.body
    blocks = [_write_times(body, time) for time in table.roles.time_columns]
    # The blocks are parsed as one column, one below the other, because they share a date order and a zone.
    block_of_row = np.repeat(np.arange(len(blocks)), len(body.lines))
    cells = TimeCells(
        text=pa.concat_arrays([block.text for block in blocks]),
        lines=np.tile(body.lines, len(blocks)),
        series=block_of_row if tag_of_row is None else tag_of_row,
        heading=_describe_first_time_columns(table),
        stored_zone=table.stored_zone,
    )
    parsed = parse_times(cells, table.options, table.notes)
    takes_date_above = np.concatenate([block.takes_date_above for block in blocks])
    _require_date_at_midnight(parsed.instants, takes_date_above, cells.lines)
    if parsed.is_dropped.any():
        table.notes.append(f"Left out for lying in the repeated hour: {name_lines(cells.lines[parsed.is_dropped])}.")

    instants_by_block = np.split(parsed.instants, len(blocks))
    dropped_by_block = np.split(parsed.is_dropped, len(blocks))
    times = []
    for block, instants, is_dropped in zip(blocks, instants_by_block, dropped_by_block, strict=True):
        untimed_rows = np.flatnonzero((instants == NO_TIME) & ~is_dropped)
        times.append(
            RowTimes(
                instants,
                parsed.zone,
                timed_rows=np.flatnonzero(instants != NO_TIME),
                untimed_rows=untimed_rows,
                untimed_cells=block.text.take(untimed_rows),
            )
        )
    return times


def _describe_first_time_columns(table: ParsedTable) -> str:
    """Return the headings and units of the first block's time columns, in which a zone or a date order may stand."""
    header = table.header
    columns = table.roles.time_columns[0].numbers
    return " ".join(f"{header.names[column]} {header.uom.get(column, '')}" for column in columns)


def _write_times(body: TableBody, time: TimeColumns) -> _TimeText:
    """Return a block's times as one column of text.

    Beside a time of day, an empty date is the one above: people write it once a day, or merge its cells.
    """
    dates = body.text[time.date]
    if time.clock is None:
        return _TimeText(dates, takes_date_above=np.zeros(len(dates), bool))
    clocks = body.text[time.clock]
    date_is_empty = pc.equal(dates, "")
    takes_date_above = pc.and_(date_is_empty, pc.match_substring_regex(clocks, _STARTS_WITH_DIGIT))
    dates_above = pc.fill_null_forward(pc.if_else(date_is_empty, None, dates)).fill_null("")
    dates = pc.if_else(takes_date_above, dates_above, dates)
    return _TimeText(join_date_and_clock(dates, clocks), to_flags(takes_date_above))


def _require_date_at_midnight(instants: Microseconds, takes_date_above: Flags, lines: Indices) -> None:
    """Refuse a row that takes the date above it, if time then runs backwards. The day has probably changed."""
    is_timed = instants != NO_TIME
    last_timed_row = np.maximum.accumulate(np.where(is_timed, np.arange(len(instants)), 0))
    time_above = np.append(NO_TIME, instants[last_timed_row][:-1])
    runs_backwards = takes_date_above & is_timed & (instants < time_above)
    if runs_backwards.any():
        line = lines[np.argmax(runs_backwards)]
        raise InputError(f"Line {line} has no date, and its time is before that of the line above. Add its date.")

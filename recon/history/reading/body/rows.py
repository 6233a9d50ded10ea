"""Which rows are data, and which are footers, remarks and totals.

In a table with times, a row is data if it has a time. The steps for the other rows make sure that no reading is lost
with them, and note what is left out. In a table without times, a row is data unless it is empty, a remark or a total.
Each layout calls the steps that apply to it.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from recon.arrays import Flags, Indices
from recon.errors import InputError

from ..arrow_text import factorise, is_filled, starts_with
from ..spelling.headings import heading_key, is_tag_like
from ..spelling.kinds import CellKind, kind_of
from ..spelling.words import COMMENT_MARKS, is_state_word, is_summary_label
from ..structure.roles import ColumnBlock
from ..times.date_and_clock import NO_CLOCK
from ..wording import name_lines, quote_cell
from .cells import ParsedTable, TableBody, index_by_row, second_table_error
from .row_times import RowTimes

_MAX_SUMMARY_ROWS = 12  # At the end of a table: more than the usual minimum, maximum, mean, sum and so on.
_ROWS_SEARCHED_FOR_HEADER = 1000  # Rows of words are looked at in Python, so their number is bounded.

# A last row called "max" or "mean" may well be a case to reconcile, but one of these is not.
_TOTAL_KEYS = ("total", "totals", "sum")


def require_times_for_readings(body: TableBody, times: RowTimes, has_reading: Flags) -> None:
    """Refuse a row that has readings but no time, unless it is a comment or holds totals or statistics.

    Parameters
    ----------
    body : TableBody
        The table.
    times : RowTimes
        The times of one of its blocks.
    has_reading : ndarray of shape (rows,)
        Whether the block has a reading in each row.

    Raises
    ------
    InputError
        For the first such row.
    """
    rows = times.untimed_rows
    if not len(rows):
        return
    is_comment = starts_with(times.untimed_cells, "# ")
    is_lost = has_reading[rows] & ~is_comment & ~_are_summaries(body, times)
    if not is_lost.any():
        return
    position = np.argmax(is_lost)
    cell = times.untimed_cells[position].as_py()
    problem = f"{quote_cell(cell)} is not a date and time" if cell else "the time is empty"
    raise InputError(
        f"Line {body.lines[rows[position]]} has readings, but {problem}. Mend or delete that line, or name "
        "another --time-column ('none' reads the rows without times)."
    )


def _are_summaries(body: TableBody, times: RowTimes) -> Flags:
    """Return which untimed rows have a label such as 'Average': in the time cell, or in any at the table's end."""
    codes, labels = factorise(times.untimed_cells)
    label_is_summary = np.array([is_summary_label(label.removesuffix(NO_CLOCK)) for label in labels])
    summaries_at_end = _find_labelled_last_rows(body, _MAX_SUMMARY_ROWS, is_summary_label)
    are_summaries: Flags = label_is_summary[codes] | np.isin(times.untimed_rows, summaries_at_end)
    return are_summaries


def _find_labelled_last_rows(body: TableBody, count: int, is_label: Callable[[str], bool]) -> list[int]:
    """Return those of the last `count` rows with numbers that have such a label. The first row is never one."""
    rows = np.flatnonzero(body.has_number)[1:][-count:]
    columns = [body.text_by_row(column, rows) for column in body.text]
    if 0 in body.value_pieces:
        columns.append(body.words_by_row(0, rows))
    return [row for cells in columns for row, cell in cells.items() if is_label(cell)]


def require_no_header_in_untimed_rows(body: TableBody, times: RowTimes, block: ColumnBlock, has_reading: Flags) -> None:
    """Refuse a row without a time that holds the name of a tag, if readings follow it.

    Parameters
    ----------
    body : TableBody
        A table whose tags are named in its header.
    times : RowTimes
        The times of one of its blocks.
    block : ColumnBlock
        That block.
    has_reading : ndarray of shape (rows,)
        Whether the block has a reading in each row.

    Raises
    ------
    InputError
        For the first such row, which starts a second table.
    """
    has_text = is_filled(times.untimed_cells) | body.has_word[times.untimed_rows]
    positions = np.flatnonzero(has_text & ~has_reading[times.untimed_rows])[:_ROWS_SEARCHED_FOR_HEADER]
    if not len(positions):
        return
    rows = times.untimed_rows[positions]
    time_cells = index_by_row(rows, times.untimed_cells.take(positions))
    columns = [{row: cell for row, cell in time_cells.items() if kind_of(cell) is CellKind.TEXT}]
    columns += [body.words_by_row(column, rows) for column in block.values]
    _require_no_row_of_tags(body, columns, fewest_tags=1)


def _require_no_row_of_tags(body: TableBody, columns: list[dict[int, str]], fewest_tags: int) -> None:
    """Refuse a row above the last reading that has so many different tag names. `columns` has cells by row."""
    last_reading = np.flatnonzero(body.has_number).max(initial=0)
    tags_by_row = defaultdict(set)
    for cells in columns:
        for row, cell in cells.items():
            if row < last_reading and is_tag_like(cell):
                tags_by_row[row].add(cell)
    header_rows = [row for row, tags in tags_by_row.items() if len(tags) >= fewest_tags]
    if header_rows:
        raise second_table_error(body.lines[min(header_rows)])


def note_untimed_rows(table: ParsedTable, times: RowTimes, has_content: Flags) -> None:
    """Note the rows that are left out for having no time, unless they are empty.

    Parameters
    ----------
    table : ParsedTable
        The table, which gets the note.
    times : RowTimes
        The times of one of its blocks.
    has_content : ndarray of shape (rows,)
        Whether each row has anything in the block's value columns that is worth a note.
    """
    is_noted = is_filled(times.untimed_cells) | has_content[times.untimed_rows]
    if is_noted.any():
        lines = table.body.lines[times.untimed_rows[is_noted]]
        table.notes.append(f"Left out for having no time: {name_lines(lines)}.")


def require_some_times(table: ParsedTable, times_by_block: list[RowTimes]) -> None:
    """Raise an InputError if no row of any block has a time."""
    if not any(len(times.timed_rows) for times in times_by_block):
        column = table.roles.time_columns[0].date
        raise InputError(f"Column {column + 1} holds no times. Name the right one with --time-column.")


def find_filled_rows(body: TableBody, text_columns: list[int]) -> Flags:
    """Return for each row whether it has anything in a value column, or in one of these text columns."""
    row_is_filled = body.has_number | body.has_word
    for column in text_columns:
        row_is_filled |= is_filled(body.text[column])
    return row_is_filled


def require_no_header_in_rows_of_words(body: TableBody, row_is_filled: Flags) -> None:
    """Raise an InputError if a table without times has a row of tag names in place of numbers, and readings below.

    One name is not enough here, since a row of data may hold a word such as 'E12' for an error.
    """
    rows = np.flatnonzero(row_is_filled & ~body.has_number)[:_ROWS_SEARCHED_FOR_HEADER]
    columns = [body.words_by_row(column, rows) for column in body.value_pieces if body.is_numeric(column)]
    _require_no_row_of_tags(body, columns, fewest_tags=2)


def leave_out_remarks_and_total(table: ParsedTable, row_is_filled: Flags) -> Indices:
    """Find the rows of data in a table without times.

    Parameters
    ----------
    table : ParsedTable
        The table. It gets a note on the rows that are left out.
    row_is_filled : ndarray of shape (rows,)
        As `find_filled_rows` gives it.

    Returns
    -------
    ndarray of int
        The filled rows, without remarks and without a last row of totals.

    Raises
    ------
    InputError
        If no row is left.
    """
    body = table.body
    is_left_out = np.zeros(len(body.lines), dtype=bool)
    is_left_out[_find_remarks(body, np.flatnonzero(row_is_filled & ~body.has_number))] = True
    is_left_out[_find_labelled_last_rows(body, 1, lambda cell: heading_key(cell) in _TOTAL_KEYS)] = True
    if is_left_out.any():
        table.notes.append(f"Left out as remarks or totals: {name_lines(body.lines[is_left_out])}.")
    rows = np.flatnonzero(row_is_filled & ~is_left_out)
    if not len(rows):
        raise InputError("There is a header, but no rows of data below it.")
    return rows


def _find_remarks(body: TableBody, rows_of_words: Indices) -> list[int]:
    """Return the rows that start as a comment does, or that hold only a sentence where a number belongs."""
    if 0 in body.text:
        return [row for row, cell in body.text_by_row(0, rows_of_words).items() if cell.startswith(COMMENT_MARKS)]
    if 0 not in body.value_pieces:
        return []

    # In a table of one column, a lone word is a sample that failed.
    lone_word_is_remark = len(body.value_pieces) > 1 and body.is_numeric(0)
    rows_with_more_words: set[int] = set()
    for column in body.value_pieces:
        if column != 0:
            rows_with_more_words.update(body.words_by_row(column, rows_of_words))

    remarks = []
    for row, word in body.words_by_row(0, rows_of_words).items():
        if is_state_word(word):
            continue
        if word.startswith(COMMENT_MARKS) or (lone_word_is_remark and row not in rows_with_more_words):
            remarks.append(row)
    return remarks

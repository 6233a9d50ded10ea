"""Splitting lines of text into cells, and finding out what separates them.

Here a *value* is a number, a date or a time of day. The right separator leaves values whole, and a wrong one cuts
them up or leaves them joined.
"""

import csv
import re
from collections.abc import Iterable, Iterator

from recon.errors import InputError

from ..grid import GridRow
from ..spelling.kinds import has_date, has_number, has_value, is_value

BLANKS = " "  # as a separator: any run of blanks
ONE_COLUMN = "\x1f"  # a separator that no table holds, so that each line is one cell

_PUNCTUATION = "\t;|,"  # The separators that are tried. Of two that do equally well, the earlier is taken.
_LINES_TRIED = 60  # From each end of the preview, since the first lines may all be titles.
_LONGEST_LINE_TRIED = 50_000  # Characters. It keeps a line that is one cell below the limit of Python's csv module.
_LAST_ROWS_TRIED = 3  # So few of the last rows are surely data, and not titles.

# Blanks separate the cells, except in these places.
_BLANK_SEPARATED_CELL = re.compile(
    r"""
      "([^"]*)"                                                             # "Feed flow"
    | ( \d{1,4}[-/.]\w{1,4}[-/.]\d{1,4} [ ]+ \d\d?:\d\d\S* (?:[ ][ap]m\b)?  # 01/03/2024 8:30 PM
      | date[ ]+time(?!\S)                                                  # Date Time
      | \S+ (?:[ ] (?: \([^\d()][^()]*\) | \[[^\d\[\]][^\[\]]*\] ) )?       # FI1, FI1 (t/h) or FI1 [t/h]
      )
    """,
    re.IGNORECASE | re.VERBOSE,
)


def split_lines(lines: Iterable[str], separator: str, first_line: int = 1) -> Iterator[GridRow]:
    """Split lines into rows of trimmed cells.

    Parameters
    ----------
    lines : iterable of str
        Consecutive lines of a file.
    separator : str
        One character, `BLANKS` or `ONE_COLUMN`.
    first_line : int, default 1
        The number of the first of these lines.

    Returns
    -------
    iterator of GridRow
        A row that runs over several lines has the number of its last.

    Raises
    ------
    InputError
        During iteration, if a line cannot be split, as when a quotation mark is not closed.
    """
    if separator == BLANKS:
        return _split_at_blanks(lines, first_line)
    return _split_at_character(lines, separator, first_line)


def _split_at_blanks(lines: Iterable[str], first_line: int) -> Iterator[GridRow]:
    for number, line in enumerate(lines, first_line):
        cells = [quoted or bare for quoted, bare in _BLANK_SEPARATED_CELL.findall(line)]
        yield GridRow(number, cells)


def _split_at_character(lines: Iterable[str], separator: str, first_line: int) -> Iterator[GridRow]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    row_start = first_line
    try:
        for cells in reader:
            row_end = first_line + reader.line_num - 1
            if row_end > row_start and any(_holds_rows_of_data(cell, separator) for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            yield GridRow(row_end, [cell.strip() for cell in cells])
            row_start = row_end + 1
    except csv.Error as error:
        raise InputError(f"Line {row_start} cannot be split into cells: {error}. Mend that line.") from None


def _holds_rows_of_data(cell: str, separator: str) -> bool:
    """Return whether the later lines of a quoted cell are really rows of the table."""
    for line in cell.split("\n")[1:]:
        parts = [part.strip() for part in line.split(separator)]
        if has_number(parts) or has_date(parts):
            return True
    return False


def detect_separator(lines: list[str]) -> str:
    """Find the separator that splits most lines, and leaves the most values whole.

    Parameters
    ----------
    lines : list of str
        The first lines of a file.

    Returns
    -------
    str
        One character, `BLANKS` or `ONE_COLUMN`.
    """
    lines = _choose_lines_to_try(lines)
    punctuation = _find_best_punctuation(lines)
    if punctuation is not None and punctuation != ",":
        return punctuation

    heading_lines = []
    heading_widths = set()
    data_rows = []
    for line in lines:
        cells = _split_one_line(line, BLANKS)
        if has_value(cells):
            data_rows.append(cells)
        else:
            heading_lines.append(line)
            heading_widths.add(len(cells))

    if punctuation == "," and not _commas_may_be_decimal(heading_lines):
        return ","
    if all(len(cells) == 1 for cells in data_rows):
        return ONE_COLUMN
    if not _is_table(data_rows):
        return punctuation or ONE_COLUMN
    if punctuation == "," and not _are_all_values(data_rows[-_LAST_ROWS_TRIED:]):
        return ","

    # Blanks split the rows, but each row may also be one value, such as "1 234,5". The headings then decide.
    lines_are_values = sum(is_value(line.strip()) for line in lines) >= len(data_rows)
    a_heading_fits = any(len(cells) in heading_widths for cells in data_rows)
    if lines_are_values and not a_heading_fits:
        return ONE_COLUMN
    return BLANKS


def _choose_lines_to_try(lines: list[str]) -> list[str]:
    """Return the first and the last lines that are neither empty nor comments."""
    useful = [line for line in lines if line.strip() and not line.startswith("#")]
    if not useful:
        useful = lines
    later = useful[_LINES_TRIED:]
    return useful[:_LINES_TRIED] + later[-_LINES_TRIED:]


def _find_best_punctuation(lines: list[str]) -> str | None:
    """Return the character that makes a table with the most text in values, or None if none makes a table."""
    characters_in_values = {}
    for separator in _PUNCTUATION:
        rows = [_split_one_line(line, separator) for line in lines]
        if _is_table(rows):
            characters_in_values[separator] = sum(len(cell) for cells in rows for cell in cells if is_value(cell))
    return max(characters_in_values, key=characters_in_values.__getitem__, default=None)


def _commas_may_be_decimal(heading_lines: list[str]) -> bool:
    """Return whether there are headings, and commas split none of them."""
    if not heading_lines:
        return False
    return not any(len(_split_one_line(line, ",")) > 1 for line in heading_lines)


def _split_one_line(line: str, separator: str) -> list[str]:
    """Split a line by itself, so that a quotation mark under a wrong separator cannot take in the next lines."""
    return next(split_lines([line[:_LONGEST_LINE_TRIED]], separator)).cells


def _is_table(rows: list[list[str]]) -> bool:
    """Return whether at least half of the rows have several cells, or half of those that hold values."""
    rows_with_values = [cells for cells in rows if has_value(cells)]
    return _half_are_split(rows) or _half_are_split(rows_with_values)


def _half_are_split(rows: list[list[str]]) -> bool:
    split_count = sum(len(cells) > 1 for cells in rows)
    return bool(rows) and 2 * split_count >= len(rows)


def _are_all_values(rows: list[list[str]]) -> bool:
    return all(is_value(cell) for cells in rows for cell in cells)

"""Splitting lines into cells, and finding out what separates them."""

import csv
import re
from collections.abc import Iterable, Iterator

from recon.errors import InputError

from .grid import Row
from .vocabulary import Kind, kind_of

BLANKS = " "
ONE_COLUMN = "\x1f"  # a separator that no table holds

# Blanks part the cells, except inside quotes, within a date and time, and before a unit in brackets.
_BLANK_SEPARATED_CELL = re.compile(
    r'"([^"]*)"'
    r"|(\d{1,4}[-/.]\w{1,4}[-/.]\d{1,4} +\d\d?:\d\d\S*(?: [ap]m\b)?"
    r"|date +time(?!\S)"
    r"|\S+(?: (?:\([^\d()][^()]*\)|\[[^\d\[\]][^\[\]]*\]))?)",
    re.IGNORECASE,
)


def split(lines: Iterable[str], separator: str, first_line: int = 1) -> Iterator[Row]:
    """The rows, with trimmed cells. A row that runs over several lines has the number of its last."""
    if separator == BLANKS:
        for number, line in enumerate(lines, first_line):
            yield Row(number, [inside or bare for inside, bare in _BLANK_SEPARATED_CELL.findall(line)])
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = first_line
    try:
        for cells in reader:
            end = first_line + reader.line_num - 1
            if end > start and any(_swallows_rows(cell, separator) for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            yield Row(end, [cell.strip() for cell in cells])
            start = end + 1
    except csv.Error as error:
        raise InputError(f"Line {start} cannot be split into cells: {error}. Mend that line.") from None


def _swallows_rows(cell: str, separator: str) -> bool:
    return any(
        kind_of(part.strip()) in (Kind.NUMBER, Kind.DATE)
        for line in cell.split("\n")[1:]
        for part in line.split(separator)
    )


def detect_separator(lines: list[str]) -> str:
    """The separator that splits most lines and leaves the most numbers and dates whole."""
    lines = [line for line in lines if line.strip() and not line.startswith("#")] or lines
    lines = lines[:60] + lines[60:][-60:]
    tables = {separator: _split_each(lines, separator) for separator in "\t;|,"}
    scores = {
        separator: sum(len(cell) for row in rows for cell in row if _is_value(cell))
        for separator, rows in tables.items()
        if _is_table(rows)
    }
    best = max(scores, key=scores.__getitem__, default=None)
    by_blanks = _split_each(lines, BLANKS)
    worded = [i for i, row in enumerate(by_blanks) if not any(map(_is_value, row))]
    # A comma that is in no heading may be a decimal mark.
    if best and (best != "," or not worded or any(len(tables[","][i]) > 1 for i in worded)):
        return best
    body = [row for i, row in enumerate(by_blanks) if i not in worded]
    if all(len(row) == 1 and _is_value(row[0]) for row in body):
        return ONE_COLUMN
    if _is_table(body) and (not best or all(all(map(_is_value, row)) for row in body[-3:])):
        widths = {len(row) for row in body}
        whole = sum(_is_value(line.strip()) for line in lines) >= len(body)
        if not whole or any(len(by_blanks[i]) in widths for i in worded):
            return BLANKS
        return ONE_COLUMN
    return best or ONE_COLUMN


def _split_each(lines: list[str], separator: str) -> list[list[str]]:
    # Line by line, so that a quotation mark under the wrong separator cannot swallow the rest.
    return [next(split([line[:50_000]], separator)).cells for line in lines]


def _is_table(rows: list[list[str]]) -> bool:
    several = [len(row) > 1 for row in rows]
    with_values = [len(row) > 1 for row in rows if any(map(_is_value, row))]
    return any(2 * sum(found) >= len(found) > 0 for found in (several, with_values))


def _is_value(cell: str) -> bool:
    return kind_of(cell) in (Kind.NUMBER, Kind.DATE, Kind.CLOCK)

"""The evidence for the decimal mark of a file.

Most numbers fit only one mark: 12.5 needs the point, and 1.234,5 the comma. But 1.234 fits both, since its point may
group thousands.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from recon.arrays import Indices
from recon.errors import InputError

from ..arrow_text import contains_pattern, to_flags
from ..grid import RowChunk
from ..spelling.numbers import ParsedColumn, are_numbers, other_mark, respell_numbers
from ..wording import quote_cell

_MARK_BESIDE_DIGIT = "[0-9][.,]|[.,][0-9]"  # in "12.5", "12," or ".5"


class _AmbiguousNumber(NamedTuple):
    """A number that fits both marks, for the message."""

    line: int
    text: str


def find_decimal_mark(chunks: Iterable[RowChunk], columns: list[int], separator: str | None) -> str:
    """Find the mark of the first numbers that can be read in only one way.

    Parameters
    ----------
    chunks : iterable of RowChunk
        The body of the table. It is read only as far as is needed.
    columns : list of int
        The value columns.
    separator : str or None
        What separates the cells. Between commas, a point that nothing else explains is the decimal mark.

    Returns
    -------
    {".", ","}
        The point, if no number has a mark.

    Raises
    ------
    InputError
        If all numbers that have a mark fit both.
    """
    first_ambiguous: dict[str, _AmbiguousNumber] = {}  # by the mark that it holds
    for chunk in chunks:
        for column in columns:
            text = chunk.column(column).text
            rows = np.flatnonzero(contains_pattern(text, _MARK_BESIDE_DIGIT))
            if not len(rows):
                continue
            cells = respell_numbers(text.take(rows))
            fits_point = are_numbers(cells, ".")
            fits_comma = are_numbers(cells, ",")
            need_point = np.count_nonzero(fits_point & ~fits_comma)
            need_comma = np.count_nonzero(fits_comma & ~fits_point)
            if need_point or need_comma:
                return "." if need_point >= need_comma else ","
            for mark in ".,":
                ambiguous_rows = rows[fits_point & to_flags(pc.match_substring(cells, mark))]
                if len(ambiguous_rows) and mark not in first_ambiguous:
                    row = ambiguous_rows[0]
                    first_ambiguous[mark] = _AmbiguousNumber(chunk.lines[row], text[row].as_py())

    if not first_ambiguous or (separator == "," and "." in first_ambiguous):
        return "."
    example = min(first_ambiguous.values())
    raise InputError(
        f"Line {example.line}: in {quote_cell(example.text)} the mark could be a decimal mark or group thousands, "
        "and no other number tells. Give --decimal . or --decimal , to name the decimal mark."
    )


def require_one_decimal_mark(parsed: ParsedColumn, mark: str, column: int, lines: Indices) -> None:
    """Refuse a word that would be a number with the other mark, so that no reading is lost in silence.

    Parameters
    ----------
    parsed : ParsedColumn
        A stretch of a column.
    mark : {".", ","}
        The mark that it was parsed with.
    column : int
        Its number, for the message.
    lines : ndarray of shape (rows,)
        The line of each of its rows.

    Raises
    ------
    InputError
        For the first such word.
    """
    if not len(parsed.words):
        return
    distinct = pc.unique(parsed.words)
    numbers = distinct.filter(are_numbers(respell_numbers(distinct), other_mark(mark)))
    if not len(numbers):
        return
    cell = numbers[0].as_py()
    row = parsed.word_rows[pc.index(parsed.words, cell).as_py()]
    raise InputError(
        f"Line {lines[row]}: {quote_cell(cell)} in column {column + 1} does not have the decimal "
        f"mark '{mark}' of the other numbers. Mend it, or give --decimal {mark} to treat such cells as missing."
    )

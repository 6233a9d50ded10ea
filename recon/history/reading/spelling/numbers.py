"""Numbers as people and programs write them.

Throughout, `mark` is the decimal mark, "." or ",". The other of the two may then group thousands.
"""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recon.arrays import Flags, Floats, Indices

from ..arrow_text import to_flags
from ..grid import Cells
from .respelling import Respelling, respell_cell, respell_column

_BLANKS = " \u00a0\u202f\u2009"  # plain, no-break, narrow no-break and thin
_GROUPING = f"{_BLANKS}'\u2019"  # what groups thousands with either decimal mark: 1 234 or 1'234
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"  # e-3, or nothing

# Spellings that spreadsheets and old programs give a number, each with its plain form.
_RESPELLINGS = (
    Respelling(r"^(?:'|=\")([^\"]+)\"?$", r"\1"),  # '12 or ="12", which a spreadsheet keeps as text
    Respelling("^[\u2212\u2013]([0-9.,])", r"-\1"),  # -12 with a typographic minus or a dash
    Respelling("([0-9][eE])\u2212", r"\1-"),  # 1e-3 with a typographic minus
    Respelling(f"^\\(([0-9][0-9.,{_GROUPING}]*)\\)$", r"-\1"),  # (12), an accountant's -12
    Respelling(f"^([0-9][0-9.,{_GROUPING}]*)-$", r"-\1"),  # 12-
    Respelling(r"^([-+]?[0-9]*[.,][0-9]+)[dD]([-+][0-9]+)$", r"\1e\2"),  # 1.2D+03, from Fortran
    Respelling(f"([0-9])[{_BLANKS}]?%$", r"\1"),  # 12 %
)


def other_mark(mark: str) -> str:
    """Return the comma for the point, and the point for the comma."""
    return "," if mark == "." else "."


def _plain_number_pattern(mark: str) -> str:
    """Return the pattern of a number without grouping, such as -12, 12.5 or .5e3."""
    return rf"[-+]?(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+){_EXPONENT}"


def _number_pattern(mark: str) -> str:
    """Return the pattern of a number that is plain or has grouped digits."""
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{other_mark(mark)}{_GROUPING}][0-9]{{3}})+"  # 1,234,567
    if mark == ".":
        grouped += r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # 12,34,567, as in India
    return rf"(?:{_plain_number_pattern(mark)}|[-+]?(?:{grouped})(?:[{mark}][0-9]*)?)"


_NUMBER_WITH_EITHER_MARK = re.compile(f"{_number_pattern('.')}|{_number_pattern(',')}")  # 1,234.5 or 1.234,5


class ParsedColumn(NamedTuple):
    """A column as numbers, and apart from them its *words*: the cells that are neither empty nor numbers."""

    values: Floats  # (rows,); NaN where the cell is empty or a word
    word_rows: Indices  # (words,), rising
    words: pa.Array  # (words,)
    has_percent_sign: bool = False  # whether any number is written like "12 %"

    def select(self, rows: Indices) -> "ParsedColumn":
        """Return some rows as a column of their own.

        Parameters
        ----------
        rows : ndarray of int
            Distinct rows, in rising order.

        Returns
        -------
        ParsedColumn
            If these are all the rows, it is this column itself and no copy.
        """
        if len(rows) == len(self.values):
            return self
        positions = np.searchsorted(self.word_rows, rows)
        is_word = positions < len(self.word_rows)
        is_word[is_word] = self.word_rows[positions[is_word]] == rows[is_word]
        return ParsedColumn(
            values=self.values[rows],
            word_rows=np.flatnonzero(is_word),
            words=self.words.take(positions[is_word]),
            has_percent_sign=self.has_percent_sign,
        )


def is_number(cell: str) -> bool:
    """Return whether the cell is a number with either decimal mark."""
    if _NUMBER_WITH_EITHER_MARK.fullmatch(cell):
        return True
    return bool(_NUMBER_WITH_EITHER_MARK.fullmatch(respell_cell(cell, _RESPELLINGS)))


def respell_numbers(text: pa.Array) -> pa.Array:
    """Return the cells trimmed, and with the rare spellings of numbers made plain."""
    return respell_column(pc.utf8_trim_whitespace(text), _RESPELLINGS)


def are_numbers(respelt: pa.Array, mark: str) -> Flags:
    """Return which cells, as `respell_numbers` gives them, are numbers with this decimal mark."""
    return to_flags(_match_whole_cells(respelt, _number_pattern(mark)))


def parse_numbers(cells: Cells, mark: str) -> ParsedColumn:
    """Split a stretch of a column into its numbers and its words.

    Parameters
    ----------
    cells : Cells
        The cells. Those that the file stores as numbers are taken as they are.
    mark : {".", ","}
        The decimal mark. A number that needs the other one is a word.

    Returns
    -------
    ParsedColumn
        With a row for each cell.
    """
    # Nearly every stretch is plain numbers, so that is tried first.
    parsed = _parse_only_plain_numbers(cells.text, mark)
    if parsed is None:
        parsed = _parse_numbers_and_words(cells.text, mark)
    if cells.numbers is None:
        return parsed
    stored = cells.numbers.to_numpy(zero_copy_only=False)
    return parsed._replace(values=np.where(np.isnan(stored), parsed.values, stored))


def _parse_only_plain_numbers(text: pa.Array, mark: str) -> ParsedColumn | None:
    """Parse the cells in one quick step, or return None if any is more than a plain number."""
    try:
        values = _cast_to_floats(text, mark)
    except pa.ArrowInvalid:
        return None
    if np.isnan(values).sum() > text.null_count:  # "NaN" is spelt out, and counts as a word
        return None
    return ParsedColumn(values, word_rows=np.empty(0, np.int64), words=pa.array([], pa.string()))


def _parse_numbers_and_words(text: pa.Array, mark: str) -> ParsedColumn:
    """Parse the plain numbers, and then the other spellings among the cells that are left."""
    text = pc.utf8_trim_whitespace(text)
    is_plain = _match_whole_cells(text, _plain_number_pattern(mark))
    values = _cast_to_floats(pc.if_else(is_plain, text, None), mark)

    other_rows = np.flatnonzero(to_flags(pc.and_not(pc.not_equal(text, ""), is_plain)))
    other_cells = text.take(other_rows)
    values[other_rows] = _parse_rare_spellings(other_cells, mark)

    is_word = np.isnan(values[other_rows])
    ends_in_percent = to_flags(pc.ends_with(other_cells, "%"))
    return ParsedColumn(
        values,
        word_rows=other_rows[is_word],
        words=other_cells.filter(is_word),
        has_percent_sign=bool(ends_in_percent[~is_word].any()),
    )


def _parse_rare_spellings(text: pa.Array, mark: str) -> Floats:
    """Return the cells as numbers, with NaN for a word. This is slow, so each distinct cell is parsed only once."""
    encoded = pc.dictionary_encode(text)
    distinct = respell_numbers(encoded.dictionary)
    numbers = pc.if_else(_match_whole_cells(distinct, _number_pattern(mark)), distinct, None)
    ungrouped = pc.replace_substring_regex(numbers, f"[{other_mark(mark)}{_GROUPING}]", "")
    values: Floats = _cast_to_floats(ungrouped, mark)[encoded.indices.to_numpy()]
    return values


def _cast_to_floats(text: pa.Array, mark: str) -> Floats:
    """Return plain numbers as floats, with NaN for a null. Anything else raises `ArrowInvalid`."""
    if mark == ",":
        text = pc.replace_substring(text, ".", "_")  # a point must fail here, since it groups thousands
        text = pc.replace_substring(text, ",", ".")
    return np.array(pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False))


def _match_whole_cells(text: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(text, f"^{pattern}$")

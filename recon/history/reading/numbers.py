"""Numbers as people and programs write them, and the evidence for a decimal mark."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recon.errors import InputError

from .grid import Cells, Chunk, Floats, Integers, flags, quoted

_BLANK = " \u00a0\u202f\u2009"
_GROUPING = f"{_BLANK}'\u2019"
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
# Spellings that spreadsheets and old programs give a number, each with its plain form.
_RESPELLINGS = (
    (r"^(?:'|=\")([^\"]+)\"?$", r"\1"),
    ("^[\u2212\u2013]([0-9.,])", r"-\1"),
    ("([0-9][eE])\u2212", r"\1-"),
    (f"^\\(([0-9][0-9.,{_GROUPING}]*)\\)$", r"-\1"),
    (f"^([0-9][0-9.,{_GROUPING}]*)-$", r"-\1"),
    (r"^([-+]?[0-9]*[.,][0-9]+)[dD]([-+][0-9]+)$", r"\1e\2"),
    (f"([0-9])[{_BLANK}]?%$", r"\1"),
)


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _plain(mark: str) -> str:
    return rf"[-+]?(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+){_EXPONENT}"


def _any_number(mark: str) -> str:
    thousands = rf"[1-9][0-9]{{0,2}}(?:[{_other(mark)}{_GROUPING}][0-9]{{3}})+"
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if mark == "." else ""
    return rf"(?:{_plain(mark)}|[-+]?(?:{thousands}{lakhs})(?:[{mark}][0-9]*)?)"


_NUMBER = re.compile(f"{_any_number('.')}|{_any_number(',')}")


def is_number(cell: str) -> bool:
    if _NUMBER.fullmatch(cell):
        return True
    for pattern, plain in _RESPELLINGS:
        cell = re.sub(pattern, plain, cell)
    return bool(_NUMBER.fullmatch(cell))


def _matches(text: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(text, f"^{pattern}$")


def _respelt(text: pa.Array) -> pa.Array:
    text = pc.utf8_trim_whitespace(text)
    for pattern, plain in _RESPELLINGS:
        text = pc.replace_substring_regex(text, pattern, plain)
    return text


class Parsed(NamedTuple):
    """A column as numbers, and apart from them the cells that hold anything else."""

    values: Floats
    word_rows: Integers
    words: pa.Array
    percent: bool = False


def parse_numbers(cells: Cells, mark: str) -> Parsed:
    text = cells.text
    try:
        # Nearly every stretch is plain numbers, so that is tried first.
        values = _cast(text, mark)
        if np.isnan(values).sum() > text.null_count:
            raise pa.ArrowInvalid("NaN is spelt out")
        parsed = Parsed(values, np.empty(0, np.int64), pa.array([], pa.string()))
    except pa.ArrowInvalid:
        parsed = _parse_mixed(text, mark)
    if cells.numbers is None:
        return parsed
    stored = cells.numbers.to_numpy(zero_copy_only=False)
    return parsed._replace(values=np.where(np.isnan(stored), parsed.values, stored))


def _cast(text: pa.Array, mark: str) -> Floats:
    if mark == ",":
        # A point must fail here, since it groups thousands.
        text = pc.replace_substring(pc.replace_substring(text, ".", "_"), ",", ".")
    return np.array(pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False))


def _parse_mixed(text: pa.Array, mark: str) -> Parsed:
    text = pc.utf8_trim_whitespace(text)
    plain = _matches(text, _plain(mark))
    values = _cast(pc.if_else(plain, text, None), mark)
    rows = np.flatnonzero(flags(pc.and_not(pc.not_equal(text, ""), plain)))
    rest = text.take(rows)
    encoded = pc.dictionary_encode(rest)
    distinct = _respelt(encoded.dictionary)
    numbers = pc.if_else(_matches(distinct, _any_number(mark)), distinct, None)
    ungrouped = pc.replace_substring_regex(numbers, f"[{_other(mark)}{_GROUPING}]", "")
    values[rows] = _cast(ungrouped, mark)[encoded.indices.to_numpy()]
    worded = np.isnan(values[rows])
    percent = bool(flags(pc.ends_with(rest, "%"))[~worded].any())
    return Parsed(values, rows[worded], rest.filter(worded), percent)


def decimal_mark(chunks: Iterable[Chunk], columns: list[int], separator: str | None) -> str:
    """The mark shown by the first numbers that can be read in only one way."""
    undecided: dict[str, tuple[int, str]] = {}
    for chunk in chunks:
        for column in columns:
            text = chunk.column(column).text
            rows = np.flatnonzero(flags(pc.match_substring_regex(text, "[0-9][.,]|[.,][0-9]")))
            if not len(rows):
                continue
            marked = _respelt(text.take(rows))
            point, comma = (flags(_matches(marked, _any_number(mark))) for mark in ".,")
            if (point != comma).any():
                return "." if (point & ~comma).sum() >= (comma & ~point).sum() else ","
            for mark in ".,":
                for row in rows[point & flags(pc.match_substring(marked, mark))][:1]:
                    undecided.setdefault(mark, (chunk.lines[row], text[row].as_py()))
    if not undecided or (separator == "," and "." in undecided):
        return "."
    line, cell = min(undecided.values())
    raise InputError(
        f"Line {line}: in {quoted(cell)} the mark could be a decimal mark or group thousands, and no other "
        "number tells. Give --decimal . or --decimal , to name the decimal mark."
    )


def first_number(words: pa.Array, mark: str) -> int | None:
    """The place of the first word that would be a number with the other decimal mark."""
    distinct = pc.unique(words)
    numbers = distinct.filter(_matches(_respelt(distinct), _any_number(_other(mark))))
    return int(pc.index(words, numbers[0]).as_py()) if len(numbers) else None

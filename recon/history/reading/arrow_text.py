"""Small steps between Arrow's columns of text and NumPy.

A large file has a hundred million cells, so its text stays in Arrow arrays and is never looped over in Python.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recon.arrays import Flags, Indices


class FactorisedText(NamedTuple):
    """A column of text in which cell `i` is `distinct[codes[i]]`."""

    codes: Indices  # (cells,)
    distinct: list[str]  # in the order in which they first occur


def factorise(text: pa.Array) -> FactorisedText:
    """Give each distinct text a code, so that Python looks at each only once. A null counts as ''."""
    encoded = pc.dictionary_encode(text.fill_null(""))
    codes = encoded.indices.to_numpy().astype(np.int64)
    return FactorisedText(codes, encoded.dictionary.to_pylist())


def text_array(cells: Sequence[str | None]) -> pa.Array:
    """Return the cells as an Arrow array, with null for an empty one."""
    return pa.array([cell or None for cell in cells], pa.string())


def null_text(length: int) -> pa.Array:
    """Return a column of text that has only nulls."""
    return pa.nulls(length, pa.string())


def to_flags(mask: pa.Array) -> Flags:
    """Return Arrow's booleans as a NumPy array that may be changed, with False for a null."""
    return np.array(mask.fill_null(False).to_numpy(zero_copy_only=False), dtype=bool)


def is_filled(text: pa.Array) -> Flags:
    """Return which cells are neither '' nor null."""
    return to_flags(pc.not_equal(text, ""))


def starts_with(text: pa.Array, prefix: str) -> Flags:
    """Return which cells start with the prefix."""
    return to_flags(pc.starts_with(text, prefix))


def contains_pattern(text: pa.Array, pattern: str) -> Flags:
    """Return which cells contain a match of the regular expression, which is in the syntax of Arrow's engine, RE2."""
    return to_flags(pc.match_substring_regex(text, pattern))

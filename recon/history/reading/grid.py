"""Rows and columns of cells, whatever kind of file they came from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

SAMPLE_ROWS = 400


class Row(NamedTuple):
    line: int
    cells: list[str]


class Cells(NamedTuple):
    """A stretch of one column. Numbers that the file stores as such never go through text."""

    text: pa.Array
    numbers: pa.Array | None = None

    def as_text(self) -> pa.Array:
        """Every cell as trimmed text, with '' for an empty one."""
        text = self.text
        if self.numbers is not None:
            text = pc.coalesce(text, pc.cast(self.numbers, pa.string()))
        return pc.utf8_trim_whitespace(text.fill_null(""))


class Chunk(NamedTuple):
    """Consecutive rows, by column. Columns beyond the longest of these rows are left out."""

    lines: Integers
    columns: list[Cells]

    def column(self, number: int) -> Cells:
        if number < len(self.columns):
            return self.columns[number]
        return Cells(pa.nulls(len(self.lines), pa.string()))


@dataclass
class Grid:
    """A table whose first rows are at hand, and whose body is streamed as often as needed."""

    sample: list[Row]
    chunks: Callable[[int], Iterator[Chunk]]
    """Gives the rows after the line that it is called with."""
    separator: str | None = None
    header_line: int | None = None
    zone: str | None = None
    notes: list[str] = field(default_factory=list)


def text_array(cells: Sequence[str | None]) -> pa.Array:
    return pa.array([cell or None for cell in cells], pa.string())


def flags(mask: pa.Array) -> Flags:
    return np.array(mask.fill_null(False).to_numpy(zero_copy_only=False), dtype=bool)


def factorise(text: pa.Array) -> tuple[Integers, list[str]]:
    """A code for each cell and the distinct texts, so that Python looks at each text only once."""
    encoded = pc.dictionary_encode(text.fill_null(""))
    return encoded.indices.to_numpy().astype(np.int64), encoded.dictionary.to_pylist()


def quoted(text: str) -> str:
    """A cell's text, short enough for a message."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def lines_named(lines: Sequence[int] | Integers) -> str:
    return f"line {lines[0]}" if len(lines) == 1 else f"{len(lines)} lines (the first is line {lines[0]})"

"""One pass over the rows of a table, keeping numbers as arrays and only the rest as text."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recon.errors import InputError

from .grid import Cells, Chunk, Flags, Grid, Integers, flags, quoted
from .header import Header
from .layout import Layout
from .numbers import Parsed, decimal_mark, first_number, parse_numbers
from .options import ReadOptions
from .separators import BLANKS


@dataclass
class Body:
    lines: Integers
    text: dict[int, pa.Array]
    """Time, tag, quality and label columns."""
    pieces: dict[int, list[Parsed]]
    has_number: Flags
    has_word: Flags

    def pop(self, column: int) -> Parsed:
        """A whole value column. It is handed over only once, so that a large table is not held twice."""
        pieces = self.pieces.pop(column)
        return Parsed(
            np.concatenate([piece.values for piece in pieces]),
            np.concatenate([piece.word_rows for piece in pieces]),
            pa.concat_arrays([piece.words for piece in pieces]),
            any(piece.percent for piece in pieces),
        )

    def words_at(self, column: int, rows: Integers) -> list[tuple[int, str]]:
        """The cells of a value column in these rows that are not numbers, each with its row."""
        found: list[tuple[int, str]] = []
        for piece in self.pieces[column]:
            wanted = np.isin(piece.word_rows, rows)
            found += zip(piece.word_rows[wanted].tolist(), piece.words.filter(wanted).to_pylist(), strict=True)
        return found

    def is_numeric(self, column: int) -> bool:
        return any(not np.isnan(piece.values).all() for piece in self.pieces[column])


def read_body(grid: Grid, header: Header, layout: Layout, options: ReadOptions, notes: list[str]) -> Body:
    mark = options.decimal or decimal_mark(grid.chunks(header.last_line), layout.values, grid.separator)
    if mark == ",":
        notes.append("The decimal mark is a comma.")
    stamps = [column for block in layout.blocks for column in block.stamp or ()]
    textual = {*stamps, *layout.labels, *layout.quality.values(), *layout.units.values(), layout.tag}
    textual |= {*layout.verdicts, *layout.places}
    text: dict[int, list[pa.Array]] = {column: [] for column in textual if column is not None}
    pieces: dict[int, list[Parsed]] = {column: [] for column in layout.values}
    lines, has_number, has_word, count = [], [], [], 0
    for chunk in grid.chunks(header.last_line):
        chunk = _without_repeated_header(chunk, header)
        _require_fit(chunk, header, grid.separator)
        number, word = np.zeros((2, len(chunk.lines)), dtype=bool)
        for column in text:
            text[column].append(chunk.column(column).as_text())
        for column in pieces:
            parsed = parse_numbers(chunk.column(column), mark)
            numeric = ~np.isnan(parsed.values)
            if len(parsed.words) and not options.decimal:
                _require_one_mark(parsed, chunk.lines, mark, column)
            number |= numeric
            word[parsed.word_rows] = True
            pieces[column].append(parsed._replace(word_rows=parsed.word_rows + count))
        lines.append(chunk.lines)
        has_number.append(number)
        has_word.append(word)
        count += len(chunk.lines)
    if not count:
        raise InputError(f"There is a header on line {header.line}, but no rows of data below it.")
    whole = {column: pa.concat_arrays(arrays) for column, arrays in text.items()}
    return Body(np.concatenate(lines), whole, pieces, np.concatenate(has_number), np.concatenate(has_word))


def second_table(line: int) -> InputError:
    return InputError(f"Line {line} starts a second table with other headings. Put each table in a file of its own.")


def _without_repeated_header(chunk: Chunk, header: Header) -> Chunk:
    """Paged reports and joined files repeat their header, which is harmless if it is the same."""
    named = [(column, name) for column, name in enumerate(header.names) if name]
    if not named or not header.line or all(name.isdigit() for _, name in named):
        return chunk
    same = (flags(pc.equal(chunk.column(column).as_text(), name)) for column, name in named)
    starts = next(same)
    if not starts.any():
        return chunk
    repeats = reduce(np.logical_and, same, starts)
    if (starts & ~repeats).any() and not named[0][1].isdigit():
        raise second_table(chunk.lines[np.argmax(starts & ~repeats)])
    keep = ~repeats
    columns = [Cells(*(None if part is None else part.filter(keep) for part in c)) for c in chunk.columns]
    return Chunk(chunk.lines[keep], columns)


def _require_fit(chunk: Chunk, header: Header, separator: str | None) -> None:
    width = len(header.names)
    for cells in chunk.columns[width:]:
        text = cells.as_text()
        extra = flags(pc.not_equal(text, "")) & ~flags(pc.starts_with(chunk.column(0).as_text(), "#"))
        for row in np.flatnonzero(extra)[:1]:
            raise InputError(
                f"Line {chunk.lines[row]} has more cells than the {width} of the header: "
                f"{quoted(text[row].as_py())} has no column. Quote cells that hold the separator, or check "
                "--separator and --header-line."
            )
    if separator == BLANKS and width > 1:
        numeric = [flags(pc.match_substring_regex(c.as_text(), r"^[-+.]*\d")) for c in chunk.columns[:2]]
        short = np.any(numeric, axis=0) & flags(chunk.column(width - 1).text.is_null())
        for row in np.flatnonzero(short)[:1]:
            raise InputError(
                f"Line {chunk.lines[row]} has fewer cells than the {width} of the header, and blanks do not "
                "show which are missing. Write NaN for each, or export with another separator."
            )


def _require_one_mark(parsed: Parsed, lines: Integers, mark: str, column: int) -> None:
    place = first_number(parsed.words, mark)
    if place is not None:
        raise InputError(
            f"Line {lines[parsed.word_rows[place]]}: {quoted(parsed.words[place].as_py())} in column "
            f"{column + 1} does not have the decimal mark '{mark}' of the other numbers. Mend it, or give "
            f"--decimal {mark} to treat such cells as missing."
        )

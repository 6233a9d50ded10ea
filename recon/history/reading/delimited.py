"""Text files as a grid, streamed in blocks."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice, zip_longest
from typing import BinaryIO, TextIO

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from recon.encoding import codec_of, detect_encoding
from recon.errors import InputError

from .grid import SAMPLE_ROWS, Cells, Chunk, Grid, Row, lines_named, text_array
from .options import ReadOptions
from .separators import BLANKS, ONE_COLUMN, detect_separator, split

BLOCK_CHARACTERS = 16 << 20
_MOST_COLUMNS = 20_000
_SEPARATED = {",": "commas", ";": "semicolons", "\t": "tabs", BLANKS: "blanks"}


def text_grid(file: BinaryIO, options: ReadOptions) -> Grid:
    encoding, guessed = (options.encoding, False) if options.encoding else detect_encoding(file)
    with _decoded(file, encoding) as stream:
        _require_text(stream.read(4096))
    with _decoded(file, encoding) as stream:
        lines = _whole_rows(list(islice(stream, SAMPLE_ROWS + (options.header_line or 0))), stream)
    if not "".join(lines).strip():
        raise InputError("The file is empty.")
    if re.match(r'\s*(<[?!a-zA-Z][^>]*>\s*<|[{\[]\s*["{]|%PDF)', "".join(lines[:5])):
        raise InputError("This is markup, JSON or PDF, not a table. Export the data as CSV, xlsx or Parquet.")
    declared = re.fullmatch(r'"?sep=([^\w"])"?\W*', lines[0].rstrip("\n"), re.IGNORECASE | re.ASCII)
    if declared:
        lines[0] = "\n"
    separator = options.separator or (declared[1] if declared else detect_separator(lines))
    sample = list(split(lines, separator))
    _require_narrow(sample)

    shape = "in one column"
    if separator != ONE_COLUMN:
        shape = f"separated by {_SEPARATED.get(separator, repr(separator))}"
    notes = [f"The file is {encoding} text, {shape}."]
    if guessed:
        notes.append("The encoding is a guess; if names look wrong, give --encoding.")

    def chunks(after: int) -> Iterator[Chunk]:
        with _decoded(file, encoding) as stream:
            line = 1 + sum(1 for _ in islice(stream, after))
            while block := _whole_rows(stream.readlines(BLOCK_CHARACTERS), stream):
                yield _split_fast(block, separator, line) or _split_ragged(block, separator, line, notes)
                line += len(block)

    return Grid(sample, chunks, separator=separator, notes=notes)


@contextmanager
def _decoded(file: BinaryIO, encoding: str) -> Iterator[TextIO]:
    file.seek(0)
    stream = io.TextIOWrapper(file, *codec_of(encoding), newline=None)
    try:
        yield stream
    except UnicodeError:
        raise InputError(
            f"The file is not valid {encoding} text: it is cut short, or needs another --encoding."
        ) from None
    finally:
        if not file.closed:
            stream.detach()


def _whole_rows(lines: list[str], stream: TextIO) -> list[str]:
    """The lines, and a few more if they end inside a quoted cell."""
    quotes = sum(line.count('"') for line in lines if '"' in line)
    for _ in range(100):
        if quotes % 2 == 0 or not (line := stream.readline()):
            break
        lines.append(line)
        quotes += line.count('"')
    if lines:
        lines[0] = lines[0].lstrip("\ufeff")
        lines[-1] = lines[-1].rstrip("\x1a")  # the DOS end-of-file mark
    return [line.replace("\0", "") for line in lines]  # padding left by loggers


def _split_fast(lines: list[str], separator: str, first_line: int) -> Chunk | None:
    """Arrow's parser, which serves when every line is one row of the same length."""
    text = "".join(lines)
    if separator == BLANKS or ('"' in text and ' "' in text):
        return None
    width = len(next(split(lines, separator, first_line)).cells)
    if not 0 < width <= _MOST_COLUMNS:
        return None
    names = [str(number) for number in range(width)]
    data = text.encode(errors="replace")
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=True),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), null_values=[""], strings_can_be_null=True
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != len(lines):
        return None
    columns = [Cells(column.combine_chunks()) for column in table.columns]
    return Chunk(np.arange(first_line, first_line + len(lines)), columns)


def _split_ragged(lines: list[str], separator: str, first_line: int, notes: list[str]) -> Chunk:
    rows = list(split(lines, separator, first_line))
    _require_narrow(rows)
    lengths = [len(row.cells) for row in rows if len(row.cells) > 1]
    usual = int(np.bincount(lengths).argmax()) if lengths else 0
    short = [row.line for row in rows if 1 < len(row.cells) < usual]
    if short and not any("fewer cells" in note for note in notes):
        notes.append(f"There are fewer cells than usual on {lines_named(short)}; the last are taken as empty.")
    columns = [Cells(text_array(cells)) for cells in zip_longest(*(row.cells for row in rows))]
    return Chunk(np.array([row.line for row in rows], dtype=np.int64), columns)


def _require_narrow(rows: list[Row]) -> None:
    # One very long row would otherwise have every other row padded to its length.
    longest = max(rows, key=lambda row: len(row.cells))
    width = len(longest.cells)
    if width > _MOST_COLUMNS or width * len(rows) > 100_000_000:
        raise InputError(f"Line {longest.line} has {width} cells, which is too many. Check the separator.")


def _require_text(head: str) -> None:
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", head.rstrip("\0"))) > 2 + len(head) / 50:
        raise InputError("This is not a text table, a workbook or a Parquet file. If it is text, give its --encoding.")

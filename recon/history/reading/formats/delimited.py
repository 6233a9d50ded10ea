"""Delimited text as a grid. The file is streamed in blocks of lines, so its text is never in memory as a whole."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice, zip_longest
from typing import BinaryIO, TextIO

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from recon.encoding import DetectedEncoding, codec_of, detect_encoding
from recon.errors import InputError

from ..arrow_text import text_array
from ..grid import PREVIEW_ROWS, CellGrid, Cells, GridRow, RowChunk
from ..options import ReadOptions
from ..wording import name_lines
from .separators import BLANKS, ONE_COLUMN, detect_separator, split_lines

# Larger blocks need more memory. Smaller ones need more calls, since each column of each block is parsed by itself.
BLOCK_CHARACTERS = 16 << 20

_MAX_COLUMNS = 20_000  # More than a spreadsheet has (16,384), so a longer row means a wrong separator.
_MAX_PADDED_CELLS = 100_000_000  # In one block whose rows are all padded to the longest. It bounds the memory.
_MAX_LINES_IN_A_CELL = 100  # A quotation mark that stays open for longer is taken to be a stray one.

# Binary data has a control character in about 8% of its bytes, and text has next to none.
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")  # such as a zero byte, but not a tab or a line break
_CHARACTERS_TESTED = 4096
_CHARACTERS_PER_STRAY_CONTROL = 50
_STRAY_CONTROLS_IN_ANY_FILE = 2

_START_OF_DOCUMENT = re.compile(
    r"""\s*(?:
          <[?!a-zA-Z][^>]*>\s*<  # <html><body>
        | [{\[]\s*["{]           # {"time": ... or [{...
        | %PDF
    )""",
    re.VERBOSE,
)
_DOCUMENT_START_LINES = 5  # Enough to hold the first two tags of markup.
_SEPARATOR_DECLARATION = re.compile(r'"?sep=(?P<separator>[^\w"])"?\W*', re.IGNORECASE | re.ASCII)  # Excel's "sep=;"

_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", BLANKS: "blanks"}
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"


def recognise(signature: bytes) -> bool:
    """Accept any file, since text has no signature. `to_grid` refuses what turns out not to be text."""
    return True


def to_grid(file: BinaryIO, options: ReadOptions) -> CellGrid:
    """Find the encoding and the separator of a text file, and open it as a grid.

    Parameters
    ----------
    file : binary file
        It is read again each time the grid's rows are streamed.
    options : ReadOptions
        Its `encoding`, `separator` and `header_line` are used.

    Returns
    -------
    CellGrid
        Its notes name the encoding and the separator.

    Raises
    ------
    InputError
        If the file is empty or is not a text table, or if its first lines cannot be decoded or split.
    """
    encoding = DetectedEncoding(options.encoding, is_guess=False) if options.encoding else detect_encoding(file)
    with _decode(file, encoding.name) as stream:
        _require_text(stream.read(_CHARACTERS_TESTED))
    with _decode(file, encoding.name) as stream:
        lines = list(islice(stream, PREVIEW_ROWS + (options.header_line or 0)))
        lines = _complete_rows(lines, stream)
    _require_table(lines)

    declared_separator = _take_declared_separator(lines)
    separator = options.separator or declared_separator or detect_separator(lines)
    preview = list(split_lines(lines, separator))
    _require_few_columns(preview)
    notes = _describe_file(encoding, separator)

    def chunks_after(last_skipped_line: int) -> Iterator[RowChunk]:
        with _decode(file, encoding.name) as stream:
            first_line = 1 + sum(1 for _ in islice(stream, last_skipped_line))
            while block := _complete_rows(stream.readlines(BLOCK_CHARACTERS), stream):
                yield _split_block(block, separator, first_line, notes)
                first_line += len(block)

    return CellGrid(preview, chunks_after, separator=separator, notes=notes)


@contextmanager
def _decode(file: BinaryIO, encoding: str) -> Iterator[TextIO]:
    """Give the file as text from its start, and leave it open afterwards."""
    file.seek(0)
    codec = codec_of(encoding)
    stream = io.TextIOWrapper(file, encoding=codec.encoding, errors=codec.errors, newline=None)
    try:
        yield stream
    except UnicodeError:
        raise InputError(
            f"The file is not valid {encoding} text: it is cut short, or needs another --encoding."
        ) from None
    finally:
        if not file.closed:
            stream.detach()


def _require_text(head: str) -> None:
    """Refuse a file whose first characters look like binary data."""
    controls = _CONTROL_CHARACTER.findall(head.rstrip("\0"))
    if len(controls) > _STRAY_CONTROLS_IN_ANY_FILE + len(head) / _CHARACTERS_PER_STRAY_CONTROL:
        raise InputError("This is not a text table, a workbook or a Parquet file. If it is text, give its --encoding.")


def _require_table(lines: list[str]) -> None:
    """Refuse text that is empty, or is a document of another kind."""
    if not "".join(lines).strip():
        raise InputError("The file is empty.")
    if _START_OF_DOCUMENT.match("".join(lines[:_DOCUMENT_START_LINES])):
        raise InputError("This is markup, JSON or PDF, not a table. Export the data as CSV, xlsx or Parquet.")


def _take_declared_separator(lines: list[str]) -> str | None:
    """Return the separator that the first line declares, if it does. That line is then emptied in place."""
    match = _SEPARATOR_DECLARATION.fullmatch(lines[0].rstrip("\n"))
    if not match:
        return None
    lines[0] = "\n"
    return match["separator"]


def _describe_file(encoding: DetectedEncoding, separator: str) -> list[str]:
    """Return the notes on the encoding and the separator."""
    if separator == ONE_COLUMN:
        shape = "in one column"
    else:
        shape = f"separated by {_SEPARATOR_NAMES.get(separator, repr(separator))}"
    notes = [f"The file is {encoding.name} text, {shape}."]
    if encoding.is_guess:
        notes.append("The encoding is a guess; if names look wrong, give --encoding.")
    return notes


def _complete_rows(lines: list[str], stream: TextIO) -> list[str]:
    """Return the lines without marks and padding, and with a few more if they end inside a quoted cell."""
    quotes = sum(line.count('"') for line in lines if '"' in line)
    for _ in range(_MAX_LINES_IN_A_CELL):
        if quotes % 2 == 0:
            break
        next_line = stream.readline()
        if not next_line:
            break
        lines.append(next_line)
        quotes += next_line.count('"')
    if lines:
        lines[0] = lines[0].lstrip(_BYTE_ORDER_MARK)
        lines[-1] = lines[-1].rstrip(_DOS_END_OF_FILE)
    return [line.replace("\0", "") for line in lines]  # loggers leave zeros as padding


def _split_block(lines: list[str], separator: str, first_line: int, notes: list[str]) -> RowChunk:
    """Split a block of lines into cells, with the fast parser if it can be used."""
    chunk = _split_with_arrow(lines, separator, first_line)
    if chunk is None:
        return _split_ragged_rows(lines, separator, first_line, notes)
    return chunk


def _split_with_arrow(lines: list[str], separator: str, first_line: int) -> RowChunk | None:
    """Split the lines with Arrow's parser. Return None unless every line is one row, and all are equally long."""
    text = "".join(lines)
    # Arrow does not see a quotation mark that follows a blank. The search for one character is a quick first test.
    has_blank_before_quote = '"' in text and ' "' in text
    if separator == BLANKS or has_blank_before_quote:
        return None
    first_row = next(split_lines(lines, separator, first_line))
    width = len(first_row.cells)
    if not 0 < width <= _MAX_COLUMNS:
        return None

    names = [str(number) for number in range(width)]
    content = text.encode(errors="replace")
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(content),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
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
    return RowChunk(np.arange(first_line, first_line + len(lines)), columns)


def _split_ragged_rows(lines: list[str], separator: str, first_line: int, notes: list[str]) -> RowChunk:
    """Split the lines in Python, and fill short rows with empty cells."""
    rows = list(split_lines(lines, separator, first_line))
    _require_few_columns(rows)
    _note_short_rows(rows, notes)
    cells_by_column = zip_longest(*(row.cells for row in rows))
    columns = [Cells(text_array(cells)) for cells in cells_by_column]
    return RowChunk(np.array([row.line for row in rows], dtype=np.int64), columns)


def _note_short_rows(rows: list[GridRow], notes: list[str]) -> None:
    """Add a note on rows that have fewer cells than most. A row of one cell is a remark, and does not count."""
    lengths = [len(row.cells) for row in rows if len(row.cells) > 1]
    if not lengths:
        return
    usual_length = int(np.bincount(lengths).argmax())
    short_lines = [row.line for row in rows if 1 < len(row.cells) < usual_length]
    already_noted = any("fewer cells" in note for note in notes)  # the rows are streamed more than once
    if short_lines and not already_noted:
        notes.append(f"There are fewer cells than usual on {name_lines(short_lines)}; the last are taken as empty.")


def _require_few_columns(rows: list[GridRow]) -> None:
    """Refuse a very long row, since every other row would be padded to its length."""
    longest = max(rows, key=lambda row: len(row.cells))
    width = len(longest.cells)
    if width > _MAX_COLUMNS or width * len(rows) > _MAX_PADDED_CELLS:
        raise InputError(f"Line {longest.line} has {width} cells, which is too many. Check the separator.")

"""What is done to a zipped workbook (xlsx or ods) before the parser sees it."""

import io
import re
import zipfile
from typing import IO, BinaryIO, NamedTuple

from recon.errors import InputError

# A small archive can ask for any amount of memory. These limits bound it.
MAX_UNPACKED_MEGABYTES = 512
MAX_UNPACKED_BYTES = MAX_UNPACKED_MEGABYTES << 20
MAX_SHEET_CELLS = 25_000_000

_CELL_REFERENCE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)["']""")  # r="AB12" of a cell, or r="12" of a row
_BLOCK_BYTES = 1 << 22  # A part is searched in blocks, so that it is never in memory as a whole.
_OVERLAP_BYTES = 40  # Longer than a reference, so that one on the border of two blocks is found.
_LETTERS_IN_ALPHABET = 26
_MAX_COLUMN_LETTERS = 8  # A real column has at most three. More than this would only make the number huge.

_ERROR_CELL_TYPE = b' t="e"'
_TEXT_CELL_TYPE = b' t="str"'


class _SheetExtent(NamedTuple):
    """The size of the rectangle from A1 that holds all the cells of a sheet."""

    rows: int
    columns: int


def require_modest_size(file: BinaryIO) -> None:
    """Refuse a workbook that would need too much memory.

    The parser sets memory aside for the whole rectangle of a sheet, so one far-off cell can exhaust it.

    Parameters
    ----------
    file : binary file
        A zip archive.

    Raises
    ------
    InputError
        If it unpacks to too many bytes, or a sheet spans too many cells.
    """
    with zipfile.ZipFile(file) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"The workbook unpacks to more than {MAX_UNPACKED_MEGABYTES} MB. Save it as CSV.")
        for part in archive.infolist():
            # Reading each part to its end also proves its declared size, by the checksum.
            with archive.open(part) as stream:
                extent = _measure_extent(stream)
            is_sheet = "calcChain" not in part.filename  # that part lists the formula cells of all sheets
            if is_sheet and extent.rows * extent.columns > MAX_SHEET_CELLS:
                raise InputError(
                    f"A sheet spans {extent.rows} rows and {extent.columns} columns, more than "
                    f"{MAX_SHEET_CELLS:,} cells. Delete any stray far-off cells, or save it as CSV or Parquet."
                )


def _measure_extent(xml: IO[bytes]) -> _SheetExtent:
    """Return the highest row and the highest column that a part of the archive refers to."""
    rows = 0
    columns = 0
    overlap = b""
    while block := xml.read(_BLOCK_BYTES):
        references = _CELL_REFERENCE.findall(overlap + block)
        if references:
            column_letters, row_digits = zip(*references, strict=True)
            rows = max(rows, *map(int, set(row_digits)))
            columns = max(columns, *map(_column_number, set(column_letters)))
        overlap = block[-_OVERLAP_BYTES:]
    return _SheetExtent(rows, columns)


def _column_number(letters: bytes) -> int:
    """Return 1 for A, 26 for Z, 27 for AA, and so on."""
    number = 0
    for letter in letters.upper()[:_MAX_COLUMN_LETTERS]:
        number = number * _LETTERS_IN_ALPHABET + letter - ord("A") + 1
    return number


def with_errors_as_text(file: BinaryIO) -> BinaryIO:
    """Make text cells of error cells such as #VALUE!.

    The parser gives error cells as empty ones, which would pass for "no sample".

    Parameters
    ----------
    file : binary file
        A zip archive. It is not changed.

    Returns
    -------
    binary file
        A changed copy in memory, or the file itself if it has no error cells.
    """
    with zipfile.ZipFile(file) as archive:
        sheets = [name for name in archive.namelist() if "worksheets/" in name]
        if not any(_ERROR_CELL_TYPE in archive.read(name) for name in sheets):
            return file
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as rewritten:
            for name in dict.fromkeys(archive.namelist()):  # an archive may list a name twice
                rewritten.writestr(name, archive.read(name).replace(_ERROR_CELL_TYPE, _TEXT_CELL_TYPE))
    return copy

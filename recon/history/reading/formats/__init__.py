"""The formats of file. Each recognises a file by its first bytes, and opens it as a `CellGrid`.

To add a format, write its two functions in a file of this package, and give it a line in `FORMATS`, above text.
All later stages see only the grid. `parquet.py` is the shortest example.

A DataFrame is not a file, so it has no line in the table: `dataframe.py` makes its grid.
"""

from collections.abc import Callable
from typing import BinaryIO, NamedTuple, NoReturn

from recon.errors import InputError

from ..grid import CellGrid
from ..options import ReadOptions
from . import delimited, parquet, workbook

_SIGNATURE_BYTES = 8  # More than the longest signature.
_ARCHIVE_SIGNATURES = (
    b"\x1f\x8b",  # gzip
    b"BZh9",  # bzip2
    b"\xfd7zX",  # xz
    b"7z\xbc\xaf",  # 7-Zip
    b"\x28\xb5\x2f\xfd",  # Zstandard
    b"Rar!",
)


class FileFormat(NamedTuple):
    """How one format is recognised and opened."""

    recognise: Callable[[bytes], bool]  # takes the file's first bytes
    to_grid: Callable[[BinaryIO, ReadOptions], CellGrid]  # the file can seek, and may be at any position


def _is_archive(signature: bytes) -> bool:
    return signature.startswith(_ARCHIVE_SIGNATURES)


def _refuse_archive(file: BinaryIO, options: ReadOptions) -> NoReturn:
    raise InputError("This is a compressed archive. Unpack it first.")


# The first format that recognises a file opens it.
FORMATS: dict[str, FileFormat] = {
    "workbook": FileFormat(workbook.recognise, workbook.to_grid),
    "parquet": FileFormat(parquet.recognise, parquet.to_grid),
    "archive": FileFormat(_is_archive, _refuse_archive),
    "text": FileFormat(delimited.recognise, delimited.to_grid),
}


def open_grid(file: BinaryIO, options: ReadOptions) -> CellGrid:
    """Open a file of any format as a grid.

    Parameters
    ----------
    file : binary file
        At its start. It must stay open as long as the grid is used.
    options : ReadOptions
        What the user has declared.

    Returns
    -------
    CellGrid
        Its notes say what kind of file it is.

    Raises
    ------
    InputError
        If the file is damaged, too large, or not a table.
    """
    signature = file.read(_SIGNATURE_BYTES)
    file_format = next(candidate for candidate in FORMATS.values() if candidate.recognise(signature))
    return file_format.to_grid(file, options)

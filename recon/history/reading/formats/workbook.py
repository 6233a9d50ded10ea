"""The data sheet of a workbook (xlsx, xls or ods) as a grid. A sheet's rows count as lines."""

import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from enum import IntEnum
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from recon.errors import InputError, did_you_mean, listing

from ..arrow_text import text_array
from ..grid import PREVIEW_ROWS, CellGrid, Cells, GridRow, RowChunk
from ..options import ReadOptions
from ..spelling.headings import is_time_heading
from ..spelling.kinds import CellKind, has_number, kind_of
from .zipped_workbook import require_modest_size, with_errors_as_text

_SIGNATURES = (
    b"PK\x03\x04",  # a zip archive, as xlsx and ods are
    b"\xd0\xcf\x11\xe0",  # a compound file, as xls is
)

# The corner of a sheet in which the heading of a time column is looked for. It leaves room for titles and labels.
_CORNER_ROWS = 10
_CORNER_COLUMNS = 3

SheetRows = Sequence[Sequence[object]]


class _DataSheet(NamedTuple):
    """The sheet that is read."""

    name: str
    rows: SheetRows
    other_sheets: list[str]


class _SheetContent(IntEnum):
    """What a sheet holds. The higher it is, the likelier it is to be the data."""

    NOTHING = 0
    WORDS = 1
    NUMBERS = 2
    READINGS_AGAINST_TIME = 3


def recognise(signature: bytes) -> bool:
    """Return whether a file that starts with these bytes may be a workbook."""
    return signature.startswith(_SIGNATURES)


def to_grid(file: BinaryIO, options: ReadOptions) -> CellGrid:
    """Choose the sheet that holds the data, and open it as a grid.

    Parameters
    ----------
    file : binary file
        The workbook. The whole sheet is loaded at once.
    options : ReadOptions
        Its `sheet` and `header_line` are used.

    Returns
    -------
    CellGrid
        Its note names the sheet that is read, and those that are not.

    Raises
    ------
    InputError
        If the workbook is damaged, empty or too large, or if it is not clear which sheet holds the data.
    """
    sheet = _load_data_sheet(file, options.sheet)

    def chunks_after(line: int) -> Iterator[RowChunk]:
        columns = [_to_cells(column) for column in zip(*sheet.rows[line:], strict=True)]
        yield RowChunk(np.arange(line + 1, len(sheet.rows) + 1), columns)

    note = f"The data is on sheet '{sheet.name}'"
    if sheet.other_sheets:
        note += f"; not read: {listing(sheet.other_sheets)}"
    preview = _to_grid_rows(sheet.rows[: PREVIEW_ROWS + (options.header_line or 0)])
    return CellGrid(preview, chunks_after, notes=[f"{note}."])


def _load_data_sheet(file: BinaryIO, wanted: str | None) -> _DataSheet:
    """Load the wanted sheet, or else the likeliest. Any failure of the parser becomes an InputError."""
    try:
        if zipfile.is_zipfile(file):
            require_modest_size(file)
            file = with_errors_as_text(file)
        file.seek(0)
        workbook = CalamineWorkbook.from_filelike(file)
        name = _choose_sheet(workbook, wanted)
        rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
        return _DataSheet(name, rows, other_sheets=[other for other in _list_sheets(workbook) if other != name])
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust parser is not an Exception
        raise InputError(
            f"This is not a readable workbook ({error}). It may be cut short, protected by a password, "
            "or an archive that needs unpacking."
        ) from None


def _list_sheets(workbook: CalamineWorkbook, *, only_visible: bool = False) -> list[str]:
    """Return the names of the sheets that have cells, which leaves out charts and macros."""
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if only_visible:
        sheets = [sheet for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    return [sheet.name for sheet in sheets]


def _choose_sheet(workbook: CalamineWorkbook, wanted: str | None) -> str:
    """Return the name of the wanted sheet, or else of the one visible sheet that is most like data."""
    names = _list_sheets(workbook)
    if wanted is None:
        candidates = _list_sheets(workbook, only_visible=True) or names
    else:
        candidates = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
        if not candidates:
            raise InputError(
                f"--sheet: there is no sheet '{wanted}', only {listing(names)}.{did_you_mean(wanted, names)}"
            )
    if len(candidates) > 1:
        candidates = _keep_likeliest_sheets(workbook, candidates)
    if not candidates:
        raise InputError("The workbook is empty.")
    if len(candidates) > 1:
        raise InputError(f"The sheets {listing(candidates)} could each hold the data. Choose one with --sheet.")
    return candidates[0]


def _keep_likeliest_sheets(workbook: CalamineWorkbook, names: list[str]) -> list[str]:
    """Return the sheets whose content is most like data. An empty sheet is never among them."""
    contents = {}
    for name in names:
        first_rows = workbook.get_sheet_by_name(name).to_python(nrows=PREVIEW_ROWS)
        contents[name] = _classify_sheet(_to_grid_rows(first_rows))
    best = max(contents.values())
    if best is _SheetContent.NOTHING:
        return []
    return [name for name in names if contents[name] is best]


def _classify_sheet(rows: list[GridRow]) -> _SheetContent:
    """Return what a sheet holds, judged by its first rows."""
    numeric_rows = [row for row in rows if has_number(row.cells)]
    first_dates = set()
    for row in numeric_rows:
        dates = [cell for cell in row.cells if kind_of(cell) is CellKind.DATE]
        first_dates.update(dates[:1])
    corner = [cell for row in rows[:_CORNER_ROWS] for cell in row.cells[:_CORNER_COLUMNS]]
    has_time_heading = any(map(is_time_heading, corner))

    if len(first_dates) > 1 or (has_time_heading and len(numeric_rows) > 2):
        return _SheetContent.READINGS_AGAINST_TIME
    if numeric_rows:
        return _SheetContent.NUMBERS
    if any(row.filled_cells for row in rows):
        return _SheetContent.WORDS
    return _SheetContent.NOTHING


def _to_grid_rows(rows: SheetRows) -> list[GridRow]:
    return [GridRow(line, [_to_text(cell) for cell in row]) for line, row in enumerate(rows, 1)]


def _to_cells(column: Sequence[object]) -> Cells:
    """Keep a column's numbers as numbers, and turn the rest into text."""
    # The type is compared exactly, because a bool is an int too.
    numbers = [float(cell) if type(cell) in (int, float) else None for cell in column]  # type: ignore[arg-type]
    text = [_to_text(cell) if number is None else None for cell, number in zip(column, numbers, strict=True)]
    return Cells(text_array(text), pa.array(numbers, pa.float64()))


def _to_text(cell: object) -> str:
    """Return a cell as a text file would have it, with times in ISO 8601."""
    if isinstance(cell, timedelta) and timedelta(0) <= cell < timedelta(days=1):
        cell = (datetime.min + cell).time()  # a time of day that is formatted as a duration
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()

"""A workbook's data sheet as a grid."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from typing import BinaryIO

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from recon.errors import InputError, did_you_mean, listing

from .grid import SAMPLE_ROWS, Cells, Chunk, Grid, Row, text_array
from .options import ReadOptions
from .vocabulary import Kind, is_time_heading, kind_of

MOST_UNPACKED_BYTES = 512 << 20
MOST_CELLS = 25_000_000
_CELL_REFERENCE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)["']""")

Sheet = Sequence[Sequence[object]]


def workbook_grid(file: BinaryIO, options: ReadOptions) -> Grid:
    try:
        if zipfile.is_zipfile(file):
            _require_modest_size(file)
            file = _with_errors_as_text(file)
        file.seek(0)
        name, rows, others = _data_sheet(CalamineWorkbook.from_filelike(file), options.sheet)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust parser is not an Exception
        raise InputError(
            f"This is not a readable workbook ({error}). It may be cut short, protected by a password, "
            "or an archive that needs unpacking."
        ) from None

    def chunks(after: int) -> Iterator[Chunk]:
        columns = [_cells(column) for column in zip(*rows[after:], strict=True)]
        yield Chunk(np.arange(after + 1, len(rows) + 1), columns)

    note = f"The data is on sheet '{name}'" + (f"; not read: {listing(others)}." if others else ".")
    return Grid(_sample(rows[: SAMPLE_ROWS + (options.header_line or 0)]), chunks, notes=[note])


def _require_modest_size(file: BinaryIO) -> None:
    with zipfile.ZipFile(file) as archive:
        if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise InputError(f"The workbook unpacks to more than {MOST_UNPACKED_BYTES >> 20} MB. Save it as CSV.")
        for part in archive.infolist():
            # Reading to the end also proves the declared size, by the checksum. The parser sets memory
            # aside for the whole rectangle of a sheet, so one far-off cell can exhaust it.
            height, width, tail = 0, 0, b""
            with archive.open(part) as stream:
                while block := stream.read(1 << 22):
                    if found := _CELL_REFERENCE.findall(tail + block):
                        letters, numbers = map(set, zip(*found, strict=True))
                        height = max(height, *map(int, numbers))
                        width = max(width, *map(_column_number, letters))
                    tail = block[-40:]
            if height * width > MOST_CELLS and "calcChain" not in part.filename:
                raise InputError(
                    f"A sheet spans {height} rows and {width} columns, more than {MOST_CELLS:,} cells. "
                    "Delete any stray far-off cells, or save it as CSV or Parquet."
                )


def _with_errors_as_text(file: BinaryIO) -> BinaryIO:
    """The parser gives #VALUE! and its like as empty cells, which would pass for 'no sample'."""
    with zipfile.ZipFile(file) as archive:
        sheets = (name for name in archive.namelist() if "worksheets/" in name)
        if not any(b' t="e"' in archive.read(name) for name in sheets):
            return file
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as rewritten:
            for name in dict.fromkeys(archive.namelist()):
                rewritten.writestr(name, archive.read(name).replace(b' t="e"', b' t="str"'))
    return copy


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper()[:8])))


def _data_sheet(book: CalamineWorkbook, wanted: str | None) -> tuple[str, Sheet, list[str]]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted is not None:
        chosen = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
        if not chosen:
            raise InputError(
                f"--sheet: there is no sheet '{wanted}', only {listing(names)}.{did_you_mean(wanted, names)}"
            )
    else:
        chosen = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or names
    if len(chosen) > 1:
        ranks = {name: _rank(_sample(book.get_sheet_by_name(name).to_python(nrows=SAMPLE_ROWS))) for name in chosen}
        chosen = [name for name in chosen if ranks[name] == max(ranks.values()) > 0]
    if not chosen:
        raise InputError("The workbook is empty.")
    if len(chosen) > 1:
        raise InputError(f"The sheets {listing(chosen)} could each hold the data. Choose one with --sheet.")
    rows = book.get_sheet_by_name(chosen[0]).to_python(skip_empty_area=False)
    return chosen[0], rows, [name for name in names if name != chosen[0]]


def _rank(sample: list[Row]) -> int:
    """3 for readings against time, 2 for other numbers, 1 for words alone, 0 for an empty sheet."""
    numeric = [row.cells for row in sample if Kind.NUMBER in map(kind_of, row.cells)]
    dates = {next((cell for cell in cells if kind_of(cell) is Kind.DATE), "") for cells in numeric} - {""}
    headed = any(is_time_heading(cell) for row in sample[:10] for cell in row.cells[:3])
    if len(dates) > 1 or (headed and len(numeric) > 2):
        return 3
    return 2 if numeric else int(any(any(row.cells) for row in sample))


def _sample(rows: Sheet) -> list[Row]:
    return [Row(line, [_text(cell) for cell in row]) for line, row in enumerate(rows, 1)]


def _cells(column: Sequence[object]) -> Cells:
    numbers = [float(cell) if type(cell) in (int, float) else None for cell in column]  # type: ignore[arg-type]
    text = [_text(cell) if number is None else None for cell, number in zip(column, numbers, strict=True)]
    return Cells(text_array(text), pa.array(numbers, pa.float64()))


def _text(cell: object) -> str:
    if isinstance(cell, timedelta) and timedelta(0) <= cell < timedelta(days=1):
        cell = (datetime.min + cell).time()
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()

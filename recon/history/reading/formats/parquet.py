"""A Parquet file as a grid. The column names count as line 1, and the first row as line 2."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from recon.errors import InputError

from ..arrow_text import null_text
from ..grid import MAX_HISTORY_CELLS, PREVIEW_ROWS, CellGrid, Cells, GridRow, RowChunk
from ..options import ReadOptions

HEADER_LINE = 1
FIRST_DATA_LINE = 2

# "PAR1" and a control character that is not a tab or a line break. A text file may start with a tag named PAR1.
_SIGNATURE = re.compile(rb"PAR1[\x00-\x08\x0b\x0c\x0e-\x1f]")
_UNNAMED_INDEX_PREFIX = "__index_level_"  # pandas stores an unnamed index last, under a name that starts so


def recognise(signature: bytes) -> bool:
    """Return whether a file that starts with these bytes is Parquet."""
    return bool(_SIGNATURE.match(signature))


def to_grid(file: BinaryIO, options: ReadOptions) -> CellGrid:
    """Open a Parquet file as a grid.

    Parameters
    ----------
    file : binary file
        It is read again each time the grid's rows are streamed.
    options : ReadOptions
        Not used, since the format leaves nothing open.

    Returns
    -------
    CellGrid
        Its zone is that of the first timestamp column.

    Raises
    ------
    InputError
        If the file is damaged or too large, or has nested columns.
    """
    with _as_input_error():
        table = pq.ParquetFile(file)
        fields = list(table.schema_arrow)
        if table.metadata.num_rows * len(fields) > MAX_HISTORY_CELLS:
            raise InputError(f"The file holds more than {MAX_HISTORY_CELLS:,} cells. Split it by tag or by period.")
        names = [_column_name(field) for field in fields]
        unnamed_first = sorted(range(len(fields)), key=lambda number: names[number] != "")
        zone = next((field.type.tz for field in fields if pa.types.is_timestamp(field.type)), None)

        preview = [GridRow(HEADER_LINE, [names[number] for number in unnamed_first])]
        first_batch = next(table.iter_batches(PREVIEW_ROWS), None)
        if first_batch is not None:
            preview += _to_chunk(first_batch, unnamed_first, FIRST_DATA_LINE).first_rows(PREVIEW_ROWS)

    def chunks_after(line: int) -> Iterator[RowChunk]:
        batch_line = FIRST_DATA_LINE
        with _as_input_error():
            for batch in table.iter_batches():
                skipped = min(max(0, line + 1 - batch_line), len(batch))
                yield _to_chunk(batch.slice(skipped), unnamed_first, batch_line + skipped)
                batch_line += len(batch)

    return CellGrid(preview, chunks_after, header_line=HEADER_LINE, zone=zone, notes=["The file is Parquet."])


def typed_column_to_cells(column: pa.Array) -> Cells:
    """Keep floats and decimals as numbers, and turn any other type into text. Times with a zone are given in UTC."""
    column.validate(full=True)
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        numbers = pc.cast(column, pa.float64())
        return Cells(null_text(len(column)), numbers=pc.if_else(pc.is_nan(numbers), None, numbers))
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = pc.cast(column, pa.timestamp(column.type.unit, "UTC"))
    return Cells(pc.cast(column, pa.string()))


def _column_name(field: pa.Field) -> str:
    name: str = field.name
    return "" if name.startswith(_UNNAMED_INDEX_PREFIX) else name.strip()


def _to_chunk(batch: pa.RecordBatch, column_order: list[int], first_line: int) -> RowChunk:
    columns = [typed_column_to_cells(batch.column(number)) for number in column_order]
    return RowChunk(np.arange(first_line, first_line + len(batch)), columns)


@contextmanager
def _as_input_error() -> Iterator[None]:
    """Turn any failure of Arrow's reader into an InputError."""
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"This is not a readable Parquet table of plain columns: {error}") from None

"""A Parquet file as a grid, whose line 1 is the column names."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from recon.errors import InputError

from .grid import SAMPLE_ROWS, Cells, Chunk, Grid, Row

MOST_CELLS = 500_000_000


def parquet_grid(file: BinaryIO) -> Grid:
    with _parquet_faults():
        table = pq.ParquetFile(file)
        fields = list(table.schema_arrow)
        if table.metadata.num_rows * len(fields) > MOST_CELLS:
            raise InputError(f"The file holds more than {MOST_CELLS:,} cells. Split it by tag or by period.")
        # pandas stores an unnamed index last, under a made-up name.
        names = ["" if field.name.startswith("__index_level_") else field.name.strip() for field in fields]
        order = sorted(range(len(fields)), key=lambda number: names[number] != "")
        zone = next((field.type.tz for field in fields if pa.types.is_timestamp(field.type)), None)
        sample = [Row(1, [names[number] for number in order])]
        if (first := next(table.iter_batches(SAMPLE_ROWS), None)) is not None:
            columns = [typed_cells(first.column(number)).as_text().to_pylist() for number in order]
            sample += [Row(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), 2)]

    def chunks(after: int) -> Iterator[Chunk]:
        line = 2
        with _parquet_faults():
            for whole in table.iter_batches():
                skipped = min(max(0, after + 1 - line), len(whole))
                columns = [typed_cells(whole.column(number)[skipped:]) for number in order]
                yield Chunk(np.arange(line + skipped, line + len(whole)), columns)
                line += len(whole)

    return Grid(sample, chunks, header_line=1, zone=zone, notes=["The file is Parquet."])


@contextmanager
def _parquet_faults() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"This is not a readable Parquet table of plain columns: {error}") from None


def typed_cells(column: pa.Array) -> Cells:
    column.validate(full=True)
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        numbers = pc.cast(column, pa.float64())
        return Cells(pa.nulls(len(column), pa.string()), pc.if_else(pc.is_nan(numbers), None, numbers))
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = pc.cast(column, pa.timestamp(column.type.unit, "UTC"))
    return Cells(pc.cast(column, pa.string()))

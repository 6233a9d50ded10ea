"""A DataFrame as a grid, whose line 1 is the column names."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..timing import require_table
from .grid import SAMPLE_ROWS, Cells, Chunk, Grid, Row
from .parquet import typed_cells

NO_DATE = "2000-01-01"  # where a history without dates starts


def frame_grid(frame: pd.DataFrame) -> Grid:
    frame = with_plain_labels(frame)
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    # An unnamed index of numbers only counts the rows.
    named = [(str(level.name or ""), level) for level in levels if level.name or level.dtype.kind not in "iuf"]
    columns = [(name.strip(), pd.Series(cells)) for name, cells in [*named, *frame.items()]]  # type: ignore[attr-defined]
    require_table(frame)
    zones = (pa.array(cells[:1]).type.tz for _, cells in columns if isinstance(cells.dtype, pd.DatetimeTZDtype))
    whole = [_cells(cells) for _, cells in columns]

    def rows(part: slice) -> list[Cells]:
        return [Cells(text[part], None if numbers is None else numbers[part]) for text, numbers in whole]

    def chunks(after: int) -> Iterator[Chunk]:
        yield Chunk(np.arange(len(frame))[max(0, after - 1) :] + 2, rows(slice(max(0, after - 1), None)))

    first = zip(*(cells.as_text().to_pylist() for cells in rows(slice(SAMPLE_ROWS))), strict=True)
    sample = [Row(line, list(cells)) for line, cells in enumerate([[name for name, _ in columns], *first], 1)]
    return Grid(sample, chunks, separator=",", header_line=1, zone=next(zones, None))


def with_plain_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """With text for each column's name, and timestamps for an index of periods or durations."""
    frame = frame.set_axis([".".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame], axis=1)
    if isinstance(frame.index, pd.TimedeltaIndex):
        return frame.set_axis(pd.Timestamp(NO_DATE) + frame.index)
    return frame.set_axis(frame.index.to_timestamp()) if isinstance(frame.index, pd.PeriodIndex) else frame


def _cells(column: "pd.Series[Any]") -> Cells:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind in "biufM":
        cells = pa.array(column)
        return typed_cells(cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells)
    cells = [None if absent else cell for cell, absent in zip(column, column.isna(), strict=True)]
    text = [None if cell is None or isinstance(cell, Real) else str(cell) for cell in cells]
    numbers = [float(cell) if isinstance(cell, Real) else None for cell in cells]
    return Cells(pa.array(text, pa.string()), pa.array(numbers, pa.float64()))

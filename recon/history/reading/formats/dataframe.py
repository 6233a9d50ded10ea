"""A DataFrame as a grid. As in a Parquet file, the column names count as line 1, and the first row as line 2."""

from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ...tables import require_table
from ..grid import PREVIEW_ROWS, CellGrid, Cells, GridRow, RowChunk
from .parquet import FIRST_DATA_LINE, HEADER_LINE, typed_column_to_cells

DEFAULT_START_DATE = "2000-01-01"  # where a history without dates starts

# Values of NumPy's `dtype.kind`.
_NUMBER_KINDS = "iuf"  # integers with and without a sign, and floats
_ARROW_KINDS = "biufM"  # also booleans and timestamps


class _FrameColumn(NamedTuple):
    """A column of the DataFrame, or a level of its index."""

    name: str
    values: "pd.Series[Any]"


def dataframe_to_grid(frame: pd.DataFrame) -> CellGrid:
    """Return a DataFrame as the grid that the same table in a file would give.

    Parameters
    ----------
    frame : DataFrame
        Its index becomes the first columns, unless it only counts the rows.

    Returns
    -------
    CellGrid
        Its zone is that of the first column of times that has one.

    Raises
    ------
    InputError
        If the DataFrame is empty.
    """
    frame = with_plain_labels(frame)
    columns = _list_columns(frame)
    require_table(frame)
    lines = np.arange(len(frame)) + FIRST_DATA_LINE
    all_rows = RowChunk(lines, [_to_cells(column.values) for column in columns])

    def chunks_after(line: int) -> Iterator[RowChunk]:
        skipped = max(0, line - HEADER_LINE)
        yield RowChunk(lines[skipped:], [cells.between(skipped, None) for cells in all_rows.columns])

    header = GridRow(HEADER_LINE, [column.name for column in columns])
    return CellGrid(
        [header, *all_rows.first_rows(PREVIEW_ROWS)],
        chunks_after,
        separator=",",  # so that text such as 1.234 has a decimal point, as it has in a CSV file
        header_line=HEADER_LINE,
        zone=_find_zone_name(columns),
    )


def with_plain_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """Give a DataFrame text for each column's name, and timestamps for an index of periods or durations.

    Parameters
    ----------
    frame : DataFrame
        It is not changed.

    Returns
    -------
    DataFrame
        The levels of a column's name are joined with points. Durations count from `DEFAULT_START_DATE`.
    """
    frame = frame.set_axis([_label_to_text(label) for label in frame], axis=1)
    if isinstance(frame.index, pd.TimedeltaIndex):
        return frame.set_axis(pd.Timestamp(DEFAULT_START_DATE) + frame.index)
    if isinstance(frame.index, pd.PeriodIndex):
        return frame.set_axis(frame.index.to_timestamp())
    return frame


def _label_to_text(label: object) -> str:
    return ".".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _list_columns(frame: pd.DataFrame) -> list[_FrameColumn]:
    """Return the levels of the index, and then the columns."""
    columns = []
    for number in range(frame.index.nlevels):
        level = frame.index.get_level_values(number)
        only_counts_rows = not level.name and level.dtype.kind in _NUMBER_KINDS
        if not only_counts_rows:
            columns.append(_FrameColumn(str(level.name or "").strip(), pd.Series(level)))
    for name, values in frame.items():
        columns.append(_FrameColumn(str(name).strip(), values))
    return columns


def _find_zone_name(columns: list[_FrameColumn]) -> str | None:
    """Return the zone of the first column that has one, by the name that Arrow gives it."""
    for column in columns:
        if isinstance(column.values.dtype, pd.DatetimeTZDtype):
            name: str = pa.array(column.values[:1]).type.tz
            return name
    return None


def _to_cells(column: "pd.Series[Any]") -> Cells:
    """Convert a column as a whole if it has a plain type, and otherwise cell by cell."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind in _ARROW_KINDS:
        array = pa.array(column)
        if isinstance(array, pa.ChunkedArray):
            array = array.combine_chunks()
        return typed_column_to_cells(array)

    cells = [None if is_missing else cell for cell, is_missing in zip(column, column.isna(), strict=True)]
    text = [None if cell is None or isinstance(cell, Real) else str(cell) for cell in cells]
    numbers = [float(cell) if isinstance(cell, Real) else None for cell in cells]
    return Cells(pa.array(text, pa.string()), pa.array(numbers, pa.float64()))

"""Writes results.xlsx. Its tables come from `workbook_tables`."""

import math
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from ..pipeline.result import Run
from .workbook_tables import workbook_tables

ROWS_PER_SHEET = 1_048_575  # Excel's limit, less the header

# The widths of columns, in characters.
_DATE_WIDTH = 20  # a date with its time has 19
_NUMBER_WIDTH = 10  # Excel rounds what it shows of a number to fit
_FILTER_BUTTON_WIDTH = 2  # the button covers the end of the heading
_COLUMN_PADDING = 2
_WIDEST_COLUMN = 110  # a column of sentences must still fit on a screen
_ROWS_MEASURED = 200  # a width is judged by the first rows, since a table may have millions


def write_workbook(run: Run, path: Path) -> None:
    """Write a study's results as a workbook.

    Parameters
    ----------
    run : Run
        A finished study.
    path : Path
        The file. A table that is too long for one sheet goes on in further ones, such as "Variables 2".
    """
    import xlsxwriter

    # With `constant_memory`, each row goes to disk when the next begins. So rows must be written in order.
    with path.open("wb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as workbook:
        heading_format = workbook.add_format({"bold": True})
        date_format = workbook.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
        for name, table in workbook_tables(run):
            first_rows = range(0, max(len(table), 1), ROWS_PER_SHEET)  # an empty table gets a sheet too
            for number, first_row in enumerate(first_rows, start=1):
                sheet = workbook.add_worksheet(name if number == 1 else f"{name} {number}")
                rows = table.iloc[first_row : first_row + ROWS_PER_SHEET]
                _write_headings(sheet, rows, heading_format)
                _write_rows(sheet, rows, date_format)


def _write_headings(sheet: Any, table: pd.DataFrame, heading_format: Any) -> None:
    """Write the first row, which stays in view and has filters, and set the columns' widths."""
    for column, (heading, cells) in enumerate(table.items()):
        sheet.set_column(column, column, _column_width(str(heading), cells))
        sheet.write_string(0, column, str(heading), heading_format)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(table), len(table.columns) - 1)


def _column_width(heading: str, cells: "pd.Series[Any]") -> int:
    holds_dates = cells.dtype.kind == "M"
    if holds_dates:
        return _DATE_WIDTH
    widths = [len(heading) + _FILTER_BUTTON_WIDTH]
    for cell in cells.head(_ROWS_MEASURED):
        widths.append(len(cell) if isinstance(cell, str) else _NUMBER_WIDTH)
    return min(_WIDEST_COLUMN, max(widths) + _COLUMN_PADDING)


def _write_rows(sheet: Any, table: pd.DataFrame, date_format: Any) -> None:
    """Write the cells under the headings. One that is missing or infinite is left empty."""
    for row, cells in enumerate(table.itertuples(index=False, name=None), start=1):
        for column, cell in enumerate(cells):
            if isinstance(cell, str):
                sheet.write_string(row, column, cell)  # and so never a formula or a link
            elif pd.isna(cell):
                continue
            elif isinstance(cell, datetime):
                sheet.write_datetime(row, column, cell, date_format)
            elif math.isfinite(cell):
                sheet.write_number(row, column, cell)

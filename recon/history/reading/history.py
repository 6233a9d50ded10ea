"""The result of reading a file: `History`."""

import csv
from dataclasses import dataclass, field
from typing import TextIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from recon.arrays import Indices

_CELLS_PER_WRITE = 500_000  # Each cell becomes a Python string, so a large history is written in parts.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(eq=False)
class History:
    r"""Readings by time and tag, with all else that their file says about them.

    `read` returns one. `run`, and each step of a study, takes one in place of a DataFrame.

    Attributes
    ----------
    frame : DataFrame
        The readings, with a float column per tag. NaN is missing. The index is `time`, or the row number if the
        file has no times. The rows of a wide table stay as in the file, so times may repeat or be out of order.
    bad : DataFrame
        With the index and columns of `frame`: True where there is a sample, but it is unusable. Any other NaN in
        `frame` only means that there is no sample.
    text : DataFrame
        With the index of `frame`: identifiers, grades, comments and other columns that hold no readings.
    uom : dict of str to str
        By tag, the unit of measure as the file spells it. A tag without one is left out.
    headings : dict of str to str
        By tag or text column, the whole heading as the file has it, with any unit.
    interpolation : dict of str to str
        By tag, "step" or "linear", for the tags whose file says so.
    rejected : dict of str to dict of str to int
        For each tag that has bad samples, their number by reason, such as "bad quality" or "sentinel -9999".
    notes : list of str
        How the file was understood: its encoding, layout and date order, and whatever was left out.

    Examples
    --------
    >>> import recon
    >>> history = recon.read(b"Time,FI1 (t/h),Grade\n2024-03-01 08:00,10.5,A\n2024-03-01 09:00,I/O Timeout,B\n")
    >>> history.frame["FI1"].tolist()
    [10.5, nan]
    >>> history.bad["FI1"].tolist()
    [False, True]
    >>> history.rejected
    {'FI1': {'I/O Timeout': 1}}
    >>> history.uom
    {'FI1': 't/h'}
    >>> history.text["Grade"].tolist()
    ['A', 'B']
    """

    frame: pd.DataFrame
    bad: pd.DataFrame
    text: pd.DataFrame
    uom: dict[str, str] = field(default_factory=dict)
    headings: dict[str, str] = field(default_factory=dict)
    interpolation: dict[str, str] = field(default_factory=dict)
    rejected: dict[str, dict[str, int]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def write_csv(self, stream: TextIO) -> None:
        r"""Write the history as a wide CSV table, in time order.

        The columns are `time` in ISO 8601 (if there are times), then the tags, then the text columns. A missing
        reading is an empty cell, and units are not written. Text that starts like a formula gets a leading
        apostrophe, so that a spreadsheet does not run it.

        Parameters
        ----------
        stream : text file
            Where to write, such as a file that was opened with ``newline=""``. It is left open.

        Examples
        --------
        >>> import sys
        >>> import recon
        >>> history = recon.read(b"Zeit;FI1\n13.03.2024 09:00;11,5\n13.03.2024 08:00;10,5\n")
        >>> history.write_csv(sys.stdout)
        time,FI1
        2024-03-13T08:00:00,10.5
        2024-03-13T09:00:00,11.5
        """
        names = [escape_formula(name) for name in (*self.frame.columns, *self.text.columns)]
        writer = csv.writer(stream, lineterminator="\n")
        if isinstance(self.frame.index, pd.DatetimeIndex):
            writer.writerow(["time", *names])
        else:
            writer.writerow(names)

        order = self.frame.index.argsort(kind="stable")
        rows_per_write = max(1, _CELLS_PER_WRITE // max(1, len(names)))
        for start in range(0, len(order), rows_per_write):
            columns = self._format_columns(order[start : start + rows_per_write])
            writer.writerows(zip(*columns, strict=True))

    def _format_columns(self, rows: Indices) -> list[list[str | None]]:
        """Return the CSV cells of some rows, by column. None is written as an empty cell."""
        columns: list[list[str | None]] = []
        if isinstance(self.frame.index, pd.DatetimeIndex):
            columns.append([time.isoformat() for time in self.frame.index[rows]])
        for readings in self.frame.iloc[rows].to_numpy().T:
            numbers = pa.array(readings, from_pandas=True)  # NaN becomes null
            columns.append(pc.cast(numbers, pa.string()).to_pylist())
        for words in self.text.iloc[rows].to_numpy().T:
            columns.append([escape_formula(word) if isinstance(word, str) else "" for word in words])
        return columns


def escape_formula(text: str) -> str:
    """Return the text, with a leading apostrophe if a spreadsheet would otherwise run it as a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text

"""A file as it was understood."""

import csv
from dataclasses import dataclass, field
from typing import TextIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_CELLS_PER_WRITE = 500_000


@dataclass(eq=False)
class History:
    """Readings by time and tag. `frame`, `bad` and `text` share one index."""

    frame: pd.DataFrame
    """A float column per tag; NaN is missing."""
    bad: pd.DataFrame
    """Like `frame`: True where there is a sample but it is unusable. Other NaNs are simply no sample."""
    text: pd.DataFrame
    """Identifiers, grades and other columns that hold no numbers."""
    uom: dict[str, str] = field(default_factory=dict)
    headings: dict[str, str] = field(default_factory=dict)
    """Each tag's heading as the file has it, with any unit."""
    interpolation: dict[str, str] = field(default_factory=dict)
    """'step' or 'linear', for the tags whose file says so."""
    rejected: dict[str, dict[str, int]] = field(default_factory=dict)
    """For each tag with bad samples, their number by reason."""
    notes: list[str] = field(default_factory=list)

    def write_csv(self, stream: TextIO) -> None:
        """Write wide CSV in time order: ISO 8601 `time` (if there is one), the tags, then the text."""
        index = self.frame.index
        timed = isinstance(index, pd.DatetimeIndex)
        names = [inert(name) for name in (*self.frame.columns, *self.text.columns)]
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["time", *names] if timed else names)
        order = index.argsort(kind="stable")
        step = max(1, _CELLS_PER_WRITE // max(1, len(names)))
        for start in range(0, len(order), step):
            rows = order[start : start + step]
            columns = [[time.isoformat() for time in index[rows]]] if timed else []
            for values in self.frame.iloc[rows].to_numpy().T:
                columns.append(pc.cast(pa.array(values, from_pandas=True), pa.string()).to_pylist())
            for words in self.text.iloc[rows].to_numpy().T:
                columns.append([inert(word) if isinstance(word, str) else "" for word in words])
            writer.writerows(zip(*columns, strict=True))


def inert(text: str) -> str:
    """The text, marked so that a spreadsheet does not run it as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text

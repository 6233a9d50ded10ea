"""The series of all tags, put on one index as a `History`. The index is of one of three kinds."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from recon.arrays import Indices, Objects
from recon.errors import InputError, listing

from ..body.row_times import RowTimes
from ..body.samples import ParsedSamples
from ..grid import MAX_HISTORY_CELLS
from ..history import History
from ..times.instants import is_newest_first, to_time_index
from .series import TagSeries

_ALL_ROWS = slice(None)


def assemble_on_file_rows(
    all_series: Iterable[TagSeries], most_series: int, rows: Indices, times: RowTimes | None, notes: list[str]
) -> History:
    """Make a history that has the rows of the file as they are, since each may be a span.

    Parameters
    ----------
    all_series : iterable of TagSeries
        Each has a sample in each of `rows`. They are taken one at a time, so a generator saves memory.
    most_series : int
        At least the number of series.
    rows : ndarray of int
        The rows of data.
    times : RowTimes or None
        The times of the rows. Without any, the history is indexed by row number.
    notes : list of str
        The notes so far. They are added to, and become those of the history.

    Returns
    -------
    History
        Its times may repeat, and may be out of order.

    Raises
    ------
    InputError
        If two different series have one name, or none is numeric.
    """
    index: pd.Index = pd.RangeIndex(len(rows))
    if times is not None:
        index = to_time_index(times.instants[rows], times.zone)
        _note_repeated_times(index, notes)
        if not index.is_monotonic_increasing:
            notes.append("The rows are not in time order.")
    builder = _HistoryBuilder(index, most_series, notes)
    for series in all_series:
        builder.add(series, _ALL_ROWS)
    return builder.finish()


def assemble_on_one_row(all_series: list[TagSeries], notes: list[str]) -> History:
    """Make a history of one row, from a list of tags and values without times.

    Parameters
    ----------
    all_series : list of TagSeries
        One for each tag.
    notes : list of str
        The notes so far. They are added to, and become those of the history.

    Returns
    -------
    History
        Indexed by row number.

    Raises
    ------
    InputError
        If a tag has several samples, or none is numeric.
    """
    repeated = [series.tag.name for series in all_series if len(series.rows) > 1]
    if repeated:
        raise InputError(
            f"There are several values for {listing(repeated)}, but no times to tell them apart. "
            "Name the time column with --time-column, or lay the table out with a column per tag."
        )
    builder = _HistoryBuilder(pd.RangeIndex(1), len(all_series), notes)
    for series in all_series:
        builder.add(series, _ALL_ROWS)
    return builder.finish()


def assemble_on_union_of_times(
    all_series: list[TagSeries], times_by_block: list[RowTimes], notes: list[str]
) -> History:
    """Make a history that has every time that any tag has, in order.

    Parameters
    ----------
    all_series : list of TagSeries
        Their rows must all have times.
    times_by_block : list of RowTimes
        The times of each block that a series refers to.
    notes : list of str
        The notes so far. They are added to, and become those of the history.

    Returns
    -------
    History
        Nothing is filled in. If a tag has differing samples at one time, that time has a row for each.

    Raises
    ------
    InputError
        If the history would be too large, two different series have one name, or none is numeric.
    """
    # The lists have an array of shape (samples,) for each series.
    sample_times = [times_by_block[series.block].instants[series.rows] for series in all_series]
    union = np.unique(np.concatenate(sample_times)) if all_series else np.empty(0, np.int64)
    time_numbers = [np.searchsorted(union, times) for times in sample_times]

    repeat_numbers = []
    rows_per_time = np.ones(len(union), dtype=np.int64)
    for series, time_number in zip(all_series, time_numbers, strict=True):
        repeat_number = _number_repeats(series.samples, time_number)
        np.maximum.at(rows_per_time, time_number, repeat_number + 1)
        repeat_numbers.append(repeat_number)

    row_count = rows_per_time.sum()
    if row_count * len(all_series) > MAX_HISTORY_CELLS:
        raise InputError(
            f"{len(all_series)} tags at {row_count:,} different times make more than {MAX_HISTORY_CELLS:,} cells. "
            "Export fewer tags or a shorter period, or have the historian sample them at common times."
        )
    index = to_time_index(np.repeat(union, rows_per_time), times_by_block[0].zone)
    _note_repeated_times(index, notes)

    first_row_of_time = np.cumsum(rows_per_time) - rows_per_time
    builder = _HistoryBuilder(index, len(all_series), notes)
    for series, time_number, repeat_number in zip(all_series, time_numbers, repeat_numbers, strict=True):
        builder.add(series, first_row_of_time[time_number] + repeat_number)
    return builder.finish()


def _number_repeats(samples: ParsedSamples, time_numbers: Indices) -> Indices:
    """Return for each sample how often the tag's value has changed before it, at the same time.

    The values 5, 5, 7 at one time give 0, 0, 1. So a sample that is only repeated shares its row.
    """
    order = np.arange(len(time_numbers))
    if is_newest_first(time_numbers):
        order = order[::-1]
    order = order[np.argsort(time_numbers[order], kind="stable")]
    sorted_times = time_numbers[order]

    values = samples.values if samples.text is None else np.array(samples.text, dtype=object)
    value_codes, _ = pd.factorize(values[order])  # all NaNs get one code, and so count as equal
    is_change = np.ones(len(order), dtype=bool)
    is_change[1:] = np.diff(value_codes) != 0
    changes_so_far = np.cumsum(is_change)
    first_at_same_time = np.searchsorted(sorted_times, sorted_times)

    repeat_numbers = np.empty(len(order), dtype=np.int64)
    repeat_numbers[order] = changes_so_far - changes_so_far[first_at_same_time]
    return repeat_numbers


def _note_repeated_times(index: pd.DatetimeIndex, notes: list[str]) -> None:
    repeats = index[index.duplicated()]
    if not len(repeats):
        return
    note = f"Rows that repeat an earlier time are kept: {len(repeats)}, the first at {repeats[0]}."
    if index.tz is None:
        note += " If clocks went back then, give --timezone."
    notes.append(note)


class _HistoryBuilder:
    """Collects one series after another on a given index."""

    def __init__(self, index: pd.Index, most_series: int, notes: list[str]) -> None:
        self.index = index
        # (most_series, rows). The system claims their memory only as they are filled, while the parsed columns are
        # let go. The DataFrames are then views of them.
        self.values = np.empty((most_series, len(index)))
        self.bad = np.zeros((most_series, len(index)), dtype=bool)
        self.numeric_tags: dict[str, int] = {}  # each with its position in those arrays
        self.text: dict[str, Objects] = {}
        self.history = History(frame=pd.DataFrame(), bad=pd.DataFrame(), text=pd.DataFrame(), notes=notes)

    def add(self, series: TagSeries, rows: Indices | slice) -> None:
        """Add a series, whose samples belong in these rows of the index."""
        tag = series.tag
        if tag.name in self.numeric_tags or tag.name in self.text:
            if not self._equals_earlier(series, rows):
                raise InputError(f"Two columns are named '{tag.name}' and differ. Rename or delete one.")
            self.history.notes.append(f"'{tag.name}' is in the file twice with the same values, and is read once.")
            return

        self.history.headings[tag.name] = tag.heading
        if not tag.heading:
            self.history.notes.append(f"A column without a heading is named '{tag.name}'.")
        if series.samples.text is None:
            self._add_readings(series, rows)
        else:
            self.text[tag.name] = self._spread_text(series.samples.text, rows)

    def _add_readings(self, series: TagSeries, rows: Indices | slice) -> None:
        tag = series.tag
        samples = series.samples
        position = len(self.numeric_tags)
        self.numeric_tags[tag.name] = position
        self.values[position] = np.nan
        self.values[position, rows] = samples.values
        self.bad[position, rows] = samples.bad
        if tag.uom:
            self.history.uom[tag.name] = tag.uom
        if tag.interpolation:
            self.history.interpolation[tag.name] = tag.interpolation
        if samples.rejected:
            self.history.rejected[tag.name] = dict(samples.rejected)

    def _spread_text(self, text: list[str | None], rows: Indices | slice) -> Objects:
        """Return the text in its rows of the index, with None in the others."""
        column = np.full(len(self.index), None, dtype=object)
        column[rows] = text
        return column

    def _equals_earlier(self, series: TagSeries, rows: Indices | slice) -> bool:
        """Return whether a series has the same readings, or the same text, as the earlier one of its name."""
        name = series.tag.name
        samples = series.samples
        if samples.text is not None:
            return name in self.text and np.array_equal(self.text[name], self._spread_text(samples.text, rows))
        if name not in self.numeric_tags:
            return False
        values = np.full(len(self.index), np.nan)
        values[rows] = samples.values
        return np.array_equal(self.values[self.numeric_tags[name]], values, equal_nan=True)

    def finish(self) -> History:
        """Return the history of the series so far, or raise an InputError if none is numeric."""
        if not self.numeric_tags:
            only_text = f": there is only text in {listing(self.text)}" if self.text else ""
            raise InputError(
                f"No column holds readings{only_text}. "
                "Check --separator and --header-line, and that no cell has a unit after its number."
            )
        tags = list(self.numeric_tags)
        self.history.frame = pd.DataFrame(self.values[: len(tags)].T, index=self.index, columns=tags, copy=False)
        self.history.bad = pd.DataFrame(self.bad[: len(tags)].T, index=self.index, columns=tags, copy=False)
        self.history.text = pd.DataFrame(self.text, index=self.index)
        return self.history

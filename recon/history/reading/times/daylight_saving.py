"""Local times as UTC, across the hour that clocks skip in spring and the hour that they repeat in autumn.

A time in the repeated hour has two meanings: one in the clock's first pass through that hour, and one in its second.
The order of the rows tells them apart. In 02:00, 02:30, 02:00, 02:30 the second pass starts where the time steps back.
"""

from datetime import tzinfo

import numpy as np
import pandas as pd

from recon.arrays import Flags, Indices
from recon.errors import InputError

from .instants import DAY, NO_TIME, Microseconds, is_newest_first


def local_to_utc(
    local: Microseconds, zone: tzinfo, *, series: Indices, lines: Indices, repeated_hour: str | None
) -> Microseconds:
    """Convert times on a local clock to UTC.

    Parameters
    ----------
    local : ndarray of shape (rows,)
        The times, in the order of the file.
    zone : tzinfo
        The zone of the clock.
    series : ndarray of shape (rows,)
        A number from 0 that is the same for the rows of one tag, or of one block of columns.
    lines : ndarray of shape (rows,)
        Each row's line, for messages.
    repeated_hour : {"first", "second", "drop"} or None
        What to do with a repeated time that the order of the rows does not place.

    Returns
    -------
    ndarray of shape (rows,)
        The times in UTC, with `NO_TIME` for those that are dropped.

    Raises
    ------
    InputError
        If a time lies in the skipped hour, or is not placed and `repeated_hour` is None.
    """
    index = pd.DatetimeIndex(local.view("M8[us]"))
    as_summer_time = _localise(index, zone, is_summer_time=True)
    as_winter_time = _localise(index, zone, is_summer_time=False)
    is_skipped = as_summer_time == NO_TIME
    if is_skipped.any():
        row = int(np.argmax(is_skipped))
        raise InputError(
            f"Line {lines[row]}: {index[row]} does not exist in {zone}, where clocks skip that hour. "
            "If the historian keeps one offset all year, give that instead, as in --timezone +01:00."
        )

    first_pass = np.minimum(as_summer_time, as_winter_time)
    second_pass = np.maximum(as_summer_time, as_winter_time)
    placement = _RepeatedHourPlacement(local, series, is_repeated=first_pass != second_pass)
    placement.place_by_row_order()
    utc = np.where(placement.is_second_pass, second_pass, first_pass)

    undecided = placement.is_undecided
    if undecided.any() and repeated_hour is None:
        row = int(np.argmax(undecided))
        raise InputError(
            f"Line {lines[row]}: {index[row]} came twice in {zone}, and the order of the rows does not tell "
            "which is meant. Give --repeated-hour first, second or drop."
        )
    if repeated_hour == "second":
        utc[undecided] = second_pass[undecided]
    elif repeated_hour == "drop":
        utc[undecided] = NO_TIME
    return utc


def _localise(index: pd.DatetimeIndex, zone: tzinfo, *, is_summer_time: bool) -> Microseconds:
    """Return UTC with all repeated times taken in one way, and with `NO_TIME` for a skipped time."""
    in_zone = index.tz_localize(zone, ambiguous=np.full(len(index), is_summer_time), nonexistent="NaT")
    return in_zone.tz_convert(None).to_numpy("M8[us]").view(np.int64)


class _RepeatedHourPlacement:
    """Which pass of the clock each repeated time belongs to. All arrays have the shape (rows,)."""

    def __init__(self, local: Microseconds, series: Indices, is_repeated: Flags) -> None:
        self.local = local
        self.series = series
        self.is_repeated = is_repeated
        self.is_undecided = is_repeated.copy()
        self.is_second_pass = np.zeros(len(local), dtype=bool)

    def place_by_row_order(self) -> None:
        """Place all that the order of the rows can. The whole file may be in time order, or only each series."""
        if not self.is_repeated.any():
            return
        self._place_among(np.arange(len(self.local)))
        if self.series.any():
            for number in np.unique(self.series[self.is_repeated]):
                self._place_among(np.flatnonzero(self.series == number))

    def _place_among(self, rows: Indices) -> None:
        """Place each night whose repeated times follow one another among these rows."""
        if is_newest_first(self.local[rows]):
            rows = rows[::-1]
        days = self.local[rows] // DAY
        for day in np.unique(days[self.is_undecided[rows]]):
            positions = np.flatnonzero(self.is_repeated[rows] & (days == day))
            are_consecutive = positions[-1] - positions[0] == len(positions) - 1
            if not are_consecutive:
                continue
            night = rows[positions]
            start = _find_start_of_second_pass(self.local[night], self.series[night])
            if start is not None:
                self.is_second_pass[night[start:]] = True
                self.is_undecided[night] = False


def _find_start_of_second_pass(local: Microseconds, series: Indices) -> int | None:
    """Return the position at which one night's repeated times step back, or None unless they do so exactly once."""
    # Rows that are grouped by series also step back, where one series ends and the next begins.
    series_count = len(np.unique(series))
    if series_count > 1 and np.count_nonzero(np.diff(series)) < series_count:
        return None
    if len(local) == 2 and local[0] == local[1]:  # hourly rows: the same time twice
        return 1
    steps_back = np.flatnonzero(np.diff(local) < 0)
    if len(steps_back) != 1:
        return None
    return int(steps_back[0]) + 1

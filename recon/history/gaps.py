"""Fills short gaps in a tag with a straight line."""

from datetime import timedelta

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..schema import validate
from .runs import find_runs, mask_of_ranges
from .synchronisation import Synchronisation
from .tables import step_of, table_by_tag, tag_values

# By default a gap of this many rows is filled. A filled row has no noise, so many of them would make a tag look calm.
DEFAULT_GAP_ROWS = 5
# With a step over COARSE_STEP, more can happen in a gap, so fewer rows are filled.
DEFAULT_COARSE_GAP_ROWS = 3
COARSE_STEP = timedelta(minutes=5)


def impute(frame: pd.DataFrame, *, max_gap: str | timedelta | None = None) -> pd.DataFrame:
    """Draw a straight line across each short gap.

    Longer gaps stay whole, and so do gaps at the start and the end.

    Parameters
    ----------
    frame : DataFrame
        A column for each tag, on a regular grid of times.
    max_gap : str or timedelta, optional
        The longest gap that is filled, as in `"10min"`. Default: 5 rows, or 3 if the step is over 5 minutes.

    Returns
    -------
    DataFrame
        A filled copy, with the same index and columns.

    Raises
    ------
    InputError
        If the table is not on a regular grid, or `max_gap` is no duration.

    Examples
    --------
    >>> import pandas as pd
    >>> from recon.history import impute
    >>> times = pd.date_range("2024-05-01", periods=7, freq="min")
    >>> frame = pd.DataFrame({"FI1": [10, None, 12, None, None, None, 16]}, times)
    >>> impute(frame, max_gap="2min")["FI1"].tolist()
    [10.0, 11.0, 12.0, nan, nan, nan, 16.0]
    """
    step = step_of(frame)
    max_rows = max_gap_rows(step, validate(Synchronisation, {"max_gap": max_gap}).max_gap)
    return table_by_tag(frame, lambda tag: fill_short_gaps(tag_values(frame, tag), max_rows))


def max_gap_rows(step: timedelta, max_gap: timedelta | None = None) -> int:
    """Return the rows in the longest gap that is filled: by the user's `max_gap`, or else by default for the step."""
    if max_gap is not None:
        return max_gap // step
    if step <= COARSE_STEP:
        return DEFAULT_GAP_ROWS
    return DEFAULT_COARSE_GAP_ROWS


def fill_short_gaps(values: Floats, max_rows: int) -> Floats:
    """Interpolate across the short gaps that have a reading on both sides.

    Parameters
    ----------
    values : ndarray of shape (rows,)
        One tag's readings, with NaN where one is missing. They are not changed.
    max_rows : int
        The longest gap that is filled.

    Returns
    -------
    ndarray of shape (rows,)
        `values` itself, if there is nothing to fill.
    """
    missing = np.isnan(values)
    starts, stops = find_runs(missing)
    short = (stops - starts <= max_rows) & (starts > 0) & (stops < len(values))
    if not short.any():
        return values
    gap_rows = np.flatnonzero(mask_of_ranges(starts[short], stops[short], len(values)))
    known_rows = np.flatnonzero(~missing)
    filled = values.copy()
    filled[gap_rows] = np.interp(gap_rows, known_rows, values[known_rows])
    return filled

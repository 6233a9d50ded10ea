"""Turns the windows that passed the `drift` detector's limits into steady rows.

1. A window that passed makes its middle steady. Its ends are left to other windows, since a change may be starting
   there unseen.
2. Rows on a slow ramp are taken out: they pass in each window, but a long window over them drifts.
3. Each steady stretch is cut back to the onset of the change that ends it, at both of its ends.

For step 3, take the N rows x around the end of a stretch, less their mean. For each row j, two shapes u are tried
that are 0 before j: a step (1, 1, 1, ...) and a ramp (1, 2, 3, ...). Fitting a level plus a multiple of u lowers the
sum of squares by

    (sum u x)² / (sum u² - (sum u)² / N)

The onset is the j with the greatest gain. With R the sum from each row to the end, all j are done at once:

    step:  sum u x = R(x)       sum u = R(1)       sum u² = R(1)
    ramp:  sum u x = R(R(x))    sum u = R(R(1))    sum u² = 2 R(R(R(1))) - R(R(1))
"""

import math

import numpy as np

from ...arrays import Flags, Floats
from ..runs import find_runs, mask_of_ranges
from . import drift_limits
from .drift_limits import DriftLimits
from .windows import fit_lines, white_drift_per_sd

# Tuned: a window that passed says nothing about this share of its rows at each end. Less lets the start of a transient
# in; more loses steady rows beside every change.
END_MARGIN_SHARE = 1 / 6
# Tuned: the onset of a change is fitted to this many windows before the end of a stretch, which fix its level...
ONSET_WINDOWS_BEFORE = 1.5
# Tuned: ...and this many after it, which hold the change. Further on, a change no longer looks like a step or a ramp.
ONSET_WINDOWS_AFTER = 2 / 3

# A shape whose sum of squares about its mean is under this is constant but for rounding, and explains nothing.
CONSTANT_SHAPE_TOLERANCE = 1e-6


def rows_of_passed_windows(passed: Flags, complete: Flags, window: int, length: int) -> Flags:
    """Mark the middle of each window that passed: step 1.

    Parameters
    ----------
    passed : ndarray of bool, shape (windows,)
        The windows within the limits, by their first row.
    complete : ndarray of bool, shape (windows,)
        The windows with no reading missing.
    window : int
        The rows in a window.
    length : int
        The rows in the record.

    Returns
    -------
    ndarray of bool, shape (length,)
    """
    margin = max(1, int(END_MARGIN_SHARE * window))
    return _middle_rows(passed, complete, window, length, margin)


def _middle_rows(chosen: Flags, usable: Flags, window: int, length: int, margin: int) -> Flags:
    """Mark the rows of the chosen windows, except for `margin` rows at each end.

    Where the next window is not usable, as beside a gap or an end of the record, nothing more can be learnt. There the
    margin is marked too.
    """
    starts = np.flatnonzero(chosen)
    padded = np.concatenate([[False], usable, [False]])
    has_previous = padded[starts]
    has_next = padded[starts + 2]
    first = np.where(has_previous, starts + margin, starts)
    stop = np.where(has_next, starts + window - margin, starts + window)
    return mask_of_ranges(first, stop, length)


def find_slow_ramps(values: Floats, steady: Flags, window: int, limits: DriftLimits) -> Flags:
    """Find the rows on a ramp that only shows over several windows: step 2.

    Parameters
    ----------
    values : ndarray of shape (rows,)
        The tag's readings, with NaN where one is missing.
    steady : ndarray of bool, shape (rows,)
        The result of step 1.
    window : int
        The rows in one ordinary window.
    limits : DriftLimits
        Those for long windows are used.

    Returns
    -------
    ndarray of bool, shape (rows,)
    """
    length = len(values)
    long_window = drift_limits.LONG_WINDOWS * window
    fits = fit_lines(values, long_window)
    complete = ~np.isnan(fits.mean)
    white_noise_limit = limits.z * fits.white_noise_sd * white_drift_per_sd(long_window)
    sloping = np.abs(fits.drift) > np.maximum(limits.long_drift, white_noise_limit)
    steady_so_far = np.append(0, np.cumsum(steady))
    all_steady = steady_so_far[long_window:] - steady_so_far[:-long_window] == long_window

    on_ramp = _middle_rows(sloping & all_steady, complete, long_window, length, margin=0)
    # Noise can mask a ramp for a while. That leaves a steady island, on a long window that is one straight line.
    straight = fits.residual_sd <= limits.long_spread
    on_ramp |= _middle_rows(sloping & straight, complete, long_window, length, margin=window)

    # A hold beside a ramp lies in sloping long windows too. It stays steady if it also lies in a level one.
    margin = int(END_MARGIN_SHARE * long_window)
    on_level = _middle_rows(all_steady & ~sloping, all_steady, long_window, length, margin)
    return on_ramp & ~on_level


def find_edges_of_changes(values: Floats, steady: Flags, window: int) -> Flags:
    """Find the first and last rows of steady stretches that, with hindsight, belong to the change beside them: step 3.

    Parameters
    ----------
    values : ndarray of shape (rows,)
        The tag's readings, with NaN where one is missing.
    steady : ndarray of bool, shape (rows,)
        The result of step 2.
    window : int
        The rows in a window. No end of a stretch loses more.

    Returns
    -------
    ndarray of bool, shape (rows,)
    """
    last_rows = _rows_after_onsets(values, steady, window)
    first_rows = _rows_after_onsets(values[::-1], steady[::-1], window)[::-1]
    return last_rows | first_rows


def _rows_after_onsets(values: Floats, steady: Flags, window: int) -> Flags:
    """Mark the rows from the fitted onset of each change to the end of the steady stretch before it."""
    starts, stops = find_runs(steady)
    offsets = np.arange(-math.ceil(ONSET_WINDOWS_BEFORE * window), int(ONSET_WINDOWS_AFTER * window))
    rows = stops[:, None] + offsets  # (stretches, offsets)
    inside = (rows >= starts[:, None]) & (rows < len(values))
    around_end = np.where(inside, values[np.clip(rows, 0, len(values) - 1)], np.nan)

    best = _gain_of_break(around_end).argmax(axis=1)
    onsets = rows[np.arange(len(rows)), best]
    # A stretch that ends at a gap, or with the record, is not followed by a change.
    ends_in_change = (~np.isnan(around_end) & (rows == stops[:, None])).any(axis=1)
    cut = (onsets < stops) & ends_in_change
    earliest = np.maximum(starts, stops - window)
    return mask_of_ranges(np.maximum(onsets, earliest)[cut], stops[cut], len(values))


def _gain_of_break(readings: Floats) -> Floats:
    """Return how much a step or a ramp from each column on lowers its row's sum of squares, whichever does more."""
    x = np.nan_to_num(readings - np.nanmean(readings, axis=1, keepdims=True))
    step_sum = _sums_to_end(~np.isnan(readings))
    count = step_sum[:, :1]  # N
    step_product = _sums_to_end(x)
    step_gain = _gain(step_product, step_sum - step_sum**2 / count)

    ramp_sum = _sums_to_end(step_sum)
    ramp_squares = 2 * _sums_to_end(ramp_sum) - ramp_sum
    ramp_gain = _gain(_sums_to_end(step_product), ramp_squares - ramp_sum**2 / count)
    return np.maximum(step_gain, ramp_gain)


def _gain(product: Floats, centred_squares: Floats) -> Floats:
    """Return (sum u x)² over the sum of squares of u about its mean, or 0 where u is constant."""
    return product**2 / np.where(centred_squares > CONSTANT_SHAPE_TOLERANCE, centred_squares, np.inf)


def _sums_to_end(terms: Floats | Flags) -> Floats:
    """Sum each row from every column to the last."""
    return np.cumsum(terms[:, ::-1], axis=1, dtype=float)[:, ::-1]

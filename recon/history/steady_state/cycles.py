"""Finds the period of a sustained oscillation, so that it is not learnt as noise.

A cycle that is slower than the window shows in the windows' drifts, and a faster one in the readings less their moving
mean. For each of these two signals, the autocorrelation r is computed at every lag. Noise decays to r = 0 and stays
there. A cycle swings to a negative r at half of its period, and returns to a high r at its period. So the period is
the lag of the highest r that comes after a negative swing.
"""

import numpy as np

from ...arrays import Floats
from ..signals import correlogram, robust_sd
from .windows import WindowFits

# Tuned: the autocorrelation one period on must exceed this. If it is lower, chance swings of slow noise pass as
# cycles; if higher, a cycle in much noise is missed.
MIN_CYCLE_CORRELATION = 0.6
# Tuned: before that, the autocorrelation must have fallen below minus this.
MIN_NEGATIVE_SWING = 0.3
# Tuned: multiples of the period correlate as well as the period does. So that the first wins, r is discounted in
# proportion to the lag, by this share at the longest.
LONG_LAG_DISCOUNT = 0.2
# Tuned: the signal is clipped at this many robust sds, so that a few steps do not rule its autocorrelation.
CYCLE_CLIP_SDS = 3
# Tuned: the longest period that is sought, in windows.
MAX_PERIOD_WINDOWS = 30
# Tuned: a signal of fewer windows than this is too short to show a repeat.
MIN_SEARCHED_WINDOWS = 2

# To save time, only the start of a long record is searched: this many rows or windows, whichever is more.
SEARCHED_ROWS = 20_000
SEARCHED_WINDOWS = 40


def find_period(values: Floats, fits: WindowFits, window: int) -> int:
    """Find the number of rows after which a tag repeats itself.

    Parameters
    ----------
    values : ndarray of shape (rows,)
        The tag's readings, with NaN where one is missing.
    fits : WindowFits
        The lines through its windows.
    window : int
        The rows in a window.

    Returns
    -------
    int
        The period, or 0 if the tag has no regular cycle.
    """
    about_moving_mean = values[window // 2 :][: len(fits.mean)] - fits.mean
    best_correlation = MIN_CYCLE_CORRELATION
    period = 0
    for signal in (fits.drift, about_moving_mean):
        correlations = _correlations_after_swing(signal, window)
        if correlations is None:
            continue
        lags = np.arange(len(correlations))
        discount = 1 - LONG_LAG_DISCOUNT * lags / lags[-1]
        lag = int((correlations * discount).argmax())
        if correlations[lag] > best_correlation:
            best_correlation = correlations[lag]
            period = lag
    return period


def _correlations_after_swing(signal: Floats, window: int) -> Floats | None:
    """Return the autocorrelation by lag, with 0 before its first negative swing. None for a short or flat signal."""
    leading_gap = np.isnan(signal).cumprod().astype(bool)
    signal = signal[~leading_gap][: max(SEARCHED_ROWS, SEARCHED_WINDOWS * window)]
    if len(signal) < MIN_SEARCHED_WINDOWS * window:
        return None
    limit = CYCLE_CLIP_SDS * robust_sd(signal)
    if not limit:
        return None
    signal = np.clip(signal, -limit, limit)
    max_lag = min(len(signal) // 2, MAX_PERIOD_WINDOWS * window)
    overlap = 1 - np.arange(max_lag + 1) / len(signal)  # the share of the rows that have a partner at each lag
    correlations = correlogram(signal, signal, max_lag)[max_lag:] / overlap
    has_swung = np.minimum.accumulate(correlations) < -MIN_NEGATIVE_SWING
    return np.where(has_swung, correlations, 0.0)

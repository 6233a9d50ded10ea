"""Kelly and Hedengren's (2013) test on one tag, and Bassetto's (2019) on the principal components of several.

A line is fitted to each window of n rows, here by least squares. With a its value at the window's first row, and s the
sd about it, a point x passes if

    |x - a| ≤ t s        where t is Student's two-sided quantile for alpha, with n - 2 degrees of freedom

If the user gives the scatter, that takes the place of s, and the normal quantile that of t. The window is steady if at
least the share `cutoff` of its points pass, and this result goes to its middle row. Both tests assume white noise.
"""

import numpy as np

from ...arrays import Flags, Floats
from ..runs import mask_of_ranges
from .interface import DetectorResult, DetectorSettings
from .windows import fit_lines

# The first components that hold this share of the variance are tested. The rest are noise.
KEPT_VARIANCE_SHARE = 0.95
# A row is steady if its steady components hold more than this share of the kept variance.
STEADY_VARIANCE_SHARE = 0.93
# In a longer window than this, evenly spaced points give the share that passes. That bounds the time per row.
MAX_TESTED_POINTS = 500
# So many windows are tested at once, which keeps the arrays in the processor's cache.
WINDOWS_AT_ONCE = 20_000


def kelly_test(values: Floats, settings: DetectorSettings) -> DetectorResult:
    """Find the steady rows of one tag by the share of each window's points that are near its line's intercept.

    Parameters
    ----------
    values : ndarray of shape (rows,)
        The tag's readings, with NaN where one is missing.
    settings : DetectorSettings
        `window`, `alpha`, `cutoff` and `scatter` are used.

    Returns
    -------
    DetectorResult
    """
    from scipy.special import ndtri, stdtrit

    window = settings.window
    fits = fit_lines(values, window)
    intercepts = fits.mean - fits.drift * (window - 1) / (2 * window)
    if settings.scatter:
        half_width = -ndtri(settings.alpha / 2) * settings.scatter
    else:
        half_width = -stdtrit(window - 2, settings.alpha / 2) * fits.residual_sd
    passed = _mostly_within(values, intercepts - half_width, intercepts + half_width, window, settings.cutoff)

    # Beside a gap or an end of the record, a window's result also goes to its outer half, which no other can reach.
    starts = np.flatnonzero(passed)
    complete = np.concatenate([[False], ~np.isnan(fits.mean), [False]])
    has_previous = complete[starts]
    has_next = complete[starts + 2]
    middles = starts + window // 2
    first_rows = np.where(has_previous, middles, starts)
    stop_rows = np.where(has_next, middles + 1, starts + window)
    return DetectorResult(steady=mask_of_ranges(first_rows, stop_rows, len(values)))


def _mostly_within(values: Floats, low: Floats, high: Floats, window: int, cutoff: float) -> Flags:
    """Mark the windows that have at least the share `cutoff` of their points between their own two bounds."""
    count = len(low)
    inside = np.zeros(count, np.int32)
    offsets = range(0, window, 1 + window // MAX_TESTED_POINTS)
    for first in range(0, count, WINDOWS_AT_ONCE):
        stop = min(first + WINDOWS_AT_ONCE, count)
        for offset in offsets:
            points = values[first + offset : stop + offset]
            inside[first:stop] += (points >= low[first:stop]) & (points <= high[first:stop])
    return inside >= cutoff * len(offsets)


def pca_test(values: Floats, settings: DetectorSettings) -> DetectorResult:
    """Find the steady rows of a section, by Kelly's test on the principal components of its standardised tags.

    Parameters
    ----------
    values : ndarray of shape (tags, rows)
        The section's readings, with NaN where one is missing. They are overwritten, to save memory.
    settings : DetectorSettings
        `window`, `alpha` and `cutoff` are used.

    Returns
    -------
    DetectorResult
        A row in which any tag is missing is not steady.
    """
    row_count = values.shape[1]
    complete = ~np.isnan(values).any(axis=0)
    if complete.sum() < settings.window:
        return DetectorResult(steady=np.zeros(row_count, bool))
    for readings in values:
        readings -= readings[complete].mean()
        readings /= readings[complete].std() or 1.0
    values[:, ~complete] = 0.0

    ascending_variances, ascending_axes = np.linalg.eigh(values @ values.T)
    variances = ascending_variances[::-1]  # (components,)
    axes = ascending_axes[:, ::-1]  # (tags, components)
    kept = np.searchsorted(np.cumsum(variances), KEPT_VARIANCE_SHARE * variances.sum()) + 1

    steady_variance = np.zeros(row_count)
    for variance, axis in zip(variances[:kept], axes.T[:kept], strict=True):
        scores = np.where(complete, axis @ values, np.nan)
        steady_variance += variance * kelly_test(scores, settings).steady
    return DetectorResult(steady=steady_variance > STEADY_VARIANCE_SHARE * variances[:kept].sum())

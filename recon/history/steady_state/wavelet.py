"""Korbel's (2011) detector: a wavelet transform opens a span, the ratio test carries it on, and the transform trims it.

The readings are convolved with the derivative of a Gaussian, which is one window wide. That gives a smoothed slope W1,
and its gradient W2 is a smoothed curvature. Each is small if it is under its own sd in steady operation. Then, within
each run of rows that pass the ratio test (see `ratio`), the span

- starts at the first row where W1 and W2 are both small, and
- ends at the last row where W1 is small.

It assumes white noise.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ..runs import find_runs, mask_of_ranges
from ..signals import robust_sd
from .interface import DetectorResult, DetectorSettings
from .ratio import ratio_within_limit

# A window spans this many of the Gaussian's sds, so that the wavelet has died out at its ends.
GAUSSIAN_SDS_PER_WINDOW = 8
# A transform's sd in steady operation is found by leaving out what is beyond this many sds, this many times over.
TRIM_SDS = 3
TRIM_PASSES = 3


class _Transforms(NamedTuple):
    """Both are NaN in gaps, and in stretches of data that are shorter than a window."""

    slope: Floats  # (rows,) W1
    curvature: Floats  # (rows,) W2


def wavelet_test(values: Floats, settings: DetectorSettings) -> DetectorResult:
    """Find the steady rows of one tag by its wavelet transform and the ratio test.

    Parameters
    ----------
    values : ndarray of shape (rows,)
        The tag's readings, with NaN where one is missing.
    settings : DetectorSettings
        `window` and `ratio_limit` are used.

    Returns
    -------
    DetectorResult
    """
    slope, curvature = _transform(values, settings.window)
    is_level = np.abs(slope) < _steady_sd(slope)
    is_straight = np.abs(curvature) < _steady_sd(curvature)
    may_start = np.flatnonzero(is_level & is_straight)
    may_end = np.flatnonzero(is_level)

    runs = find_runs(ratio_within_limit(values, settings.ratio_limit) & ~np.isnan(slope))
    # A run without such a row gets a start after its stop, and is dropped.
    starts = np.append(may_start, len(values))[np.searchsorted(may_start, runs.starts)]
    stops = np.append(-1, may_end)[np.searchsorted(may_end, runs.stops)] + 1
    kept = starts < stops
    return DetectorResult(steady=mask_of_ranges(starts[kept], stops[kept], len(values)))


def _transform(values: Floats, window: int) -> _Transforms:
    """Compute W1 and W2 for each stretch between gaps."""
    from scipy.signal import oaconvolve

    half = window // 2
    offsets = np.arange(-half, half + 1)
    wavelet = -offsets * np.exp(-((GAUSSIAN_SDS_PER_WINDOW * offsets / window) ** 2) / 2)
    slope = np.full(len(values), np.nan)
    curvature = np.full(len(values), np.nan)
    for start, stop in zip(*find_runs(~np.isnan(values)), strict=True):
        if stop - start >= window:
            stretch = np.pad(values[start:stop] - values[start], half, "symmetric")
            slope[start:stop] = oaconvolve(stretch, wavelet, "valid")
            curvature[start:stop] = np.gradient(slope[start:stop])
    return _Transforms(slope, curvature)


def _steady_sd(transform: Floats) -> float:
    """Estimate a transform's sd without its transients."""
    sd = robust_sd(transform)
    for _ in range(TRIM_PASSES):
        sd = robust_sd(transform[np.abs(transform) <= TRIM_SDS * sd])
    return sd

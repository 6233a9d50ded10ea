"""The published steady-state detectors. They assume white noise."""

import numpy as np

from ..arrays import Flags, Floats
from .noise import fit_lines, robust_sd
from .ratio import RatioFilter
from .timing import covered, runs

_KEPT_VARIANCE, _STEADY_VARIANCE = 0.95, 0.93
_MOST_POINTS = 500  # of a window; in a longer one, evenly spaced points give the share


def kelly(values: Floats, window: int, alpha: float, cutoff: float, scatter: float | None = None) -> Flags:
    """Kelly and Hedengren (2013), with a least-squares slope. A window's verdict goes to its middle row."""
    from scipy.special import ndtri, stdtrit

    lines = fit_lines(values, window)
    if not (count := len(lines.mean)):
        return np.zeros(len(values), bool)
    intercept = lines.mean - lines.drift * (window - 1) / (2 * window)
    reach = -ndtri(alpha / 2) * scatter if scatter else -stdtrit(window - 2, alpha / 2) * lines.residual
    low, high, inside = intercept - reach, intercept + reach, np.zeros(count, np.int32)
    offsets = range(0, window, 1 + window // _MOST_POINTS)
    for first in range(0, count, 20_000):  # in pieces that stay in the processor's cache
        part = slice(first, min(first + 20_000, count))
        for offset in offsets:
            shifted = values[part.start + offset : part.stop + offset]
            inside[part] += (shifted >= low[part]) & (shifted <= high[part])
    starts, half = np.flatnonzero(inside >= cutoff * len(offsets)), window // 2
    beside = np.concatenate([[False], ~np.isnan(lines.mean), [False]])
    stops = np.where(beside[starts + 2], starts + half + 1, starts + window)
    return covered(starts + half * beside[starts], stops, len(values))


def pca(table: Floats, window: int, alpha: float, cutoff: float) -> Flags:
    """Bassetto (2019): Kelly's test on the principal components. `table` has a row per tag, and is overwritten."""
    complete = ~np.isnan(table).any(axis=0)
    if complete.sum() < window:
        return np.zeros(table.shape[1], bool)
    for values in table:
        values -= values[complete].mean()
        values /= values[complete].std() or 1.0
    table[:, ~complete] = 0.0
    variances, axes = (part[..., ::-1] for part in np.linalg.eigh(table @ table.T))
    kept = variances[: np.searchsorted(np.cumsum(variances), _KEPT_VARIANCE * variances.sum()) + 1]
    carried = np.zeros(table.shape[1])
    for variance, axis in zip(kept, axes.T, strict=False):
        carried += variance * kelly(np.where(complete, axis @ table, np.nan), window, alpha, cutoff)
    steady: Flags = carried > _STEADY_VARIANCE * kept.sum()
    return steady


def cao_rhinehart(values: Floats, limit: float) -> Flags:
    return RatioFilter().update(values) <= limit


def korbel(values: Floats, window: int, limit: float) -> Flags:
    """Korbel (2011): the wavelet transform opens a span, the ratio test carries it on, and the transform trims it."""
    from scipy.signal import oaconvolve

    offsets = np.arange(-(window // 2), window // 2 + 1)
    wavelet = -offsets * np.exp(-0.5 * (8 * offsets / window) ** 2)  # a Gaussian's derivative
    first, second = np.full((2, len(values)), np.nan)
    for start, stop in zip(*runs(~np.isnan(values)), strict=True):
        if stop - start >= window:
            stretch = np.pad(values[start:stop] - values[start], window // 2, "symmetric")
            first[start:stop] = oaconvolve(stretch, wavelet, "valid")
            second[start:stop] = np.gradient(first[start:stop])
    flat = np.abs(first) < _steady_sd(first)
    opens, closes = np.flatnonzero(flat & (np.abs(second) < _steady_sd(second))), np.flatnonzero(flat)
    starts, stops = runs(cao_rhinehart(values, limit) & ~np.isnan(first))
    starts = np.append(opens, len(values))[np.searchsorted(opens, starts)]
    stops = np.append(-1, closes)[np.searchsorted(closes, stops)] + 1
    return covered(starts[starts < stops], stops[starts < stops], len(values))


def _steady_sd(transform: Floats) -> float:
    sd = robust_sd(transform)
    for _ in range(3):
        sd = robust_sd(transform[np.abs(transform) <= 3 * sd])
    return sd

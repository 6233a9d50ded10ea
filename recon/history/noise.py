"""What a tag does in a window when nothing is happening, learnt from a record in which much may be."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Floats
from .cleaning import changes_in
from .lags import correlogram

_MOST_WINDOWS = 4000  # enough for a median
_REGULAR = 0.6  # the autocorrelation, one period on, of a sustained oscillation


class Lines(NamedTuple):
    """The least-squares line through each window, by its first row. NaN if a value is missing."""

    mean: Floats
    drift: Floats  # the slope times the window's length
    residual: Floats  # the sd about the line
    jitter: Floats  # the same sd from successive differences, which agrees only if the noise is white


def fit_lines(values: Floats, window: int) -> Lines:
    """In time that is linear in the rows, whatever the window."""
    count = len(values) - window + 1
    if count < 1:
        return Lines(*np.empty((4, 0)))
    # Running sums restart in each block, about its own level, so that rounding cannot swamp small noise.
    block = min(count, max(512, 4 * window))
    padded = np.append(values, np.full(-count % block, np.nan))
    blocks = sliding_window_view(padded, block + window - 1)[::block]
    missing = np.isnan(blocks)
    level = np.nan_to_num(np.fmax.reduce(blocks, axis=1, keepdims=True))
    x = np.where(missing, 0.0, blocks - level)

    def sums(terms: Floats, width: int = window) -> Floats:
        running = np.zeros((len(terms), terms.shape[1] + 1))
        np.cumsum(terms, axis=1, out=running[:, 1:])
        return running[:, width:] - running[:, :-width]

    total = np.where(sums(missing.astype(float)) > 0, np.nan, sums(x)) if missing.any() else sums(x)
    moment = sums(x * np.arange(x.shape[1])) - total * (np.arange(block) + (window - 1) / 2)
    slope = moment / (window * (window**2 - 1) / 12)
    residual = (sums(x * x) - total**2 / window - slope * moment) / (window - 2)
    rise = x[:, window - 1 :] - x[:, :block]
    jitter = (sums(np.diff(x) ** 2, window - 1) - rise**2 / (window - 1)) / (2 * (window - 1)) + 0 * total
    parts = (total / window + level, slope * window, np.sqrt(np.maximum(residual, 0)), np.sqrt(np.maximum(jitter, 0)))
    return Lines(*(part.ravel()[:count] for part in parts))


def robust_sd(values: Floats) -> float:
    """About zero. It is 0 if there are no values."""
    values = values[~np.isnan(values)]
    return 1.4826 * float(np.median(np.abs(values))) if len(values) else 0.0


def white_noise(values: Floats) -> float:
    """The sd from one sample to the next, untouched by ramps, steps and spikes."""
    return robust_sd(np.diff(values, 2)) / 6**0.5


@dataclass(frozen=True)
class Normal:
    """Typical sizes in a steady window."""

    residual: float
    drift: float
    jitter: float
    autocorrelation: float
    grain: float = 0.0  # half of an ordinary step between stored values, if the tag is held or coarsely rounded

    @property
    def scatter(self) -> float:
        return float(np.hypot(self.residual, self.drift / 12**0.5))

    @property
    def wanders(self) -> bool:
        """Whether it is too smooth to be told from slow movement of the process."""
        return self.autocorrelation > 0.945 and self.scatter > 2 * self.jitter


@lru_cache(maxsize=64)
def autoregression(window: int) -> tuple[Floats, Floats, Floats]:
    """For AR(1) noise of unit variance: autocorrelations, and the variances of residual and drift at each.

    Noise is what forgets itself within about half a window. Anything slower is the process moving.
    """
    slowest = max(0.95, np.exp(-2 / window))
    phi = 1 - np.geomspace(1, 1 - slowest, 40)
    lag = np.arange(1.0, window)
    left, squares = window - lag, window * (window**2 - 1.0) / 12
    of_mean, of_slope = np.array([(p**lag @ left, p**lag @ (left * (left**2 - 1 - 3 * lag**2) / 12)) for p in phi]).T
    in_mean, in_slope = 1 + 2 * of_mean / window, 1 + 2 * of_slope / squares
    return phi, (window - in_mean - in_slope) / (window - 2), in_slope * window**2 / squares


def freedom(window: int, autocorrelation: float) -> float:
    """Roughly the degrees of freedom of a window's residual variance."""
    share = (1 - autocorrelation**2) / (1 + autocorrelation**2)
    return min(window - 2, (window - 2) * share + 3 * autocorrelation)


def _median_share(degrees: float) -> float:
    """A sample variance's median over its mean."""
    return (1 - 2 / (9 * degrees)) ** 3


def find_normal(values: Floats, window: int, lines: Lines | None = None) -> Normal:
    """From the calmest windows. A record that ramps or oscillates throughout does not make that its normal."""
    lines = lines or fit_lines(values, window)
    normal = _from_calm_windows(lines, window)
    period = _period(values, lines, window) if normal.autocorrelation > 0.02 else 0
    if period:  # one period on, the oscillation cancels and the noise remains
        rest = _from_calm_windows(fit_lines((values[period:] - values[:-period]) / 2**0.5, window), window)
        normal = rest if rest.scatter < 0.7 * normal.scatter or rest.drift < 0.6 * normal.drift else normal
    known = values[~np.isnan(values)]
    moves = (changes := changes_in(known))[changes > 0]
    if not (held := 20 <= len(moves) < len(changes) / 2):  # or coarsely rounded
        moves = np.empty(0) if period else _legs(known, window)
    if not len(moves):
        return normal
    # One ordinary step means nothing. The calmest windows only show where little was stored.
    grain = 0.5 * float(np.quantile(moves, 0.4))
    residual, drift = max(normal.residual, grain), max(normal.drift, 1.3 * grain)
    return replace(normal, residual=residual, drift=drift, grain=grain * held)


def _legs(values: Floats, window: int) -> Floats:
    """The rises and falls between turns, if a historian drew the tag as straight lines that zigzag in most windows."""
    slopes = np.diff(values)
    bends, steepness = np.abs(np.diff(slopes)), np.abs(slopes[1:])
    if len(slopes) < window or np.mean((bends < 0.2 * steepness) | (bends == 0)) < 0.7 or np.mean(slopes == 0) > 0.5:
        return np.empty(0)
    moving = np.flatnonzero(slopes)
    turns = moving[1:][np.diff(np.sign(slopes[moving])) != 0]
    if len(turns) < 20 or np.median(np.diff(turns)) > window:
        return np.empty(0)
    # A smooth curve flattens before it turns, and a drawn one does not.
    legs = np.abs(np.diff(values[turns]))
    straight = np.median(np.abs(slopes[turns[:-1] + (np.diff(turns) > 1)]) * np.diff(turns) / legs) > 0.75
    return legs if straight else np.empty(0)


def _from_calm_windows(lines: Lines, window: int) -> Normal:
    usable = np.flatnonzero(lines.jitter > 1e-12 * np.abs(lines.mean))
    if not len(usable):
        return Normal(0.0, 0.0, 0.0, 0.0)
    _, drift, residual, jitter = (part[usable[:: 1 + len(usable) // _MOST_WINDOWS]] for part in lines)
    usual = float(np.quantile(residual, 0.15))
    for _ in range(6):
        calm = residual <= 2 * usual
        usual = float(np.median(residual[calm]))
    fast = float(np.median(jitter[calm]))
    phi, in_residual, in_drift = autoregression(window)
    in_jitter = 1 - phi - (1 - phi ** (window - 1)) / (window - 1) ** 2
    typical = np.array([_median_share(freedom(window, p)) for p in phi]) / _median_share(window - 2)
    ratios, ratio = np.maximum.accumulate(typical * in_residual / in_jitter), (usual / fast) ** 2
    autocorrelation = float(np.interp(ratio, ratios, phi))
    usual /= _median_share(freedom(window, autocorrelation)) ** 0.5

    # The drift of steady windows is measured, within what noise of this roughness could produce.
    least = usual * float(np.interp(autocorrelation, phi, np.sqrt(in_drift / in_residual)))
    slow = max(ratio - 1, 0) * fast**2 / max(in_residual[-1] - in_jitter[-1], in_jitter[-1])
    most = max(least, float(np.sqrt(slow * in_drift[-1] + fast**2 * in_drift[0])))
    most *= max(1.0, ratio / ratios[-1]) ** 2
    wander, drifts = least, drift[calm]
    if robust_sd(about_median := drifts - np.median(drifts)) < 0.8 * robust_sd(drifts):
        drifts = about_median  # one slope runs through the record, and it is not noise
    for _ in range(6):
        wander = float(np.clip(robust_sd(drifts[np.abs(drifts) <= 2.5 * wander]), least, most))
    return Normal(usual, wander, fast, autocorrelation)


def _period(values: Floats, lines: Lines, window: int) -> int:
    """The rows after which the tag repeats itself, or 0. Slow cycles show in the drift, fast ones about the mean."""
    best, period = _REGULAR, 0
    for signal in (lines.drift, values[window // 2 :][: len(lines.mean)] - lines.mean):
        signal = signal[~np.isnan(signal).cumprod().astype(bool)][: max(20_000, 40 * window)]
        if len(signal) < 2 * window or not (size := 3 * robust_sd(signal)):
            continue
        signal, reach = np.clip(signal, -size, size), min(len(signal) // 2, 30 * window)
        curve = correlogram(signal, signal, reach)[reach:] / (1 - np.arange(reach + 1) / len(signal))
        curve = np.where(np.minimum.accumulate(curve) < -0.3, curve, 0.0)
        lag = int((curve * (1 - 0.2 * np.arange(reach + 1) / reach)).argmax())
        if curve[lag] > best:
            best, period = curve[lag], lag
    return period

"""Cao and Rhinehart's (1995) ratio test, which needs no window and so suits live data.

Three exponential filters run over the readings x, with the weights λ1, λ2 and λ3:

    mean[t]       = λ1 x[t]                + (1 - λ1) mean[t-1]
    deviation[t]  = λ2 (x[t] - mean[t-1])² + (1 - λ2) deviation[t-1]
    difference[t] = λ3 (x[t] - x[t-1])²    + (1 - λ3) difference[t-1]

    R[t] = (2 - λ1) deviation[t] / difference[t]

For white noise about a constant level, the numerator and the denominator both estimate twice its variance, so R is near
1. When the level moves, the mean lags behind, and R grows. Autocorrelated noise makes R large too.
"""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from ...arrays import Flags, Floats
from .interface import DetectorResult, DetectorSettings


@dataclass
class RatioFilter:
    """One tag's filter. Feed it readings one at a time or many at once: the ratios are the same.

    Its fields are plain numbers, so it can be stored and taken up again.
    """

    mean_weight: float = 0.2  # λ1; the three weights are those that Cao and Rhinehart recommend
    deviation_weight: float = 0.1  # λ2
    difference_weight: float = 0.1  # λ3
    count: int = 0  # the readings so far
    previous: float = 0.0  # the last of them
    mean: float = 0.0  # the three filters' values after it
    deviation: float = 0.0
    difference: float = 0.0

    def update(self, readings: npt.ArrayLike) -> Floats:
        """Take in the next readings, and return the ratio after each.

        Parameters
        ----------
        readings : float or array of shape (rows,)
            In order of time. A missing one leaves the filter as it was.

        Returns
        -------
        ndarray of shape (rows,)
            Near 1 when steady. NaN while the filter warms up, at a missing reading, and if the tag has never moved.
        """
        given = np.atleast_1d(np.asarray(readings, float))
        ratios = np.full(len(given), np.nan)
        present = np.isfinite(given)
        values = given[present]
        if not len(values):
            return ratios
        if self.count == 0:
            self.previous = float(values[0])
            self.mean = float(values[0])

        means = _exponential_filter(values, self.mean_weight, self.mean)
        from_mean = values - np.append(self.mean, means[:-1])
        from_previous = np.diff(values, prepend=self.previous)
        deviations = _exponential_filter(from_mean**2, self.deviation_weight, self.deviation)
        differences = _exponential_filter(from_previous**2, self.difference_weight, self.difference)

        warmed_up = self.count + np.arange(len(values)) >= 1 / self.difference_weight
        denominators = np.where(warmed_up & (differences > 0), differences, np.nan)
        with np.errstate(over="ignore"):
            ratios[present] = (2 - self.mean_weight) * deviations / denominators

        self.count += len(values)
        self.previous = float(values[-1])
        self.mean = float(means[-1])
        self.deviation = float(deviations[-1])
        self.difference = float(differences[-1])
        return ratios


def _exponential_filter(values: Floats, weight: float, start: float) -> Floats:
    """Return y[t] = weight values[t] + (1 - weight) y[t-1], where y before the first value is `start`."""
    from scipy.signal import lfilter

    filtered: Floats
    filtered, _final_state = lfilter([weight], [1, weight - 1], values, zi=[(1 - weight) * start])
    return filtered


def ratio_within_limit(values: Floats, limit: float) -> Flags:
    """Mark the rows of one tag at which the ratio is known, and no more than the limit."""
    return RatioFilter().update(values) <= limit


def cao_rhinehart_test(values: Floats, settings: DetectorSettings) -> DetectorResult:
    """Find the steady rows of one tag by the ratio test.

    Parameters
    ----------
    values : ndarray of shape (rows,)
        The tag's readings, with NaN where one is missing.
    settings : DetectorSettings
        `ratio_limit` is used.

    Returns
    -------
    DetectorResult
    """
    return DetectorResult(steady=ratio_within_limit(values, settings.ratio_limit))

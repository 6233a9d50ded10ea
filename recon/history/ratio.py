"""Cao and Rhinehart's (1995) ratio test, which needs no window and so suits live data."""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from ..arrays import Floats


@dataclass
class RatioFilter:
    """One tag's filter. Feed it readings one at a time or many at once: the ratios are the same.

    Its fields are plain numbers, so it can be stored and taken up again.
    """

    mean_weight: float = 0.2
    deviation_weight: float = 0.1
    difference_weight: float = 0.1
    count: int = 0
    previous: float = 0.0
    mean: float = 0.0
    deviation: float = 0.0
    difference: float = 0.0

    def update(self, readings: npt.ArrayLike) -> Floats:
        """The ratio after each reading: near 1 when steady.

        It is NaN while the filter warms up, and at a missing reading, which leaves the filter as it was.
        """
        given = np.atleast_1d(np.asarray(readings, float))
        ratios, present = np.full(len(given), np.nan), np.isfinite(given)
        if not len(values := given[present]):
            return ratios
        if self.count == 0:
            self.previous = self.mean = float(values[0])
        means = _filtered(values, self.mean_weight, self.mean)
        departures, steps = values - np.append(self.mean, means[:-1]), np.diff(values, prepend=self.previous)
        deviation = _filtered(departures**2, self.deviation_weight, self.deviation)
        difference = _filtered(steps**2, self.difference_weight, self.difference)
        ready = (self.count + np.arange(len(values)) >= 1 / self.difference_weight) & (difference > 0)
        with np.errstate(over="ignore"):
            ratios[present] = (2 - self.mean_weight) * deviation / np.where(ready, difference, np.nan)
        self.count += len(values)
        self.previous, self.mean, self.deviation, self.difference = (
            float(series[-1]) for series in (values, means, deviation, difference)
        )
        return ratios


def _filtered(values: Floats, weight: float, start: float) -> Floats:
    from scipy.signal import lfilter

    result: Floats = lfilter([weight], [1, weight - 1], values, zi=[(1 - weight) * start])[0]
    return result

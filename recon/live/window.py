"""A window of step values, and the weight of each value in the window's mean (de Menezes et al. 2020).

For one tag, with the values x_i that it has in the window:

    m   = median of x_i
    d_i = |x_i - m|
    s   = max(1.4826 median of d_i, sigma / 2)      a robust sd; sigma is the sensor's, at m

    x_i is an outlier if d_i > 7 s
    w_i = (s / d_i)^2 for an outlier, and 1 for any other value

    mean = sum(w_i x_i) / sum(w_i)

That weight raises an outlier's variance until it is one sd from the median. But three outliers in a row are a real move
of the process. The tag has then *jumped*, and all its values keep the weight 1.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices
from ..history.signals import SD_PER_MEDIAN_DEVIATION
from .sampling import StepValues
from .tags import MonitoredTags

MIN_VALUES_FOR_OUTLIERS = 5  # with fewer, the median and the sd are too uncertain to call any value an outlier

# A window's own sd is uncertain, so the limit is wide enough that noise next to never passes it.
_OUTLIER_SDS = 7.0
# A quiet or coarse signal has no sd of its own, and its every change would be an outlier.
_SMALLEST_SD_IN_SIGMAS = 0.5


class Window(NamedTuple):
    """The window as it is at the end of one step."""

    end: int  # of that step, in microseconds since 1970
    age: int  # steps since the window was empty
    newest: StepValues  # the values of that step
    values: Floats  # (steps, tags): the oldest step first; NaN where a tag has no value
    weights: Floats  # (steps, tags): 0 where a tag has no value
    is_outlier: Flags  # (steps, tags)
    has_jumped: Flags  # (tags,): it has three outliers in a row
    sigma: Floats  # (tags,): the sensor's sigma at the tag's median

    @property
    def is_warming(self) -> bool:
        """Whether readings began less than a whole window ago."""
        return self.age < len(self.values)

    def value_counts(self) -> Indices:
        """Return the number of steps in which each tag has a value, of shape (tags,)."""
        counts: Indices = (~np.isnan(self.values)).sum(axis=0)
        return counts

    def usable_tags(self) -> Flags:
        """Return which tags have a value in the newest step and in at least half of all steps, of shape (tags,)."""
        has_newest = ~np.isnan(self.values[-1])
        has_half = 2 * self.value_counts() >= len(self.values)
        usable: Flags = has_newest & has_half
        return usable

    def means(self) -> Floats:
        """Return each tag's weighted mean, of shape (tags,). It is NaN for a tag that is not usable."""
        total_weight = np.where(self.usable_tags(), self.weights.sum(axis=0), np.nan)
        means: Floats = np.nansum(self.values * self.weights, axis=0) / total_weight
        return means


def weigh_window(values: Floats, tags: MonitoredTags, *, newest: StepValues, end: int, age: int) -> Window:
    """Find the outliers among a window's values, and give each value its weight.

    Parameters
    ----------
    values : ndarray of shape (steps, tags)
        The window, with NaN where a tag has no value.
    tags : MonitoredTags
        It gives the sensors' sigmas.
    newest : StepValues
        The values of the window's last step.
    end : int
        The end of that step, in microseconds since 1970.
    age : int
        The number of steps since the window was empty.

    Returns
    -------
    Window
        The values with their weights.
    """
    has_value = ~np.isnan(values)
    median = _column_medians(values)
    sigma = tags.sigma_at(median)
    distance = np.abs(values - median)
    sd = np.fmax(SD_PER_MEDIAN_DEVIATION * _column_medians(distance), _SMALLEST_SD_IN_SIGMAS * sigma)

    is_outlier = (distance > _OUTLIER_SDS * sd) & (has_value.sum(axis=0) >= MIN_VALUES_FOR_OUTLIERS)
    three_in_a_row = is_outlier[2:] & is_outlier[1:-1] & is_outlier[:-2]
    has_jumped = three_in_a_row.any(axis=0)

    outlier_distance = np.where(is_outlier, distance, 1.0)  # any other distance may be zero
    weights = np.where(is_outlier & ~has_jumped, (sd / outlier_distance) ** 2, has_value)
    return Window(
        end=end,
        age=age,
        newest=newest,
        values=values,
        weights=weights,
        is_outlier=is_outlier,
        has_jumped=has_jumped,
        sigma=sigma,
    )


def _column_medians(table: Floats) -> Floats:
    """Return the median of each column, without its NaNs, or NaN if it has nothing else.

    NumPy's `nanmedian` warns of an empty column, and is ten times slower on so small a table.
    """
    ordered = np.sort(table, axis=0)  # NaNs come last
    count = (~np.isnan(table)).sum(axis=0)
    columns = np.arange(table.shape[1])
    lower_middle = ordered[np.maximum(count - 1, 0) // 2, columns]
    upper_middle = ordered[count // 2, columns]
    medians: Floats = (lower_middle + upper_middle) / 2
    return medians

"""Finds the tags that are moving, and the temporary streams that are opening or closing.

A key tag is moving if any of these holds:

1. Its movement is both real and large enough to matter. It is real if Cao and Rhinehart's (1995) ratio test has failed
   within the window. It matters if the tag's sd in the window, less its noise, is above the sensor's sigma, or above
   twice the tag's `scatter` if that is given. For values x_i with the mean m, outliers left out,

       sd less noise = sqrt(max(mean((x_i - m)^2) - mean((x_i - x_(i-1))^2) / 2, 0))

   since half the mean square of successive differences is the variance of white noise.
2. It has jumped: the window holds three outliers in a row.
3. Its newest value is an outlier, and so is that of another key tag.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Flags, Floats
from ..history.steady_state.ratio import RatioFilter
from ..model.expressions import evaluate_condition, names_in
from .tags import MonitoredTags
from .window import MIN_VALUES_FOR_OUTLIERS, Window

# The ratio is near 1 for a steady signal with white noise, which seldom takes it to twice that.
_RATIO_LIMIT = 2.0
# `scatter` is a steady tag's usual sd, which about half of its windows exceed. Few exceed twice that.
_ALLOWED_SD_PER_SCATTER = 2


def run_ratio_tests(filters: Sequence[RatioFilter], windows: Sequence[Window]) -> Flags:
    """Feed the newest values of successive windows to each tag's ratio test.

    Parameters
    ----------
    filters : sequence of RatioFilter
        One for each tag. They are updated in place.
    windows : sequence of Window
        At least one, in order of time.

    Returns
    -------
    ndarray of bool, of shape (windows, tags)
        Whether the test failed. It fails if it is fed a value and its ratio is over the limit, or not known yet.
    """
    values = np.array([_values_to_test(window) for window in windows])  # (windows, tags)
    ratios = np.column_stack(
        [ratio_filter.update(column) for ratio_filter, column in zip(filters, values.T, strict=True)]
    )
    passed = ratios <= _RATIO_LIMIT
    failed: Flags = ~passed & ~np.isnan(values)
    return failed


def _values_to_test(window: Window) -> Floats:
    """Return the newest values, of shape (tags,), with NaN for those that would mislead the ratio test.

    A held value would pass for a calm one. A spike would blind the test for many windows, so no value is fed before
    spikes can be recognised.
    """
    spikes_are_recognised = window.value_counts() >= MIN_VALUES_FOR_OUTLIERS
    is_fed = window.newest.is_fresh & spikes_are_recognised & ~window.is_outlier[-1]
    return np.where(is_fed, window.newest.values, np.nan)


def find_moving_tags(window: Window, tags: MonitoredTags, is_tested: Flags, failed_ratio_test: Flags) -> Flags:
    """Find the tags that are not steady in a window.

    Parameters
    ----------
    window : Window
        The window.
    tags : MonitoredTags
        It gives each tag's `scatter`.
    is_tested : ndarray of bool, of shape (tags,)
        The key tags that have enough values. No other tag counts as moving.
    failed_ratio_test : ndarray of bool, of shape (tags,)
        The tags whose ratio test has failed within the window.

    Returns
    -------
    ndarray of bool, of shape (tags,)
        Whether each tag is moving.
    """
    allowed_sd = np.where(np.isnan(tags.scatter), window.sigma, _ALLOWED_SD_PER_SCATTER * tags.scatter)
    sd = _sd_less_noise(np.where(window.is_outlier, np.nan, window.values))
    moving = (failed_ratio_test & (sd > allowed_sd)) | window.has_jumped

    # An outlier in one tag may be a spike. Outliers in several tags at once are a move of the plant.
    new_outliers = window.is_outlier[-1] & is_tested
    if np.count_nonzero(new_outliers) > 1:
        moving |= new_outliers
    return moving & is_tested


def _sd_less_noise(values: Floats) -> Floats:
    """Return each column's sd, less the noise that its successive differences show. NaNs are left out."""
    variance = _column_means((values - _column_means(values)) ** 2)
    noise_variance = _column_means(np.diff(values, axis=0) ** 2) / 2
    sd: Floats = np.sqrt(np.maximum(variance - noise_variance, 0))
    return sd


def _column_means(table: Floats) -> Floats:
    """Return the mean of each column, without its NaNs, or 0 if it has nothing else."""
    count = (~np.isnan(table)).sum(axis=0)
    means: Floats = np.nansum(table, axis=0) / np.maximum(count, 1)
    return means


def find_stream_states(window: Window, tags: MonitoredTags) -> dict[str, set[bool]]:
    """Find whether each temporary stream was open in the steps of a window.

    Parameters
    ----------
    window : Window
        The window.
    tags : MonitoredTags
        It gives the streams' conditions.

    Returns
    -------
    dict of set of bool
        By stream that has an `open_when`, the states that it was seen in: True for open and False for closed. A stream
        that switches has both. One whose condition lacks a value in every step has neither.
    """
    states: dict[str, set[bool]] = {}
    for stream, condition in tags.switch_conditions.items():
        values = {tag: window.values[:, tags.column_of[tag]] for tag in names_in(condition)}
        is_open = np.atleast_1d(evaluate_condition(condition, values))  # (steps,): 1, 0, or NaN if it is not known
        states[stream] = {state for state in (False, True) if (is_open == state).any()}
    return states

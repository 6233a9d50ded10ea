"""Finds readings that are frozen: an instrument or its link repeats one value, whatever the process does.

A tag's samples are split into runs of equal values. Many healthy tags repeat themselves too: an analyser holds its last
result, and a coarse last digit rests for a while. So a run is frozen only if it is far longer than the tag's own usual
runs,

    samples in the run  ≥  max(8, 6 times the 95th percentile of the runs' lengths)

A tag with a coarse last digit must meet a stricter rule as well, and must leave the run by more than one digit.
"""

from datetime import timedelta

import numpy as np

from ..arrays import Flags, Floats, Indices
from .runs import mask_of_ranges
from .signals import absolute_changes

# Fewer samples than this say nothing about a tag's habits.
MIN_SAMPLES = 3
# A tag that never changes at all is frozen if it has this many samples.
MIN_CONSTANT_SAMPLES = 5

# A frozen run has at least this many samples, as a few equal ones occur by chance...
MIN_FROZEN_SAMPLES = 8
# ...and is this many times as long as this quantile of the tag's runs.
FROZEN_RUN_RATIO = 6
USUAL_RUN_QUANTILE = 0.95

# A change of under this many times the smallest one is one digit: it lies halfway between one and two.
ONE_DIGIT_RATIO = 1.5
# A last digit is coarse if the median change is one digit, and more than this share of the runs repeat a value.
COARSE_REPEATING_SHARE = 0.1
# The stricter rule for such a tag. While its true value stays within one digit, it can rest for very long.
COARSE_MIN_FROZEN_SAMPLES = 100
COARSE_FROZEN_RUN_RATIO = 10
COARSE_USUAL_RUN_QUANTILE = 0.99

# A reading is near zero if it is within this share of the tag's full size.
NEAR_ZERO_SHARE = 0.01
# The full size is this quantile of the readings' sizes, which a few spikes do not move.
FULL_SIZE_QUANTILE = 0.98


def frozen_rows(
    values: Floats, step: timedelta, frozen_after: timedelta | None = None, sampled: Flags | bool = True
) -> Flags:
    """Find the rows in which one tag is frozen.

    Parameters
    ----------
    values : ndarray of shape (rows,)
        The tag's readings on a grid, with NaN where one is missing.
    step : timedelta
        The grid's step.
    frozen_after : timedelta, optional
        How long an unchanging reading must last to be frozen. Default: judged by the tag's own runs.
    sampled : ndarray of bool, shape (rows,), optional
        The rows with a stored sample. Only those are judged: a value that is merely held between samples is not frozen.

    Returns
    -------
    ndarray of bool, shape (rows,)
        True from the first sample of a frozen run until the next different sample. Never true in a missing row.
    """
    known = ~np.isnan(values)
    sample_rows = np.flatnonzero(known & sampled)
    if len(sample_rows) < MIN_SAMPLES:
        return np.zeros(len(values), bool)

    changes = absolute_changes(values[sample_rows])
    starts = np.append(0, np.flatnonzero(changes) + 1)  # (runs,) counted in samples
    stops = np.append(starts[1:], len(sample_rows))
    lengths = stops - starts
    if frozen_after:
        duration_rows = sample_rows[stops - 1] - sample_rows[starts]
        is_frozen = (lengths > 1) & (duration_rows >= frozen_after / step)
    else:
        is_frozen = _unusually_long(lengths, changes[changes > 0])

    first_rows = sample_rows[starts[is_frozen]]
    stop_rows = np.append(sample_rows, len(values))[stops[is_frozen]]
    return mask_of_ranges(first_rows, stop_rows, len(values)) & known


def _unusually_long(lengths: Indices, jumps: Floats) -> Flags:
    """Mark the runs that are too long for the tag's habits. `jumps[i]` is the size of the change that ends run i."""
    if len(lengths) == 1:
        return lengths >= MIN_CONSTANT_SAMPLES
    usual = np.quantile(lengths, USUAL_RUN_QUANTILE, method="lower")
    is_long: Flags = lengths >= max(MIN_FROZEN_SAMPLES, FROZEN_RUN_RATIO * usual)

    one_digit = ONE_DIGIT_RATIO * jumps.min()
    is_coarse = np.median(jumps) < one_digit and np.mean(lengths > 1) > COARSE_REPEATING_SHARE
    if is_coarse:
        usual = np.quantile(lengths, COARSE_USUAL_RUN_QUANTILE, method="lower")
        is_long &= lengths >= max(COARSE_MIN_FROZEN_SAMPLES, COARSE_FROZEN_RUN_RATIO * usual)
        is_long &= np.append(jumps > one_digit, True)  # it was not stuck if it then moves on by one digit
    return is_long


def is_near_zero(values: Floats) -> Flags:
    """Mark where a tag reads nothing, or next to nothing, as a closed line's meter rightly does for hours."""
    sizes = np.abs(values)
    full_size = np.nanquantile(sizes, FULL_SIZE_QUANTILE) if (sizes > 0).any() else 0.0
    return sizes <= NEAR_ZERO_SHARE * full_size

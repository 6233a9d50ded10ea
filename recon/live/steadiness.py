"""Which tags are moving. The ratio test says that a movement is real, and the sensor's accuracy that it matters."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Flags, Floats
from ..history.ratio import RatioFilter

RATIO_LIMIT = 2.0


def suspicious(filters: Sequence[RatioFilter], values: Floats) -> Flags:
    """For each step and tag, whether a value was given that the ratio test cannot vouch for."""
    ratios = np.column_stack([own.update(column) for own, column in zip(filters, values.T, strict=True)])
    flags: Flags = ~(ratios <= RATIO_LIMIT) & ~np.isnan(values)
    return flags


def wander(window: Floats) -> Floats:
    """Each tag's sd in the window, less the noise that successive differences show."""
    deviations, differences = window - _mean(window), np.diff(window, axis=0)
    sd: Floats = np.sqrt(np.maximum(_mean(deviations**2) - _mean(differences**2) / 2, 0))
    return sd


def _mean(table: Floats) -> Floats:
    mean: Floats = np.nansum(table, axis=0) / np.maximum((~np.isnan(table)).sum(axis=0), 1)
    return mean

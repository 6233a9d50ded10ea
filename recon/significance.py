"""The limits of the global test and of the measurement tests."""

import numpy as np
from scipy import special

from .arrays import Floats, Indices


def chi2_limit(redundancy: Indices, alpha: float) -> Floats:
    """The global test's limit; NaN without redundancy."""
    return np.where(redundancy > 0, special.chdtri(np.maximum(redundancy, 1), alpha), np.nan)


def normal_limit(count: Indices | int, alpha: float) -> Floats:
    """The limit for the largest of `count` normal tests, at Šidák's level."""
    level = -np.expm1(np.log1p(-alpha) / np.maximum(count, 1))
    limit: Floats = -special.ndtri(level / 2)
    return limit

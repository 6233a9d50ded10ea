"""The limits of the global test and of the measurement tests.

Without a gross error, the objective follows the chi-square distribution, with the redundancy as its degrees of
freedom. The global test fails if the objective is above that distribution's quantile at 1 - alpha.

Each measurement test is then the size of a standard normal number. The largest of k such tests is to raise a false
alarm at the rate alpha at most. So each one is judged, on both sides, at Šidák's level

    1 - (1 - alpha)^(1/k)
"""

import numpy as np
from scipy import special

from .arrays import Floats, Indices


def chi2_limit(redundancy: Indices, alpha: float) -> Floats:
    """Return the limit of the global test.

    Parameters
    ----------
    redundancy : ndarray of shape (spans,)
        The degrees of freedom.
    alpha : float
        The false-alarm rate.

    Returns
    -------
    ndarray of shape (spans,)
        The largest objective that passes. It is NaN where there is no redundancy.
    """
    limit = special.chdtri(np.maximum(redundancy, 1), alpha)
    return np.where(redundancy > 0, limit, np.nan)


def normal_limit(count: Indices | int, alpha: float) -> Floats:
    """Return the limit for the largest of several measurement tests.

    Parameters
    ----------
    count : int or ndarray of int
        The number of tests. A count of 0 is taken as 1.
    alpha : float
        The false-alarm rate of all the tests together.

    Returns
    -------
    ndarray of the shape of `count`
        The largest test that passes, in standard deviations.
    """
    # This is Šidák's level, in a form that keeps its digits when it is tiny.
    level = -np.expm1(np.log1p(-alpha) / np.maximum(count, 1))
    limit: Floats = -special.ndtri(level / 2)
    return limit

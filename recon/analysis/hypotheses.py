"""Test limits, and the evidence that one sensor is biased.

A sensor's `score` is its standardised adjustment and `variance` that score's variance, so its measurement
test is |score| / sqrt(variance), and its bias, in its own sigmas, is score / variance.
"""

import numpy as np
from scipy import special

from ..arrays import Flags, Floats, Indices

# Biases in sigmas: a mixture of normal priors with these widths and weights.
_WIDTHS, _WEIGHTS = np.array([5.0, 15.0, 50.0]), np.array([0.7, 0.2, 0.1])
# A dead meter or a wrong unit of measure is thousands of sigmas out. Without a little prior weight on
# "any size at all", its healthy neighbours would take the blame.
_ANY_SIZE_WEIGHT = 1e-4
_CONVINCING = 20.0  # Bayes factor
_ORDINARY_BIAS = 10.0  # sigmas
# Within this much of the objective, the data do not favour one explanation (one-sided, at 5%).
TIE = 2.706
PARALLEL = 1.0 - 1e-8  # squared correlation of two scores


def chi2_limit(redundancy: Indices, alpha: float) -> Floats:
    """The global test's limit; NaN without redundancy."""
    return np.where(redundancy > 0, special.chdtri(np.maximum(redundancy, 1), alpha), np.nan)


def test_limit(count: Indices | int, alpha: float) -> Floats:
    """The limit for the largest of `count` normal tests, at Šidák's level."""
    level = -np.expm1(np.log1p(-alpha) / np.maximum(count, 1))
    limit: Floats = -special.ndtri(level / 2)
    return limit


def log_bayes_factor(squared_test: Floats, variance: Floats) -> Floats:
    """The log odds that the data give for a bias in a sensor against none."""
    spread = variance[..., None] * _WIDTHS**2
    spread = np.concatenate([spread, np.maximum(squared_test[..., None], spread[..., -1:])], axis=-1)
    each = squared_test[..., None] / 2 * spread / (1 + spread) - np.log1p(spread) / 2
    mixed: Floats = np.logaddexp.reduce(each + np.log([*_WEIGHTS, _ANY_SIZE_WEIGHT]), axis=-1)
    return mixed


def convincing_evidence(squared_test: Floats, variance: Floats) -> Floats:
    """The log Bayes factor where it justifies a removal, else minus infinity.

    Removing a good sensor puts its estimate out by the supposed bias, so a larger bias needs more proof.
    """
    evidence = log_bayes_factor(squared_test, variance)
    needed = _CONVINCING * np.maximum(1.0, np.sqrt(squared_test / variance) / _ORDINARY_BIAS)
    return np.where(evidence > np.log(needed), evidence, -np.inf)


def squared_correlation(covariance: Floats, variance: Floats, sensor: int) -> Floats:
    """Of each score with that of `sensor`, given their covariances with it."""
    squared: Floats = np.nan_to_num(covariance**2 / (variance * variance[sensor]))
    squared[sensor] = 1.0
    return squared


def rivals(squared_test: Floats, correlation: Floats, sensor: int) -> Flags:
    """The sensors whose removal would explain the same misfit as well as that of `sensor`."""
    tied = (squared_test >= squared_test[sensor] - TIE) & (correlation > 0.5)
    found: Flags = (correlation > PARALLEL) | tied
    found[sensor] = False
    return found

"""Test limits, and the evidence that one sensor is biased.

A sensor's `score` is its standardised adjustment and `variance` that score's variance, so its measurement
test is |score| / sqrt(variance), and its bias, in its own sigmas, is score / variance.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats


class BiasPrior(NamedTuple):
    """A mixture of normal distributions of a bias, in sigmas.

    The last widens to fit whatever is seen. A dead meter or a wrong unit of measure is thousands of sigmas
    out, and without it the healthy neighbours would take the blame.
    """

    widths: Floats
    log_weights: Floats

    def widths_for(self, apparent_bias: Floats) -> Floats:
        widths = np.broadcast_to(self.widths, (*apparent_bias.shape, len(self.widths))).copy()
        widths[..., -1] = np.maximum(apparent_bias, self.widths[-1])
        return widths


# For all-or-nothing decisions, which `margin_of_proof` guards against its generous tail.
DECIDING = BiasPrior(np.array([5.0, 15.0, 50.0, 50.0]), np.log([0.7, 0.2, 0.1, 1e-4]))
# For averaging, where the tail moves the estimates directly: near Student's t with 3 degrees of freedom.
AVERAGING = BiasPrior(np.array([6.0, 12.0, 30.0, 80.0]), np.log([0.82, 0.16, 0.02, 1e-4]))
PRIOR_LOG_ODDS = -float(np.log(20.0))  # of a fault in any one sensor
IMPLAUSIBLE = 10.0  # log odds against an explanation that stops a flow
_ORDINARY_BIAS = 15.0  # sigmas
EXHAUSTED = 1e-8  # the share of a score's variance that is left when another fault explains all of it
# Within this much of the objective, the data do not favour one explanation (one-sided, at 5%).
TIE = 2.706
PARALLEL = 1.0 - EXHAUSTED  # squared correlation of two scores


def log_bayes_factor(squared_test: Floats, variance: Floats, prior: BiasPrior = DECIDING) -> Floats:
    """The log odds that the data give for a bias against none."""
    spread = variance[..., None] * prior.widths_for(np.sqrt(squared_test / variance)) ** 2
    each = squared_test[..., None] / 2 * spread / (1 + spread) - np.log1p(spread) / 2
    mixed: Floats = np.logaddexp.reduce(each + prior.log_weights, axis=-1)
    return mixed


def margin_of_proof(squared_test: Floats, variance: Floats, log_odds: Floats) -> Floats:
    """Positive where a removal is justified.

    Removing a good sensor puts its estimate out by the supposed bias, so a larger bias needs more proof.
    """
    stakes = np.log(np.maximum(1.0, np.sqrt(squared_test / variance) / _ORDINARY_BIAS))
    margin: Floats = log_bayes_factor(squared_test, variance) + log_odds - stakes
    return margin


def convincing_evidence(squared_test: Floats, variance: Floats, log_odds: Floats | float = PRIOR_LOG_ODDS) -> Floats:
    """The log odds of a fault where they justify a removal, which makes them positive; else minus infinity."""
    justified = margin_of_proof(squared_test, variance, np.asarray(log_odds)) > 0
    return np.where(justified, log_bayes_factor(squared_test, variance) + log_odds, -np.inf)


def squared_correlation(covariance: Floats, variance: Floats, sensor: int) -> Floats:
    """Of each score with that of `sensor`, given their covariances with it."""
    squared: Floats = np.nan_to_num(covariance**2 / (variance * variance[sensor]))
    squared[sensor] = 1.0
    return squared


def equivalent_faults(squared_test: Floats, correlation: Floats, sensor: int) -> Flags:
    """The sensors whose removal would explain the same misfit as well as that of `sensor`."""
    tied = (squared_test >= squared_test[sensor] - TIE) & (correlation > 0.5)
    found: Flags = (correlation > PARALLEL) | tied
    found[sensor] = False
    return found

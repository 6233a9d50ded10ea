"""The limits and the objective of one search.

Each constraint k has a variance v_k, which must not exceed its limit. The *weighted variance* is Σ w_k v_k. The
weights make it the mean square of sigma over a reference, so its root is the `precision` that a study reports.
Without a budget the search minimises cost. With one it minimises the weighted variance.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Flags, Floats

# The limit on a variance that only has to exist: every finite one in practice is below it, and infinity is not.
ANY_FINITE_VARIANCE = 1e300
# A limit or a budget that is exceeded by no more than this share is met, so that rounding does not decide.
LIMIT_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Formulation:
    """What a design must meet, and what is minimised.

    Attributes
    ----------
    limits : ndarray of shape (constraints,)
        The largest variance that each constraint allows.
    weights : ndarray of shape (constraints,)
        The weight of each variance in the weighted variance; 0 if it does not count.
    max_weighted_variance : float
        A limit on the weighted variance. It is finite only for a point of the front.
    budget : float or None
        The most that a design may cost. If it is None, the cost is the objective.
    """

    limits: Floats
    weights: Floats
    max_weighted_variance: float = np.inf
    budget: float | None = None

    def weighted_variance(self, variance: Floats) -> float:
        """Return the weighted sum of `variance`, an ndarray of shape (constraints,)."""
        counted = self.weights > 0  # a weight of 0 times an infinite variance would give NaN
        return float(self.weights[counted] @ variance[counted])

    def violated(self, variance: Floats) -> Flags:
        """Flag the entries of `variance`, an ndarray of shape (constraints,), that exceed their limits."""
        return variance > self.limits * (1 + LIMIT_TOLERANCE)

    def is_met(self, variance: Floats) -> bool:
        """Tell whether `variance` is within every limit, that on the weighted variance included."""
        if self.violated(variance).any():
            return False
        return self.weighted_variance(variance) <= self.max_weighted_variance * (1 + LIMIT_TOLERANCE)

    def is_within_budget(self, cost: float) -> bool:
        """Tell whether a design may cost this much."""
        return self.budget is None or cost <= self.budget * (1 + LIMIT_TOLERANCE)

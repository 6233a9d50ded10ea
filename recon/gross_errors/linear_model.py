"""A linear model of some faults, on which sets of them can be compared without a solve.

If the faults have the sizes b, in scales, their scores s are normal with the mean C b and the covariance C. So the
likelihood of b, against no fault at all, is

    exp(bᵀs - bᵀC b / 2).

Assuming a set F of faults lets their sizes be anything. That lowers the objective by s[F]ᵀ C[F, F]⁻¹ s[F], and leaves
the other scores as they are conditional on s[F]. C is singular as a rule, since a plant has fewer checks than faults.
"""

from typing import NamedTuple, Self

import numpy as np

from ..arrays import Floats, Indices
from .evidence import NEGLIGIBLE_VARIANCE_SHARE


class LinearFaultModel(NamedTuple):
    """The scores of some faults, with what is known of those faults before the data. Sizes are in scales."""

    score: Floats  # (faults,)
    covariance: Floats  # (faults, faults): of the scores
    log_odds: Floats  # (faults,): of each fault, before the data are seen
    least_size: Floats  # (faults,): a bias below this would put the true value above its upper bound
    greatest_size: Floats  # (faults,): a bias above this would put the true value below its lower bound

    def with_faults_assumed(self, faults: Indices) -> Self:
        """Return the model of what is left to explain once some faults are assumed.

        Parameters
        ----------
        faults : ndarray of shape (assumed,)
            Positions in this model.

        Returns
        -------
        LinearFaultModel
            Of the same faults. One that is no longer testable has zero for its score and for its covariances.
        """
        negligible = NEGLIGIBLE_VARIANCE_SHARE * np.diag(self.covariance)
        score = self.score
        covariance = self.covariance
        for fault in faults:
            if covariance[fault, fault] > negligible[fault]:
                gain = covariance[fault] / covariance[fault, fault]
                score = score - gain * score[fault]
                covariance = covariance - np.outer(gain, covariance[fault])
        is_testable = np.diag(covariance) > negligible
        return self._replace(score=score * is_testable, covariance=covariance * np.outer(is_testable, is_testable))

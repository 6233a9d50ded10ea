"""The sets of faults that best explain some scores, by a beam search."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices
from .evidence import EXHAUSTED, margin_of_proof

_BEAM = 80
_LEVELS_PAST_BEST = 2  # two faults can hide each other, so the search goes on through a dip
_HOPELESS = 12.0  # log odds behind the best


class LinearFaultModel(NamedTuple):
    """The linear evidence on some possible faults, each measured in its own sigmas."""

    score: Floats
    covariance: Floats
    log_odds: Floats  # before the data
    low: Floats  # a bias beyond these would put the true value past a bound
    high: Floats

    def given(self, removed: Indices) -> "LinearFaultModel":
        """What is left to explain once these faults are granted."""
        score, covariance = self.score, self.covariance
        for fault in removed:
            if covariance[fault, fault] > EXHAUSTED * self.covariance[fault, fault]:
                gain = covariance[fault] / covariance[fault, fault]
                score, covariance = score - gain * score[fault], covariance - np.outer(gain, covariance[fault])
        left = np.diag(covariance) > EXHAUSTED * np.diag(self.covariance)
        return self._replace(score=score * left, covariance=covariance * np.outer(left, left))

    def among(self, chosen: Indices) -> "LinearFaultModel":
        covariance = self.covariance[np.ix_(chosen, chosen)]
        return LinearFaultModel(
            self.score[chosen], covariance, self.log_odds[chosen], self.low[chosen], self.high[chosen]
        )


class FaultSet(NamedTuple):
    faults: tuple[int, ...]
    evidence: float  # log odds against no fault at all
    fall: float  # in the objective


def best_sets(suspicions: LinearFaultModel, count: int) -> list[FaultSet]:
    """The `count` best sets, best first. A set that only adds a needless fault to a better one is left out."""
    original = np.diag(suspicions.covariance)
    score, variance, factors = suspicions.score[None], original[None], np.zeros((1, 0, len(original)))
    level, found, stale = [FaultSet((), 0.0, 0.0)], [FaultSet((), 0.0, 0.0)], 0
    while level and stale < _LEVELS_PAST_BEST:
        variance = np.where(variance > EXHAUSTED * original, variance, np.nan)
        squared = score**2 / variance
        gain = margin_of_proof(squared, variance, suspicions.log_odds)
        totals = np.nan_to_num(gain, nan=-np.inf) + np.array([parent.evidence for parent in level])[:, None]
        best = max(fault_set.evidence for fault_set in found)
        children: dict[tuple[int, ...], tuple[int, int]] = {}
        for flat in np.argsort(-totals.round(9), axis=None, kind="stable").tolist():
            parent, fault = divmod(flat, len(original))
            if (
                len(children) == _BEAM
                or totals[parent, fault] < min(best, totals.max()) - _HOPELESS
                or not squared[parent, fault] >= 0
            ):
                break
            children.setdefault(tuple(sorted((*level[parent].faults, fault))), (parent, fault))
        if not children:
            break
        parents, faults = np.array(list(children.values())).T
        level = [
            FaultSet(key, float(totals[at]), level[at[0]].fall + float(squared[at])) for key, at in children.items()
        ]
        stale = 0 if level[0].evidence > best else stale + 1
        found += level

        root = np.sqrt(variance[parents, faults])[:, None]
        earlier = np.einsum("bnk,bn->bk", factors[parents], factors[parents, :, faults])
        column = (suspicions.covariance[faults] - earlier) / root
        score = score[parents] - column * score[parents, faults][:, None] / root
        variance, factors = variance[parents] - column**2, np.concatenate([factors[parents], column[:, None]], axis=1)

    kept: list[FaultSet] = []
    for candidate in sorted(found, key=lambda fault_set: -round(fault_set.evidence, 9)):
        if len(kept) < count and not any(
            better.faults and set(better.faults) < set(candidate.faults) for better in kept
        ):
            kept.append(candidate)
    return kept

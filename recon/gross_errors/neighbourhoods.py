"""Cuts a plant's possible faults into small groups that can be reasoned about apart.

Everything is linearised where serial elimination ended, which is near the truth even after a gross error.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Flags, Floats, Indices
from .evidence import equivalent_faults, log_bayes_factor, squared_correlation
from .set_search import LinearFaultModel
from .span_diagnosis import Case, FaultCandidate, Verdict, stands_alone

_WHOLE = 64  # possible faults up to which a plant is one neighbourhood
_NEIGHBOURS = 16  # of each seed
_MORE_SEEDS = 24  # beyond the faults found
_RELATED = 0.02  # squared correlation


@dataclass
class Neighbourhood:
    faults: Indices
    suspicions: LinearFaultModel  # given the faults that were found elsewhere
    found: Indices  # by serial elimination, as places in `faults`
    moves: Floats  # what one step of each fault does to every column
    reach: Floats  # each fault's squared correlation with those of other neighbourhoods, at most

    def weigh(self, fault: int, granted: Indices) -> tuple[FaultCandidate, Floats, Flags] | None:
        """A fault's accusation, squared correlations and rivals, given others. None if they leave it no check."""
        score, covariance = self.suspicions.given(granted)[:2]
        variance = np.where(np.diag(covariance) > 0, np.diag(covariance), np.nan)
        if np.isnan(variance[fault]):
            return None
        correlation = squared_correlation(covariance[fault], variance, fault)
        rivals = equivalent_faults(score**2 / variance, correlation, fault)
        return FaultCandidate.of(fault, score, variance, rivals, self.faults), correlation, rivals

    def accuse(self, chosen: Iterable[int]) -> tuple[list[FaultCandidate], list[FaultCandidate]]:
        """A set of faults, each given the others: those to grant, strongest first, and those that stand alone."""
        members = np.array(list(chosen), np.int64)
        granted: list[FaultCandidate] = []
        undecided: list[FaultCandidate] = []
        for fault in members.tolist():
            if not (weighed := self.weigh(fault, members[members != fault])):
                continue
            # Judged with the others in place too: they may have used up checks that it does have.
            plain = self.suspicions.covariance
            alone = stands_alone(squared_correlation(plain[fault], np.diag(plain), fault))
            (undecided if alone and self.reach[fault] < 1e-12 else granted).append(weighed[0])
        return sorted(granted, key=lambda accusation: -round(accusation.test, 6)), undecided


def neighbourhoods(case: Case, verdict: Verdict) -> list[Neighbourhood]:
    base = case.linearised_at(case.original, verdict.solution.x)
    score, variance = case.scores(base)
    testable = np.flatnonzero(np.isfinite(variance))
    granted = np.intersect1d(verdict.faults, testable).astype(np.int64)
    found = np.union1d(granted, np.intersect1d([a.fault for a in verdict.undecided], testable)).astype(np.int64)
    groups = [testable] if len(testable) <= _WHOLE else _around_seeds(case, verdict, found)

    problem, readings = case.problem, case.original.readings[0]
    low, high = np.full((2, len(score)), [[-np.inf], [np.inf]])
    direct, columns = problem.direct, problem.sensor_column[problem.direct]
    low[direct] = (readings[direct] - case.original.upper[0, columns]) / case.steps[direct]
    high[direct] = (readings[direct] - case.original.lower[0, columns]) / case.steps[direct]

    result = []
    for group in (np.intersect1d(group, testable) for group in groups):
        if not len(group):
            continue
        moves, covariance = case.effects(case.original, base, group)
        covariance[np.arange(len(group)), group] = variance[group]
        elsewhere = np.setdiff1d(granted, group)
        local = score
        if len(elsewhere):
            rest = case.granting(elsewhere.tolist())
            view = case.linearised_at(rest, verdict.solution.x)
            local, covariance = case.scores(view)[0], case.effects(rest, view, group)[1]
        outside = np.setdiff1d(testable, group)
        reach = (covariance[:, outside] ** 2 / variance[outside]).max(axis=1, initial=0.0) / variance[group]
        square = covariance[:, group]
        suspicions = LinearFaultModel(
            local[group], (square + square.T) / 2, case.faults.log_odds[group], low[group], high[group]
        )
        result.append(Neighbourhood(group, suspicions, np.flatnonzero(np.isin(group, found)), moves, reach))
    return result


def _around_seeds(case: Case, verdict: Verdict, found: Indices) -> list[Indices]:
    """The faults found and the likeliest others, each with those that look most like it; overlaps are merged."""
    score, variance = case.scores(verdict.solution)
    odds = np.nan_to_num(log_bayes_factor(score**2 / variance, variance) + case.faults.log_odds, nan=-np.inf)
    others = np.argsort(-odds, kind="stable")[:_MORE_SEEDS]
    seeds = np.union1d(found, others[odds[others] > -1.0])
    if not len(seeds):
        return []
    base = case.linearised_at(case.original, verdict.solution.x)
    variance = case.scores(base)[1]
    links: list[tuple[int, int]] = []
    for some in np.array_split(seeds, 1 + len(seeds) // _WHOLE):
        for seed, covariance in zip(some.tolist(), case.effects(case.original, base, some)[1], strict=True):
            correlation = squared_correlation(covariance, variance, seed)
            nearest = np.argsort(-correlation, kind="stable")[: max(_NEIGHBOURS, (correlation > 0.99).sum())]
            links += [(seed, other) for other in nearest[correlation[nearest] > _RELATED].tolist()]
    ends = np.array(links).T
    _, label = connected_components(
        sparse.csr_array((np.ones(len(links)), ends), shape=(len(score),) * 2), directed=False
    )
    return [np.flatnonzero(label == group) for group in np.unique(label[seeds])]

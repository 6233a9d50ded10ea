"""The choice of the faults that serial elimination tries next in one span.

**By the linearisation.** Let the scores s have the covariance C, and let c be its row for the fault j. In a linear
plant, assuming j changes them to

    s - c s[j] / C[j, j]    and    C - c cᵀ / C[j, j].

So several faults can be chosen one after another with no solve between them. In a nonlinear plant, or with an active
bound, that is only done for faults that are unrelated to those chosen before.

**By full solves.** Where the linearisation cannot be trusted, each likely fault is assumed in turn and the span is
solved. The real fall in the objective then takes the place of the squared test.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices
from ..significance import normal_limit
from .evidence import (
    CLOSELY_CORRELATED,
    OBJECTIVE_TIE,
    PARALLEL,
    STOPPED_FLOW_PENALTY,
    convincing_evidence,
    equivalent_faults,
    shares_its_only_check,
    squared_correlation,
)
from .span_diagnosis import DiagnosisResult, FaultCandidate, FaultScores, SpanDiagnosis

# The faults whose effects one factorisation gives. Each costs a right-hand side, and fewer would need more rounds.
_SHORTLIST_LENGTH = 32
# The faults that each source of likely ones adds to the trials. Each trial is a full solve.
_TRIALS_PER_SOURCE = 4
# Below this squared correlation, assuming one fault takes at most 0.1% off the variance of another's score.
_UNRELATED = 1e-3
# Log odds that are within this share of the best count as equal to it. Rounding must not choose among equals.
_EVIDENCE_TOLERANCE = 1e-7
# If the real fall in the objective is this many times the squared test, the test is too small by half or more. It
# would then mislead, so the root of the fall is reported in its place.
_MAX_FALL_PER_SQUARED_TEST = 4


class LinearChoice(NamedTuple):
    """What one linearisation says about the next faults."""

    proposal: list[FaultCandidate]  # the faults to assume, likeliest first; empty if none is convincing
    undecided: list[FaultCandidate]  # groups that were passed over, since nothing could confirm a choice among them
    is_excluded: Flags  # (faults,): those that were excluded before, and the members of those groups


def choose_by_linearisation(diagnosis: SpanDiagnosis, result: DiagnosisResult, is_excluded: Flags) -> LinearChoice:
    """Choose as many further faults as the linearisation at the present solution can be trusted for.

    Parameters
    ----------
    diagnosis : SpanDiagnosis
        The span.
    result : DiagnosisResult
        Its diagnosis so far.
    is_excluded : ndarray of bool, of shape (faults,)
        The faults that must not be chosen.

    Returns
    -------
    LinearChoice
    """
    scores = diagnosis.scores(result.solution)
    undecided: list[FaultCandidate] = []
    while True:
        evidence = _evidence(diagnosis, scores, is_excluded)
        shortlist = _likeliest(evidence, _SHORTLIST_LENGTH)
        if len(shortlist) == 0:
            return LinearChoice(proposal=[], undecided=undecided, is_excluded=is_excluded)
        choice = _choose_from_shortlist(diagnosis, result, scores, evidence, shortlist, is_excluded)
        undecided += choice.undecided
        is_excluded = choice.is_excluded
        # If undecided groups took up the shortlist, the faults behind them need a shortlist of their own.
        if choice.proposal or not is_excluded[shortlist].any():
            return choice._replace(undecided=undecided)


def choose_by_full_solves(
    diagnosis: SpanDiagnosis, result: DiagnosisResult, linear_choice: FaultCandidate, is_excluded: Flags
) -> FaultCandidate:
    """Choose one further fault, by a full solve for each of the likeliest.

    Parameters
    ----------
    diagnosis : SpanDiagnosis
        The span.
    result : DiagnosisResult
        Its diagnosis so far.
    linear_choice : FaultCandidate
        The first fault that `choose_by_linearisation` proposed.
    is_excluded : ndarray of bool, of shape (faults,)
        Faults that are not tried, unless they are equivalent to `linear_choice`.

    Returns
    -------
    FaultCandidate
        The fault with the best odds, or `linear_choice` if no trial is convincing.
    """
    before = result.solution
    tried = _faults_to_try(diagnosis, result, linear_choice, is_excluded)
    fault_sets = [[*result.faults, fault] for fault in tried]
    trials = diagnosis.solve(diagnosis.with_faults_assumed(*fault_sets))
    fall = np.where(trials.solved, np.maximum(before.objective[0] - trials.objective, 0.0), 0.0)

    # An assumed fault has no score. So each is put back, and linearised where the plant would be without its row.
    put_back = diagnosis.linearise_at(result.data, trials.x)
    scores_by_trial = [diagnosis.scores(put_back[[trial]]) for trial in range(len(tried))]
    variance = np.array([scores.variance[fault] for scores, fault in zip(scores_by_trial, tried, strict=True)])
    evidence = convincing_evidence(fall, variance, diagnosis.faults.log_odds[tried])
    if not evidence.max() > 0:
        return linear_choice
    # The plausible trials gain what the others would lose, so that the best log odds stay positive.
    is_plausible = ~diagnosis.stops_a_flow(trials)
    best = _first_of_the_best(evidence + np.where(is_plausible, STOPPED_FLOW_PENALTY, 0.0))

    fault = int(tried[best])
    scores = scores_by_trial[best]
    covariance = diagnosis.effects(result.data, put_back[[best]], tried[[best]]).on_scores[0]
    correlation = squared_correlation(covariance, scores.variance, fault)
    is_equivalent = equivalent_faults(scores.squared_test, correlation, fault)
    fits_as_well = (fall >= fall[best] - OBJECTIVE_TIE) & (tried != fault)
    is_equivalent[tried] |= fits_as_well & (correlation[tried] > CLOSELY_CORRELATED)

    test = before.tests[0, diagnosis.faults.rows[fault]]
    if not test**2 > fall[best] / _MAX_FALL_PER_SQUARED_TEST:  # also if the test is NaN
        test = np.sqrt(fall[best])
    return FaultCandidate.from_scores(fault, scores, is_equivalent)._replace(test=float(test))


def _choose_from_shortlist(
    diagnosis: SpanDiagnosis,
    result: DiagnosisResult,
    scores: FaultScores,
    evidence: Floats,
    shortlist: Indices,
    is_excluded: Flags,
) -> LinearChoice:
    """Choose faults one after another, with the scores updated after each, while the likeliest is on the shortlist."""
    covariances = diagnosis.effects(result.data, result.solution, shortlist).on_scores  # (shortlist, faults)
    update_is_exact = diagnosis.problem.is_linear and not result.solution.active_bounds.any()
    is_related_to_proposal = np.zeros(len(evidence), bool)
    proposal: list[FaultCandidate] = []
    undecided: list[FaultCandidate] = []

    while evidence.max() > 0:
        fault = _first_of_the_best(evidence)
        if fault not in shortlist:
            break
        if is_related_to_proposal[fault] and not update_is_exact:
            break
        covariance = covariances[int(np.argmax(shortlist == fault))]
        correlation = squared_correlation(covariance, scores.variance, fault)
        is_equivalent = equivalent_faults(scores.squared_test, correlation, fault)
        candidate = FaultCandidate.from_scores(fault, scores, is_equivalent)

        if shares_its_only_check(correlation):
            if proposal:  # an undecided group is never looked at again, so it waits for a fresh solution
                break
            undecided.append(candidate)
            is_excluded = is_excluded | (correlation > PARALLEL)
        else:
            proposal.append(candidate)
            is_related_to_proposal |= correlation > _UNRELATED
            covariances = covariances - np.outer(covariances[:, fault], covariance) / scores.variance[fault]
            scores = _scores_with_fault_assumed(scores, fault, covariance, correlation)
        evidence = _evidence(diagnosis, scores, is_excluded)
    return LinearChoice(proposal=proposal, undecided=undecided, is_excluded=is_excluded)


def _scores_with_fault_assumed(scores: FaultScores, fault: int, covariance: Floats, correlation: Floats) -> FaultScores:
    """Update the scores linearly, from their covariances and squared correlations with the score of `fault`."""
    score, variance = scores
    return FaultScores(
        score=score - covariance * score[fault] / variance[fault],
        variance=np.where(correlation > PARALLEL, np.nan, variance * (1 - correlation)),
    )


def _faults_to_try(
    diagnosis: SpanDiagnosis, result: DiagnosisResult, linear_choice: FaultCandidate, is_excluded: Flags
) -> Indices:
    """Gather the linear choice, its equivalents, and the likeliest faults by two linearisations.

    A gross error can drag a bilinear plant far off, even to zero flow. So one linearisation is at the readings.
    """
    at_readings = diagnosis.linearise_at(result.data, diagnosis.solver.first_guess(result.data))
    sources = [linear_choice.group[: 1 + _TRIALS_PER_SOURCE]]
    for linearised in (result.solution, at_readings):
        evidence = _evidence(diagnosis, diagnosis.scores(linearised), is_excluded)
        sources.append(_likeliest(evidence, _TRIALS_PER_SOURCE))
    return np.unique(np.concatenate(sources))


def _evidence(diagnosis: SpanDiagnosis, scores: FaultScores, is_excluded: Flags) -> Floats:
    """Return each fault's log odds where they are convincing and some test is significant; else minus infinity."""
    squared_test = np.where(is_excluded, np.nan, scores.squared_test)
    limit = normal_limit(scores.testable_count, diagnosis.settings.alpha)
    if not (squared_test > limit**2).any():
        return np.full(len(squared_test), -np.inf)
    return convincing_evidence(squared_test, scores.variance, diagnosis.faults.log_odds)


def _likeliest(evidence: Floats, count: int) -> Indices:
    """Return up to `count` faults with convincing evidence, likeliest first."""
    best = np.argsort(-evidence, kind="stable")[:count]
    return best[evidence[best] > 0]


def _first_of_the_best(evidence: Floats) -> int:
    """Return the first position whose log odds equal the best, but for rounding. The best must be positive."""
    is_best = evidence >= evidence.max() * (1 - _EVIDENCE_TOLERANCE)
    return int(np.argmax(is_best))

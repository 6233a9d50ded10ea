"""Guarded serial elimination.

Once the largest test is significant, the fault with the best odds is granted, if they are convincing. The
textbook rule, largest test first, often takes a small stream's meter instead, whose value then comes from
the difference of large ones.
"""

from collections.abc import Generator, Sequence
from contextlib import suppress

import numpy as np

from ..arrays import Flags, Floats, Indices
from ..significance import normal_limit
from ..solve.problem import SpanData
from ..solve.solution import Solution
from ..solve.solver import LARGE_PLANT
from .evidence import IMPLAUSIBLE, PARALLEL, TIE, convincing_evidence, equivalent_faults, squared_correlation
from .span_diagnosis import Case, FaultCandidate, Verdict, stands_alone

_SHORTLIST = 32  # suspects whose effects one factorisation gives
_TRIALS = 4  # suspects tried by a full solve, where the linearisation cannot be trusted
_LINEAR_REACH = 6.0  # the test up to which it can, in a nonlinear plant
_UNRELATED = 1e-3  # squared correlation


def eliminate(cases: Sequence[Case], solutions: Solution) -> list[Verdict]:
    """The spans go round by round together, since one solve of many costs far less than many of one."""
    verdicts = [Verdict(case.original, solutions[[at]]) for at, case in enumerate(cases)]
    going = [(rounds, wanted) for rounds in map(_rounds, cases, verdicts) if (wanted := next(rounds, None))]
    while going:
        solved = cases[0].solver.solve_with_restarts(
            SpanData.join([c for _, c in going]), cases[0].method, cases[0].alpha
        )
        waiting, going = going, []
        for at, (rounds, _) in enumerate(waiting):
            with suppress(StopIteration):
                going.append((rounds, rounds.send(solved[[at]])))
    return verdicts


def _rounds(case: Case, verdict: Verdict) -> Generator[SpanData, Solution, None]:
    """Fills in one span's verdict. It yields the conditions to solve next, and is sent their solution."""
    spared = np.zeros(len(case.steps), bool)
    while accused := _accuse(case, verdict, spared):
        after = yield case.granting(verdict.faults + [accusation.fault for accusation in accused])
        far = not case.problem.is_linear and accused[0].test > _LINEAR_REACH
        if case.problem.size <= LARGE_PLANT and (
            far or not after.solved[0] or (verdict.solution.active_bounds | after.active_bounds).any()
        ):
            accused = [_try_each(case, verdict, accused[0], spared)]
            after = yield case.granting([*verdict.faults, accused[0].fault])
        if after.solved[0]:
            verdict.removed += accused
            verdict.data, verdict.solution = case.granting(verdict.faults), after
        else:
            spared[[accusation.fault for accusation in accused]] = True
    _readmit(case, verdict)


def _evidence(case: Case, score: Floats, variance: Floats, spared: Flags) -> Floats:
    """Each fault's log odds, where they are convincing and some test is significant; else minus infinity."""
    squared = np.where(spared, np.nan, score**2 / variance)
    if not (squared > normal_limit(int(np.isfinite(variance).sum()), case.alpha) ** 2).any():
        return np.full(len(score), -np.inf)
    return convincing_evidence(squared, variance, case.faults.log_odds)


def _likeliest(evidence: Floats, count: int) -> Indices:
    best = np.argsort(-evidence, kind="stable")[:count]
    return best[evidence[best] > 0]


def _first_of_the_best(evidence: Floats) -> int:
    """Rounding must not choose among equals."""
    return int(np.argmax(evidence >= evidence.max() * (1 - 1e-7)))


def _accuse(case: Case, verdict: Verdict, spared: Flags) -> list[FaultCandidate]:
    """The next faults to grant, as many as one linearisation can vouch for."""
    score, variance = case.scores(verdict.solution)
    evidence = _evidence(case, score, variance, spared)
    if not len(shortlist := _likeliest(evidence, _SHORTLIST)):
        return []
    _, covariances = case.effects(verdict.data, verdict.solution, shortlist)
    accused: list[FaultCandidate] = []
    disturbed, exact = np.zeros(len(score), bool), case.problem.is_linear and not verdict.solution.active_bounds.any()
    while evidence.max() > 0:
        fault = _first_of_the_best(evidence)
        if fault not in shortlist or (disturbed[fault] and not exact):
            break
        covariance = covariances[int(np.argmax(shortlist == fault))].copy()
        correlation = squared_correlation(covariance, variance, fault)
        accusation = FaultCandidate.of(
            fault, score, variance, equivalent_faults(score**2 / variance, correlation, fault)
        )
        if not stands_alone(correlation):
            accused.append(accusation)
            disturbed |= correlation > _UNRELATED
            score = score - covariance * score[fault] / variance[fault]
            covariances = covariances - np.outer(covariances[:, fault], covariance) / variance[fault]
            variance = np.where(correlation > PARALLEL, np.nan, variance * (1 - correlation))
        elif accused:  # a finding that stands to the end waits for a fresh solution
            break
        else:
            verdict.undecided.append(accusation)
            spared |= correlation > PARALLEL
        evidence = _evidence(case, score, variance, spared)
    return accused or (_accuse(case, verdict, spared) if spared[shortlist].any() else [])


def _try_each(case: Case, verdict: Verdict, first: FaultCandidate, spared: Flags) -> FaultCandidate:
    """Judges the likeliest suspects by a full solve for each.

    A gross error can drag a bilinear plant far off, even to zero flow, so the suspects also come from a
    linearisation at the readings.
    """
    data, before = verdict.data, verdict.solution
    views = (before, case.linearised_at(data, case.solver.first_guess(data)))
    likely = [_likeliest(_evidence(case, *case.scores(view), spared), _TRIALS) for view in views]
    tried = np.unique(np.concatenate([first.group[: 1 + _TRIALS], *likely]))
    trials = case.solver.solve(case.granting(*([*verdict.faults, fault] for fault in tried)), case.method)
    fall = np.where(trials.solved, np.maximum(before.objective[0] - trials.objective, 0.0), 0.0)
    # Each suspect put back, and linearised where the plant would be without it.
    back = case.linearised_at(data, trials.x)
    variances = np.array([case.scores(back[[at]])[1][fault] for at, fault in enumerate(tried)])
    evidence = convincing_evidence(fall, variances, case.faults.log_odds[tried])
    if not evidence.max() > 0:
        return first
    best = _first_of_the_best(evidence + IMPLAUSIBLE * ~case.stops_a_flow(trials))
    fault, (score, variance) = int(tried[best]), case.scores(back[[best]])
    _, (covariance,) = case.effects(data, back[[best]], tried[[best]])
    correlation = squared_correlation(covariance, variance, fault)
    rivals = equivalent_faults(score**2 / variance, correlation, fault)
    rivals[tried] |= (fall >= fall[best] - TIE) & (tried != fault) & (correlation[tried] > 0.5)
    test = before.tests[0, case.faults.rows[fault]]
    accusation = FaultCandidate.of(fault, score, variance, rivals)
    return accusation._replace(test=float(test if test**2 > fall[best] / 4 else np.sqrt(fall[best])))


def _readmit(case: Case, verdict: Verdict) -> None:
    """Takes back a fault that only seemed one beside another that was found later."""
    while len(verdict.removed) > 1:
        size, sigma = case.sizes(verdict.faults, verdict.data, verdict.solution)
        tests = np.nan_to_num(np.abs(size) / sigma, nan=np.inf)
        if tests.min() > normal_limit(1, case.alpha / 10):
            return
        kept = [accusation for at, accusation in enumerate(verdict.removed) if at != tests.argmin()]
        solution = case.solve_granting(accusation.fault for accusation in kept)
        limit = normal_limit(int(np.isfinite(case.scores(solution)[1]).sum()), case.alpha)
        if not solution.solved[0] or solution.objective[0] > verdict.solution.objective[0] + limit**2:
            return
        verdict.removed, verdict.solution = kept, solution
        verdict.data = case.granting(verdict.faults)

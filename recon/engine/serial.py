"""Guarded serial elimination, for one span.

Once the largest measurement test is significant, the sensor with the best Bayes factor goes, if that is
convincing. The textbook rule, largest test first, often takes a small stream's meter instead, whose value
then comes from the difference of large ones.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..analysis import hypotheses
from ..arrays import Flags, Floats, Indices
from ..solve.assessment import Assessment, assess, influences
from ..solve.problem import Conditions
from ..solve.solver import LARGE, Method, Solver

_SHORTLIST = 32  # suspects whose influence one factorisation gives
_TRIALS = 4  # suspects tried by a full solve, where the linearisation cannot be trusted
_LINEAR_REACH = 6.0  # the test up to which it can, in a nonlinear plant
_UNRELATED = 1e-3  # squared correlation


class Accusation(NamedTuple):
    sensor: int
    test: float
    rivals: Indices  # sensors that would explain the data as well
    bias: float  # in the sensor's sigmas, by the linearisation at the time
    bias_sigma: float


@dataclass
class Verdict:
    conditions: Conditions  # without the sensors removed
    solution: Assessment
    removed: list[Accusation] = field(default_factory=list)
    # Groups that one balance alone checks: one of them is wrong, and nothing could confirm a choice.
    undecided: list[Accusation] = field(default_factory=list)


class Elimination:
    def __init__(self, solver: Solver, conditions: Conditions, method: Method, alpha: float) -> None:
        self._solver, self._problem, self._original = solver, solver.problem, conditions
        self._method, self._alpha = method, alpha
        self._typical = solver.starter(conditions)[1]

    def run(self, solution: Assessment) -> Verdict:
        verdict = Verdict(self._original, solution)
        spared = np.zeros(len(self._problem.sensor_column), bool)
        while accused := self._accuse(verdict, spared):
            after = self._solve_without(verdict.removed + accused)
            if self._needs_trials(verdict.solution, after, accused):
                accused = self._try_each(verdict, accused[0], spared)
                after = self._solve_without(verdict.removed + accused)
            if not after.solved[0]:
                spared[[accusation.sensor for accusation in accused]] = True
                continue
            verdict.removed += accused
            verdict.conditions, verdict.solution = self._without(verdict.removed), after
        self._readmit(verdict)
        return verdict

    def _scores(self, solution: Assessment) -> tuple[Floats, Floats]:
        """The sensors' scores and their variances, NaN for those that nothing checks."""
        sensors = self._problem.sensors
        checked = np.isfinite(solution.tests[0, sensors])
        return solution.score[0, sensors], np.where(checked, solution.score_variance[0, sensors], np.nan)

    def _evidence(self, score: Floats, variance: Floats, spared: Flags) -> Floats:
        """Each sensor's log Bayes factor, where it is convincing and some test is significant."""
        squared = np.where(spared, np.nan, score**2 / variance)
        limit = hypotheses.test_limit(int(np.isfinite(variance).sum()), self._alpha)
        if not (squared > limit**2).any():
            return np.full(len(score), -np.inf)
        return hypotheses.convincing_evidence(squared, variance)

    def _accuse(self, verdict: Verdict, spared: Flags) -> list[Accusation]:
        """The next sensors to remove, as many as one linearisation can vouch for."""
        score, variance = self._scores(verdict.solution)
        evidence = self._evidence(score, variance, spared)
        shortlist = np.argsort(-evidence, kind="stable")[:_SHORTLIST]
        shortlist = shortlist[evidence[shortlist] > 0]
        if not len(shortlist):
            return []
        _, covariances = influences(self._problem, verdict.conditions, verdict.solution, self._typical, shortlist)
        accused: list[Accusation] = []
        disturbed = np.zeros(len(score), bool)
        exact = self._problem.is_linear and not verdict.solution.held.any()
        while evidence.max() > 0:
            # Rounding must not choose among equals: the first in the flowsheet goes.
            sensor = int(np.argmax(evidence >= evidence.max() * (1 - 1e-9)))
            if sensor not in shortlist or (disturbed[sensor] and not exact):
                break
            covariance = covariances[int(np.argmax(shortlist == sensor))].copy()
            correlation = hypotheses.squared_correlation(covariance, variance, sensor)
            accusation, parallel = (
                _accusation(sensor, score, variance, correlation),
                correlation > hypotheses.PARALLEL,
            )
            if parallel.sum() > 1 and (parallel | (correlation < 1e-12)).all():
                if accused:  # a verdict that stands to the end waits for a fresh solution
                    break
                verdict.undecided.append(accusation)
                spared |= parallel
            else:
                accused.append(accusation)
                disturbed |= correlation > _UNRELATED
                score = score - covariance * score[sensor] / variance[sensor]
                covariances = covariances - np.outer(covariances[:, sensor], covariance) / variance[sensor]
                variance = np.where(parallel, np.nan, variance * (1 - correlation))
            evidence = self._evidence(score, variance, spared)
        return accused or (self._accuse(verdict, spared) if spared[shortlist].any() else [])

    def _needs_trials(self, before: Assessment, after: Assessment, accused: list[Accusation]) -> bool:
        far = not self._problem.is_linear and accused[0].test > _LINEAR_REACH
        return self._problem.size <= LARGE and (far or not after.solved[0] or bool((before.held | after.held).any()))

    def _try_each(self, verdict: Verdict, first: Accusation, spared: Flags) -> list[Accusation]:
        """Judges the likeliest suspects by a full solve without each.

        A gross error can drag a bilinear plant far off, even to zero flow, so the suspects also come from
        a linearisation at the readings.
        """
        problem, conditions, before = self._problem, verdict.conditions, verdict.solution
        unheld = np.zeros(before.held.shape, bool)
        at_readings = assess(problem, conditions, self._solver.first_guess(conditions), unheld, self._typical)
        suspects = {first.sensor, *first.rivals[:_TRIALS].tolist()}
        for view in (before, at_readings):
            evidence = self._evidence(*self._scores(view), spared)
            top = np.argsort(-evidence, kind="stable")[:_TRIALS]
            suspects.update(top[evidence[top] > 0].tolist())
        tried = np.array(sorted(suspects))
        each = conditions[[0] * len(tried)].without(tried[:, None] == np.arange(len(spared)))
        trials = self._solver.solve(each, self._method)
        # Each suspect put back, and linearised where the plant would be without it.
        back = assess(
            problem,
            conditions[[0] * len(tried)],
            trials.x,
            unheld[[0] * len(tried)],
            self._typical[[0] * len(tried)],
        )
        fall = np.where(trials.solved, np.maximum(before.objective[0] - trials.objective, 0.0), 0.0)
        evidence = hypotheses.convincing_evidence(
            fall, back.score_variance[np.arange(len(tried)), problem.sensors.start + tried]
        )
        best = int(np.argmax(evidence >= evidence.max() - 1e-6 * abs(evidence.max())))
        sensor, (score, variance) = int(tried[best]), self._scores(back[[best]])
        if not evidence[best] > 0 or np.isnan(variance[sensor]):
            return [first]
        _, (covariance,) = influences(problem, conditions, back[[best]], self._typical, tried[[best]])
        accusation = _accusation(sensor, score, variance, hypotheses.squared_correlation(covariance, variance, sensor))
        tied = tried[(fall >= fall[best] - hypotheses.TIE) & (tried != sensor) & (covariance[tried] != 0)]
        test = before.tests[0, problem.sensors.start + sensor]
        return [
            accusation._replace(
                test=float(test if test**2 > fall[best] / 4 else np.sqrt(fall[best])),
                rivals=np.union1d(accusation.rivals, tied),
            )
        ]

    def _readmit(self, verdict: Verdict) -> None:
        """Puts back a sensor that only looked wrong beside a fault that was found later."""
        while len(verdict.removed) > 1:
            sensors = np.array([accusation.sensor for accusation in verdict.removed])
            bias, sigma = self.biases(verdict, sensors)
            tests = np.nan_to_num(np.abs(bias) / sigma, nan=np.inf)
            if tests.min() > hypotheses.test_limit(1, self._alpha / 10):
                return
            kept = [accusation for at, accusation in enumerate(verdict.removed) if at != tests.argmin()]
            solution = self._solve_without(kept)
            limit = hypotheses.test_limit(int(np.isfinite(self._scores(solution)[1]).sum()), self._alpha)
            if not solution.solved[0] or solution.objective[0] > verdict.solution.objective[0] + limit**2:
                return
            verdict.removed, verdict.conditions, verdict.solution = kept, self._without(kept), solution

    def biases(self, verdict: Verdict, sensors: Indices) -> tuple[Floats, Floats]:
        """Reading minus final estimate for some removed sensors, and its sigma, in the flowsheet's units."""
        problem, solution, own = self._problem, verdict.solution, self._original.sigma[0, sensors]
        columns = problem.sensor_column[sensors]
        variance = own**2 + solution.sigma[0, columns] ** 2
        linked = np.zeros((len(sensors), len(problem.sensor_column)))
        if problem.correlated:
            linked = problem.correlation.tocsr()[sensors].toarray() * verdict.conditions.present
        if len(partners := np.flatnonzero(linked.any(axis=0))):  # the estimate shares part of the reading's error
            gains, _ = influences(problem, verdict.conditions, solution, self._typical, partners)
            variance -= 2 * own * (linked[:, partners] * gains[:, columns].T).sum(axis=1)
        bias = self._original.readings[0, sensors] - solution.predicted[0, sensors]
        return np.where(np.isnan(variance), np.nan, bias), np.sqrt(variance)

    def _without(self, removed: list[Accusation]) -> Conditions:
        gone = np.zeros(self._original.readings.shape, bool)
        gone[0, [accusation.sensor for accusation in removed]] = True
        return self._original.without(gone)

    def _solve_without(self, removed: list[Accusation]) -> Assessment:
        return self._solver.settle(self._without(removed), self._method, self._alpha)


def _accusation(sensor: int, score: Floats, variance: Floats, correlation: Floats) -> Accusation:
    squared = score**2 / variance
    rivals = np.flatnonzero(hypotheses.rivals(squared, correlation, sensor))
    bias = score[sensor] / variance[sensor]
    return Accusation(sensor, float(np.sqrt(squared[sensor])), rivals, float(bias), float(variance[sensor] ** -0.5))

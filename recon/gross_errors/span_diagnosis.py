"""One span under suspicion: what every strategy needs of it, and the verdict that each gives."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices, any_per_span
from ..solve.problem import SpanData
from ..solve.solution import Solution, responses, solution_at
from ..solve.solver import Solver, SolverChoice
from .evidence import PARALLEL
from .faults import Faults


class FaultCandidate(NamedTuple):
    """`group` is the fault, then those that would explain the data as well; each has the size that it would need."""

    group: Indices
    test: float
    sizes: Floats  # in the fault's own steps, by the linearisation at the time
    sigmas: Floats

    @property
    def fault(self) -> int:
        return int(self.group[0])

    @classmethod
    def of(
        cls, fault: int, score: Floats, variance: Floats, rivals: Flags, names: Indices | None = None
    ) -> "FaultCandidate":
        group = np.concatenate([[fault], np.flatnonzero(rivals & (variance > 0))])
        test = abs(score[fault]) / np.sqrt(variance[fault])
        return cls(
            group if names is None else names[group],
            float(test),
            score[group] / variance[group],
            variance[group] ** -0.5,
        )


class Alternative(NamedTuple):
    """A set of faults, tried by a full solve."""

    faults: tuple[int, ...]
    solution: Solution
    weight: float  # its share of the odds, among those tried
    plausible: bool


@dataclass
class Verdict:
    data: SpanData  # with the faults granted
    solution: Solution
    removed: list[FaultCandidate] = field(default_factory=list)
    undecided: list[FaultCandidate] = field(default_factory=list)  # one of the group is at fault, and none was removed
    alternatives: list[Alternative] = field(default_factory=list)
    probability: Floats | None = None
    averaged: Solution | None = None  # values and sigmas that replace the solution's

    @property
    def faults(self) -> list[int]:
        return [accusation.fault for accusation in self.removed]


class Case:
    """Scores are signed so that score / variance is a bias (reading minus truth) or a leak (a loss)."""

    def __init__(
        self, solver: Solver, faults: Faults, data: SpanData, typical: Floats, method: SolverChoice, alpha: float
    ) -> None:
        self.solver, self.problem, self.faults, self.original = solver, solver.problem, faults, data
        self.typical, self.method, self.alpha = typical, method, alpha
        self.steps = faults.steps(data, self.typical)
        self._per_step = np.concatenate([np.ones(faults.sensor_count), -self.steps[faults.sensor_count :]])

    def scores(self, solution: Solution) -> tuple[Floats, Floats]:
        """Each fault's score and its variance, which is NaN if nothing would show it."""
        rows = self.faults.rows
        variance = np.where(np.isfinite(solution.tests[0, rows]), solution.score_variance[0, rows], np.nan)
        return solution.score[0, rows] * self._per_step, variance * self._per_step**2

    def effects(self, data: SpanData, solution: Solution, faults: Indices) -> tuple[Floats, Floats]:
        """What one step of each of `faults` does to every column, and to every fault's score."""
        moves, scores = responses(self.problem, data, solution, self.typical, self.faults.rows[faults])
        per_step = self._per_step[faults, None]
        return moves * per_step, scores[:, self.faults.rows] * per_step * self._per_step

    def granting(self, *sets: Iterable[int]) -> SpanData:
        """The span's conditions, once for each set of faults."""
        flags = np.zeros((len(sets), len(self.steps)), bool)
        for row, faults in zip(flags, sets, strict=True):
            row[list(faults)] = True
        return self.faults.granted(self.original, flags)

    def solve_granting(self, faults: Iterable[int]) -> Solution:
        return self.solver.solve_with_restarts(self.granting(faults), self.method, self.alpha)

    def linearised_at(self, data: SpanData, x: Floats) -> Solution:
        """The statistics of `conditions` by a linearisation at each row of `x`, bounds aside."""
        each = [0] * len(x)
        return solution_at(self.problem, data[each], x, np.zeros(x.shape, bool), self.typical[each])

    def stops_a_flow(self, solutions: Solution) -> Flags:
        """Whether each solution needs a negative or vanishing flow, where no meter reads nothing."""
        problem, data, nothing = self.problem, self.original, 1e-6 * self.typical
        flows = problem.is_flow & data.free & (data.lower == 0)
        flows &= ~(self.solver.initialiser.as_read(data).values <= nothing)
        known = solutions.active_bounds | np.isfinite(solutions.sigma[:, : problem.size])
        return any_per_span(flows & known & (solutions.x <= nothing))

    def sizes(self, faults: Sequence[int], data: SpanData, solution: Solution) -> tuple[Floats, Floats]:
        """Granted faults' sizes and sigmas by a solution, in the flowsheet's units. NaN if it cannot say."""
        problem, chosen = self.problem, np.array(faults, np.int64)
        columns, biased = self.faults.columns[chosen], chosen < self.faults.sensor_count
        sensors, own = chosen[biased], self.steps[chosen[biased]]
        size, variance = np.zeros(len(chosen)), solution.sigma[0, columns] ** 2
        size[~biased] = solution.x[0, columns[~biased]]
        size[biased] = self.original.readings[0, sensors] - solution.predicted[0, sensors]
        variance[biased] += own**2
        if problem.correlated:  # the estimate shares part of the reading's error
            linked = problem.correlation.tocsr()[sensors].toarray() * data.present
            if len(partners := np.flatnonzero(linked.any(axis=0))):
                gains = self.effects(data, solution, partners)[0][:, columns[biased]]
                variance[biased] -= 2 * own * (linked[:, partners] * gains.T).sum(axis=1)
        return np.where(np.isnan(variance), np.nan, size), np.sqrt(variance)


def stands_alone(correlation: Floats) -> bool:
    """Whether one balance is the only check on some faults: granting any of them leaves nothing to confirm it."""
    parallel = correlation > PARALLEL
    return bool(parallel.sum() > 1 and (parallel | (correlation < 1e-12)).all())

"""Robust estimates, by least squares with weights that are revised until they settle."""

from dataclasses import replace

import numpy as np

from ..arrays import any_per_span
from ..solve.problem import SpanData
from ..solve.solution import Solution
from ..solve.solver import Solver, SolverChoice
from .robust_weights import WEIGHTS

_ROUNDS, _SETTLED = 60, 1e-3
_LEAST_WEIGHT = 1e-8  # a reading without any would leave its variable unobservable


def reweight(solver: Solver, data: SpanData, start: Solution, estimator: str, method: SolverChoice) -> Solution:
    """Each span's estimate from its least-squares solution."""
    solution, weights = start[np.arange(len(start))], np.ones(data.readings.shape)
    # Least squares smears a gross error over its neighbours, and the other estimators would then drop them
    # all. Fair has a single optimum, so it goes first.
    for stage in dict.fromkeys(["fair", estimator]):
        going = np.flatnonzero(solution.solved)
        for _ in range(_ROUNDS):
            now = data[going]
            errors = np.nan_to_num((now.readings - solution.predicted[going]) / now.sigma)
            revised = np.maximum(WEIGHTS[stage](errors), _LEAST_WEIGHT)
            moving = any_per_span(np.abs(revised - weights[going]) * np.maximum(1.0, np.abs(errors)) > _SETTLED)
            going, now, revised = going[moving], now[moving], revised[moving]
            if not len(going):
                break
            found = solver.solve(replace(now, sigma=now.sigma / np.sqrt(revised)), method)
            going, revised = going[found.solved], revised[found.solved]
            solution[going], weights[going] = found[found.solved], revised
    return solution

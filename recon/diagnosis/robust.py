"""Robust estimates, by least squares with weights that are revised until they settle."""

from dataclasses import replace

import numpy as np

from ..analysis.robust import WEIGHTS
from ..arrays import any_of
from ..solve.assessment import Assessment
from ..solve.problem import Conditions
from ..solve.solver import Method, Solver

_ROUNDS, _SETTLED = 60, 1e-3
_LEAST_WEIGHT = 1e-8  # a reading without any would leave its variable unobservable


def reweight(solver: Solver, conditions: Conditions, start: Assessment, estimator: str, method: Method) -> Assessment:
    """Each span's estimate from its least-squares solution."""
    solution, weights = start[np.arange(len(start))], np.ones(conditions.readings.shape)
    # Least squares smears a gross error over its neighbours, and the other estimators would then drop them
    # all. Fair has a single optimum, so it goes first.
    for stage in dict.fromkeys(["fair", estimator]):
        going = np.flatnonzero(solution.solved)
        for _ in range(_ROUNDS):
            now = conditions[going]
            errors = np.nan_to_num((now.readings - solution.predicted[going]) / now.sigma)
            revised = np.maximum(WEIGHTS[stage](errors), _LEAST_WEIGHT)
            moving = any_of(np.abs(revised - weights[going]) * np.maximum(1.0, np.abs(errors)) > _SETTLED)
            going, now, revised = going[moving], now[moving], revised[moving]
            if not len(going):
                break
            found = solver.solve(replace(now, sigma=now.sigma / np.sqrt(revised)), method)
            going, revised = going[found.solved], revised[found.solved]
            solution[going], weights[going] = found[found.solved], revised
    return solution

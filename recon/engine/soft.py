"""How far results rest on soft sensors."""

import numpy as np

from ..arrays import Flags, Floats
from ..solve.assessment import Assessment
from ..solve.newton import linearise
from ..solve.problem import Conditions
from ..solve.solver import Solver

_MOST_NUMBERS = 2_000_000  # in the right-hand sides of one solve


def reliance(solver: Solver, conditions: Conditions, solution: Assessment, soft: Flags) -> tuple[Floats, Flags]:
    """By span and column: the share of the variance that the soft sensors bring, and whether it needs them."""
    problem, point, typical = solver.problem, solver.problem.evaluate(solution.x), solver.starter(conditions)[1]
    linear = linearise(problem, conditions, point, typical, outputs=True)
    sensors, variance = np.flatnonzero(soft), np.zeros(linear.columns.shape)
    at_once = max(1, _MOST_NUMBERS // linear.rows.size)
    for first in range(0, len(sensors), at_once):
        rows = problem.sensors.start + sensors[first : first + at_once]
        nudges = np.zeros((len(conditions), len(rows), linear.rows.shape[1]))
        nudges[:, np.arange(len(rows)), rows] = 1.0
        variance += (problem.system.solve(linear, nudges)[0] ** 2).sum(axis=1)
    # What the equations fix exactly has a variance of rounding alone.
    total = (solution.sigma / linear.column_scale) ** 2
    share = np.where(total > 1e-12, np.minimum(variance / total, 1.0), 0.0)
    blind = linearise(problem, conditions.without(soft), point, typical, outputs=True).unobservable
    return share, blind & ~linear.unobservable

"""Finds a point that meets one span's equations and bounds, whatever its readings say.

Such a point gives the rank for `recon check`, a second start for a span on which IPOPT failed, and the evidence
that a span has no solution.

From each start, Gauss-Newton steps without readings are tried first. If they fail, IPOPT minimises the equations'
residuals, and the steps are tried again from there.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .context import SolverContext
from .gauss_newton import gauss_newton
from .initial_values.seeded import seeded_starts
from .linearisation import linearise, relative_residuals
from .problem import SpanData, push_inside_bounds

# Gauss-Newton is tried from the start, and then after each of two calls of IPOPT. The second has better scales.
_ATTEMPTS = 3
# Without readings the steps are Newton's, which converge fast or not at all.
_NEWTON_STEPS = 20
# Of a variable's magnitude. A start that is well off its bounds does not have their special rank.
_BOUND_PUSH = 0.1


class FeasibilityResult(NamedTuple):
    """Where the search from one start ended."""

    x: Floats  # (1, variables)
    is_feasible: bool


def closest_feasible(context: SolverContext, data: SpanData) -> Floats:
    """Find a point that meets one span's equations, from its initial values and then from seeded starts.

    Parameters
    ----------
    context : SolverContext
        The problem and its tools.
    data : SpanData
        One span. Its readings only say where to start.

    Returns
    -------
    ndarray of shape (1, variables)
        The first such point. If there is none, it is the miss with the least sum of relative residuals.
    """
    problem = context.problem
    initial = context.initialiser.initial_values(data)
    first_start = push_inside_bounds(initial.x, data, initial.typical, _BOUND_PUSH)
    misses = []
    for start in chain([first_start], seeded_starts(problem, context.initialiser, data)):
        result = restore_feasibility(context, data, start, initial.typical)
        if result.is_feasible:
            return result.x
        misses.append(result.x)

    def total_residual(x: Floats) -> float:
        return float(relative_residuals(problem, data, problem.evaluate(x), initial.typical).sum())

    return min(misses, key=total_residual)


def restore_feasibility(context: SolverContext, data: SpanData, start: Floats, typical: Floats) -> FeasibilityResult:
    """Move from one start to a point that meets one span's equations.

    Parameters
    ----------
    context : SolverContext
        The problem and its tools.
    data : SpanData
        One span. Its readings are ignored.
    start : ndarray of shape (1, variables)
        Where to begin.
    typical : ndarray of shape (1, variables)
        Each variable's magnitude.

    Returns
    -------
    FeasibilityResult
        The point, or else the nearest that IPOPT came.
    """
    without_measurements = data.without_readings(True)
    x = start
    for attempt in range(_ATTEMPTS):
        if attempt > 0:
            x = _reduce_infeasibility(context, without_measurements, x, typical)
        result = gauss_newton(context.problem, without_measurements, x, typical, steps=_NEWTON_STEPS)
        if result.converged[0]:
            return FeasibilityResult(result.x, is_feasible=True)
    return FeasibilityResult(x, is_feasible=False)


def _reduce_infeasibility(context: SolverContext, data: SpanData, x: Floats, typical: Floats) -> Floats:
    """Return the point that IPOPT reaches from `x`, or `x` itself if that point is not finite."""
    problem = context.problem
    linear = linearise(problem, data, problem.evaluate(x), typical)
    # There are no sigmas to take scales from, and any variable may have to move by its whole size.
    linear.column_scale[:, : problem.size] = np.maximum(np.abs(x), typical)
    nearer = context.ipopt.minimise_infeasibility(data, x, linear).x
    return nearer if np.isfinite(nearer).all() else x

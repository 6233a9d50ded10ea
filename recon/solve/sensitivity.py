"""How a solution responds to its readings."""

import numpy as np

from ..arrays import Flags, Floats, Indices
from ..linalg.kkt import KKTSolution, Linearisation
from .gauss_newton import linearise
from .problem import CompiledProblem, SpanData
from .solution import Solution
from .solver import Solver

_MOST_NUMBERS = 2_000_000  # in the right-hand sides of one solve


def row_sensitivity(problem: CompiledProblem, linear: Linearisation, rows: Indices) -> KKTSolution:
    """Find what one scaled unit more on each of some rows does to the solution.

    For a sensor's row that unit is one sigma of its reading. A row that takes no part in a span has no effect there.

    Parameters
    ----------
    problem : CompiledProblem
        The flowsheet's equations and sensors.
    linear : Linearisation
        The scaled linear problem of each span, at its solution.
    rows : ndarray of shape (count,)
        Rows of the Jacobian. The first sensor's is `problem.sensors.start`.

    Returns
    -------
    KKTSolution
        With one right-hand side for each of `rows`. Its `steps` times `linear.column_scale` are in the
        flowsheet's units of measure.
    """
    unit_rhs = np.zeros((len(linear), len(rows), linear.rows.shape[1]))
    unit_rhs[:, np.arange(len(rows)), rows] = 1.0
    return problem.system.solve(linear, unit_rhs)


def reliance(solver: Solver, data: SpanData, solution: Solution, soft: Flags) -> tuple[Floats, Flags]:
    """By span and column: the share of the variance that the soft sensors bring, and whether it needs them."""
    problem, point, typical = (
        solver.problem,
        solver.problem.evaluate(solution.x),
        solver.initialiser.start(data).typical,
    )
    linear = linearise(problem, data, point, typical, outputs=True)
    sensors, variance = np.flatnonzero(soft), np.zeros(linear.columns.shape)
    at_once = max(1, _MOST_NUMBERS // linear.rows.size)
    for first in range(0, len(sensors), at_once):
        rows = problem.sensors.start + sensors[first : first + at_once]
        nudges = np.zeros((len(data), len(rows), linear.rows.shape[1]))
        nudges[:, np.arange(len(rows)), rows] = 1.0
        variance += (problem.system.solve(linear, nudges)[0] ** 2).sum(axis=1)
    # What the equations fix exactly has a variance of rounding alone.
    total = (solution.sigma / linear.column_scale) ** 2
    share = np.where(total > 1e-12, np.minimum(variance / total, 1.0), 0.0)
    blind = linearise(problem, data.without_readings(soft), point, typical, outputs=True).unobservable
    return share, blind & ~linear.unobservable


def variance_shares(problem: CompiledProblem, data: SpanData, x: Floats, typical: Floats, columns: Indices) -> Floats:
    """Spans by columns by sensors: each reading's share of each column's variance.

    With correlated errors a share takes half of each cross term, so it can be negative.
    """
    linear = linearise(problem, data, problem.evaluate(x), typical, outputs=True)
    pulls = np.zeros((len(x), len(columns), linear.columns.shape[1]))
    pulls[:, np.arange(len(columns)), columns] = 1.0
    quiet = np.zeros((len(x), len(columns), linear.rows.shape[1]))
    gains = problem.system.solve(linear, quiet, pulls=pulls)[1][:, :, problem.sensors]
    parts = gains * (problem.correlation @ gains.reshape(-1, gains.shape[2]).T).T.reshape(gains.shape)
    shares: Floats = parts / parts.sum(axis=2, keepdims=True)
    return np.where(linear.unobservable[:, columns, None], np.nan, shares)

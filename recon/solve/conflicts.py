"""Says which equations contradict each other."""

import numpy as np

from ..arrays import Flags, Floats
from ..errors import listing
from .gauss_newton import linearise, newton_step, relative_residuals
from .problem import CompiledProblem, SpanData
from .solver import Solver
from .symbolic import LINEAR

_MOST_REPORTED = 10


def linear_conflicts(solver: Solver, data: SpanData) -> list[str]:
    """A sentence for each set of linear equations and fixed values that cannot hold together, in one span."""
    problem, system = solver.problem, solver.problem.system
    data = data.without_readings(True)
    data.rows = data.rows & (problem.degree[problem.balances] <= LINEAR)
    start, typical = solver.initialiser.start(data)
    point = problem.evaluate(start)
    if not point.residual[data.rows].size:
        return []
    linear = linearise(problem, data, point, typical)
    surplus = data.rows & ~linear.rows[:, problem.balances]
    if not surplus.any():
        return []
    x = start + newton_step(problem, data, point, linear)
    missed = relative_residuals(problem, data, problem.evaluate(x), np.abs(start)) > 1e-7
    sentences = []
    for row in np.flatnonzero(surplus & missed)[:_MOST_REPORTED]:
        rows = linear.rows.copy()
        rows[0, row] = True
        columns = np.zeros(linear.columns.shape, bool)
        columns[:, : problem.size] = data.free
        involved = system.rank(linear.entries, np.zeros(linear.entries.shape), rows, columns).checked
        sentences.append(_sentence(problem, data, involved[0, problem.balances], ~data.free[0], start[0]))
    return sentences


def explain_failure(solver: Solver, data: SpanData) -> str:
    """Why one span has no solution."""
    problem = solver.problem
    _, typical = solver.initialiser.start(data)
    if sentences := linear_conflicts(solver, data):
        return " ".join(sentences)
    x = solver.closest_feasible(data)
    missed = relative_residuals(problem, data, problem.evaluate(x), 1e3 * typical)[0]
    if np.isinf(missed).any():
        undefined = listing(str(problem.equations[row]) for row in np.flatnonzero(np.isinf(missed)))
        return (
            f"No solution: {undefined} cannot be evaluated here. If it divides by a flow that can be zero, "
            "multiply that out; if it takes a root or a logarithm, give its variables bounds or a guess."
        )
    if missed.max(initial=0.0) > 1e-6:
        at_bound = np.minimum(x - data.lower, data.upper - x) <= 1e-5 * typical
        return _sentence(problem, data, missed > 1e-3 * missed.max(), at_bound[0], x[0])
    return (
        "No solution was found, although the equations can be met. Check the readings' units of measure, "
        "and give a `guess` or bounds for the variables that have no sensor."
    )


def _sentence(problem: CompiledProblem, data: SpanData, rows: Flags, stuck: Flags, x: Floats) -> str:
    equations = [str(problem.equations[row]) for row in np.flatnonzero(rows)]
    columns = np.unique(problem.pattern.columns[np.isin(problem.pattern.rows, np.flatnonzero(rows))])
    limits = []
    for column in columns[stuck[columns] & (columns < len(problem.names))]:
        lower, upper = data.lower[0, column], data.upper[0, column]
        relation, limit = (">=", lower) if x[column] - lower < upper - x[column] else ("<=", upper)
        limits.append(f"{problem.names[column]} {'=' if lower == upper else relation} {limit:g}")
    given = f", given {listing(limits)}" if limits else ""
    if len(equations) == 1:
        return f"No solution: {equations[0]} cannot hold{given}. Correct it, or the values that it meets."
    return f"No solution: {listing(equations)} contradict each other{given}. Correct or remove one of them."

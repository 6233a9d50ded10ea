"""Guesses for an imported model that has never been solved.

IDAES initialises its units with an IPOPT executable that many do not have. A square model can do without:
it is solved block by block, each block starting from the variables of the same name in those before it.
"""

from collections.abc import Iterator
from graphlib import TopologicalSorter

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from ...arrays import Floats, Indices
from ..problem import CompiledProblem

_CLOSED = 1e-6  # a residual, against the size of its terms
_LARGEST_BLOCK, _MOST_EVALUATIONS = 1000, 200


@np.errstate(all="ignore")
def initial_values(problem: CompiledProblem) -> dict[str, float]:
    """For as many variables as could be solved for, in order. None if the model is not square, or is solved."""
    named = len(problem.names)
    free = problem.lower < problem.upper
    x = np.where(free, np.nan_to_num(problem.guess, nan=1.0).clip(problem.lower, problem.upper), problem.lower)
    rows, columns = np.setdiff1d(np.arange(len(problem.equations)), problem.slack_row), np.flatnonzero(free[:named])
    if len(rows) != len(columns) or not len(rows) or _misfit(problem, x, rows) < _CLOSED:
        return {}
    local = [name.rpartition("].")[2] if "]." in name else name.rpartition(".")[2] for name in problem.names]
    latest = {local[column]: x[column] for column in np.flatnonzero(~free[:named])}
    found: dict[str, float] = {}
    for in_rows, in_columns in _blocks(problem.pattern.matrix()[rows][:, columns]):
        block = columns[in_columns]
        borrowed = np.array([latest.get(local[column], x[column]) for column in block])
        starts = (borrowed, x[block].copy()) if len(block) <= _LARGEST_BLOCK else ()
        if not any(_solve(problem, x, rows[in_rows], block, start) for start in starts):
            break
        latest.update((local[column], x[column]) for column in block)
        found.update((problem.names[column], float(x[column])) for column in block)
    return found


def _blocks(incidence: sparse.csr_array) -> Iterator[tuple[Indices, Indices]]:
    """The smallest square sets of rows and columns, each needing only those before it."""
    matched = maximum_bipartite_matching(incidence, perm_type="column")
    if (matched < 0).any():
        return
    needs = incidence[:, matched].tocoo()
    count, label = connected_components(needs, connection="strong")
    order: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(count), ()))
    for block, earlier in zip(label[needs.row].tolist(), label[needs.col].tolist(), strict=True):
        if block != earlier:
            order.add(block, earlier)
    for block in order.static_order():
        rows = np.flatnonzero(label == block)
        yield rows, matched[rows]


def _linearised(problem: CompiledProblem, x: Floats, rows: Indices) -> tuple[Floats, sparse.csr_array, Floats]:
    """Some rows' residuals, their Jacobian, and the size of their terms."""
    point = problem.evaluate(x[None].copy())
    jacobian = problem.pattern.matrix(np.nan_to_num(point.jacobian[0], posinf=0.0, neginf=0.0))[rows][:, : problem.size]
    terms = abs(jacobian) @ np.abs(x)
    return point.residual[0, rows], jacobian, np.where(terms > 0, terms, 1.0)


def _misfit(problem: CompiledProblem, x: Floats, rows: Indices) -> float:
    residual, _, terms = _linearised(problem, x, rows)
    return float(np.nan_to_num(np.abs(residual) / terms, nan=np.inf).max())


def _solve(problem: CompiledProblem, x: Floats, rows: Indices, columns: Indices, start: Floats) -> bool:
    """Moves `x` in these columns until the rows hold."""
    bounds = problem.lower[columns], problem.upper[columns]
    x[columns] = start.clip(*bounds)
    residual, _, terms = _linearised(problem, x, rows)
    if not np.isfinite(residual).all():
        return False

    def residuals(values: Floats) -> Floats:
        x[columns] = values
        scaled: Floats = problem.evaluate(x[None].copy()).residual[0, rows] / terms
        return scaled

    def jacobian(values: Floats) -> Floats:
        x[columns] = values
        scaled: Floats = _linearised(problem, x, rows)[1][:, columns].toarray() / terms[:, None]
        return scaled

    tight = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14, "max_nfev": _MOST_EVALUATIONS}
    x[columns] = least_squares(residuals, x[columns], jacobian, bounds, x_scale="jac", **tight).x
    return bool(np.abs(residuals(x[columns])).max() < _CLOSED)

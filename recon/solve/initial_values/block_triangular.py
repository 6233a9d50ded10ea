"""Guesses for an imported model that has never been solved.

IDAES initialises its units with an IPOPT executable that many do not have. A square model can do without:

1. Each equation is matched with one free variable that it holds.
2. An equation *needs* another one if it holds that one's variable. The sets of equations that all need each other
   are the blocks. In the right order, each block needs only those before it, so the Jacobian is block triangular.
3. The blocks are solved in that order, by least squares within the bounds. A variable starts from the latest value of
   one with the same local name, so that a unit's outlet temperature starts from its inlet's.

An equation's residual is measured against the size of its terms, the sum of |∂f/∂x[j]| |x[j]|.
"""

from collections.abc import Iterator
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from ...arrays import Floats, Indices
from ..problem import CompiledProblem

# An equation whose relative residual is below this holds well enough for a guess.
_TOLERANCE = 1e-6
# A block is solved with dense matrices, at a cost that grows with the cube of its size.
_LARGEST_BLOCK = 1000
# Each evaluation is one of the whole model, so a block that does not converge must not run for long.
_MAX_EVALUATIONS = 200
# SciPy's own tests are set near rounding, so that they do not stop it before _TOLERANCE is met.
_SCIPY_TOLERANCE = 1e-14


class _Block(NamedTuple):
    """Equations, and as many variables that they are solved for."""

    rows: Indices
    columns: Indices


class _LinearisedRows(NamedTuple):
    """Some equations at a point."""

    residual: Floats  # (rows,)
    jacobian: sparse.csr_array  # (rows, variables): 0 where it is undefined
    size_of_terms: Floats  # (rows,): 1 where all terms are zero


@np.errstate(all="ignore")
def solve_block_by_block(problem: CompiledProblem) -> dict[str, float]:
    """Solve a square model's equations, as far as that succeeds. Inequalities are ignored.

    Parameters
    ----------
    problem : CompiledProblem
        The model, with its present values as guesses.

    Returns
    -------
    dict of str to float
        The variables' values, up to the first block that could not be solved. It is empty if the model is not
        square, or is solved already.
    """
    is_free = problem.lower < problem.upper
    guess = np.nan_to_num(problem.guess, nan=1.0).clip(problem.lower, problem.upper)
    x = np.where(is_free, guess, problem.lower)
    named_is_free = is_free[: len(problem.names)]
    rows = np.setdiff1d(np.arange(len(problem.equations)), problem.slack_row)
    columns = np.flatnonzero(named_is_free)
    is_square = len(rows) > 0 and len(rows) == len(columns)
    if not is_square or _largest_residual(problem, x, rows) < _TOLERANCE:
        return {}

    local_names = [_local_name(name) for name in problem.names]
    latest_value = {local_names[column]: x[column] for column in np.flatnonzero(~named_is_free)}
    values: dict[str, float] = {}
    for block in _ordered_blocks(problem, rows, columns):
        if len(block.columns) > _LARGEST_BLOCK:
            break
        own_guess = x[block.columns]
        borrowed = np.array([latest_value.get(local_names[column], x[column]) for column in block.columns])
        is_solved = _solve_block(problem, x, block, borrowed) or _solve_block(problem, x, block, own_guess)
        if not is_solved:
            break
        for column in block.columns:
            latest_value[local_names[column]] = x[column]
            values[problem.names[column]] = float(x[column])
    return values


def _local_name(name: str) -> str:
    """Return a variable's name without the blocks that own it: "unit.state[0.0].flow" gives "flow"."""
    separator = "]." if "]." in name else "."
    _, _, local_name = name.rpartition(separator)
    return local_name


def _ordered_blocks(problem: CompiledProblem, rows: Indices, columns: Indices) -> Iterator[_Block]:
    """Yield the smallest blocks, each needing only those before it. There are none without a full matching."""
    incidence = problem.pattern.matrix()[rows][:, columns]
    column_of_row = maximum_bipartite_matching(incidence, perm_type="column")
    if (column_of_row < 0).any():
        return
    needs = incidence[:, column_of_row].tocoo()
    count, block_of_row = connected_components(needs, connection="strong")

    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(count), ()))
    for block, needed in zip(block_of_row[needs.row].tolist(), block_of_row[needs.col].tolist(), strict=True):
        if block != needed:
            sorter.add(block, needed)
    for block in sorter.static_order():
        members = np.flatnonzero(block_of_row == block)
        yield _Block(rows=rows[members], columns=columns[column_of_row[members]])


def _linearise_rows(problem: CompiledProblem, x: Floats, rows: Indices) -> _LinearisedRows:
    """Evaluate some equations at `x`, which has the shape (variables,)."""
    point = problem.evaluate(x[None].copy())
    entries = np.nan_to_num(point.jacobian[0], posinf=0.0, neginf=0.0)
    jacobian = problem.pattern.matrix(entries)[rows][:, : problem.size]
    size_of_terms = abs(jacobian) @ np.abs(x)
    return _LinearisedRows(
        residual=point.residual[0, rows],
        jacobian=jacobian,
        size_of_terms=np.where(size_of_terms > 0, size_of_terms, 1.0),
    )


def _largest_residual(problem: CompiledProblem, x: Floats, rows: Indices) -> float:
    """Return the largest relative residual of some equations. An undefined one counts as infinite."""
    equations = _linearise_rows(problem, x, rows)
    relative = np.abs(equations.residual) / equations.size_of_terms
    return float(np.nan_to_num(relative, nan=np.inf).max())


def _solve_block(problem: CompiledProblem, x: Floats, block: _Block, start: Floats) -> bool:
    """Move the block's variables in `x`, in place, from `start`. Return whether its equations then hold."""
    rows, columns = block
    lower = problem.lower[columns]
    upper = problem.upper[columns]
    x[columns] = start.clip(lower, upper)
    at_start = _linearise_rows(problem, x, rows)
    if not np.isfinite(at_start.residual).all():
        return False

    def scaled_residuals(values: Floats) -> Floats:
        x[columns] = values
        residual: Floats = problem.evaluate(x[None].copy()).residual[0, rows]
        return residual / at_start.size_of_terms

    def scaled_jacobian(values: Floats) -> Floats:
        x[columns] = values
        jacobian: Floats = _linearise_rows(problem, x, rows).jacobian[:, columns].toarray()
        return jacobian / at_start.size_of_terms[:, None]

    result = least_squares(
        scaled_residuals,
        x[columns],
        scaled_jacobian,
        bounds=(lower, upper),
        x_scale="jac",
        ftol=_SCIPY_TOLERANCE,
        xtol=_SCIPY_TOLERANCE,
        gtol=_SCIPY_TOLERANCE,
        max_nfev=_MAX_EVALUATIONS,
    )
    x[columns] = result.x
    return bool(np.abs(scaled_residuals(result.x)).max() < _TOLERANCE)

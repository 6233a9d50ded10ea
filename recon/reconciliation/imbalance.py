"""How far each balance is from closing on the raw readings, before anything is reconciled.

Each variable is taken at the weighted mean of its readings, or at its fixed value. A balance's imbalance is its
residual there. Let J be its row of the Jacobian, and let sensor i read the variable v(i), with the weight w[i] in that
mean and the sigma s[i]. With R the sensors' correlation matrix, the variance of the imbalance is

    sum over i and k of  J[v(i)] p[i] R[i, k] p[k] J[v(k)],    where p[i] = w[i] s[i].

The imbalance over its sigma is the nodal test. Sensors that measure an expression take no part.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Floats, Indices
from ..solve.problem import CompiledProblem, SpanData
from ..solve.solver import Solver


class RawImbalances(NamedTuple):
    """The balances on the raw readings. NaN marks one that needs an unmeasured value, has no reading, or is off."""

    imbalance: Floats  # (spans, balances): in minus out
    sigma: Floats  # (spans, balances)
    inflow: Floats  # (spans, balances): what goes in; zero for the user's own equations


def reported_balances(problem: CompiledProblem) -> Indices:
    """Return the rows whose imbalances users see: the units' balances, and the user's own equalities."""
    is_reported = np.array([row.conserves or row.owner == "equation" for row in problem.equations], bool)
    is_reported[problem.slack_row] = False
    return np.flatnonzero(is_reported)


def raw_imbalances(solver: Solver, data: SpanData, rows: Indices) -> RawImbalances:
    """Find the imbalances of some equations on the raw readings.

    Parameters
    ----------
    solver : Solver
        The flowsheet's solver.
    data : SpanData
        The spans.
    rows : ndarray of shape (balances,)
        The equations.

    Returns
    -------
    RawImbalances
    """
    problem = solver.problem
    values, weights = solver.initialiser.direct_readings(data)
    is_unknown = np.isnan(values)
    # Typical values stand in for the unknown ones, so that the Jacobian shows which balances need them.
    point = problem.evaluate(np.where(is_unknown, solver.initialiser.fill_with_typical(values), values))

    # p of the module's docstring, of shape (spans, direct sensors). The reading of a fixed variable is not used.
    weighted_sigma = np.where(data.present, weights * data.sigma, 0.0)[:, problem.direct]
    weighted_sigma *= data.free[:, problem.sensor_column[problem.direct]]
    variance = _variance_if_independent(problem, point.jacobian, weighted_sigma)
    _add_correlated_terms(problem, point.jacobian, weighted_sigma, variance)
    variance = variance[:, rows]

    unknown_count = problem.pattern.row_sums((point.jacobian != 0) * _by_entry(problem, is_unknown.astype(float)))
    is_computable = (unknown_count[:, rows] == 0) & data.rows[:, rows] & (variance > 0)
    return RawImbalances(
        imbalance=np.where(is_computable, point.residual[:, rows], np.nan),
        sigma=np.sqrt(np.where(is_computable, variance, np.nan)),
        inflow=np.where(is_computable, point.inflow[:, rows], np.nan),
    )


def _by_entry(problem: CompiledProblem, by_variable: Floats) -> Floats:
    """Spread an array of shape (spans, variables) over the Jacobian's entries, by column. Outputs get zero."""
    by_column = np.zeros((len(by_variable), problem.pattern.shape[1]))
    by_column[:, : problem.size] = by_variable
    return by_column.take(problem.pattern.columns, axis=1)


def _variance_if_independent(problem: CompiledProblem, jacobian: Floats, weighted_sigma: Floats) -> Floats:
    """Return the terms of the variance with i = k, as an array of shape (spans, rows)."""
    columns = problem.sensor_column[problem.direct]
    count = len(columns)
    is_read_by = sparse.csr_array((np.ones(count), (columns, np.arange(count))), shape=(problem.size, count))
    variance_of_mean = (is_read_by @ (weighted_sigma**2).T).T  # (spans, variables)
    return problem.pattern.row_sums(np.nan_to_num(jacobian) ** 2 * _by_entry(problem, variance_of_mean))


def _add_correlated_terms(problem: CompiledProblem, jacobian: Floats, weighted_sigma: Floats, variance: Floats) -> None:
    """Add the terms of each correlated pair of sensors to `variance`, in the rows that hold both their variables."""
    pattern = problem.pattern
    correlation = problem.correlation
    both_direct = np.isin(correlation.row, problem.direct) & np.isin(correlation.col, problem.direct)
    for pair in np.flatnonzero(both_direct & (correlation.row < correlation.col)):
        first = correlation.row[pair]
        second = correlation.col[pair]
        first_entries = np.flatnonzero(pattern.columns == problem.sensor_column[first])
        second_entries = np.flatnonzero(pattern.columns == problem.sensor_column[second])
        rows, in_first, in_second = np.intersect1d(
            pattern.rows[first_entries], pattern.rows[second_entries], return_indices=True
        )
        first_slope = jacobian[:, first_entries[in_first]]
        second_slope = jacobian[:, second_entries[in_second]]
        positions = np.searchsorted(problem.direct, [first, second])
        sigma_product = weighted_sigma[:, positions].prod(axis=1, keepdims=True)
        variance[:, rows] += 2 * correlation.data[pair] * sigma_product * first_slope * second_slope

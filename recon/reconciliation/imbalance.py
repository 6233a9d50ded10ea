"""How far each balance is from closing on the raw readings."""

import numpy as np
from scipy import sparse

from ..arrays import Floats, Indices
from ..solve.problem import CompiledProblem, SpanData
from ..solve.solver import Solver


def reported_rows(problem: CompiledProblem) -> Indices:
    """The units' balances and the user's own equalities."""
    wanted = np.array([row.conserves or row.owner == "equation" for row in problem.equations], bool)
    wanted[problem.slack_row] = False
    return np.flatnonzero(wanted)


def imbalances(solver: Solver, data: SpanData, rows: Indices) -> tuple[Floats, Floats, Floats]:
    """In minus out, its sigma, and what goes in; NaN for a balance that needs an unmeasured value."""
    problem, pattern = solver.problem, solver.problem.pattern
    known, weights = solver.initialiser.as_read(data)
    unknown = np.isnan(known)
    point = problem.evaluate(np.where(unknown, solver.initialiser.fill(known), known))

    def by_entry(by_variable: Floats) -> Floats:
        padded = np.zeros((len(known), pattern.shape[1]))
        padded[:, : problem.size] = by_variable
        return padded.take(pattern.columns, axis=1)

    # Each reading's part in its variable's mean, in units of that reading's sigma.
    parts = np.where(data.present, weights * data.sigma, 0.0)[:, problem.direct]
    columns = problem.sensor_column[problem.direct]
    parts *= data.free[:, columns]
    reads = sparse.csr_array(
        (np.ones(len(columns)), (columns, np.arange(len(columns)))), shape=(problem.size, len(columns))
    )
    variance = pattern.row_sums(np.nan_to_num(point.jacobian) ** 2 * by_entry((reads @ (parts**2).T).T))
    _add_correlations(problem, point.jacobian, parts, variance)

    needs_more = pattern.row_sums((point.jacobian != 0) * by_entry(unknown * 1.0))[:, rows] > 0
    computable = np.where(needs_more | ~data.rows[:, rows] | ~(variance[:, rows] > 0), np.nan, 1.0)
    return (
        point.residual[:, rows] * computable,
        np.sqrt(variance[:, rows] * computable),
        point.inflow[:, rows] * computable,
    )


def _add_correlations(problem: CompiledProblem, jacobian: Floats, parts: Floats, variance: Floats) -> None:
    pattern, correlation = problem.pattern, problem.correlation
    pairs = (
        (correlation.row < correlation.col)
        & np.isin(correlation.row, problem.direct)
        & np.isin(correlation.col, problem.direct)
    )
    for first, second, coefficient in zip(
        correlation.row[pairs], correlation.col[pairs], correlation.data[pairs], strict=True
    ):
        entries = [np.flatnonzero(pattern.columns == problem.sensor_column[sensor]) for sensor in (first, second)]
        rows, left, right = np.intersect1d(pattern.rows[entries[0]], pattern.rows[entries[1]], return_indices=True)
        both = parts[:, np.searchsorted(problem.direct, [first, second])].prod(axis=1, keepdims=True)
        variance[:, rows] += 2 * coefficient * both * jacobian[:, entries[0][left]] * jacobian[:, entries[1][right]]

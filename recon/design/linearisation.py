"""From the solver's linearisation of an operating point to a tableau."""

import numpy as np

from ..arrays import Flags, Floats, Indices, seeded_uniform
from ..errors import InputError
from ..solve.gauss_newton import linearise
from ..solve.problem import CompiledProblem
from .points import State, differs
from .tableau import Tableau

_MOST_ENTRIES = 40_000_000


def shared_errors(problem: CompiledProblem, real: Indices) -> tuple[Floats, Floats]:
    """Correlated errors as an own part and loadings on shared unit normals, so that sensors stay independent rows."""
    sensors = len(problem.sensor_column)
    own, columns = np.ones(sensors), []
    for group, correlation in problem.correlated:
        spectrum, vectors = np.linalg.eigh(correlation)
        own[group] = np.sqrt(spectrum[0])
        for size, vector in zip(spectrum[1:], vectors.T[1:], strict=True):
            columns.append(np.zeros(sensors))
            columns[-1][group] = vector * np.sqrt(size - spectrum[0])
    return own[real], np.array(columns).reshape(len(columns), sensors).T[real]


def tableau_at(problem: CompiledProblem, state: State, real: Indices, kpis: Indices) -> tuple[Tableau, Flags]:
    """Rows for the `real` sensors, for what is known of each shared error, and for `kpis`; and which are defined."""
    linear = linearise(problem, state.data, state.point, state.typical, outputs=True)
    kept, free = linear.rows[0], np.flatnonzero(state.data.free[0])
    drifts = problem.jacobian_sensitivity(state.point)
    balances, columns = np.zeros(linear.rows.shape, bool), np.zeros(linear.columns.shape, bool)
    balances[0, problem.balances], columns[0, free] = kept[problem.balances], True
    scaled = drifts * problem.system.entry_scale(linear.row_scale, linear.column_scale)
    solved_for = problem.system.rank(linear.entries, scaled, balances, columns).basic[0, free]
    free = free[np.argsort(~solved_for, kind="stable")]

    equations = np.flatnonzero(balances[0])
    rows = np.concatenate([equations, problem.sensors.start + real, problem.sensors.stop + kpis])
    if len(rows) * len(free) > _MOST_ENTRIES:
        raise InputError(
            f"A plant of {len(free):,} variables is too large for a design study. Study one section of it."
        )
    used = np.isin(problem.pattern.rows, rows[kept[rows]]) & columns[0, problem.pattern.columns]
    jacobian = np.where(used, state.point.jacobian[0], 0.0)
    moved = differs(jacobian, state.elsewhere.jacobian[0]) & used
    state.require(bool(moved.any()), "sigmas depend on it where equations are not linear", problem.names)

    sensors, (own, shared) = len(real), shared_errors(problem, real)
    scale = np.concatenate([linear.row_scale[0, equations], 1 / (own * state.data.sigma[0, real]), np.ones(len(kpis))])
    scale = np.where(kept[rows], scale, 0.0)
    values, drift = (
        problem.pattern.matrix(entries)[rows][:, free].toarray() * scale[:, None] * linear.column_scale[0, free]
        for entries in (jacobian, np.where(used, drifts[0], 0.0) + jacobian * seeded_uniform(len(jacobian)))
    )

    first_kpi, extra = len(equations) + sensors, shared.shape[1]
    loadings = np.zeros((len(rows) + extra, extra))
    loadings[len(equations) : first_kpi] = shared / own[:, None] * kept[rows][len(equations) : first_kpi, None]
    loadings[first_kpi : first_kpi + extra] = np.eye(extra)
    values, drift = (
        np.hstack([np.insert(array, [first_kpi] * extra, 0.0, axis=0), more])
        for array, more in ((values, loadings), (drift, 0 * loadings))
    )
    return Tableau.under(values, drift, len(equations), sensors + extra), kept[rows[len(equations) :]]

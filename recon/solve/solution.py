"""The statistics of a solution, from its linearisation."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Indices, PerSpan, all_per_span, any_per_span
from ..linalg.kkt import Linearisation
from ..significance import normal_limit
from .gauss_newton import ON_THE_BALANCES, is_stationary, linearise, relative_residuals, residuals
from .problem import CompiledProblem, Evaluation, SpanData

_FAINT, _PLAIN = 1e-9, 1e-6  # a score's variance
_AT_ONCE = 64  # right-hand sides


@dataclass
class Solution(PerSpan):
    """Columns are the variables, the KPIs, then the sensors' expressions. Rows are equations, then sensors.

    Sigmas and classes ignore bounds: a flow pressed to zero is not thereby known exactly. Tests respect
    them, so that a squared test stays the fall in the objective when that row is given up.
    """

    solved: Flags
    optimal: Flags  # the balances hold and no step is left, bounds aside
    by_ipopt: Flags
    x: Floats
    active_bounds: Flags  # variables that press on a bound
    objective: Floats
    redundancy: Indices
    predicted: Floats
    kpis: Floats
    sigma: Floats  # by column; NaN where unobservable
    redundant: Flags  # by row
    score: Floats  # by row; for a sensor, its sigma times V⁻¹a
    score_variance: Floats
    traced: Flags  # variables that follow from the readings one equation at a time

    @property
    def tests(self) -> Floats:
        """The maximum-power test of each row; NaN where nothing checks it."""
        checked = self.redundant & (self.score_variance > 0)
        return np.abs(self.score) / np.sqrt(np.where(checked, self.score_variance, np.nan))

    def has_outlier(self, rows: slice | Indices, alpha: float) -> Flags:
        """Whether the largest test among `rows` is significant."""
        tests = self.tests[:, rows]
        return any_per_span(tests > normal_limit(np.isfinite(tests).sum(axis=1), alpha)[:, None])


def solution_at(problem: CompiledProblem, data: SpanData, x: Floats, held: Flags, typical: Floats) -> Solution:
    point, tested = problem.evaluate(x), slice(0, problem.sensors.stop)
    linear = linearise(problem, data, point, typical, outputs=True)
    step, variances, score, score_variance = _solve_with_variances(problem, data, point, linear)
    scale = linear.column_scale[:, : problem.size]
    optimal = relative_residuals(problem, data, point, scale).max(axis=1, initial=0.0) <= ON_THE_BALANCES
    optimal &= is_stationary(x, step[:, : problem.size] * scale, scale)
    optimal &= all_per_span(linear.rows[:, problem.sensors] == data.present)
    sigma = np.where(linear.unobservable, np.nan, np.sqrt(variances) * linear.column_scale)
    if (pressed := any_per_span(held)).any():
        narrowed = data.with_fixed(held, x)[pressed]
        bounded = linearise(problem, narrowed, point[pressed], typical[pressed])
        _, _, score[pressed], score_variance[pressed] = _solve_with_variances(
            problem, narrowed, point[pressed], bounded
        )

    return Solution(
        solved=all_per_span(np.isfinite(score)),
        optimal=optimal,
        by_ipopt=np.zeros(len(x), bool),
        x=x,
        active_bounds=held,
        objective=problem.objective(data, point.predicted),
        redundancy=linear.redundancy,
        predicted=point.predicted.copy(),
        kpis=point.kpis.copy(),
        sigma=sigma,
        redundant=linear.redundant[:, tested],
        score=score,
        score_variance=score_variance,
        traced=linear.traced[:, : problem.size],
    )


def _solve_with_variances(
    problem: CompiledProblem, data: SpanData, point: Evaluation, linear: Linearisation
) -> tuple[Floats, Floats, Floats, Floats]:
    width, sensors = linear.columns.shape[1], problem.sensors
    right = residuals(problem, data, point, linear)
    steps, multipliers, variances = problem.system.solve(linear, right, invert=True)
    score = -multipliers[:, 0, : sensors.stop]
    # Small pivots can hide a check from the rank's null vector, but not from a variance this far above rounding.
    linear.redundant[:, sensors] |= variances[:, width:][:, sensors] > _PLAIN
    score_variance = np.where(linear.redundant, variances[:, width:], 0.0)[:, : sensors.stop]
    # A barely checked sensor's variance is lost in rounding, but not its covariances, which imply it.
    faint = (linear.redundant[:, : sensors.stop] & (score_variance < _FAINT))[:, sensors]
    for span in np.flatnonzero(faint.any(axis=1)).tolist():
        for chosen in np.array_split(np.flatnonzero(faint[span]), 1 + faint[span].sum() // _AT_ONCE):
            covariances = _respond(problem, linear[[span]], sensors.start + chosen)[1][:, sensors]
            score_variance[span, sensors.start + chosen] = ((problem.correlation @ covariances.T).T * covariances).sum(
                axis=1
            )
            score[span, sensors.start + chosen] = covariances @ np.nan_to_num(right[span, 0, sensors])
    units = _row_units(problem, linear)
    return steps[:, 0], variances[:, :width], score * units, score_variance * units**2


def responses(
    problem: CompiledProblem, data: SpanData, solution: Solution, typical: Floats, rows: Indices
) -> tuple[Floats, Floats]:
    """For one span, what one unit more on each of `rows` does to every column and to every row's score."""
    narrowed = data.with_fixed(solution.active_bounds, solution.x)
    linear = linearise(problem, narrowed, problem.evaluate(solution.x), typical, outputs=True)
    return _respond(problem, linear, rows)


def _respond(problem: CompiledProblem, linear: Linearisation, rows: Indices) -> tuple[Floats, Floats]:
    nudges, units = np.zeros((1, len(rows), linear.rows.shape[1])), _row_units(problem, linear)
    nudges[0, np.arange(len(rows)), rows] = units[0, rows]
    steps, multipliers, _ = problem.system.solve(linear, nudges)
    return steps[0] * linear.column_scale, -multipliers[0][:, : problem.sensors.stop] * units


def _row_units(problem: CompiledProblem, linear: Linearisation) -> Floats:
    """One unit of each row, scaled: a sigma for a sensor, and for an equation one of whatever it balances."""
    units = linear.row_scale[:, : problem.sensors.stop].copy()
    units[:, problem.sensors] = 1.0
    return units

"""Gauss-Newton steps on many spans at once, and the checks that every solution has to pass."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Flags, Floats, PerSpan, all_per_span
from ..linalg.kkt import Linearisation
from .problem import CompiledProblem, Evaluation, SpanData, inside

MAX_STEPS = 40
STEP_TOLERANCE = 1e-5  # in sigmas
_LAST_STEP = 1e-4  # steps shrink tenfold or more each, so the next would pass
_COASTING_STEPS = 10
# A balance's residual against the size of its terms. Rank needs the tighter one; a result, the looser.
ON_THE_BALANCES, FEASIBILITY_TOLERANCE = 1e-11, 1e-8
_ROUNDING = 1e-13
_NEGLIGIBLE = 1e-9  # in sigmas: an idle stream must be exactly idle, or its composition would seem observable
_BOUND_STRIKES = 3
_ANCHOR_STEPS = 10


@dataclass
class Iterate(PerSpan):
    x: Floats
    converged: Flags


@dataclass
class Anchor(PerSpan):
    """The Jacobian at a point that meets the balances, for the spans that have one.

    Off the balances the rank is too high. An unmetered line between two analysers that differ by noise
    would seem to have a known flow, namely zero; and an equation that the others imply would seem new.
    """

    known: Flags
    jacobian: Floats
    drifts: Floats

    @classmethod
    def none(cls, problem: CompiledProblem, spans: int) -> Self:
        return cls(np.zeros(spans, bool), *np.zeros((2, spans, len(problem.pattern.columns))))

    @classmethod
    def near(cls, problem: CompiledProblem, data: SpanData, x: Floats, typical: Floats) -> Self:
        """Meets the balances from `x`, moving flows only where it has to. Bounds do not matter for rank."""
        blind, anchor = data.without_readings(True), cls.none(problem, len(x))
        going, reluctance = np.arange(len(x)), np.where(problem.is_flow, 1e-3, 1.0)
        for _ in range(_ANCHOR_STEPS):
            point = problem.evaluate(x)
            met = relative_residuals(problem, blind[going], point, 0 * x).max(axis=1, initial=0.0) <= ON_THE_BALANCES
            met &= np.isfinite(point.jacobian[:, : problem.balance_entries]).all(axis=1)
            anchor[going[met]] = cls(
                met[met], np.nan_to_num(point.jacobian[met]), problem.jacobian_sensitivity(point[met])
            )
            going, point = going[~met], point[~met]
            if not len(going):
                break
            magnitude = np.maximum(np.abs(point.x), 1e-3 * typical[going]) * reluctance
            linear = linearise(problem, blind[going], point, typical[going], magnitude=magnitude)
            x = _snapped(point.x, newton_step(problem, blind[going], point, linear), 0 * point.x)
        return anchor


def linearise(
    problem: CompiledProblem,
    data: SpanData,
    point: Evaluation,
    typical: Floats,
    *,
    outputs: bool = False,
    anchor: Anchor | None = None,
    magnitude: Floats | None = None,
) -> Linearisation:
    """The scaled linear problem at `point`. Rows that are undefined there are left out."""
    spans, extra = len(data), problem.pattern.shape[1] - problem.size
    wanted = np.full((spans, extra), outputs)
    rows = np.concatenate([data.rows & ~problem.implied, data.present, wanted], axis=1)
    columns = np.concatenate([data.free, wanted], axis=1)
    jacobian = point.jacobian
    if not np.isfinite(jacobian).all():
        undefined = ~np.isfinite(jacobian)
        rows &= problem.pattern.row_sums(undefined & columns[:, problem.pattern.columns]) == 0
        jacobian = np.where(undefined, 0.0, jacobian)
    if anchor is None or not anchor.known.any():
        generic, drifts = jacobian, problem.jacobian_sensitivity(point)
    else:
        generic, drifts, unknown = anchor.jacobian.copy(), anchor.drifts.copy(), ~anchor.known
        generic[unknown], drifts[unknown] = jacobian[unknown], problem.jacobian_sensitivity(point[unknown])
    if magnitude is None:
        magnitude = np.where(point.x != 0, np.abs(point.x), typical)
    magnitude = np.concatenate([magnitude, np.ones((spans, extra))], axis=1)
    return problem.system.linearise(jacobian, generic, drifts, data.sigma, rows, columns, magnitude)


def anchored(
    problem: CompiledProblem, data: SpanData, point: Evaluation, typical: Floats, anchor: Anchor
) -> Linearisation:
    """`linearise` at a start. Spans whose rank there is in doubt get an anchor, which is kept in `anchor`."""
    linear = linearise(problem, data, point, typical, anchor=anchor)
    doubtful = ~anchor.known & ~(linear.traced | linear.unobservable)[:, : problem.size].all(axis=1)
    if problem.is_linear or not doubtful.any():
        return linear
    anchor[doubtful] = Anchor.near(problem, data[doubtful], point.x[doubtful], typical[doubtful])
    return linearise(problem, data, point, typical, anchor=anchor)


def residuals(problem: CompiledProblem, data: SpanData, point: Evaluation, linear: Linearisation) -> Floats:
    """The right-hand side of the linear problem, as `LinearSystem.solve` takes it."""
    right = np.zeros(linear.rows.shape)
    right[:, problem.balances], right[:, problem.sensors] = (
        -point.residual,
        data.readings - point.predicted,
    )
    return (right * linear.row_scale)[:, None, :]


def newton_step(problem: CompiledProblem, data: SpanData, point: Evaluation, linear: Linearisation) -> Floats:
    right = residuals(problem, data, point, linear)
    if data.present.any():
        scaled = problem.system.solve(linear, right)[0][:, 0]
    else:
        scaled = problem.system.close_balances(linear, right[:, 0])
    return (scaled * linear.column_scale)[:, : problem.size]


def relative_residuals(problem: CompiledProblem, data: SpanData, point: Evaluation, scale: Floats) -> Floats:
    """Each equation's residual as a share of its terms' size; infinite if it is undefined."""
    pattern, size = problem.pattern, np.zeros((len(data), problem.pattern.shape[1]))
    size[:, : problem.size] = np.abs(point.x) + 1e-3 * scale[:, : problem.size]
    terms = np.abs(point.jacobian) * size.take(pattern.columns, axis=1)
    terms[~np.isfinite(terms)] = 0.0
    share = np.abs(point.residual) / np.maximum(pattern.row_sums(terms)[:, problem.balances], 1e-300)
    return np.where(data.rows, np.where(np.isnan(share), np.inf, share), 0.0)


def gauss_newton_fixed_scaling(problem: CompiledProblem, data: SpanData, start: Floats, typical: Floats) -> Floats:
    """Plain steps with the start's scales and rank, which is all that most spans need. Nothing is checked."""
    result, going, point = start.copy(), np.arange(len(start)), problem.evaluate(start)
    linear = anchored(problem, data, point, typical, Anchor.none(problem, len(start)))
    entry_scale = problem.system.entry_scale(linear.row_scale, linear.column_scale)
    for count in range(_COASTING_STEPS):
        step, scale = newton_step(problem, data, point, linear), linear.column_scale[:, : problem.size]
        moved = _snapped(point.x, step, scale)
        within = all_per_span((moved >= data.lower) & (moved <= data.upper))
        onward = within & ~_is_small(step, moved, scale, _LAST_STEP)
        if count < 2 and not within.all():  # the first steps from a rough start may overshoot
            moved = np.where(within[:, None], moved, inside(moved, data, np.abs(point.x), 0.2))
            onward |= ~within & all_per_span(np.isfinite(moved))
        result[going[within]] = moved[within]
        if problem.is_linear or not onward.any():
            break
        if not onward.all():
            going, moved, entry_scale = going[onward], moved[onward], entry_scale[onward]
            data, linear = data[onward], linear[onward]
        point = problem.evaluate(moved)
        linear.entries = point.jacobian * entry_scale
    return result


def gauss_newton(
    problem: CompiledProblem, data: SpanData, start: Floats, typical: Floats, steps: int = MAX_STEPS
) -> Iterate:
    """Step until the balances hold and no step is left. A span that presses on a bound does not converge."""
    result = Iterate(start.copy(), np.zeros(len(start), bool))
    going, strikes = np.arange(len(start)), np.zeros(len(start), int)
    x, scale, anchor = start, np.zeros(start.shape), Anchor.none(problem, len(start))
    for count in range(steps):
        point = problem.evaluate(x)
        worst = relative_residuals(problem, data, point, scale).max(axis=1, initial=0.0)
        feasible = worst <= ON_THE_BALANCES
        anchor[feasible] = Anchor(
            feasible[feasible], np.nan_to_num(point.jacobian[feasible]), problem.jacobian_sensitivity(point[feasible])
        )
        if count:
            linear = linearise(problem, data, point, typical, anchor=anchor)
        else:
            linear = anchored(problem, data, point, typical, anchor)
        step, scale = newton_step(problem, data, point, linear), linear.column_scale[:, : problem.size]

        still = _is_small(step, x, scale, STEP_TOLERANCE)
        singular = ~all_per_span(np.isfinite(step))
        defined = (linear.rows[:, problem.sensors] == data.present).all(axis=1) & np.isfinite(worst)
        defined &= ~singular | (anchor.known & ~feasible)
        # An anchor that leads nowhere had another rank than this point has, as where a flow is zero.
        anchor.known &= ~singular & ~(still & (worst > FEASIBILITY_TOLERANCE))

        moved = _snapped(x, np.where(singular[:, None], 0.0, step), scale)
        loose = linear.unobservable[:, : problem.size]
        slack = STEP_TOLERANCE * scale
        strikes += (((moved < data.lower - slack) | (moved > data.upper + slack)) & ~loose).any(axis=1)
        if loose.any():  # what no reading fixes is kept off its bounds, where the rank would be special
            room = np.minimum(x - data.lower, data.upper - x)
            moved = np.where(loose, inside(moved, data, np.where(room > 0, room, scale), 0.2), moved)
        moved = moved.clip(data.lower, data.upper)

        done = feasible & defined & is_stationary(x, step, scale)
        result.converged[going], result.x[going] = done, np.where(done[:, None], x, moved)
        onward, x = ~done & defined & (strikes < _BOUND_STRIKES), moved
        if not onward.any():
            break
        if not onward.all():
            going, strikes, x, scale, typical = (
                going[onward],
                strikes[onward],
                x[onward],
                scale[onward],
                typical[onward],
            )
            data, anchor = data[onward], anchor[onward]
    return result


def is_stationary(x: Floats, step: Floats, scale: Floats) -> Flags:
    """No step is left, not even one that would make a flow exactly zero."""
    return _is_small(step, x, scale, STEP_TOLERANCE) & all_per_span((_snapped(x, step, scale) == 0) == (x == 0))


def _is_small(step: Floats, x: Floats, scale: Floats, sigmas: float) -> Flags:
    return all_per_span(np.abs(step) <= sigmas * scale + _ROUNDING * np.abs(x))


def _snapped(x: Floats, step: Floats, scale: Floats) -> Floats:
    moved = x + step
    moved[np.abs(moved) <= np.maximum(_NEGLIGIBLE * scale, _ROUNDING * np.abs(step))] = 0.0
    return moved

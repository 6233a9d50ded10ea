"""Restarts from seeded points, so that no sensor is flagged for what is only a local optimum.

A span is restarted if all of these hold:

1. It has no solution, or it fails the global test or a measurement test.
2. Another optimum could exist.
3. Its solution is not plainly the right one, as it is in a plant of streams that fits every reading roughly.

IPOPT then runs from each of the starts of `initial_values.seeded`. A lower objective wins, unless it comes from
losing checks to a zero flow. The restarts may end early once several have confirmed the best optimum.
"""

import logging

import numpy as np

from ..arrays import Flags, all_per_span, any_per_span
from ..significance import chi2_limit
from .context import SolverContext
from .initial_values.seeded import seeded_starts
from .ipopt_rounds import solve_by_ipopt
from .problem import CompiledProblem, SpanData
from .solution import Solution, collapsed_flows
from .symbolic import BILINEAR

_log = logging.getLogger(__name__)

# A reading is fitted roughly if its adjustment is within this share of it. Another branch of the equations would
# miss by more. For a reading near zero, the limit is instead this many sigmas, which noise hardly ever passes.
_ROUGH_FIT_SHARE = 0.25
_ROUGH_FIT_SIGMAS = 4

# The restarts that must end at the best optimum before the rest may be skipped. Fewer would miss more optima, and
# more would slow down every span that has a true gross error.
_CONFIRMATIONS = 3
# Objectives within this share of each other belong to one optimum. It is well above the solver's own error.
_SAME_OBJECTIVE = 1e-6
# Chance might give a misfit of up to twice the global test's limit at this level. It is the customary level, and not
# the user's, so that the effort spent on restarts does not depend on it.
_PLAUSIBLE_ALPHA = 0.05


def needs_restart(context: SolverContext, data: SpanData, solution: Solution, alpha: float) -> Flags:
    """Find the spans whose poor fit might come from a local optimum.

    Parameters
    ----------
    context : SolverContext
        The problem and its tools.
    data : SpanData
        The spans.
    solution : Solution
        Their solutions from the first start.
    alpha : float
        The false-alarm rate of the tests.

    Returns
    -------
    ndarray of shape (spans,)
        The spans that meet the three conditions in the module's docstring.
    """
    problem = context.problem
    fails_global_test = solution.fails_global_test(alpha)
    doubtful = ~solution.solved | fails_global_test | solution.has_outlier(problem.sensors, alpha)
    doubtful &= _may_be_local_optimum(problem, solution)
    if doubtful.any():
        doubtful &= ~_is_on_right_branch(context, data, solution)

    if _log.isEnabledFor(logging.DEBUG):
        for span in np.flatnonzero(doubtful).tolist():
            if not solution.solved[span]:
                reason = "it has no solution yet"
            elif fails_global_test[span]:
                reason = "it fails the global test"
            else:
                reason = "it fails a measurement test"
            _log.debug("Span %s is restarted: %s, and another start could end elsewhere.", data.log_name(span), reason)
    return doubtful


def _may_be_local_optimum(problem: CompiledProblem, solution: Solution) -> Flags:
    """Return whether another start could end elsewhere.

    It cannot in a linear plant; nor in a bilinear one whose readings fix every observable variable in turn.
    """
    if problem.is_linear:
        return np.zeros(len(solution), bool)
    if problem.degree.max() > BILINEAR:
        return np.ones(len(solution), bool)
    unobservable = np.isnan(solution.sigma[:, : problem.size])
    follows_from_readings = all_per_span(solution.sequentially_observable | unobservable)
    is_unique = solution.solved & ~any_per_span(solution.active_bounds) & follows_from_readings
    return ~is_unique


def _is_on_right_branch(context: SolverContext, data: SpanData, solution: Solution) -> Flags:
    """Return whether a plant of streams fits every reading roughly, with no unmeasured value at a bound."""
    problem = context.problem
    if not problem.is_flow.any():
        return np.zeros(len(solution), bool)
    rough_limit = np.maximum(_ROUGH_FIT_SHARE * np.abs(data.readings), _ROUGH_FIT_SIGMAS * data.sigma)
    is_far = np.abs(solution.predicted - data.readings) > rough_limit
    at_bound = solution.active_bounds | collapsed_flows(problem, solution)
    unmeasured_at_bound = at_bound & context.initialiser.unmeasured(data)
    return solution.solved & ~any_per_span(is_far) & ~any_per_span(unmeasured_at_bound)


def best_of_restarts(context: SolverContext, data: SpanData, first: Solution) -> Solution:
    """Solve one span again from seeded starts, and keep the best optimum.

    Parameters
    ----------
    context : SolverContext
        The problem and its tools.
    data : SpanData
        One span.
    first : Solution
        Its solution from the first start, which may be unsolved.

    Returns
    -------
    Solution
        `first` itself, unless a restart did better.
    """
    problem = context.problem
    typical = context.initialiser.initial_values(data).typical
    # A misfit that chance might give is no sign of a wrong optimum, and a plant of streams has few optima.
    misfit_is_plausible = first.objective[0] < 2 * chi2_limit(first.redundancy, _PLAUSIBLE_ALPHA)[0]
    few_local_optima = problem.degree.max() <= BILINEAR or problem.is_flow.any()
    may_end_early = misfit_is_plausible or few_local_optima

    name = data.log_name()
    best = first
    best_origin = "the first start"
    confirmations = 0
    for number, start in enumerate(seeded_starts(problem, context.initialiser, data), start=1):
        if may_end_early and confirmations == _CONFIRMATIONS:
            break
        candidate = solve_by_ipopt(context, data, start, typical)
        if candidate is None:
            _log.debug("Span %s: restart %d found no solution.", name, number)
            continue
        _log.debug("Span %s: restart %d reached the objective %.6g.", name, number, candidate.objective[0])
        if not best.solved[0] or _is_better(problem, candidate, best):
            best = candidate
            best_origin = f"restart {number}"
            confirmations = 0
        if np.isclose(candidate.objective[0], best.objective[0], rtol=_SAME_OBJECTIVE):
            confirmations += 1

    if best.solved[0]:
        _log.debug("Span %s keeps the solution of %s, with the objective %.6g.", name, best_origin, best.objective[0])
    else:
        _log.debug("Span %s has no solution from any start.", name)
    return best


def _is_better(problem: CompiledProblem, candidate: Solution, best: Solution) -> bool:
    """Return whether one optimum of a span is better than another."""
    is_lower = candidate.objective[0] < best.objective[0] * (1 - _SAME_OBJECTIVE)
    # Fewer checks are easier to pass: an optimum that has lost some to a zero flow is no better.
    keeps_checks = candidate.redundancy[0] >= best.redundancy[0]
    has_fewer_zero_flows = _count_zero_flows(problem, candidate) < _count_zero_flows(problem, best)
    return bool(is_lower and (keeps_checks or has_fewer_zero_flows))


def _count_zero_flows(problem: CompiledProblem, solution: Solution) -> int:
    return int(np.sum(problem.is_flow & (solution.x == 0)))

"""The way in: takes each span from its readings to a verified solution.

Gauss-Newton is used where it is enough, and IPOPT elsewhere. The package's docstring gives the whole path.
"""

import logging
from typing import Literal

import numpy as np

from ..arrays import Flags, Floats, any_per_span
from .context import SolverContext
from .feasibility import closest_feasible
from .gauss_newton import Termination, gauss_newton, gauss_newton_fixed_scaling
from .initial_values.from_linearisation import estimate_unmeasured
from .initial_values.from_readings import InitialValues
from .ipopt_rounds import solve_by_ipopt
from .linearisation import linearise
from .problem import SpanData
from .restarts import best_of_restarts, needs_restart
from .solution import Solution, collapsed_flows, solution_at

_log = logging.getLogger(__name__)

SolverChoice = Literal["auto", "ipopt"]


class Solver(SolverContext):
    """Solves the spans of one flowsheet. No span's solution depends on the spans beside it or before it.

    Parameters
    ----------
    problem : CompiledProblem
        The flowsheet's equations and sensors.
    initialiser : Initialiser, optional
        The source of initial values, from `initial_values.initialiser_for`. By default it is the plain
        `Initialiser`.
    """

    def solve_with_restarts(self, data: SpanData, method: SolverChoice, alpha: float) -> Solution:
        """Solve each span, and restart those whose poor fit might come from a local optimum.

        Parameters
        ----------
        data : SpanData
            The spans.
        method : {"auto", "ipopt"}
            As for `solve`. Restarts always use IPOPT.
        alpha : float
            The false-alarm rate of the tests that decide whether a fit is poor.

        Returns
        -------
        Solution
            The best that was found for each span. `solved` is False where nothing was.
        """
        solution = self.solve(data, method)
        for span in np.flatnonzero(needs_restart(self, data, solution, alpha)).tolist():
            solution[[span]] = best_of_restarts(self, data[[span]], solution[[span]])
        return solution

    def solve(self, data: SpanData, method: SolverChoice) -> Solution:
        """Solve each span from one start, which is made of its own readings alone.

        Parameters
        ----------
        data : SpanData
            The spans.
        method : {"auto", "ipopt"}
            "auto" tries Gauss-Newton first. "ipopt" gives every span to IPOPT.

        Returns
        -------
        Solution
            A local optimum of each span. `solved` is False where none was found.
        """
        initial = self.initialiser.initial_values(data)
        solution = self._solve_by_gauss_newton(data, initial) if method == "auto" else self._unsolved(data, initial)
        for span in np.flatnonzero(~solution.solved).tolist():
            span_data = data[[span]]
            by_ipopt = solve_by_ipopt(self, span_data, self.first_guess(span_data), initial.typical[[span]])
            if by_ipopt is not None:
                solution[[span]] = by_ipopt
        return solution

    def _solve_by_gauss_newton(self, data: SpanData, initial: InitialValues) -> Solution:
        """Solve all spans at once. Those that need IPOPT are left with `solved` False."""
        problem = self.problem
        typical = initial.typical
        no_active_bounds = np.zeros(initial.x.shape, bool)
        x = gauss_newton_fixed_scaling(problem, data, initial.x, typical)
        solution = solution_at(problem, data, x, no_active_bounds, typical)

        termination = np.full(len(data), Termination.converged)
        rest = np.flatnonzero(~solution.optimal)
        if len(rest):
            result = gauss_newton(problem, data[rest], x[rest], typical[rest])
            solution[rest] = solution_at(problem, data[rest], result.x, no_active_bounds[rest], typical[rest])
            termination[rest] = result.termination

        has_collapsed_flow = any_per_span(collapsed_flows(problem, solution))
        accepted = solution.solved & solution.optimal & ~has_collapsed_flow
        if _log.isEnabledFor(logging.DEBUG):
            for span in np.flatnonzero(~accepted).tolist():
                reason = _reason_for_ipopt(solution[[span]], Termination(termination[span]))
                _log.debug("Span %s goes to IPOPT: %s.", data.log_name(span), reason)
        solution.solved = accepted
        return solution

    def _unsolved(self, data: SpanData, initial: InitialValues) -> Solution:
        """Return a record at the initial values, in which every span is left to IPOPT."""
        no_active_bounds = np.zeros(initial.x.shape, bool)
        solution = solution_at(self.problem, data, initial.x, no_active_bounds, initial.typical)
        solution.solved[:] = False
        if _log.isEnabledFor(logging.DEBUG):
            for span in range(len(data)):
                _log.debug("Span %s goes to IPOPT: that solver was asked for.", data.log_name(span))
        return solution

    def first_guess(self, data: SpanData) -> Floats:
        """Return IPOPT's first start: the readings, with the other variables estimated from them.

        Parameters
        ----------
        data : SpanData
            The spans.

        Returns
        -------
        ndarray of shape (spans, variables)
            A point off the bounds, which is near enough to the solution to take scales from.
        """
        return estimate_unmeasured(self.problem, self.initialiser, data)

    def closest_feasible(self, data: SpanData) -> Floats:
        """Find a point that meets one span's equations.

        Parameters
        ----------
        data : SpanData
            One span. Its readings only say where to start.

        Returns
        -------
        ndarray of shape (1, variables)
            Such a point, or else the nearest miss.
        """
        return closest_feasible(self, data)

    def independent_equations(self, data: SpanData) -> Flags:
        """Find a largest set of one span's equations of which none follows from the others.

        Parameters
        ----------
        data : SpanData
            One span.

        Returns
        -------
        ndarray of shape (equations,)
            The equations in that set.
        """
        point = self.problem.evaluate(self.closest_feasible(data))
        typical = self.initialiser.initial_values(data).typical
        linear = linearise(self.problem, data, point, typical)
        return linear.rows[0, self.problem.balances]


def _reason_for_ipopt(solution: Solution, termination: Termination) -> str:
    """Say why the Gauss-Newton solution of one span was not accepted."""
    if solution.solved[0] and solution.optimal[0]:
        return "a flow collapsed to zero"
    if termination == Termination.at_bound:
        return "it presses on a bound"
    if termination == Termination.undefined or not solution.solved[0]:
        return "a Gauss-Newton step was singular or undefined"
    return "Gauss-Newton did not converge"

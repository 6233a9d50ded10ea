"""From a span's conditions to a verified solution: Gauss-Newton where that is enough, else IPOPT."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Literal

import numpy as np

from ..arrays import Flags, Floats, any_per_span, seeded_uniform
from ..significance import chi2_limit
from .gauss_newton import (
    FEASIBILITY_TOLERANCE,
    Anchor,
    anchored,
    gauss_newton,
    gauss_newton_fixed_scaling,
    linearise,
    newton_step,
    relative_residuals,
)
from .initial_values.from_readings import Initialiser
from .ipopt import Ipopt
from .problem import CompiledProblem, SpanData, inside
from .solution import Solution, solution_at
from .symbolic import BILINEAR

SolverChoice = Literal["auto", "ipopt"]

_ROUNDS = 3  # of IPOPT, each scaled and reduced to independent equations at the end of the last
_NEAR_BOUND = (1e-6, 1e-3)  # in sigmas
_TRICKLE = 1e-3  # of a flow's start value
_RESTARTS, _RESTARTS_IF_LARGE = 12, 2
_CONFIRMATIONS = 3  # restarts that end at the same optimum
_ROUGHLY = 0.25  # of a reading
LARGE_PLANT = 2000  # variables


class Solver:
    def __init__(self, problem: CompiledProblem) -> None:
        self.problem, self.initialiser, self._ipopt = problem, Initialiser(problem), Ipopt(problem)

    def solve_with_restarts(self, data: SpanData, method: SolverChoice, alpha: float) -> Solution:
        """Each span's solution, with restarts where a poor fit might be a local optimum's fault."""
        solution = self.solve(data, method)
        doubtful = (
            ~solution.solved
            | self.fails_global_test(solution, alpha)
            | solution.has_outlier(self.problem.sensors, alpha)
        )
        doubtful &= self._may_be_local(solution)
        if doubtful.any():
            doubtful &= ~self._near_readings(data, solution)
        for span in np.flatnonzero(doubtful).tolist():
            solution[[span]] = self._restart(data[[span]], solution[[span]])
        return solution

    def fails_global_test(self, solution: Solution, alpha: float) -> Flags:
        """Without redundancy, bounds alone can still contradict the readings."""
        checks = np.where(solution.redundancy > 0, solution.redundancy, solution.active_bounds.sum(axis=1))
        fails: Flags = solution.objective > chi2_limit(checks, alpha)
        return fails

    def solve(self, data: SpanData, method: SolverChoice) -> Solution:
        """Each span's solution from one start, made of its own readings alone."""
        problem, (start, typical) = self.problem, self.initialiser.start(data)
        unheld = np.zeros(start.shape, bool)
        x = gauss_newton_fixed_scaling(problem, data, start, typical) if method == "auto" else start
        solution = solution_at(problem, data, x, unheld, typical)
        if method == "auto" and not solution.optimal.all():
            rest = np.flatnonzero(~solution.optimal)
            x = gauss_newton(problem, data[rest], x[rest], typical[rest]).x
            solution[rest] = solution_at(problem, data[rest], x, unheld[rest], typical[rest])
        solution.solved &= solution.optimal & ~any_per_span(self.collapsed(solution)) & (method == "auto")
        for span in np.flatnonzero(~solution.solved).tolist():
            one = data[[span]]
            if found := self._from_start(one, self.first_guess(one), typical[[span]]):
                solution[[span]] = found
        return solution

    def _from_start(self, data: SpanData, start: Floats, typical: Floats) -> Solution | None:
        found = self._by_ipopt(data, start, typical)
        if found is None:
            return None
        solution = solution_at(self.problem, data, *found, typical)
        solution.by_ipopt[:] = True
        return solution if solution.solved[0] else None

    def _may_be_local(self, solution: Solution) -> Flags:
        """Whether another start could end elsewhere.

        It cannot in a linear plant; nor in a bilinear one whose readings fix every variable in turn.
        """
        if self.problem.is_linear:
            return np.zeros(len(solution), bool)
        settled = solution.solved & ~solution.active_bounds.any(axis=1)
        settled &= (solution.traced | np.isnan(solution.sigma[:, : self.problem.size])).all(axis=1)
        local: Flags = ~settled | (self.problem.degree.max() > BILINEAR)
        return local

    def _near_readings(self, data: SpanData, solution: Solution) -> Flags:
        """A plant of streams that fits every reading roughly, with no unmeasured value at a bound, is on its branch."""
        reach = np.maximum(_ROUGHLY * np.abs(data.readings), 4 * data.sigma)
        far = np.abs(solution.predicted - data.readings) > reach
        pressed = (solution.active_bounds | self.collapsed(solution)) & np.isnan(self.initialiser.as_read(data).values)
        near: Flags = solution.solved & ~any_per_span(far) & ~any_per_span(pressed) & self.problem.is_flow.any()
        return near

    def _seeded_starts(self, data: SpanData) -> Iterator[Floats]:
        """Ever wider: at first only what has no reading moves, and only the last third crosses zero."""
        size, (start, typical) = self.problem.size, self.initialiser.start(data)
        guessed = np.isnan(self.initialiser.as_read(data).values)
        for seed in range(0 if self.problem.is_linear else _RESTARTS_IF_LARGE if size > LARGE_PLANT else _RESTARTS):
            spread = typical * 10 ** ((0.5 + seed / 8) * seeded_uniform(size, 2 * seed + 2))
            if seed >= 2 * _RESTARTS // 3:
                spread = np.where(data.lower < 0, spread * np.sign(seeded_uniform(size, 2 * seed + 3)), spread)
            other = np.where(guessed, spread, start + (spread - typical) * (0.5 if seed % 3 == 2 else 0.0))
            other = np.where(self.initialiser.unscattered, start, other)
            yield inside(other, data, typical, 0.1 + seeded_uniform(size, seed) / 20)

    def _restart(self, data: SpanData, best: Solution) -> Solution:
        """For one span, the best of `best` and IPOPT's solutions from seeded starts."""
        typical, confirmed = self.initialiser.start(data).typical, 0
        # A misfit that chance might give is no sign of a wrong optimum, and a plant of streams has few.
        mild = best.objective[0] < 2 * chi2_limit(best.redundancy, 0.05)[0]
        tame = self.problem.degree.max() <= BILINEAR or self.problem.is_flow.any()
        for start in self._seeded_starts(data):
            if confirmed == _CONFIRMATIONS and (mild or tame):
                break
            rival = self._from_start(data, start, typical)
            if rival is None:
                continue
            # Fewer checks are easier to pass: an optimum that has lost some to a zero flow is no better.
            stopped = [np.sum(self.problem.is_flow & (each.x == 0)) for each in (rival, best)]
            better = rival.objective < best.objective * (1 - 1e-6) and (
                rival.redundancy >= best.redundancy or stopped[0] < stopped[1]
            )
            if better or not best.solved[0]:
                best, confirmed = rival, 0
            confirmed += bool(np.isclose(rival.objective, best.objective, rtol=1e-6)[0])
        return best

    def closest_feasible(self, data: SpanData) -> Floats:
        """For one span, a point off the bounds that meets the equations, or else the nearest miss."""
        start, typical = self.initialiser.start(data)
        misses = []
        for x in chain([inside(start, data, typical, 0.1)], self._seeded_starts(data)):
            x, feasible = self._approach(data, x, typical)
            if feasible:
                return x
            misses.append(x)
        return min(
            misses,
            key=lambda x: relative_residuals(self.problem, data, self.problem.evaluate(x), typical).sum(),
        )

    def _approach(self, data: SpanData, x: Floats, typical: Floats) -> tuple[Floats, bool]:
        blind = data.without_readings(True)
        for attempt in range(_ROUNDS):
            if attempt:
                linear = linearise(self.problem, blind, self.problem.evaluate(x), typical)
                linear.column_scale[:, : self.problem.size] = np.maximum(np.abs(x), typical)
                nearer = self._ipopt.approach(blind, x, linear).x
                x = nearer if np.isfinite(nearer).all() else x
            stepped = gauss_newton(self.problem, blind, x, typical, steps=20)
            if stepped.converged[0]:
                return stepped.x, True
        return x, False

    def independent_equations(self, data: SpanData) -> Flags:
        """For one span, a largest set of equations of which none follows from the others."""
        point, typical = self.problem.evaluate(self.closest_feasible(data)), self.initialiser.start(data).typical
        rows: Flags = linearise(self.problem, data, point, typical).rows[0, self.problem.balances]
        return rows

    def first_guess(self, data: SpanData) -> Floats:
        """The readings, with the rest estimated from them: near enough to take scales from."""
        problem, (x, typical) = self.problem, self.initialiser.start(data)
        guessed = np.isnan(self.initialiser.as_read(data).values)
        x, anchor = inside(x, data, typical, 0.001), Anchor.none(problem, len(x))
        point = problem.evaluate(x)
        for _ in range(2):
            step = newton_step(problem, data, point, anchored(problem, data, point, typical, anchor))
            moved = inside(np.where(guessed, x + step, x), data, np.where(x != 0, np.abs(x), typical), 0.1)
            point = problem.evaluate(moved)
            if not (np.isfinite(moved).all() and np.isfinite(point.jacobian[:, : problem.balance_entries]).all()):
                break
            x = moved
        return x

    def collapsed(self, solution: Solution) -> Flags:
        """Flows put at zero because that lets disagreeing analysers off, and not because a meter says so."""
        flows: Flags = self.problem.is_flow & (solution.x == 0) & ~solution.traced & (not self.problem.is_linear)
        flows &= solution.sigma[:, : self.problem.size] <= 1e-9 * np.abs(solution.x).max(axis=1, keepdims=True)
        return flows

    def _by_ipopt(self, data: SpanData, x: Floats, typical: Floats) -> tuple[Floats, Flags] | None:
        """One span's solution and the bounds that it presses on. IPOPT's word alone is never taken."""
        problem, first, fallback, approached = self.problem, x, None, False
        # An open stream is taken to flow unless the data insist otherwise, since zero meets any component balance.
        flowing = problem.is_flow & data.free & (data.lower == 0) & (not problem.is_linear)
        for _ in range(_ROUNDS):
            linear = anchored(problem, data, problem.evaluate(x), typical, Anchor.none(problem, 1))
            scale = linear.column_scale[:, : problem.size]
            floor = np.where(flowing & ~linear.traced[:, : problem.size], _TRICKLE * x, data.lower)
            found, succeeded = self._ipopt.reconcile(replace(data, lower=floor), x, linear)
            while (grounded := (floor > data.lower) & ((found < 2 * floor) | (not succeeded))).any():
                flowing, floor = flowing & ~grounded, np.where(grounded, data.lower, floor)
                found, succeeded = self._ipopt.reconcile(replace(data, lower=floor), x, linear)
            if not np.isfinite(found).all():
                return fallback
            point = problem.evaluate(found)
            objective = problem.objective(data, point.predicted)[0]
            bound = np.where(found - data.lower < data.upper - found, data.lower, data.upper)
            feasible = relative_residuals(problem, data, point, scale).max(initial=0.0) <= FEASIBILITY_TOLERANCE
            for near in _NEAR_BOUND:
                held = data.free & (np.abs(found - bound) <= near * scale) & succeeded
                snapped = np.where(held, bound, found)
                # The last digits: rank at the solution needs the balances closed to rounding.
                polished = gauss_newton(problem, data.with_fixed(held, snapped), snapped, typical, steps=15)
                reached = problem.objective(data, problem.evaluate(polished.x).predicted)[0]
                if polished.converged[0] and not (feasible and reached > objective + 1e-5 * (1 + objective)):
                    return polished.x, held
            if succeeded and feasible:  # Gauss-Newton can diverge from a true optimum with large residuals
                held = data.free & (np.abs(found - bound) <= _NEAR_BOUND[0] * scale)
                x = np.where(held, bound, found)
                if fallback is not None:
                    return x, held
                fallback = x, held
            elif succeeded:  # an equation that was dependent at the start is not so here
                x = found
            elif approached:
                break
            else:
                x, approached = self._approach(data, first, typical)[0], True
        return fallback

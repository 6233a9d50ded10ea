"""Branch and bound, lowest bound first. It is exact because adding a sensor never hurts."""

import heapq
import itertools
import math

import numpy as np

from ..arrays import Flags, Floats
from .cuts import cover, separate
from .goal import ROUNDING, Search
from .improvement import improve, usual_prices
from .relaxation import Relaxation, Relaxed

_WHOLE = 1e-6  # a share this near to 0 or 1 is that
_BETTER = 1e-6  # the share by which a spread must fall to count as lower
_ROUNDS_AT_ROOT, _ROUNDS = 60, 1  # of cuts at one node
_ROUND_OFF_EVERY = 25  # nodes


class BranchAndBound:
    def __init__(self, search: Search) -> None:
        self._search, self._choices, self._relaxation = search, search.choices, Relaxation(search.choices)
        self._step = _cost_step(self._choices.cost)
        self._order, self.nodes = itertools.count(), 0
        on, available = self._choices.fixed.copy(), self._choices.fixed | self._choices.optional
        self._open: list[tuple[float, int, Flags, Flags]] = []
        self._current = 0.0  # the bound of the node in hand
        self._push(0.0, on, available)

    @property
    def finished(self) -> bool:
        return not self._open and self._current == np.inf

    @property
    def least_cost(self) -> float:
        """Of any design that is better than the best so far."""
        bound = min(self._current, self._open[0][0] if self._open else np.inf)
        return math.ceil(bound / self._step - 1e-6) * self._step if self._step and bound < np.inf else bound

    def run(self) -> None:
        while self._open:
            self._current, _, on, available = heapq.heappop(self._open)
            if self._current <= self._cutoff:
                self._visit(on, available)
                self.nodes += 1
        self._current = np.inf

    @property
    def _cutoff(self) -> float:
        """The most that a better design can cost."""
        budget, best = self._search.goal.budget, self._search.score[0]
        if budget is not None:
            return budget * (1 + 2 * ROUNDING) + 1e-9 * self._step if best > 0 else -np.inf
        return best - self._step * (1 - 1e-6) if self._step else best * (1 - ROUNDING) - 1e-300

    @property
    def _ceiling(self) -> float:
        """The most spread that a better design can have."""
        goal = self._search.goal
        if goal.budget is None:
            return goal.ceiling * (1 + ROUNDING)
        return min(goal.ceiling, self._search.score[0] * (1 - _BETTER))

    def _push(self, bound: float, on: Flags, available: Flags) -> None:
        heapq.heappush(self._open, (bound, -next(self._order), on, available))

    def _visit(self, on: Flags, available: Flags) -> None:
        relaxed = self._bounded(on, available) if self._narrow(on, available) else None
        if relaxed is None:
            return
        search, (shares, bound, reduced) = self._search, relaxed
        if self.nodes % _ROUND_OFF_EVERY == 0:
            improve(search, shares > 0.5, usual_prices(search) * (1.05 - shares))
        settled = available & ~on & (bound + np.abs(reduced) > self._cutoff)
        on, available = on | (settled & (reduced < 0)), available & ~(settled & (reduced > 0))
        if not (free := available & ~on).any():
            search.outcome(on)
            return
        doubt = (np.minimum(shares, 1 - shares) + _WHOLE) * usual_prices(search)
        sensor = int(np.where(free, doubt, -1.0).argmax())
        without, including = available.copy(), on.copy()
        without[sensor], including[sensor] = False, True
        self._push(self._current, on, without)
        self._push(self._current, including, available.copy())

    def _narrow(self, on: Flags, available: Flags) -> bool:
        """Turns on what even the fullest design cannot do without. False if that one fails."""
        search, goal = self._search, self._search.goal
        for group in self._choices.groups:
            if on[group].any():
                available[group] = on[group]
        fullest = self._choices.at_best(available)
        variance, _, without = search.outcome(fullest)
        if not goal.is_met(variance) or goal.spread(variance) > self._ceiling:
            return False
        counted = goal.weights > 0
        vital = (without > goal.limits[:, None] * (1 + 1e-6)).any(axis=0)
        vital |= goal.weights[counted] @ without[counted] > self._ceiling * (1 + 1e-6)
        vital[list(self._choices.rivals)] = False
        on |= vital & fullest
        return True

    def _bounded(self, on: Flags, available: Flags) -> Relaxed | None:
        """The node's relaxation, tightened by cuts. None if it holds nothing better than the best so far."""
        search, rounds = self._search, _ROUNDS if self.nodes else _ROUNDS_AT_ROOT
        while (relaxed := self._relaxation.solve(on, available)) and relaxed.bound <= self._cutoff:
            self._current, shares, rounds = max(self._current, relaxed.bound), relaxed.shares, rounds - 1
            whole = (np.minimum(shares, 1 - shares) < _WHOLE).all()
            if rounds < 0 and (not whole or rounds < -_ROUNDS_AT_ROOT):
                return relaxed
            variance = search.outcome(shares > _WHOLE).variance  # first, since it may be the best so far
            if relaxed.bound > self._cutoff:
                break
            if not self._relaxation.add(separate(search, shares, self._ceiling), shares):
                fails = not search.goal.is_met(variance) or search.goal.spread(variance) > self._ceiling
                if not (fails and self._relaxation.add([cover(search, shares > _WHOLE, self._ceiling)], shares)):
                    return relaxed
        return None


def _cost_step(cost: Floats) -> float:
    """What every cost is a multiple of; 0 if nothing is."""
    cents = np.round(cost * 100)
    if not np.allclose(cents, cost * 100, rtol=1e-13, atol=0.0):
        return 0.0
    step = math.gcd(*map(int, cents)) / 100
    return step if step > 1e-8 * cost.sum() else 0.0

"""What a search is after, and its record of the best design so far."""

import time
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Flags, Floats
from ..progress import Progress
from .network import FINITE, Network, Outcome

ROUNDING = 1e-9  # a limit that is met to this share is met
_REMEMBERED = 2e7  # numbers
_REPORT_EVERY = 0.2  # seconds


class Stop(Exception):
    """The time or the evaluations are used up."""


@dataclass(frozen=True)
class Goal:
    """The cheapest design within the limits; or, with a budget, the one with the least spread."""

    limits: Floats  # on each demand's variance
    weights: Floats  # of each demand's variance in the spread
    ceiling: float = np.inf  # on the spread
    budget: float | None = None

    def spread(self, variance: Floats) -> float:
        counted = self.weights > 0
        return float(self.weights[counted] @ variance[counted])

    def missed(self, variance: Floats) -> Flags:
        return variance > self.limits * (1 + ROUNDING)

    def is_met(self, variance: Floats) -> bool:
        return not self.missed(variance).any() and self.spread(variance) <= self.ceiling * (1 + ROUNDING)

    def affords(self, cost: float) -> bool:
        return self.budget is None or cost <= self.budget * (1 + ROUNDING)


class Clock:
    """Ends a stage when its time is up, and reports meanwhile. An exception from `progress` cancels the job."""

    def __init__(self, progress: Progress | None = None) -> None:
        self._progress, self.ran_out = progress, False
        self.overall: tuple[str, int, int] | None = None  # reported instead of the stage, within a series of searches
        self.start("", np.inf)

    def start(self, stage: str, seconds: float) -> None:
        self._stage, self._began, self._seconds, self._reported = stage, time.monotonic(), seconds, -np.inf

    def tick(self) -> None:
        spent = time.monotonic() - self._began
        if spent >= self._seconds:
            self.ran_out = True
            raise Stop
        if self._progress and spent > self._reported + _REPORT_EVERY:
            self._reported = spent
            self._progress(*self.overall or (self._stage, int(100 * spent / self._seconds), 100))


class Search:
    """Evaluates designs for one goal."""

    def __init__(self, network: Network, goal: Goal, clock: Clock, most_evaluations: float = np.inf) -> None:
        self.network, self.choices, self.goal, self.clock = network, network.choices, goal, clock
        self.best: Flags | None = None
        self.score, self.evaluations, self._most = (np.inf, np.inf, 0), 0, most_evaluations
        size = 100 + len(network.demands) * len(self.choices.cost)
        self._outcome = lru_cache(max(8, int(_REMEMBERED / size / 4)))(self._evaluate)

    def cost(self, design: Flags) -> float:
        return float(self.choices.cost[design].sum())

    def outcome(self, design: Flags) -> Outcome:
        """Also keeps the design, if it is the best so far."""
        self.clock.tick()
        return self._outcome(design.tobytes())

    def passes(self, design: Flags) -> bool:
        return self.goal.is_met(self.outcome(design).variance)

    def objective(self, design: Flags) -> float:
        if self.goal.budget is None:
            return self.cost(design)
        return min(self.goal.spread(self.outcome(design).variance), FINITE)

    def _evaluate(self, key: bytes) -> Outcome:
        if self.evaluations >= self._most:
            raise Stop
        self.evaluations += 1
        design, goal = np.frombuffer(key, bool), self.goal
        outcome, cost = self.network.evaluate(design), self.cost(design)
        if goal.is_met(outcome.variance) and goal.affords(cost):
            objective = cost if goal.budget is None else goal.spread(outcome.variance)
            # Rounding must not decide between equals: the cheaper wins, and then the smaller.
            score = float(f"{objective:.11e}"), cost, int(design.sum())
            if score < self.score and (self.choices.legal(design) == design).all():
                self.best, self.score = design.copy(), score
        return outcome

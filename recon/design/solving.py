"""Runs the methods within a time limit: for one goal, and along the front of cost against precision."""

import contextlib
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Flags
from .exact import BranchAndBound
from .genetic import evolve
from .goal import Clock, Goal, Search, Stop
from .improvement import improve, trimmed
from .network import FINITE, Network
from .study import DesignOptions

GRACE = 3.0  # seconds for a step without which there is no answer worth having, however short the limit
_PATIENCE = {"genetic": 25, "auto": 4}  # generations


class Found(NamedTuple):
    design: Flags | None
    proven: bool  # that it is the best, or that there is none
    least_cost: float | None
    evaluations: int
    seconds: float = 0.0


def solve(
    network: Network,
    goal: Goal,
    options: DesignOptions,
    clock: Clock,
    seconds: float,
    *,
    start: Flags | None = None,
    enough: float = 0.0,
    brief: bool = False,
) -> Found:
    """The search ends early once its objective is down to `enough`. A `brief` one is one of a series."""
    search, choices, began = Search(network, goal, clock), network.choices, time.monotonic()

    def stage(name: str, allowed: float) -> contextlib.suppress:
        clock.start(name, allowed)
        return contextlib.suppress(Stop)

    def left() -> float:
        return began + seconds - time.monotonic()

    with stage("First design", np.inf):
        search.outcome(choices.legal(choices.optional))
        if start is not None:
            search.outcome(start)
    with stage("First design", max(seconds, GRACE)):
        improve(search, choices.fixed if start is None else start)
    if options.method != "exact" and search.score[0] > enough:
        with stage("Genetic search", left() / (2 if options.method == "auto" else 1)):
            evolve(search, options.seed, _PATIENCE["auto" if brief else options.method])
    proven = search.score[0] == 0
    least_cost = 0.0 if proven else None
    if options.method != "genetic" and search.score[0] > enough:
        tree = BranchAndBound(search)
        with stage("Branch and bound", left()):
            tree.run()
        proven, least_cost = tree.finished, min(tree.least_cost, search.score[1])
    if search.best is not None:
        with stage("Checking", left() if brief else GRACE):
            trimmed(search, search.best)
    return Found(search.best, proven, least_cost, search.evaluations, time.monotonic() - began)


def trace_front(network: Network, goal: Goal, options: DesignOptions, clock: Clock, seconds: float) -> list[Found]:
    """The cheapest design for each of a falling series of spreads, down to the least that can be had."""
    choices = network.choices
    goal = replace(goal, limits=np.where(goal.weights > 0, FINITE, goal.limits), budget=None, ceiling=np.inf)
    variance = network.evaluate(choices.legal(choices.optional)).variance
    least, ceiling, front = goal.spread(variance), np.inf, list[tuple[float, float, Found]]()
    for left in range(options.front if goal.is_met(variance) else 0, 0, -1):
        clock.overall = "Tracing the front", len(front), options.front
        start, share = front[-1][2].design if front else None, seconds / left
        found = solve(network, replace(goal, ceiling=ceiling), options, clock, share, start=start, brief=True)
        seconds -= found.seconds
        if found.design is None:
            break
        spread = goal.spread(network.evaluate(found.design).variance)
        front.append((float(choices.cost[found.design].sum()), spread, found))
        if spread <= least * (1 + 1e-6) or left == 1 or seconds < -GRACE:
            break
        ceiling = max(least, min(spread * (1 - 1e-6), spread * (least / spread) ** (1 / (left - 1))))
    clock.overall = None
    return [
        found
        for at, (cost, _, found) in enumerate(front)
        if all(cost < later for later, _, _ in front[at + 1 :])  # each later one is more precise
    ]

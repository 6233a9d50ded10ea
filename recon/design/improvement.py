"""Repair and local improvement: add what helps most for its price, and drop what is not needed."""

from collections import defaultdict

import numpy as np

from ..arrays import Flags, Floats
from .goal import ROUNDING, Search
from .network import Outcome

# Sensors that are off count with this weight. That shows the worth of one which only helps together with others.
FAINT = 1e-4
_SCENARIOS = 3  # sets of lost sensors that guide one step


def improve(search: Search, design: Flags, prices: Floats | None = None, faint: float = FAINT) -> Flags:
    """A design near this one that meets the goal with nothing to spare. `prices` distort the costs, for variety."""
    choices, goal = search.choices, search.goal
    prices = usual_prices(search) if prices is None else prices
    design, allowed = choices.legal(design), choices.optional.copy()
    while not search.passes(design):
        if (larger := _grown(search, design, allowed, prices, faint)) is None:
            return design
        design = larger
    design = _pruned(search, design, prices)
    if goal.budget is None:
        return design
    allowed = choices.optional.copy()
    while True:
        refund = np.zeros(len(design))
        for group in choices.groups:
            refund[group] = choices.cost[group] @ design[group]
        allowed &= search.cost(design) + choices.cost - refund <= goal.budget * (1 + ROUNDING)
        if (larger := _grown(search, design, allowed, prices, faint)) is None:
            return design
        if search.passes(larger) and search.objective(larger) <= search.objective(design):
            design = larger


def usual_prices(search: Search) -> Floats:
    """The costs, with a trifle for what is free."""
    cost = search.choices.cost
    return np.maximum(cost, 1e-3 * cost[cost > 0].min() if cost.any() else 1.0)


def trimmed(search: Search, design: Flags) -> Flags:
    """Without the sensors that make no difference to the goal."""
    for sensor in np.flatnonzero(design & search.choices.optional).tolist():
        smaller = search.choices.minus(design, sensor)
        if search.passes(smaller) and search.objective(smaller) <= search.objective(design) * (1 + ROUNDING):
            design = smaller
    return design


def _grown(search: Search, design: Flags, allowed: Flags, prices: Floats, faint: float) -> Flags | None:
    """With one more sensor. It and the rivals that it beats are struck from `allowed`."""
    allowed &= ~design
    for sensor, beaten in search.choices.beats.items():
        allowed[beaten] &= ~design[sensor]
    if not allowed.any():
        return None
    worth = _merits(search, design, search.outcome(design), faint) / prices
    sensor = int(np.where(allowed, worth, -1.0).argmax())
    allowed[sensor] = False
    return search.choices.plus(design, sensor)


def _merits(search: Search, design: Flags, outcome: Outcome, faint: float) -> Floats:
    """How far each sensor would take the design towards the limits that it misses, or else lower the spread."""
    network, goal, variance = search.network, search.goal, outcome.variance
    missed, merits = goal.missed(variance), np.zeros(len(design))
    if missed.any():
        need, importance = np.log(variance / goal.limits), 1.0 * missed
    else:
        need, importance = np.full(len(variance), np.inf), np.where(goal.weights > 0, goal.weights * variance, 0.0)
        importance = 1.0 * np.isinf(importance) if np.isinf(importance).any() else importance

    scenarios: dict[tuple[int, tuple[int, ...]], list[tuple[int, int]]] = defaultdict(list)
    for at in np.flatnonzero(importance).tolist():
        demand, lost = network.demands[at], outcome.lost[at]
        if demand.watched and (not lost or network.noise[demand.point, lost[0]] >= goal.limits[at]):
            watched = list(demand.watched)
            merits[watched] += 10.0 * (network.noise[demand.point, watched] < goal.limits[at])
        else:
            scenarios[demand.point, lost].append((at, lost[0] if demand.watched else demand.row))
    most = _SCENARIOS * len(network.tableaus)
    for (point, lost), entries in sorted(scenarios.items(), key=lambda item: -len(item[1]))[:most]:
        demands, rows = np.array(entries).T
        weights = np.where(design, 1.0, faint)
        weights[list(lost)] = faint
        current, covariance, own = network.tableaus[point].guide.weighted(weights, rows)
        removed = covariance**2 / (1 + own)[:, None] / current
        gain = -np.log1p(-np.clip(np.nan_to_num(removed), 0.0, 1 - 1e-12))
        merits += np.minimum(gain, need[demands]) @ importance[demands]
    return merits


def _pruned(search: Search, design: Flags, prices: Floats) -> Flags:
    """Drops the sensors that do least for their price: all that can go, or with a budget as many as must."""
    choices, goal = search.choices, search.goal
    counted, untried = goal.weights > 0, design & choices.optional
    upgrades = list(choices.rivals)
    while goal.budget is None or not goal.affords(search.cost(design)):
        variance, _, without = search.outcome(design)
        spread = goal.weights[counted] @ without[counted]
        may_go = (without <= goal.limits[:, None] * (1 + ROUNDING)).all(axis=0) & (
            spread <= goal.ceiling * (1 + ROUNDING)
        )
        may_go[upgrades] = True
        untried &= may_go
        if not untried.any():
            break
        harm = np.maximum(np.nan_to_num((without - variance[:, None]) / goal.limits[:, None]), 0.0).max(axis=0)
        if goal.budget is not None or goal.ceiling < np.inf:
            harm = harm + np.nan_to_num(spread / goal.spread(variance) - 1)
        floor = 0.05 if goal.budget is None else 1e-9  # to save money, a dear sensor goes before a useless one
        sensor = int(np.where(untried, prices / (floor + np.abs(harm)), -1.0).argmax())
        untried[sensor] = False
        if search.passes(smaller := choices.minus(design, sensor)):
            design = smaller
    return design

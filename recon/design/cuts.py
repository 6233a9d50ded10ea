"""Linear inequalities that every design which meets the goal satisfies. Each is `cut @ design >= 1`.

For any direction λ, an output t has a variance of at least (λ·t)² / Σ (λ·h)², summed over the sensors h that are
on. A limit on the variance is therefore a floor under that sum, and the best λ is the covariance times t.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..arrays import Flags, Floats
from .goal import Search
from .network import FINITE

_FAINT = 1e-6
_BLIND_SPOTS = 4  # for one demand at a time


def separate(search: Search, shares: Floats, ceiling: float) -> Iterator[Floats]:
    """Cuts that are likely to exclude `shares`, a design whose sensors may be partly on."""
    network, goal = search.network, search.goal
    support = shares > _FAINT
    outcome = search.outcome(support)
    limits, counted = goal.limits.copy(), goal.weights > 0
    if ceiling < FINITE:  # one demand can take up no more of the spread than the others leave at their best
        least = search.outcome(search.choices.at_best(search.choices.optional)).variance
        room = max(ceiling - goal.spread(least), 0.0)
        limits[counted] = np.minimum(limits[counted], least[counted] + room / goal.weights[counted])
    scenarios: dict[tuple[int, tuple[int, ...]], list[tuple[int, int, float]]] = defaultdict(list)
    for at, (demand, lost) in enumerate(zip(network.demands, outcome.lost, strict=True)):
        row, limit = demand.row, float(limits[at])
        if demand.watched:
            noise = network.noise[demand.point]
            able = [sensor for sensor in demand.watched if noise[sensor] <= limit * (1 + 1e-6)]
            yield np.isin(np.arange(len(shares)), able).astype(float)
            if not lost or able != [lost[0]]:
                continue
            row, limit = lost[0], max(limit / noise[lost[0]] - 1, 0.0) + 1e-6
        if outcome.variance[at] == np.inf:
            on = np.setdiff1d(np.flatnonzero(support), lost)
            spots = network.tableaus[demand.point].blind_spots(on, row)
            needed = 1 + demand.losses + bool(demand.watched)
            for spot in spots[np.argsort(spots.sum(axis=1), kind="stable")[:_BLIND_SPOTS]]:
                yield np.where(search.choices.losable, spot / needed, spot)
        scenarios[demand.point, lost].append((at, row, limit))

    seen, reach = np.zeros(len(shares)), 0.0
    for (point, lost), entries in scenarios.items():
        weights = np.maximum(shares, _FAINT)
        weights[list(lost)] = _FAINT
        variances, covariance, _ = network.tableaus[point].guide.weighted(
            weights, np.array([row for _, row, _ in entries])
        )
        squares = covariance**2
        squares[list(lost)] = 0.0
        for (at, _, limit), square, variance in zip(entries, squares.T, variances, strict=True):
            if variance > 0 and limit < FINITE:
                yield square * (limit / variance) / variance
            seen, reach = seen + goal.weights[at] * square, reach + goal.weights[at] * variance
    if reach > 0 and ceiling < FINITE:
        yield seen * (ceiling / reach) / reach


def cover(search: Search, design: Flags, ceiling: float) -> Floats:
    """For a design that fails: some sensor must be on that is not in a largest failing design around it."""
    design, goal = design.copy(), search.goal

    def grow(sensors: list[int]) -> None:
        larger = design.copy()
        larger[sensors] = True
        variance = search.outcome(larger).variance
        if not goal.is_met(variance) or goal.spread(variance) > ceiling:
            design[sensors] = True
        elif len(sensors) > 1:
            grow(sensors[: len(sensors) // 2])
            grow(sensors[len(sensors) // 2 :])

    rest = np.flatnonzero(search.choices.optional & ~design)
    grow(rest[np.argsort(search.choices.cost[rest], kind="stable")].tolist())
    return (~design).astype(float)

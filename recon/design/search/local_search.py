"""Greedy repair and pruning: add the sensor that helps most for its price, and drop those that are not needed.

`improve_design` takes these steps:

1. While a limit is missed, add the sensor with the highest merit for its price.
2. Drop sensors while the limits still hold: all that can go, or with a budget as many as must.
3. With a budget, spend what is left on the sensors that lower the weighted variance most for their price.

A sensor's *merit* is estimated without evaluating the larger design. In the terms of `information_matrix`,
adding the sensor h removes this share of the variance of a row t:

    r = (h P tᵀ)² / (1 + h P hᵀ) / (t P tᵀ)

The logarithm of the variance then falls by -log(1 - r). The merit is the sum of these falls over the constraints
that are violated, where none counts for more than it needs to reach its limit. If none is violated, it is the
sum over all constraints, each times its part of the weighted variance.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats
from ..network.design_space import DesignSpace
from ..network.formulation import LIMIT_TOLERANCE, Formulation
from ..network.sensor_network import FailureScenario
from .evaluator import DesignEvaluator

# Sensors that are off count with this weight. That shows the merit of one which only helps together with others.
_OFF_WEIGHT = 1e-4
# A free sensor is priced at this share of the cheapest other one, so that merit over price is defined.
_FREE_SENSOR_PRICE_SHARE = 1e-3
# Each scenario takes one factorisation, so only this many for each operating point steer one addition.
_SCENARIOS_PER_POINT = 3
# The merit of a sensor without which a bias cannot be tested at all: as if it cut a variance by e¹⁰, or 22,000.
_BIAS_SENSOR_MERIT = 10.0
# Keeps the logarithm finite when rounding makes a sensor seem to remove all of a variance.
_MAX_REMOVED_SHARE = 1 - 1e-12
# Sensors are dropped by price over (harm + floor). To save money the floor is high, so that a dear sensor goes
# before a useless one. To get within a budget harm decides, and the floor only prevents a division by zero.
_HARM_FLOOR_FOR_COST = 0.05
_HARM_FLOOR_FOR_PRECISION = 1e-9


class _Priorities(NamedTuple):
    """How much a fall in the logarithm of each constraint's variance counts towards a merit."""

    importance: Floats  # (constraints,): the factor on the fall
    useful_fall: Floats  # (constraints,): a larger fall counts as this


def improve_design(
    evaluator: DesignEvaluator, design: Flags, prices: Floats | None = None, off_weight: float = _OFF_WEIGHT
) -> Flags:
    """Find a design near a given one that meets the limits and has no sensor that it does not need.

    Parameters
    ----------
    evaluator : DesignEvaluator
        It holds the formulation, and keeps the best design that is met on the way.
    design : ndarray of bool of shape (sensors,)
        Where to start. It need not be valid, and it is not changed.
    prices : ndarray of shape (sensors,), optional
        Positive numbers that stand for the costs when sensors are ranked. Distorted ones lead to other designs.
        By default they are `default_prices`.
    off_weight : float, optional
        The weight of a sensor that is off, when merits are estimated.

    Returns
    -------
    ndarray of bool of shape (sensors,)
        A valid design. It may still miss a limit or the budget, if the greedy steps found no way to meet them.
    """
    space = evaluator.space
    if prices is None:
        prices = default_prices(space)

    design = space.make_valid(design)
    addable = space.optional.copy()
    while not evaluator.meets_limits(design):
        larger = _add_best_sensor(evaluator, design, addable, prices, off_weight)
        if larger is None:
            return design
        design = larger

    design = _prune(evaluator, design, prices)
    if evaluator.formulation.budget is None:
        return design
    return _spend_budget(evaluator, design, evaluator.formulation.budget, prices, off_weight)


def default_prices(space: DesignSpace) -> Floats:
    """Return the cost of each sensor of `space`, with a small positive price for those that are free."""
    cost = space.cost
    lowest_price = _FREE_SENSOR_PRICE_SHARE * cost[cost > 0].min() if cost.any() else 1.0
    return np.maximum(cost, lowest_price)


def drop_useless_sensors(evaluator: DesignEvaluator, design: Flags) -> Flags:
    """Drop each sensor without which the limits still hold and the objective is no worse.

    Parameters
    ----------
    evaluator : DesignEvaluator
        It takes the smaller design as its incumbent, if that is better.
    design : ndarray of bool of shape (sensors,)
        A design that meets the limits. It is not changed.

    Returns
    -------
    ndarray of bool of shape (sensors,)
        The design without those sensors.
    """
    for sensor in np.flatnonzero(design & evaluator.space.optional).tolist():
        smaller = evaluator.space.without_sensor(design, sensor)
        if not evaluator.meets_limits(smaller):
            continue
        if evaluator.objective(smaller) <= evaluator.objective(design) * (1 + LIMIT_TOLERANCE):
            design = smaller
    return design


def _spend_budget(evaluator: DesignEvaluator, design: Flags, budget: float, prices: Floats, off_weight: float) -> Flags:
    """Add sensors for as long as the budget pays for one more."""
    space = evaluator.space
    addable = space.optional.copy()
    while True:
        # An upgrade takes the place of the sensor of its group that is on, whose cost is then saved.
        saved = np.zeros(len(design))
        for group in space.upgrade_groups:
            saved[group] = space.cost[group] @ design[group]
        cost_with_each = space.cost_of(design) + space.cost - saved
        addable &= cost_with_each <= budget * (1 + LIMIT_TOLERANCE)

        larger = _add_best_sensor(evaluator, design, addable, prices, off_weight)
        if larger is None:
            return design
        if evaluator.meets_limits(larger) and evaluator.objective(larger) <= evaluator.objective(design):
            design = larger


def _add_best_sensor(
    evaluator: DesignEvaluator, design: Flags, addable: Flags, prices: Floats, off_weight: float
) -> Flags | None:
    """Return the design with the addable sensor of most merit for its price, or None if none is addable.

    `addable` is changed in place. It loses that sensor, those that are on, and those that these dominate.
    """
    addable &= ~design
    for sensor, dominated in evaluator.space.dominates.items():
        addable[dominated] &= ~design[sensor]
    if not addable.any():
        return None

    merit_per_price = _estimate_merits(evaluator, design, off_weight) / prices
    best = int(np.where(addable, merit_per_price, -1.0).argmax())
    addable[best] = False
    return evaluator.space.with_sensor(design, best)


def _estimate_merits(evaluator: DesignEvaluator, design: Flags, off_weight: float) -> Floats:
    """Estimate the merit of adding each sensor, as an ndarray of shape (sensors,)."""
    network = evaluator.network
    limits = evaluator.formulation.limits
    performance = evaluator.evaluate(design)
    priorities = _prioritise_constraints(evaluator.formulation, performance.variance)
    merits = np.zeros(len(design))

    # For each scenario, the tableau's row that each of its constraints wants estimated.
    scenarios: dict[FailureScenario, dict[int, int]] = defaultdict(dict)
    for index in np.flatnonzero(priorities.importance).tolist():
        constraint = network.constraints[index]
        left_out = performance.left_out[index]
        row = constraint.row
        if constraint.bias_sensors:
            error_variance = network.error_variance[constraint.point]
            if not left_out or error_variance[left_out[0]] >= limits[index]:
                # No other sensor can help until the design has one to test that is itself precise enough.
                sensors = list(constraint.bias_sensors)
                merits[sensors] += _BIAS_SENSOR_MERIT * (error_variance[sensors] < limits[index])
                continue
            row = left_out[0]
        scenarios[FailureScenario(constraint.point, left_out)][index] = row

    largest_first = sorted(scenarios, key=lambda scenario: -len(scenarios[scenario]))
    for scenario in largest_first[: _SCENARIOS_PER_POINT * len(network.tableaus)]:
        constraints = np.array(list(scenarios[scenario]))
        rows = np.array(list(scenarios[scenario].values()))
        weights = np.where(design, 1.0, off_weight)
        weights[list(scenario.left_out)] = off_weight
        estimates = network.tableaus[scenario.point].information_matrix.covariances(weights, rows)

        removed_share = estimates.covariance**2 / (1 + estimates.sensor_variance)[:, None] / estimates.variance
        removed_share = np.clip(np.nan_to_num(removed_share), 0.0, _MAX_REMOVED_SHARE)
        fall = -np.log1p(-removed_share)  # (sensors, constraints of the scenario)
        merits += np.minimum(fall, priorities.useful_fall[constraints]) @ priorities.importance[constraints]
    return merits


def _prioritise_constraints(formulation: Formulation, variance: Floats) -> _Priorities:
    """Put the violated constraints first, or else the unobservable ones, or else go by the weighted variance."""
    violated = formulation.violated(variance)
    if violated.any():
        return _Priorities(importance=violated.astype(float), useful_fall=np.log(variance / formulation.limits))

    importance = np.where(formulation.weights > 0, formulation.weights * variance, 0.0)
    unobservable = np.isinf(importance)
    if unobservable.any():
        importance = unobservable.astype(float)
    return _Priorities(importance=importance, useful_fall=np.full(len(variance), np.inf))


def _prune(evaluator: DesignEvaluator, design: Flags, prices: Floats) -> Flags:
    """Drop the sensors that do least for their price: all that can go, or with a budget as many as must."""
    space = evaluator.space
    formulation = evaluator.formulation
    has_budget = formulation.budget is not None
    harm_floor = _HARM_FLOOR_FOR_PRECISION if has_budget else _HARM_FLOOR_FOR_COST
    counted = formulation.weights > 0
    in_upgrade_group = list(space.group_of)
    untried = design & space.optional

    while not has_budget or not formulation.is_within_budget(space.cost_of(design)):
        performance = evaluator.evaluate(design)
        variance = performance.variance
        variance_without = performance.variance_without  # (constraints, sensors)
        weighted_without = formulation.weights[counted] @ variance_without[counted]  # (sensors,)

        may_go = (variance_without <= formulation.limits[:, None] * (1 + LIMIT_TOLERANCE)).all(axis=0)
        may_go &= weighted_without <= formulation.max_weighted_variance * (1 + LIMIT_TOLERANCE)
        may_go[in_upgrade_group] = True  # the replaced sensor comes back, so `variance_without` does not apply
        untried &= may_go
        if not untried.any():
            break

        # Harm is the largest share of a limit that the loss takes up, plus the rise of the weighted variance.
        share_of_limit = np.nan_to_num((variance_without - variance[:, None]) / formulation.limits[:, None])
        harm = np.maximum(share_of_limit, 0.0).max(axis=0)
        if has_budget or formulation.max_weighted_variance < np.inf:
            harm = harm + np.nan_to_num(weighted_without / formulation.weighted_variance(variance) - 1)

        saving_per_harm = prices / (harm_floor + np.abs(harm))
        sensor = int(np.where(untried, saving_per_harm, -1.0).argmax())
        untried[sensor] = False
        smaller = space.without_sensor(design, sensor)
        if evaluator.meets_limits(smaller):
            design = smaller
    return design

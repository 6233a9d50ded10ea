"""Runs the stages of one search within its time limit.

A search has these stages, and each hands its best design to the next:

1. A first design, by greedy addition and pruning.
2. The genetic algorithm, unless the method is `exact`. With `auto` it gets at most half of the time.
3. Branch and bound, unless the method is `genetic`.
4. A last check, which drops sensors that make no difference.

With a budget there are two searches. The first finds out whether the budget reaches as far as the targets at all,
and the second starts from its design.
"""

import logging
import time
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Flags
from ..network.formulation import Formulation
from ..network.sensor_network import SensorNetwork
from ..study import DesignOptions
from .branch_and_bound import BranchAndBound
from .evaluator import DesignEvaluator
from .genetic import run_genetic_search
from .local_search import drop_useless_sensors, improve_design
from .timer import ESSENTIAL_STAGE_SECONDS, StageTimer

_log = logging.getLogger(__name__)

# The generations without gain after which the genetic algorithm stops. It gets few if it only seeds the exact
# method, or if other searches wait for the time.
_FULL_PATIENCE = 25
_SHORT_PATIENCE = 4


@dataclass(frozen=True)
class SearchResult:
    """What a search found.

    Attributes
    ----------
    design : ndarray of bool of shape (sensors,), or None
        The best design that meets the formulation, if one was found.
    proven : bool
        Whether it is proven that this design is the best, or that there is none. If `cost_over_budget` is set,
        this and `cost_bound` are about the cheapest design instead.
    cost_bound : float or None
        A lower bound on the cost of this design and of any better one. None if the method gives none.
    evaluations : int
        How many designs were evaluated.
    seconds : float
        How long the search took.
    cost_over_budget : float or None
        If the budget does not pay for the cheapest design found that meets the targets, the cost of that design.
    """

    design: Flags | None
    proven: bool
    cost_bound: float | None
    evaluations: int
    seconds: float = 0.0
    cost_over_budget: float | None = None


def find_best_design(
    network: SensorNetwork, formulation: Formulation, options: DesignOptions, timer: StageTimer, seconds: float
) -> SearchResult:
    """Find the cheapest design that meets the limits, or with a budget the most precise.

    Parameters
    ----------
    network : SensorNetwork
        The model that computes the variances.
    formulation : Formulation
        The limits and the objective.
    options : DesignOptions
        They give the method and the seed.
    timer : StageTimer
        It reports progress, and records whether time ran out.
    seconds : float
        The time for the whole search.

    Returns
    -------
    SearchResult
        The design, and how good it is known to be.
    """
    if formulation.budget is None:
        return run_search(network, formulation, options, timer, seconds)

    minimum_cost = replace(formulation, budget=None)
    cheapest = run_search(network, minimum_cost, options, timer, seconds / 2, good_enough=formulation.budget)
    if cheapest.design is not None:
        cost = network.space.cost_of(cheapest.design)
        if not formulation.is_within_budget(cost):
            return replace(cheapest, design=None, cost_over_budget=cost)

    most_precise = run_search(network, formulation, options, timer, seconds - cheapest.seconds, start=cheapest.design)
    return replace(
        most_precise,
        evaluations=cheapest.evaluations + most_precise.evaluations,
        seconds=cheapest.seconds + most_precise.seconds,
    )


def run_search(
    network: SensorNetwork,
    formulation: Formulation,
    options: DesignOptions,
    timer: StageTimer,
    seconds: float,
    *,
    start: Flags | None = None,
    good_enough: float = 0.0,
    in_series: bool = False,
) -> SearchResult:
    """Run the stages of one search.

    Parameters
    ----------
    network : SensorNetwork
        The model that computes the variances.
    formulation : Formulation
        The limits and the objective.
    options : DesignOptions
        They give the method and the seed.
    timer : StageTimer
        It reports progress, and records whether time ran out.
    seconds : float
        The time for the search. The first design and the last check may take a few seconds more.
    start : ndarray of bool of shape (sensors,), optional
        The design to start from. By default it has only the fixed sensors.
    good_enough : float, default 0
        The genetic algorithm and branch and bound are not begun once the objective is this low.
    in_series : bool, default False
        Whether other searches follow. The genetic algorithm is then short, and the last check gets no extra time.

    Returns
    -------
    SearchResult
        The design, and how good it is known to be.
    """
    evaluator = DesignEvaluator(network, formulation, timer)
    started = time.monotonic()

    def seconds_left() -> float:
        return started + seconds - time.monotonic()

    _find_first_design(evaluator, timer, seconds, start)

    if options.method != "exact" and evaluator.incumbent_score.objective > good_enough:
        seeds_exact_search = options.method == "auto"
        patience = _SHORT_PATIENCE if seeds_exact_search or in_series else _FULL_PATIENCE
        genetic_seconds = seconds_left() / 2 if seeds_exact_search else seconds_left()
        with timer.stage("Genetic search", genetic_seconds):
            run_genetic_search(evaluator, options.seed, patience)

    proven = evaluator.incumbent_score.objective == 0  # no cost and no variance is below zero
    cost_bound = 0.0 if proven else None
    if options.method != "genetic" and evaluator.incumbent_score.objective > good_enough:
        tree = BranchAndBound(evaluator)
        with timer.stage("Branch and bound", seconds_left()):
            tree.run()
        proven = tree.finished
        cost_bound = min(tree.cost_bound, evaluator.incumbent_score.cost)
        _log.debug("Branch and bound ended after node %d, with a bound of %g on the cost.", tree.nodes, cost_bound)

    if evaluator.incumbent is not None:
        with timer.stage("Checking", seconds_left() if in_series else ESSENTIAL_STAGE_SECONDS):
            drop_useless_sensors(evaluator, evaluator.incumbent)

    return SearchResult(
        design=evaluator.incumbent,
        proven=proven,
        cost_bound=cost_bound,
        evaluations=evaluator.evaluations,
        seconds=time.monotonic() - started,
    )


def _find_first_design(evaluator: DesignEvaluator, timer: StageTimer, seconds: float, start: Flags | None) -> None:
    """Give the evaluator an incumbent, if one is easy to find."""
    space = evaluator.space
    # These have no time limit, so that there is something to answer with even if all else is stopped.
    with timer.stage("First design", np.inf):
        evaluator.evaluate(space.make_valid(space.optional))
        if start is not None:
            evaluator.evaluate(start)
    with timer.stage("First design", max(seconds, ESSENTIAL_STAGE_SECONDS)):
        improve_design(evaluator, space.fixed if start is None else start)

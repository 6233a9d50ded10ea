"""The genetic algorithm, on pymoo: one gene for each optional sensor, and a local search on every child.

Each generation takes these steps:

1. Choose parents by tournament. The one that violates the constraints less wins, and else the better objective.
2. Make children by uniform crossover, and flip a few of their genes.
3. Take a few sensors out of each child, and run `local_search` on it with randomly distorted prices. Other sensors
   then take their place, which is how the search leaves a local optimum.
4. Keep the best of the parents and children.
"""

from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA, comp_by_cv_and_fitness
from pymoo.core.duplicate import DefaultDuplicateElimination
from pymoo.core.mating import Mating
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.core.termination import NoTermination
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.selection.tournament import TournamentSelection

from ...arrays import Flags
from ..network.design_space import DesignSpace
from .evaluator import DesignEvaluator
from .local_search import default_prices, improve_design

# Every child costs a whole local search, so the population is small.
_MAX_POPULATION = 30
# Few genes allow few different designs, so the population is at most this much larger than their number.
_POPULATION_BEYOND_GENES = 4
# The first individuals have up to this share of the sensors. Repair adds the rest, and pruning many is slow.
_MAX_INITIAL_SHARE = 0.1
# The most sensors that are taken out of a child. With many more, little of its parents would remain.
_MAX_SENSORS_TAKEN_OUT = 3
# The factor on the price of a sensor that was taken out: it comes back only if nothing else will do.
_TAKEN_OUT_PRICE_FACTOR = 1e4
# The largest standard deviation of the logarithm of a price's distortion: e^0.6 is a factor of 1.8.
_MAX_LOG_PRICE_SD = 0.6
# Each child gets its own weight for sensors that are off, between these powers of ten: from 0.0001, which favours
# sensors that help at once, to 0.2, which favours those that help together with others.
_MIN_LOG10_OFF_WEIGHT = -4.0
_MAX_LOG10_OFF_WEIGHT = -0.7


def run_genetic_search(evaluator: DesignEvaluator, seed: int, patience: float) -> None:
    """Run the genetic algorithm until it stops finding better designs.

    Parameters
    ----------
    evaluator : DesignEvaluator
        Its incumbent, if it has one, seeds the first population. Afterwards it holds the best design.
    seed : int
        The seed of all random draws.
    patience : float
        The search ends after this many generations in a row without a better objective.
    """
    if not evaluator.space.optional.any():
        return
    algorithm = _build_algorithm(evaluator, seed)
    generations_without_gain = 0
    while generations_without_gain < patience:
        objective_before = evaluator.incumbent_score.objective
        children = algorithm.ask()
        if children is not None:  # None if every child repeats an individual of the population
            algorithm.evaluator.eval(algorithm.problem, children)
            algorithm.tell(infills=children)

        if evaluator.incumbent_score.objective < objective_before:
            generations_without_gain = 0
        else:
            generations_without_gain += 1


def _build_algorithm(evaluator: DesignEvaluator, seed: int) -> GA:
    """Set up pymoo's algorithm, to be run one generation at a time."""
    random = np.random.default_rng(seed)
    population = _initial_population(evaluator, random)
    repair = _LocalSearchRepair(evaluator, random)
    mating = Mating(
        TournamentSelection(func_comp=comp_by_cv_and_fitness),
        UniformCrossover(),
        BitflipMutation(),
        repair=repair,
        eliminate_duplicates=DefaultDuplicateElimination(),
        n_max_iterations=1,
    )
    algorithm = GA(pop_size=len(population), sampling=population, repair=repair, mating=mating)
    algorithm.setup(_PlacementProblem(evaluator), termination=NoTermination(), seed=seed, verbose=False)
    return algorithm


def _initial_population(evaluator: DesignEvaluator, random: np.random.Generator) -> Flags:
    """Draw the first individuals, as an ndarray of bool of shape (individuals, genes)."""
    optional = np.flatnonzero(evaluator.space.optional)
    size = min(_MAX_POPULATION, _POPULATION_BEYOND_GENES + len(optional))
    draws = random.random((size, len(optional)))
    share_on = random.uniform(0, _MAX_INITIAL_SHARE, (size, 1))
    population = draws < share_on
    if evaluator.incumbent is not None:
        # Each individual keeps another share of the incumbent's sensors, from all to none.
        share_kept = np.linspace(1, 0, size)[:, None]
        population |= evaluator.incumbent[optional] & (random.random(population.shape) < share_kept)
    return population


def _decode(space: DesignSpace, genes: Flags) -> Flags:
    """Return the design that has the fixed sensors and the optional ones that `genes` flags."""
    design = space.fixed.copy()
    design[space.optional] = genes
    return design


class _PlacementProblem(Problem):  # type: ignore[misc]
    """The problem as pymoo sees it.

    A design that misses a limit or the budget violates a constraint. Unlike a penalty, that never ranks it first.
    """

    def __init__(self, evaluator: DesignEvaluator) -> None:
        gene_count = int(evaluator.space.optional.sum())
        super().__init__(n_var=gene_count, n_obj=1, n_ieq_constr=1, xl=0, xu=1, vtype=bool)
        self._evaluator = evaluator

    def _evaluate(self, population: Flags, out: dict[str, Any], *_: object, **__: object) -> None:
        """Give pymoo each individual's objective as `out["F"]`, and its violation as `out["G"]`."""
        objectives = []
        violations = []
        for genes in population:
            design = _decode(self._evaluator.space, genes)
            violations.append(self._violation(design))
            objectives.append(self._evaluator.objective(design))
        out["F"] = np.array(objectives)
        out["G"] = np.array(violations, float)

    def _violation(self, design: Flags) -> float:
        """Count the limits that a design misses, and add the share of its cost that is over the budget."""
        formulation = self._evaluator.formulation
        variance = self._evaluator.evaluate(design).variance
        violation = float(formulation.violated(variance).sum())
        if not formulation.is_met(variance):  # this also covers the limit on the weighted variance
            violation += 1
        cost = self._evaluator.space.cost_of(design)
        if formulation.budget is not None and not formulation.is_within_budget(cost):
            violation += 1 - formulation.budget / cost
        return violation


class _LocalSearchRepair(Repair):  # type: ignore[misc]
    """Replaces each new individual by the result of a randomised local search from it."""

    def __init__(self, evaluator: DesignEvaluator, random: np.random.Generator) -> None:
        super().__init__()
        self._evaluator = evaluator
        self._random = random

    def _do(self, _: object, population: Flags, **__: object) -> Flags:
        """Repair a population of shape (individuals, genes). This is the method that pymoo calls."""
        return np.array([self._perturb_and_improve(genes) for genes in population])

    def _perturb_and_improve(self, genes: Flags) -> Flags:
        """Take a few sensors out of one individual, and let others take their place."""
        space = self._evaluator.space
        random = self._random
        design = _decode(space, genes)

        log_price_sd = random.uniform(0.0, _MAX_LOG_PRICE_SD)
        prices = default_prices(space) * random.lognormal(0.0, log_price_sd, len(design))

        shuffled = random.permutation(np.flatnonzero(design & space.optional))
        taken_out = shuffled[: random.integers(0, _MAX_SENSORS_TAKEN_OUT + 1)]
        design[taken_out] = False
        prices[taken_out] *= _TAKEN_OUT_PRICE_FACTOR

        log10_off_weight = random.uniform(_MIN_LOG10_OFF_WEIGHT, _MAX_LOG10_OFF_WEIGHT)
        improved = improve_design(self._evaluator, design, prices, off_weight=10**log10_off_weight)
        improved_genes: Flags = improved[space.optional]
        return improved_genes

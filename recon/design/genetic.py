"""The genetic search: one gene for each optional sensor, and every child repaired and improved."""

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

from ..arrays import Flags
from .goal import Search
from .improvement import improve, usual_prices

_POPULATION = 30
_SHUNNED = 1e4  # times its price: a sensor that was thrown out comes back only if nothing else will do


def evolve(search: Search, seed: int, patience: float) -> None:
    """Runs until `patience` generations bring nothing better. The best design is in `search`."""
    genes = np.flatnonzero(search.choices.optional)
    if not len(genes):
        return
    random, size = np.random.default_rng(seed), min(_POPULATION, 4 + len(genes))
    repair, distinct = _Improvement(search, random), DefaultDuplicateElimination()
    first = random.random((size, len(genes))) < random.uniform(0, 0.1, (size, 1))
    if search.best is not None:  # each keeps another share of it, from all to none
        first |= search.best[genes] & (random.random(first.shape) < np.linspace(1, 0, size)[:, None])
    operators = TournamentSelection(func_comp=comp_by_cv_and_fitness), UniformCrossover(), BitflipMutation()
    mating = Mating(*operators, repair=repair, eliminate_duplicates=distinct, n_max_iterations=1)
    algorithm = GA(pop_size=size, sampling=first, repair=repair, mating=mating)
    algorithm.setup(_Placement(search), termination=NoTermination(), seed=seed, verbose=False)
    stalled = 0
    while stalled < patience:
        before = search.score[0]
        if (children := algorithm.ask()) is not None:  # None if all of them repeat their elders
            algorithm.evaluator.eval(algorithm.problem, children)
            algorithm.tell(infills=children)
        stalled = 0 if search.score[0] < before else stalled + 1


def _design(search: Search, genes: Flags) -> Flags:
    design = search.choices.fixed.copy()
    design[search.choices.optional] = genes
    return design


class _Placement(Problem):  # type: ignore[misc]
    """A design that misses the goal violates a constraint: unlike a penalty, that never ranks it first."""

    def __init__(self, search: Search) -> None:
        super().__init__(n_var=int(search.choices.optional.sum()), n_obj=1, n_ieq_constr=1, xl=0, xu=1, vtype=bool)
        self._search = search

    def _evaluate(self, population: Flags, out: dict[str, Any], *_: object, **__: object) -> None:
        search, goal = self._search, self._search.goal
        objectives, violations = [], []
        for genes in population:
            design = _design(search, genes)
            variance, cost = search.outcome(design).variance, search.cost(design)
            excess = 0.0 if goal.affords(cost) else 1 - (goal.budget or 0.0) / cost
            objectives.append(search.objective(design))
            violations.append(goal.missed(variance).sum() + (not goal.is_met(variance)) + excess)
        out["F"], out["G"] = np.array(objectives), np.array(violations, float)


class _Improvement(Repair):  # type: ignore[misc]
    def __init__(self, search: Search, random: np.random.Generator) -> None:
        super().__init__()
        self._search, self._random = search, random

    def _do(self, _: object, population: Flags, **__: object) -> Flags:
        return np.array([self._improved(genes) for genes in population])

    def _improved(self, genes: Flags) -> Flags:
        """Throws a few sensors out and lets others take their place, which leaves a local optimum."""
        search, random = self._search, self._random
        design, optional = _design(search, genes), search.choices.optional
        prices = usual_prices(search) * random.lognormal(0.0, random.uniform(0.0, 0.6), len(design))
        out = random.permutation(np.flatnonzero(design & optional))[: random.integers(0, 4)]
        design[out] = False
        prices[out] *= _SHUNNED
        improved: Flags = improve(search, design, prices, 10 ** random.uniform(-4.0, -0.7))[optional]
        return improved

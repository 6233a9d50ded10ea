"""Sensor placement: a mill of Brown et al.'s size, the steam network's seeds, and the deinking study."""

import contextlib
import json
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from recon import Flowsheet, design_sensors
from recon.design.preparation.problem import prepare_problem
from recon.design.search.branch_and_bound import BranchAndBound
from recon.design.search.evaluator import DesignEvaluator
from recon.design.search.genetic import run_genetic_search
from recon.design.search.local_search import improve_design
from recon.design.search.timer import SearchLimitReached, StageTimer
from recon.design.study import DesignStudy
from recon.flowsheets import deinking

from .measuring import report
from .plants import long_plant

# The size of the mill of Brown et al., and the number of designs that the genetic search may evaluate on it.
CANDIDATES = 385
EQUATIONS = 405
EVALUATIONS = 24_020
# The simulated mill's own sensors, and its targets.
INSTALLED = 20
TARGETS = 20
# Targets go where all candidates together give a relative sigma below this: clearly better than a 1.5% meter.
TARGET_THRESHOLD = 0.012
# Each limit is this many times the best sigma there is, so that it takes many sensors but not all.
TARGET_SLACK = 1.2
# One inversion is too short to time well.
INVERSIONS = 30
BRANCH_AND_BOUND_SECONDS = 10.0
# Seconds: long enough for every search here but that of the deinking line with free ratios.
TIME_LIMIT = 120


def add_ratio_equations(document, point, random):
    """Tie randomly chosen outlets of a unit by the ratio that they have at `point`, until there are EQUATIONS."""
    parts = ("flow", "fraction[c0]", "fraction[c1]")  # a unit has one balance for each
    pairs = []
    for unit in document["units"].values():
        first, *others = unit["outlets"]
        for outlet in others:
            pairs += [(f"{first}.{part}", f"{outlet}.{part}") for part in parts]
    missing = EQUATIONS - len(parts) * len(document["units"])
    document["equations"] = {}
    for base, tied in random.permutation(pairs)[:missing].tolist():
        ratio = float(point[tied] / point[base])
        document["equations"][f"ratio {tied}"] = f"{tied} = {ratio!r}*{base}"


def simulated_mill(seed=0):
    """Return the design problem of a simulated train of separators with recycles and a few sensors."""
    random = np.random.default_rng(seed)
    document, _ = long_plant(streams=180, components=2, unmeasured=0.0, seed=seed)
    # That plant has a sensor on every variable, whose sigma is 1% of the true value.
    point = {sensor["measures"]: 100 * sensor["sigma"] for sensor in document["sensors"].values()}
    add_ratio_equations(document, point, random)

    names = [str(name) for name in random.permutation(list(point))]
    measured = names[CANDIDATES : CANDIDATES + INSTALLED]
    document["sensors"] = {f"old {name}": {"measures": name, "sigma": "3%"} for name in measured}
    candidates = [
        {"name": name, "measures": name, "sigma": "1.5%", "cost": 100 * int(random.integers(10, 100))}
        for name in names[:CANDIDATES]
    ]
    plant = Flowsheet.from_document(document)
    study = {"point": point, "candidates": candidates}

    # A first study, with every variable as a target, shows where all candidates together do well.
    survey = prepare_problem(plant, DesignStudy.load(study, targets=[{"variable": name} for name in names]))
    every_sensor = np.ones(len(survey.superstructure.tags), bool)
    relative_sigma = np.sqrt(survey.network.evaluate(every_sensor).variance) / [point[name] for name in names]
    targets = []
    for index in np.flatnonzero(relative_sigma < TARGET_THRESHOLD)[:TARGETS]:
        name = names[index]
        targets.append({"variable": name, "max_sigma": TARGET_SLACK * relative_sigma[index] * point[name]})
    return prepare_problem(plant, DesignStudy.load(study, targets=targets))


def time_inversion(problem, design):
    """Return the seconds that one inversion of the scaled [[W, Aᵀ], [A, 0]] takes, and the targets' variances."""
    compiled = problem.superstructure.compiled
    point = problem.points[0]
    x = point.evaluation.x[0]
    jacobian = compiled.pattern.matrix(point.evaluation.jacobian[0])
    balances = jacobian[compiled.balances][:, : compiled.size].toarray() * x
    balances /= np.abs(balances).max(axis=1, keepdims=True)

    sensors = problem.superstructure.sensor_indices[design]
    measured = compiled.sensor_column[sensors]
    weights = np.bincount(measured, (x[measured] / point.data.sigma[0, sensors]) ** 2, compiled.size)
    weights += 1e-6  # keeps the matrix regular
    zeros = np.zeros((len(balances), len(balances)))
    matrix = np.block([[np.diag(weights), balances.T], [balances, zeros]])

    columns = [compiled.names.index(target.variable) for target in problem.study.targets]
    started = time.process_time()
    for _ in range(INVERSIONS):
        variances = np.linalg.inv(matrix).diagonal()[columns] * x[columns] ** 2
    return (time.process_time() - started) / INVERSIONS, variances


def large_mill():
    """Time the search in processor time, on one thread, so that other work on the machine does not tilt the ratio."""
    problem = simulated_mill()
    network = problem.network
    compiled = problem.superstructure.compiled
    report("candidates, equations, variables", f"{CANDIDATES}, {len(compiled.equations)}, {compiled.size}")

    greedy = DesignEvaluator(network, problem.formulation, StageTimer())
    improve_design(greedy, network.space.fixed)

    genetic = DesignEvaluator(network, problem.formulation, StageTimer(), max_evaluations=EVALUATIONS)
    started = time.process_time()
    with contextlib.suppress(SearchLimitReached):
        run_genetic_search(genetic, seed=0, patience=np.inf)
    search_seconds = time.process_time() - started

    inversion_seconds, variances = time_inversion(problem, genetic.incumbent)
    speed_up = EVALUATIONS * inversion_seconds / search_seconds
    error = np.abs(np.sqrt(variances / network.evaluate(genetic.incumbent).variance) - 1).max()
    report(f"genetic search of {genetic.evaluations:,} evaluations, all its work included", f"{search_seconds:.1f} s")
    report(f"inverting the optimality matrix once (the mean of {INVERSIONS})", f"{1000 * inversion_seconds:.1f} ms")
    report("times faster than inverting it for each", f"{speed_up:.0f}", "at least 20")
    report("largest relative difference of their sigmas", f"{error:.0e}")
    report("cost by greedy addition, then pruning", f"{greedy.incumbent_score.cost:,.0f}")
    report("cost by the genetic search", f"{genetic.incumbent_score.cost:,.0f}", "no more than greedy")
    bound_large_mill(problem, genetic.incumbent)


def bound_large_mill(problem, design):
    """Report how far a short branch and bound gets, if it starts from `design`."""
    timer = StageTimer()
    evaluator = DesignEvaluator(problem.network, problem.formulation, timer)
    tree = BranchAndBound(evaluator)
    evaluator.evaluate(design)
    with timer.stage("Branch and bound", BRANCH_AND_BOUND_SECONDS):
        tree.run()
    cost = evaluator.incumbent_score.cost
    report(
        f"cost and lower bound after up to {BRANCH_AND_BOUND_SECONDS:g} s of branch and bound",
        f"{cost:,.0f}, {min(tree.cost_bound, cost):,.0f}",
    )


def steam_network():
    """Report the proven optimum of the steam network, and how often the genetic search alone reaches it."""
    path = Path(__file__).parent.parent / "tests/design/steam_design.json"
    study = json.loads(path.read_text())["request"]
    plant = Flowsheet.from_document(study.pop("flowsheet"))
    exact = design_sensors(plant, study, method="exact")
    report("steam network: exact cost, proven", f"{exact.cost:,.0f}, {exact.proven_optimal}", "44,800")
    costs = []
    for seed in range(10):
        costs.append(design_sensors(plant, study, method="genetic", seed=seed, time_limit=TIME_LIMIT).cost)
    report("steam network: seeds of 10 that the genetic search solves", costs.count(exact.cost), "at least 9")


def deinking_ratios():
    """Report the design of the deinking line with constant, soft and free ratios."""
    study = deinking.design_study()
    for ratios in ("constant", "soft", "free"):
        design = design_sensors(deinking.flowsheet(ratios), study, time_limit=TIME_LIMIT)
        figures = f"{len(design.chosen)}, {design.cost:,.0f}, {design.lower_bound:,.0f}"
        report(f"deinking, ratios {ratios}: sensors, cost, lower bound", figures)


def main():
    """Run the three benchmarks."""
    with threadpool_limits(1), np.errstate(all="ignore"):
        large_mill()
    steam_network()
    deinking_ratios()

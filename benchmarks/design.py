"""Sensor placement: a mill of Brown et al.'s size, the steam network's seeds, and the deinking study."""

import contextlib
import json
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from recon import Flowsheet, design_sensors
from recon.design.exact import BranchAndBound
from recon.design.genetic import evolve
from recon.design.goal import Clock, Search, Stop
from recon.design.improvement import improve
from recon.design.setting import Setting
from recon.design.study import DesignStudy
from recon.flowsheet import compiled_of
from recon.flowsheets import deinking

from .measuring import report
from .plants import long_plant

CANDIDATES, EQUATIONS, EVALUATIONS, INSTALLED, TARGETS = 385, 405, 24_020, 20, 20


def mill(seed=0):
    """A simulated train of separators with recycles, constant ratios between their outlets, and a few sensors."""
    random = np.random.default_rng(seed)
    document, _ = long_plant(streams=180, components=2, unmeasured=0.0, seed=seed)
    point = {sensor["measures"]: 100 * sensor["sigma"] for sensor in document["sensors"].values()}
    pairs = [
        (f"{unit['outlets'][0]}.{part}", f"{outlet}.{part}")
        for unit in document["units"].values()
        for outlet in unit["outlets"][1:]
        for part in ("flow", "fraction[c0]", "fraction[c1]")
    ]
    tied = random.permutation(pairs)[: EQUATIONS - 3 * len(document["units"])].tolist()
    document["equations"] = {f"ratio {b}": f"{b} = {float(point[b] / point[a])!r}*{a}" for a, b in tied}
    names = [str(name) for name in random.permutation(list(point))]
    document["sensors"] = {f"old {name}": {"measures": name, "sigma": "3%"} for name in names[CANDIDATES:][:INSTALLED]}
    candidates = [
        {"name": name, "measures": name, "sigma": "1.5%", "cost": 100 * int(random.integers(10, 100))}
        for name in names[:CANDIDATES]
    ]
    plant, study = Flowsheet.from_document(document), {"point": point, "candidates": candidates}
    # Targets go where all candidates together do clearly better than a variable's own meter.
    setting = Setting.of(plant, DesignStudy.load(study | {"targets": [{"variable": name} for name in names]}))
    best = np.sqrt(setting.network.evaluate(np.ones(len(setting.tags), bool)).variance) / [point[n] for n in names]
    chosen = np.flatnonzero(best < 0.012)
    targets = [{"variable": names[at], "max_sigma": 1.2 * best[at] * point[names[at]]} for at in chosen[:TARGETS]]
    return Setting.of(plant, DesignStudy.load(study | {"targets": targets}))


def seconds_per_inversion(setting, design):
    """Of [[W, Aᵀ], [A, 0]], scaled, with the variances that it gives. A faint weight keeps it regular."""
    problem, state = compiled_of(setting.everything).reconciler.problem, setting.states[0]
    x, sensors = state.point.x[0], setting.real[design]
    balances = problem.pattern.matrix(state.point.jacobian[0])[problem.balances][:, : problem.size].toarray() * x
    balances /= np.abs(balances).max(axis=1, keepdims=True)
    read = problem.sensor_column[sensors]
    weights = 1e-6 + np.bincount(read, (x[read] / state.conditions.sigma[0, sensors]) ** 2, problem.size)
    matrix = np.block([[np.diag(weights), balances.T], [balances, np.zeros((len(balances),) * 2)]])
    columns = [problem.names.index(target.variable) for target in setting.study.targets]
    began = time.process_time()
    variances = [np.linalg.inv(matrix).diagonal()[columns] * x[columns] ** 2 for _ in range(30)]
    return (time.process_time() - began) / len(variances), variances[0]


def large_mill():
    """In processor time, on one thread, so that other work on the machine does not tilt the ratio."""
    setting = mill()
    network, goal, problem = (
        setting.network,
        setting.requirements.goal,
        compiled_of(setting.everything).reconciler.problem,
    )
    report("candidates, equations, variables", f"{CANDIDATES}, {len(problem.equations)}, {problem.size}")
    greedy = Search(network, goal, Clock())
    improve(greedy, network.choices.fixed)
    genetic, began = Search(network, goal, Clock(), EVALUATIONS), time.process_time()
    with contextlib.suppress(Stop):
        evolve(genetic, seed=0, patience=np.inf)
    spent = time.process_time() - began
    inversion, variances = seconds_per_inversion(setting, genetic.best)
    error = np.abs(np.sqrt(variances / network.evaluate(genetic.best).variance) - 1).max()
    report(f"genetic search of {genetic.evaluations:,} evaluations, all its work included", f"{spent:.1f} s")
    report("inverting the optimality matrix once (the mean of 30)", f"{1000 * inversion:.1f} ms")
    report("times faster than inverting it for each", f"{EVALUATIONS * inversion / spent:.0f}", "at least 20")
    report("largest relative difference of their sigmas", f"{error:.0e}")
    report("cost by greedy addition, then pruning", f"{greedy.score[0]:,.0f}")
    report("cost by the genetic search", f"{genetic.score[0]:,.0f}", "no more than greedy")
    tree = BranchAndBound(exact := Search(network, goal, clock := Clock()))
    exact.outcome(genetic.best)
    clock.start("", 10.0)
    with contextlib.suppress(Stop):
        tree.run()
    bound = min(tree.least_cost, exact.score[0])
    report("cost and lower bound after up to 10 s of branch and bound", f"{exact.score[0]:,.0f}, {bound:,.0f}")


def steam():
    study = json.loads((Path(__file__).parent.parent / "tests/design/steam_design.json").read_text())["request"]
    plant = Flowsheet.from_document(study.pop("flowsheet"))
    exact = design_sensors(plant, study, method="exact")
    report("steam network: exact cost, proven", f"{exact.cost:,.0f}, {exact.proven_optimal}", "44,800")
    costs = [design_sensors(plant, study, method="genetic", seed=seed, time_limit=120).cost for seed in range(10)]
    report("steam network: seeds of 10 that the genetic search solves", costs.count(exact.cost), "at least 9")


def ratios():
    study = deinking.design_study()
    for kind in ("constant", "soft", "free"):
        found = design_sensors(deinking.flowsheet(kind), study, time_limit=120)
        figures = f"{len(found.chosen)}, {found.cost:,.0f}, {found.lower_bound:,.0f}"
        report(f"deinking, ratios {kind}: sensors, cost, lower bound", figures)


def main():
    with threadpool_limits(1), np.errstate(all="ignore"):
        large_mill()
    steam()
    ratios()

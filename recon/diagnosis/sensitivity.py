"""What the network can and cannot see: look-alike faults, and what a result's variance rests on."""

import numpy as np

from ..arrays import Floats, Indices
from ..solve.assessment import Assessment
from ..solve.newton import linearise
from ..solve.problem import Conditions, Problem
from .faults import Faults

_PROBES = 4


def look_alikes(faults: Faults, conditions: Conditions, solution: Assessment, typical: Floats) -> list[list[str]]:
    """The groups of faults that no test can tell apart in one span: their scores stay in proportion on any data."""
    problem = faults.problem
    linear = linearise(problem, conditions, problem.evaluate(solution.x), typical)
    probes = np.zeros((1, _PROBES, linear.rows.shape[1]))
    probes[0][:, problem.sensors] = np.random.default_rng(0).normal(size=(_PROBES, faults.sensor_count))
    testable = np.flatnonzero(solution.redundant[0, faults.rows])
    scores = problem.system.solve(linear, probes)[1][0][:, faults.rows[testable]]
    directions = (scores / np.linalg.norm(scores, axis=0) * np.sign(scores[0])).T
    groups: list[list[int]] = []
    for at in np.argsort(directions[:, 0]).tolist():
        near = (group for group in groups[:-9:-1] if np.abs(directions[group[0]] - directions[at]).max() < 1e-7)
        if (group := next(near, None)) is None:
            groups.append([at])
        else:
            group.append(at)
    return [
        [faults.names[fault] for fault in testable[group]] for group in sorted(map(sorted, groups)) if len(group) > 1
    ]


def variance_shares(problem: Problem, conditions: Conditions, x: Floats, typical: Floats, columns: Indices) -> Floats:
    """Spans by columns by sensors: each reading's share of each column's variance.

    With correlated errors a share takes half of each cross term, so it can be negative.
    """
    linear = linearise(problem, conditions, problem.evaluate(x), typical, outputs=True)
    pulls = np.zeros((len(x), len(columns), linear.columns.shape[1]))
    pulls[:, np.arange(len(columns)), columns] = 1.0
    quiet = np.zeros((len(x), len(columns), linear.rows.shape[1]))
    gains = problem.system.solve(linear, quiet, pulls=pulls)[1][:, :, problem.sensors]
    parts = gains * (problem.correlation @ gains.reshape(-1, gains.shape[2]).T).T.reshape(gains.shape)
    shares: Floats = parts / parts.sum(axis=2, keepdims=True)
    return np.where(linear.unobservable[:, columns, None], np.nan, shares)

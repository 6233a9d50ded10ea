"""What the network can and cannot see: look-alike faults, and what a result's variance rests on."""

import numpy as np

from ..arrays import Floats
from ..solve.gauss_newton import linearise
from ..solve.problem import SpanData
from ..solve.solution import Solution
from .faults import Faults

_PROBES = 4


def look_alikes(faults: Faults, data: SpanData, solution: Solution, typical: Floats) -> list[list[str]]:
    """The groups of faults that no test can tell apart in one span: their scores stay in proportion on any data."""
    problem = faults.problem
    linear = linearise(problem, data, problem.evaluate(solution.x), typical)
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

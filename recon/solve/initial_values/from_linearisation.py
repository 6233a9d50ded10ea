"""IPOPT's first start: the readings, with the other variables estimated from them.

IPOPT's program is scaled at its start, and a borrowed value can be wrong by orders of magnitude. So the unmeasured
variables first take a few Gauss-Newton steps, while the measured ones stay at their readings.
"""

import numpy as np

from ...arrays import Floats
from ..linearisation import FeasibleJacobian, linearise_at_start, newton_step
from ..problem import CompiledProblem, SpanData, push_inside_bounds
from .from_readings import Initialiser

# In a bilinear plant, the first step finds the flows and the second the compositions that go with them.
_STEPS = 2
# How far inside its bounds a value is put, as a share of its magnitude. A reading at a bound should stay near it,
# but an estimate that crossed one says little about where it belongs.
_INITIAL_BOUND_PUSH = 0.001
_ESTIMATE_BOUND_PUSH = 0.1


def estimate_unmeasured(problem: CompiledProblem, initialiser: Initialiser, data: SpanData) -> Floats:
    """Improve the initial values of the variables that have no reading.

    Parameters
    ----------
    problem : CompiledProblem
        The flowsheet's equations and sensors.
    initialiser : Initialiser
        The source of the initial values.
    data : SpanData
        The spans. A step that leads to an undefined point in one of them is dropped for all.

    Returns
    -------
    ndarray of shape (spans, variables)
        A point off the bounds.
    """
    x, typical = initialiser.initial_values(data)
    x = push_inside_bounds(x, data, typical, _INITIAL_BOUND_PUSH)
    unmeasured = initialiser.unmeasured(data)
    feasible = FeasibleJacobian.unknown(problem, len(x))
    point = problem.evaluate(x)
    for _ in range(_STEPS):
        linear = linearise_at_start(problem, data, point, typical, feasible)
        step = newton_step(problem, data, point, linear)
        magnitude = np.where(x != 0, np.abs(x), typical)
        moved = push_inside_bounds(np.where(unmeasured, x + step, x), data, magnitude, _ESTIMATE_BOUND_PUSH)
        point = problem.evaluate(moved)
        derivatives = point.jacobian[:, : problem.balance_entries]
        if not (np.isfinite(moved).all() and np.isfinite(derivatives).all()):
            break
        x = moved
    return x

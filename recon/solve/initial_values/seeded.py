"""The starts for restarts, which are the same in every run and lie ever further from the initial values.

In start k = 0, 1, 2..., each unmeasured variable is put at

    typical * 10^((0.5 + k / 8) u)        where u is a seeded number from -1 to 1

The measured variables stay at their readings, except in every third start. Only in the last third of the starts may
a value change its sign, and only if its bounds allow that.
"""

from collections.abc import Iterator

import numpy as np

from ...arrays import Floats, seeded_uniform
from ..problem import LARGE_PLANT, CompiledProblem, SpanData, push_inside_bounds
from .from_readings import Initialiser, perturbed_bound_push

# Each start costs a whole solve by IPOPT, and a span with a true gross error may pay for all of them.
_STARTS = 12
_STARTS_IF_LARGE = 2

# The spread grows from a factor of about 3 in the first start to one of about 75 in the last.
_FIRST_DECADES = 0.5
_DECADES_PER_START = 0.125
# Most variables have the sign of their typical value, so the other sign is tried last.
_FIRST_START_WITH_SIGNS = 2 * _STARTS // 3

# Readings are mostly right, so they move in only one start of this many, and by only this share of the spread.
_MEASURED_PERIOD = 3
_MEASURED_SHARE = 0.5


def seeded_starts(problem: CompiledProblem, initialiser: Initialiser, data: SpanData) -> Iterator[Floats]:
    """Make the further starts of one span, each only when it is asked for.

    Parameters
    ----------
    problem : CompiledProblem
        The flowsheet's equations and sensors.
    initialiser : Initialiser
        The source of the initial values.
    data : SpanData
        One span.

    Yields
    ------
    ndarray of shape (1, variables)
        A start off the bounds. A linear plant has one optimum, and gets none.
    """
    if problem.is_linear:
        return
    size = problem.size
    initial, typical = initialiser.initial_values(data)
    unmeasured = initialiser.unmeasured(data)
    for number in range(_STARTS_IF_LARGE if size > LARGE_PLANT else _STARTS):
        size_seed = 2 * (number + 1)
        decades = _FIRST_DECADES + number * _DECADES_PER_START
        spread = typical * 10 ** (decades * seeded_uniform(size, size_seed))
        if number >= _FIRST_START_WITH_SIGNS:
            signs = np.sign(seeded_uniform(size, size_seed + 1))
            spread = np.where(data.lower < 0, spread * signs, spread)

        moves_measured = (number + 1) % _MEASURED_PERIOD == 0
        measured_share = _MEASURED_SHARE if moves_measured else 0.0
        start = np.where(unmeasured, spread, initial + (spread - typical) * measured_share)
        start = np.where(initialiser.kept_on_restart, initial, start)
        yield push_inside_bounds(start, data, typical, perturbed_bound_push(seeded_uniform(size, number)))

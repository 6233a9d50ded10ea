"""Robust estimators, as the weight that each gives to a standardised adjustment.

The constants make each about 95% as efficient as least squares on normal errors.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats


def fair(error: Floats) -> Floats:
    return 1.0 / (1.0 + np.abs(error) / 1.3998)


def welsch(error: Floats) -> Floats:
    return np.exp(-((error / 2.9846) ** 2))


def hampel(error: Floats) -> Floats:
    size = np.maximum(np.abs(error), 1e-12)
    return np.interp(size, [0.0, 1.35, 2.7, 5.4], [0.0, 1.35, 1.35, 0.0]) / size


def contaminated_normal(error: Floats) -> Floats:
    """A share of the errors is `wider` times as wide as stated."""
    share, wider = 0.235, 10.0
    sound = (1 - share) * np.exp(-(error**2) / 2 * (1 - wider**-2))
    weight: Floats = (sound + share / wider**3) / (sound + share / wider)
    at_zero = (1 - share + share / wider**3) / (1 - share + share / wider)
    return weight / at_zero


WEIGHTS: dict[str, Callable[[Floats], Floats]] = {
    weight.__name__: weight for weight in (contaminated_normal, hampel, welsch, fair)
}

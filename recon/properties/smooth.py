"""Functions that take numbers, arrays and Pyomo expressions alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def apply(function: str, value: Any) -> Any:
    """A function such as "log", by name."""
    if function == "abs":
        return abs(value)
    if hasattr(value, "is_expression_type"):
        import pyomo.core

        return getattr(pyomo.core, function)(value)
    return getattr(np, function)(value)


def ramp(value: Any, width: float) -> Any:
    """max(value, 0) with two continuous derivatives. It is exact further than `width` from zero."""

    def corner(distance: Any) -> Any:
        return (distance + abs(distance)) / 2

    return corner(value) + corner(width - abs(value)) ** 3 / (6 * width**2)


def integral(coefficients: Sequence[float], start: Any, end: Any) -> Any:
    """Of a polynomial, given from its constant term upwards."""
    return sum(c / power * (end**power - start**power) for power, c in enumerate(coefficients, 1) if c)


def log_mean(first: Any, second: Any) -> Any:
    """(a - b)/log(a/b), as the integral of a**t * b**(1 - t), which has no gap where the two are equal."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    ratio = first / second
    return second * sum(w / 2 * ratio ** ((t + 1) / 2) for t, w in zip(nodes.tolist(), weights.tolist(), strict=True))

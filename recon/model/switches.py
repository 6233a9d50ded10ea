"""Evaluates conditions on tags, such as a stream's `open_when`."""

import operator
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Floats
from .expressions import COMPARISONS, ON_ARRAYS, Node, evaluate


def _compare(relation: Callable[[Any, Any], Any], left: Floats, right: Floats) -> Floats:
    return np.where(np.isnan(left - right), np.nan, relation(left, right))


def _either(left: Floats, right: Floats) -> Floats:
    return np.where((np.abs(left) > 0) | (np.abs(right) > 0), 1.0, left + right)


# Three-valued logic: a missing tag is NaN, and decides nothing that the other tags settle.
_LOGIC: dict[str, Callable[..., Any]] = {
    **ON_ARRAYS,
    **{symbol: partial(_compare, relation) for symbol, relation in COMPARISONS.items()},
    "not": lambda value: _compare(operator.eq, value, np.zeros(())),
    "or": _either,
    "and": lambda left, right: np.where((left == 0) | (right == 0), 0.0, np.abs(np.sign(left * right))),
}


@np.errstate(all="ignore")
def decide(condition: Node, tags: Mapping[str, Floats]) -> Floats:
    """1 where the condition holds, 0 where it does not, and NaN where missing readings leave it open."""
    holds: Floats = np.abs(np.sign(np.asarray(evaluate(condition, tags, _LOGIC), float)))
    return holds

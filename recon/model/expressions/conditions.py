"""Evaluates conditions on tags, such as a stream's `open_when`.

The logic has three values: 0 is false, NaN is unknown, and any other number is true. A missing reading is NaN. It
leaves a condition unknown only if the other readings do not decide it: "true or unknown" is true, and "false and
unknown" is false.
"""

import operator
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Floats
from .tree import COMPARISONS, ON_ARRAYS, Node, evaluate


def _truth(value: Floats) -> Floats:
    """Turn every true value into 1, and keep 0 and NaN."""
    truth: Floats = np.abs(np.sign(value))
    return truth


def _compare(relation: Callable[[Any, Any], Any], left: Floats, right: Floats) -> Floats:
    return np.where(np.isnan(left - right), np.nan, relation(left, right))


def _logical_not(value: Floats) -> Floats:
    return _compare(operator.eq, value, np.zeros(()))


def _logical_or(left: Floats, right: Floats) -> Floats:
    one_is_true = (np.abs(left) > 0) | (np.abs(right) > 0)
    return np.where(one_is_true, 1.0, left + right)  # else each is 0 or NaN, and so is their sum


def _logical_and(left: Floats, right: Floats) -> Floats:
    one_is_false = (left == 0) | (right == 0)
    return np.where(one_is_false, 0.0, _truth(left * right))


_THREE_VALUED_LOGIC: dict[str, Callable[..., Any]] = {
    **ON_ARRAYS,
    **{symbol: partial(_compare, relation) for symbol, relation in COMPARISONS.items()},
    "not": _logical_not,
    "or": _logical_or,
    "and": _logical_and,
}


@np.errstate(all="ignore")
def evaluate_condition(condition: Node, tags: Mapping[str, Floats]) -> Floats:
    """Find the spans in which a condition holds.

    Parameters
    ----------
    condition : Node
        As `parse_condition` returns it.
    tags : mapping of str to ndarray of shape (spans,)
        The readings of each tag in the condition, NaN where they are missing.

    Returns
    -------
    ndarray of shape (spans,)
        1 where it holds, 0 where it does not, and NaN where missing readings leave it open.
    """
    return _truth(np.asarray(evaluate(condition, tags, _THREE_VALUED_LOGIC), float))

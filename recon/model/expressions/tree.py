"""Expressions as trees, and their evaluation.

A node is a number (a float), a name (a str), or an `Operation` on other nodes. `2*a.flow - b.flow` is

    Operation("+", (Operation("*", (2.0, "a.flow")), Operation("negate", ("b.flow",))))

There is no subtraction: a sum has any number of terms, some of them negated. So a long sum is a shallow tree.
"""

import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from ...properties.smooth import evaluate_function

# The functions that an expression may call. Each takes one argument.
FUNCTIONS = (
    "exp", "log", "log10", "sqrt", "abs",
    "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
)  # fmt: skip

# Those functions for `evaluate`, by the kind of value. The second table also takes the numbers that stand in for
# Pyomo's variables while a document is checked.
ON_ARRAYS = {name: getattr(np, name) for name in FUNCTIONS}
ON_PYOMO = {name: partial(evaluate_function, name) for name in FUNCTIONS}

ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: reduce(operator.add, terms),
    "negate": operator.neg,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "!=": operator.ne,
}


@dataclass(frozen=True, slots=True)
class Operation:
    """An operator or a function, with its operands."""

    operator: str  # one of ARITHMETIC, FUNCTIONS or COMPARISONS; or "and", "or" or "not"
    operands: tuple["Node", ...]
    depth: int  # the levels of operations from here down, by which the parser limits nesting


Node = float | str | Operation  # a number, a name or an operation


def evaluate(node: Node, values: Mapping[str, Any], functions: Mapping[str, Callable[..., Any]]) -> Any:
    """Work out an expression, on any kind of value that has arithmetic.

    Parameters
    ----------
    node : Node
        The expression.
    values : mapping
        The value of each name in it: numbers, arrays or Pyomo variables.
    functions : mapping
        The function for each operator that is not plain arithmetic, such as `ON_ARRAYS`.

    Returns
    -------
    object
        A value of the same kind, or a float if the expression has no names.
    """
    if isinstance(node, float):
        return node
    if isinstance(node, str):
        return values[node]
    function = functions.get(node.operator) or ARITHMETIC[node.operator]
    return function(*(evaluate(operand, values, functions) for operand in node.operands))


def names_in(node: Node) -> Iterator[str]:
    """Yield the names in an expression from left to right, each as often as it stands there."""
    if isinstance(node, str):
        yield node
    elif isinstance(node, Operation):
        for operand in node.operands:
            yield from names_in(operand)


def replace_names(node: Node, replacements: Mapping[str, str]) -> Node:
    """Return a copy of an expression in which each name among the keys of `replacements` is replaced."""
    if isinstance(node, str):
        return replacements.get(node, node)
    if isinstance(node, Operation):
        operands = tuple(replace_names(operand, replacements) for operand in node.operands)
        return Operation(node.operator, operands, node.depth)
    return node

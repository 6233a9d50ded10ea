"""The expressions that users write: in equations, sensors, KPIs and conditions such as `open_when`.

Text is parsed into a tree, and never reaches `eval`. One tree can then be evaluated on numbers, on arrays or on
Pyomo variables.

- `tree`: what a tree is made of, and how it is evaluated.
- `parser`: the grammar, from text to a tree.
- `conditions`: the evaluation of a condition on readings, some of which may be missing.
"""

from .conditions import evaluate_condition
from .parser import MAX_DEPTH, ExpressionError, parse_condition, parse_equation, parse_value
from .tree import COMPARISONS, FUNCTIONS, ON_ARRAYS, ON_PYOMO, Node, Operation, evaluate, names_in, replace_names

__all__ = [
    "COMPARISONS",
    "FUNCTIONS",
    "MAX_DEPTH",
    "ON_ARRAYS",
    "ON_PYOMO",
    "ExpressionError",
    "Node",
    "Operation",
    "evaluate",
    "evaluate_condition",
    "names_in",
    "parse_condition",
    "parse_equation",
    "parse_value",
    "replace_names",
]

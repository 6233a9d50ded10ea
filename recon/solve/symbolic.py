"""Translates Pyomo expressions into CasADi, which supplies the derivatives and IPOPT.

The translation also finds each expression's degree. The solver uses it to know when one step is enough, and when a
problem can have several optima.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi
from pyomo.core import value
from pyomo.core.expr import numeric_expr

from ..model.expressions import FUNCTIONS

# The degrees: how an expression depends on its variables. They add up in a product, as far as GENERAL.
CONSTANT = 0
LINEAR = 1
BILINEAR = 2
GENERAL = 3  # any higher degree, and all that is no polynomial. It may be undefined at some points.

_BINARY_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    numeric_expr.ProductExpression: operator.mul,
    numeric_expr.DivisionExpression: operator.truediv,
    numeric_expr.PowExpression: operator.pow,
}
_UNARY_FUNCTIONS = {name: getattr(casadi, "fabs" if name == "abs" else name) for name in FUNCTIONS}


class UnsupportedExpression(ValueError):
    """An expression that has no smooth equivalent here. The message completes a sentence "In <place>, ..."."""


class Term(NamedTuple):
    """A translated expression."""

    symbol: Any  # a CasADi expression, or a float
    degree: int  # CONSTANT, LINEAR, BILINEAR or GENERAL


class Translator:
    """Translates the expressions of one model.

    A shared subexpression is translated once, so correlations with repeated powers stay small.

    Parameters
    ----------
    variables : list of Pyomo variables
        All variables that the expressions may hold.
    symbols : list of casadi.SX
        The symbol for each of them.
    """

    def __init__(self, variables: list[Any], symbols: list[Any]) -> None:
        pairs = zip(variables, symbols, strict=True)
        self._term_by_id = {id(variable): Term(symbol, LINEAR) for variable, symbol in pairs}
        self._kept_alive: list[Any] = []  # an id stays unique only while its object lives

    def translate(self, node: Any) -> Term:
        """Translate an expression.

        Parameters
        ----------
        node : Pyomo expression, variable or number
            What to translate.

        Returns
        -------
        Term
            The CasADi expression and its degree.

        Raises
        ------
        UnsupportedExpression
            If it holds an unknown function, or a variable of another model.
        """
        if node.__class__ in (float, int):
            return Term(float(node), CONSTANT)
        term = self._term_by_id.get(id(node))
        if term is None:
            term = self._translate_unseen(node)
            self._term_by_id[id(node)] = term
            self._kept_alive.append(node)
        return term

    def _translate_unseen(self, node: Any) -> Term:
        """Translate a node that is neither one of the variables nor translated already."""
        if not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
            return Term(float(value(node)), CONSTANT)
        if node.is_named_expression_type():
            return self.translate(node.expr)
        if not node.is_expression_type():
            raise UnsupportedExpression(f"variable '{node.name}' belongs to another model. Use this model's variables")
        return _apply(node, [self.translate(argument) for argument in node.args])


def _apply(node: Any, operands: list[Term]) -> Term:
    """Apply a Pyomo node's operation to its translated operands."""
    symbols = [operand.symbol for operand in operands]
    degrees = [operand.degree for operand in operands]
    if isinstance(node, numeric_expr.SumExpression):
        if not operands:
            return Term(0.0, CONSTANT)
        return Term(sum(symbols[1:], symbols[0]), max(degrees))
    if isinstance(node, numeric_expr.NegationExpression):
        return Term(-symbols[0], degrees[0])
    if isinstance(node, numeric_expr.UnaryFunctionExpression) and node.getname() in _UNARY_FUNCTIONS:
        function = _UNARY_FUNCTIONS[node.getname()]
        return Term(function(symbols[0]), GENERAL)
    for node_type, operation in _BINARY_OPERATORS.items():
        if isinstance(node, node_type):
            divides_by_constant = operation is operator.truediv and degrees[1] == CONSTANT
            is_product = operation is operator.mul or divides_by_constant
            degree = min(sum(degrees), GENERAL) if is_product else GENERAL
            return Term(operation(*symbols), degree)
    raise UnsupportedExpression(f"'{node.getname()}' is not a smooth function that recon knows. Write it with others")

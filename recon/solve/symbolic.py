"""Walks Pyomo expressions into CasADi, which supplies the derivatives and IPOPT."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi
from pyomo.core import value
from pyomo.core.expr import numeric_expr

from ..model.expressions import FUNCTIONS

_BINARY: dict[type, Callable[[Any, Any], Any]] = {
    numeric_expr.ProductExpression: operator.mul,
    numeric_expr.DivisionExpression: operator.truediv,
    numeric_expr.PowExpression: operator.pow,
}
_UNARY = {name: getattr(casadi, "fabs" if name == "abs" else name) for name in FUNCTIONS}
# How an expression depends on its variables, from tamest to wildest.
CONSTANT, LINEAR, BILINEAR, GENERAL = range(4)


class Unsupported(ValueError):
    """An expression that has no smooth equivalent here."""


class Term(NamedTuple):
    symbol: Any
    degree: int


class Translator:
    """Shared subexpressions are translated once, so correlations with repeated powers stay small."""

    def __init__(self, variables: list[Any], symbols: list[Any]) -> None:
        self._done = {id(v): Term(symbol, LINEAR) for v, symbol in zip(variables, symbols, strict=True)}
        self._alive: list[Any] = []  # an id stays unique only while its object lives

    def __call__(self, node: Any) -> Term:
        if node.__class__ in (float, int):
            return Term(float(node), CONSTANT)
        known = self._done.get(id(node))
        if known is None:
            known = self._done[id(node)] = self._translate(node)
            self._alive.append(node)
        return known

    def _translate(self, node: Any) -> Term:
        if not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
            return Term(float(value(node)), CONSTANT)
        if node.is_named_expression_type():
            return self(node.expr)
        if not node.is_expression_type():
            raise Unsupported(f"variable '{node.name}' belongs to another model. Use this model's variables")
        terms = [self(argument) for argument in node.args]
        symbols, degrees = [term.symbol for term in terms], [term.degree for term in terms]
        if isinstance(node, numeric_expr.SumExpression):
            return Term(sum(symbols[1:], symbols[0]) if symbols else 0.0, max(degrees, default=CONSTANT))
        if isinstance(node, numeric_expr.NegationExpression):
            return Term(-symbols[0], degrees[0])
        if isinstance(node, numeric_expr.UnaryFunctionExpression) and node.getname() in _UNARY:
            return Term(_UNARY[node.getname()](symbols[0]), GENERAL)
        for kind, apply in _BINARY.items():
            if isinstance(node, kind):
                multiplies = apply is operator.mul or (apply is operator.truediv and degrees[1] == CONSTANT)
                return Term(apply(*symbols), min(sum(degrees), GENERAL) if multiplies else GENERAL)
        raise Unsupported(f"'{node.getname()}' is not a smooth function that recon knows. Write it with others")

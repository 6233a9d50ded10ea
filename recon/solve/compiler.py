"""Compiles a Pyomo model with its sensors into a `Problem`."""

from typing import Any

import casadi
import numpy as np
from pyomo.core import value
from pyomo.core.expr.relational_expr import EqualityExpression
from scipy import sparse

from ..arrays import Indices, SparsityPattern
from ..errors import InputError
from ..model.builder import Model
from .problem import CompiledProblem
from .symbolic import Term, Translator, Unsupported


def compile_model(model: Model, correlation: sparse.coo_array) -> CompiledProblem:
    variables = [variable for _, variable in model.variables]
    slack_row = [i for i, (_, constraint) in enumerate(model.constraints) if not constraint.equality]
    x = casadi.SX.sym("x", len(variables) + len(slack_row))
    symbols = casadi.vertsplit(x)
    translator = Translator(variables, symbols[: len(variables)])

    def translate(place: object, expression: Any) -> Term:
        try:
            return translator(expression)
        except Unsupported as error:
            raise InputError(f"In {place}, {error}.") from None
        except RecursionError:
            raise InputError(f"In {place}, the nesting is too deep. Name its parts as variables.") from None

    bounds = [_bounds(variable) for variable in variables]
    residuals, inflows, degrees = [], [], []
    for row, constraint in model.constraints:
        if isinstance(constraint.expr, EqualityExpression):
            left, right = (translate(row, side) for side in constraint.expr.args)
        elif constraint.equality:
            left, right = translate(row, constraint.body), translate(row, constraint.upper)
        else:
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
            left, right = translate(row, body), Term(symbols[len(bounds)], 1)
            bounds.append((-np.inf if low is None else low, np.inf if high is None else high))
        residuals.append(left.symbol - right.symbol)
        inflows.append(left.symbol if row.conserves else 0.0)
        degrees.append(max(left.degree, right.degree))

    measured = [translate(f"sensor '{tag}'", named) for tag, named in model.pyomo.measured.items()]
    kpis = [translate(f"KPI '{name}'", named).symbol for name, named in model.pyomo.kpi.items()]
    column_of = {id(variable): column for column, variable in enumerate(variables)}
    sensor_column = np.array([column_of.get(id(named.expr), -1) for named in model.pyomo.measured.values()], np.int64)
    indirect = np.flatnonzero(sensor_column < 0)
    sensor_column[indirect] = len(symbols) + len(kpis) + np.arange(len(indirect))

    residual, predicted = _column(residuals), _column([term.symbol for term in measured])
    outputs = _column(kpis + [measured[i].symbol for i in indirect])
    pattern, jacobian = _jacobian(x, residual, predicted, outputs)
    everything = casadi.vertcat(residual, predicted, _column(kpis), _column(inflows), jacobian)

    quantities, slacks = [quantity for quantity, _ in model.variables], len(slack_row)
    lower, upper = np.array(bounds, float).T
    _, family = np.unique([q.family for q in quantities] + ["slack"] * slacks, return_inverse=True)
    return CompiledProblem(
        names=[quantity.name for quantity in quantities],
        lower=lower,
        upper=upper,
        guess=np.array([variable.value for variable in variables] + [None] * slacks, float),
        typical=np.array([quantity.typical for quantity in quantities] + [1.0] * slacks),
        family=np.where([bool(q.family) for q in quantities] + [True] * slacks, family, -1),
        is_flow=np.array([quantity.kind == "flow" for quantity in quantities] + [False] * slacks),
        equations=[row for row, _ in model.constraints],
        slack_row=np.array(slack_row, np.int64),
        degree=np.array(degrees + [term.degree for term in measured], np.int64),
        sensor_column=sensor_column,
        correlation=correlation,
        kpis=[str(name) for name in model.pyomo.kpi],
        pattern=pattern,
        model=casadi.Function("model", [x], [residual, predicted]),
        linearised=casadi.Function("linearised", [x], [casadi.densify(everything)]),
    )


def _bounds(variable: Any) -> tuple[float, float]:
    if not variable.is_continuous() and not variable.fixed:
        raise InputError(f"Variable '{variable.name}' is not continuous. Fix it, or make it real.")
    if variable.fixed:
        return value(variable), value(variable)
    low, high = variable.bounds
    return -np.inf if low is None else low, np.inf if high is None else high


def _column(symbols: list[Any]) -> casadi.SX:
    return casadi.SX(casadi.vcat(symbols)) if symbols else casadi.SX(0, 1)


def _jacobian(x: casadi.SX, *blocks: casadi.SX) -> tuple[SparsityPattern, casadi.SX]:
    """The pattern and entries of A. Each output, in the last block, gets a column of its own."""
    rows: list[Indices] = []
    columns: list[Indices] = []
    entries, height = [], 0
    for block in blocks:  # apart, so that a KPI over the whole plant does not spoil the balances' colouring
        jacobian = casadi.jacobian(block, x)
        row, column = jacobian.sparsity().get_triplet()
        rows.append(np.array(row, np.int64) + height)
        columns.append(np.array(column, np.int64))
        entries.append(casadi.sparsity_cast(jacobian, casadi.Sparsity.dense(jacobian.nnz(), 1)))
        height += block.numel()
    outputs = np.arange(blocks[-1].numel())
    rows.append(height - len(outputs) + outputs)
    columns.append(x.numel() + outputs)
    entries.append(-casadi.SX.ones(len(outputs), 1))
    pattern, order = SparsityPattern.of(
        np.concatenate(rows), np.concatenate(columns), (height, x.numel() + len(outputs))
    )
    return pattern, casadi.vertcat(*entries)[order.tolist(), 0]

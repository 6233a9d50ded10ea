"""Compiles a Pyomo model with its sensors into a `CompiledProblem`.

Each constraint becomes one equation f(x) = left - right = 0. An inequality `low <= body <= high` becomes
`body - slack = 0`, where the slack is one more variable, with those bounds.

With h(x) for what the sensors measure and g(x) for the outputs, the matrix A of `recon.linalg.kkt` is

                variables  outputs
    balances  [   ∂f/∂x       0   ]
    sensors   [   ∂h/∂x       0   ]
    outputs   [   ∂g/∂x      -I   ]

The outputs are the KPIs, then the expressions of the sensors that do not read a single variable. Each has a column
of its own, so that it gets a sigma as a variable does.
"""

from typing import Any, NamedTuple

import casadi
import numpy as np
from pyomo.core import value
from pyomo.core.expr.relational_expr import EqualityExpression
from scipy import sparse

from ..arrays import Indices, SparsityPattern
from ..errors import InputError
from ..model.builder import BuiltModel
from .problem import NO_FAMILY, CompiledProblem
from .symbolic import LINEAR, Term, Translator, UnsupportedExpression

_NO_COLUMN = -1


class _Interval(NamedTuple):
    """The bounds of a variable. They are infinite where it has none, and equal if it is fixed."""

    lower: float
    upper: float


class _Equations(NamedTuple):
    """The model's constraints, translated."""

    residuals: list[Any]  # left minus right
    inflows: list[Any]  # the left side of a conservation balance, and 0 for any other equation
    degrees: list[int]
    slack_bounds: list[_Interval]  # one for each inequality


class _Jacobian(NamedTuple):
    """The matrix A."""

    pattern: SparsityPattern
    entries: casadi.SX  # a column, in the pattern's order


def compile_model(model: BuiltModel, correlation: sparse.coo_array) -> CompiledProblem:
    """Compile a model's equations, sensors and KPIs, with their derivatives.

    Parameters
    ----------
    model : Model
        The Pyomo model of a plant.
    correlation : coo_array of shape (sensors, sensors)
        The correlations of the sensors' errors, with ones on the diagonal.

    Returns
    -------
    CompiledProblem
        It keeps no part of the Pyomo model.

    Raises
    ------
    InputError
        If a variable is not continuous, or an expression cannot be translated.
    """
    quantities = [quantity for quantity, _ in model.variables]
    variables = [variable for _, variable in model.variables]
    slack_row = [row for row, (_, constraint) in enumerate(model.constraints) if not constraint.equality]
    slacks = len(slack_row)
    bounds = [_variable_bounds(variable) for variable in variables]

    x = casadi.SX.sym("x", len(variables) + slacks)
    symbols = casadi.vertsplit(x)
    translator = Translator(variables, symbols[: len(variables)])
    equations = _translate_constraints(model, translator, slack_symbols=symbols[len(variables) :])
    measured = [_translate(translator, f"sensor '{tag}'", named) for tag, named in model.pyomo.measured.items()]
    kpis = [_translate(translator, f"KPI '{name}'", named).symbol for name, named in model.pyomo.kpi.items()]

    sensor_column = _measured_variables(model, variables)
    indirect = np.flatnonzero(sensor_column == _NO_COLUMN)
    sensor_column[indirect] = len(symbols) + len(kpis) + np.arange(len(indirect))

    residual = _column_vector(equations.residuals)
    predicted = _column_vector([term.symbol for term in measured])
    outputs = _column_vector(kpis + [measured[sensor].symbol for sensor in indirect])
    jacobian = _differentiate(x, residual, predicted, outputs)
    # `CompiledProblem.evaluate` cuts this vector into its parts again.
    evaluation = casadi.vertcat(
        residual, predicted, _column_vector(kpis), _column_vector(equations.inflows), jacobian.entries
    )

    lower, upper = np.array(bounds + equations.slack_bounds, float).T
    return CompiledProblem(
        names=[quantity.name for quantity in quantities],
        lower=lower,
        upper=upper,
        guess=np.array([variable.value for variable in variables] + [None] * slacks, float),
        default_value=np.array([quantity.typical for quantity in quantities] + [1.0] * slacks),
        family=_number_families([quantity.family for quantity in quantities] + ["slack"] * slacks),
        is_flow=np.array([quantity.kind == "flow" for quantity in quantities] + [False] * slacks),
        equations=[equation for equation, _ in model.constraints],
        slack_row=np.array(slack_row, np.int64),
        degree=np.array(equations.degrees + [term.degree for term in measured], np.int64),
        sensor_column=sensor_column,
        correlation=correlation,
        kpis=[str(name) for name in model.pyomo.kpi],
        pattern=jacobian.pattern,
        model=casadi.Function("model", [x], [residual, predicted]),
        linearised=casadi.Function("linearised", [x], [casadi.densify(evaluation)]),
    )


def _translate(translator: Translator, place: object, expression: Any) -> Term:
    """Translate an expression, or raise an InputError that names its place in the flowsheet."""
    try:
        return translator.translate(expression)
    except UnsupportedExpression as error:
        raise InputError(f"In {place}, {error}.") from None
    except RecursionError:
        raise InputError(f"In {place}, the nesting is too deep. Name its parts as variables.") from None


def _translate_constraints(model: BuiltModel, translator: Translator, slack_symbols: list[casadi.SX]) -> _Equations:
    """Translate each constraint into an equation. Each inequality takes the next slack."""
    equations = _Equations(residuals=[], inflows=[], degrees=[], slack_bounds=[])
    unused_slacks = iter(slack_symbols)
    for equation, constraint in model.constraints:
        if isinstance(constraint.expr, EqualityExpression):
            left_side, right_side = constraint.expr.args
            left = _translate(translator, equation, left_side)
            right = _translate(translator, equation, right_side)
        elif constraint.equality:  # a range whose two ends are the same
            left = _translate(translator, equation, constraint.body)
            right = _translate(translator, equation, constraint.upper)
        else:
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
            left = _translate(translator, equation, body)
            right = Term(next(unused_slacks), LINEAR)
            equations.slack_bounds.append(_interval(low, high))
        equations.residuals.append(left.symbol - right.symbol)
        equations.inflows.append(left.symbol if equation.conserves else 0.0)
        equations.degrees.append(max(left.degree, right.degree))
    return equations


def _variable_bounds(variable: Any) -> _Interval:
    """Return the bounds of a Pyomo variable, which must be fixed or continuous."""
    if variable.fixed:
        return _Interval(value(variable), value(variable))
    if not variable.is_continuous():
        raise InputError(f"Variable '{variable.name}' is not continuous. Fix it, or make it real.")
    return _interval(*variable.bounds)


def _interval(low: float | None, high: float | None) -> _Interval:
    """Convert Pyomo's bounds, in which None means that there is none."""
    return _Interval(
        lower=-np.inf if low is None else low,
        upper=np.inf if high is None else high,
    )


def _measured_variables(model: BuiltModel, variables: list[Any]) -> Indices:
    """Return the variable that each sensor reads, or _NO_COLUMN if it reads an expression."""
    column_by_id = {id(variable): column for column, variable in enumerate(variables)}
    columns = [column_by_id.get(id(named.expr), _NO_COLUMN) for named in model.pyomo.measured.values()]
    return np.array(columns, np.int64)


def _number_families(families: list[str]) -> Indices:
    """Give equal names equal numbers, and the empty name NO_FAMILY."""
    _, numbers = np.unique(families, return_inverse=True)
    has_family = [bool(family) for family in families]
    return np.where(has_family, numbers, NO_FAMILY)


def _column_vector(symbols: list[Any]) -> casadi.SX:
    if not symbols:
        return casadi.SX(0, 1)
    return casadi.SX(casadi.vcat(symbols))


def _differentiate(x: casadi.SX, residual: casadi.SX, predicted: casadi.SX, outputs: casadi.SX) -> _Jacobian:
    """Build the matrix A that the module's docstring draws."""
    rows: list[Indices] = []
    columns: list[Indices] = []
    entries = []
    height = 0
    # The blocks are differentiated apart, so that a KPI over the whole plant does not spoil the balances' colouring.
    for block in (residual, predicted, outputs):
        derivatives = casadi.jacobian(block, x)
        block_rows, block_columns = derivatives.sparsity().get_triplet()
        rows.append(np.array(block_rows, np.int64) + height)
        columns.append(np.array(block_columns, np.int64))
        entries.append(casadi.sparsity_cast(derivatives, casadi.Sparsity.dense(derivatives.nnz(), 1)))
        height += block.numel()

    output_count = outputs.numel()
    rows.append(height - output_count + np.arange(output_count))
    columns.append(x.numel() + np.arange(output_count))
    entries.append(-casadi.SX.ones(output_count, 1))

    shape = (height, x.numel() + output_count)
    pattern, order = SparsityPattern.of(np.concatenate(rows), np.concatenate(columns), shape)
    return _Jacobian(pattern, casadi.vertcat(*entries)[order.tolist(), 0])

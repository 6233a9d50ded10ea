"""Writes a plant as a Pyomo model."""

from collections import ChainMap, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyomo.core as pyo

from ..errors import InputError
from ..properties.smooth import apply
from .components import require_only_constraints
from .expressions import COMPARISONS, FUNCTIONS, Node, evaluate
from .plant import Plant
from .registry import EquationInfo as Row
from .registry import EquationRegistry
from .variables import STATE, Quantity

_FUNCTIONS = {name: partial(apply, name) for name in FUNCTIONS}

Extension = Callable[[Any], object]


@dataclass(frozen=True)
class Model:
    """A Pyomo model, with its variables and constraints listed under the names that results use."""

    pyomo: Any
    variables: list[tuple[Quantity, Any]]
    constraints: list[tuple[Row, Any]]


def build(plant: Plant, extensions: Iterable[Extension] = ()) -> Model:
    model = pyo.ConcreteModel(name=plant.document.name)
    variables = _add_variables(model, plant)
    problems: list[str] = []
    ledger, _ = plant.writer.write(problems, variables)
    if problems:
        raise InputError(*problems)
    constraints = _add_balances(model, ledger)

    model.equation, model.measured, model.kpi = (
        pyo.Constraint(pyo.Any),
        pyo.Expression(pyo.Any),
        pyo.Expression(pyo.Any),
    )
    for name, equation in plant.equations.items():
        sides = (_expression(f"equations.{name}", side, variables) for side in equation.operands)
        model.equation[name] = COMPARISONS[equation.operator](*sides)
        constraints.append((Row("equation", name), model.equation[name]))
    for tag, node in plant.measured.items():
        model.measured[tag] = _expression(f"sensors.{tag}.measures", node, variables)
    earlier: dict[str, Any] = {}
    for name, (expression, _) in ledger.kpis.items():
        model.kpi[name] = expression
        earlier[name] = model.kpi[name]
    for name, node in plant.kpis.items():
        model.kpi[name] = _expression(f"kpis.{name}", node, ChainMap(variables, earlier))
        earlier[name] = model.kpi[name]

    built = Model(model, [(plant.quantities[name], var) for name, var in variables.items()], constraints)
    for extend in extensions:
        extend(model)
        require_only_constraints(model)
        built = _with_additions(built)
    return built


def _expression(place: str, node: Node, values: Any) -> Any:
    try:
        expression = evaluate(node, values, _FUNCTIONS)
    except (ArithmeticError, ValueError):  # Pyomo folds what the parser could not, such as 1/(x**0 - 1)
        raise InputError(f"{place}: it divides by zero or overflows. Correct it.") from None
    if isinstance(expression, int | float) and not isinstance(node, float):
        raise InputError(f"{place}: its variables cancel out. Correct it.")
    return expression


def _add_variables(model: Any, plant: Plant) -> dict[str, Any]:
    homes = {name: quantity.kind if quantity.stream else "variable" for name, quantity in plant.quantities.items()}
    keys: dict[str, list[Any]] = defaultdict(list, {kind: [] for kind in ("flow", "fraction", *STATE, "variable")})
    for name, quantity in plant.quantities.items():
        keys[homes[name]].append(quantity.key)
    for kind, index in keys.items():
        model.add_component(kind, pyo.Var(index))
    variables = {}
    for name, quantity in plant.quantities.items():
        variable = variables[name] = model.component(homes[name])[quantity.key]
        variable.bounds = quantity.lower, quantity.upper
        if quantity.value is not None:
            variable.fix(quantity.value, skip_validation=True)
        elif quantity.guess is not None:
            variable.set_value(quantity.guess, skip_validation=True)
    return variables


def _add_balances(model: Any, ledger: EquationRegistry) -> list[tuple[Row, Any]]:
    model.balance, model.state = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
    constraints = []
    for row, left, right in sorted(ledger.equations, key=lambda equation: equation[0].owner != "unit"):
        component = model.balance if row.owner == "unit" else model.state
        if not hasattr(relation := left == right, "is_expression_type"):
            raise InputError(f"{row.owner}s.{row.name}: its equation '{row.detail}' has no variables. Correct it.")
        component[row.name, row.detail] = relation
        constraints.append((row, component[row.name, row.detail]))
    return constraints


def _with_additions(built: Model) -> Model:
    """Adds the variables and constraints that an extension made, and forgets those it switched off."""
    known = {id(component) for _, component in built.variables + built.constraints}
    variables = built.variables + [
        (Quantity(variable.name, "variable", variable.name, ""), variable)
        for variable in built.pyomo.component_data_objects(pyo.Var)
        if id(variable) not in known
    ]
    constraints = [(row, constraint) for row, constraint in built.constraints if constraint.active]
    if len(constraints) < len(built.constraints):
        constraints = [(row._replace(implied=False), constraint) for row, constraint in constraints]
    constraints += [
        (Row("equation", constraint.name), constraint)
        for constraint in built.pyomo.component_data_objects(pyo.Constraint, active=True)
        if id(constraint) not in known
    ]
    return Model(built.pyomo, variables, constraints)

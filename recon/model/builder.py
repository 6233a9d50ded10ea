"""Writes a plant as a Pyomo model."""

from collections import ChainMap, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyomo.core as pyo

from ..errors import InputError
from ..properties import water
from .equipment import KINDS, Port
from .expressions import COMPARISONS, FUNCTIONS, Node, evaluate
from .plant import Plant
from .variables import STATE_SI, Quantity

_FUNCTIONS = {name: getattr(pyo, name) for name in FUNCTIONS}
_KINDS_OF_VARIABLE = ("flow", "fraction", *STATE_SI, "variable")

Extension = Callable[[Any], object]


class Row(NamedTuple):
    """What a constraint means, in the user's words."""

    owner: str  # unit, stream or equation
    name: str
    detail: str = ""  # which of a unit's or stream's equations
    conserves: bool = False
    implied: bool = False  # follows from the others: checked, but not handed to a solver
    while_flowing: str | None = None

    @property
    def label(self) -> str:
        return f"{self.name}.{self.detail}" if self.detail else self.name

    def __str__(self) -> str:
        if not self.detail:
            return f"equation '{self.name}'"
        return f"the {self.detail} {'balance' if self.conserves else 'equation'} of {self.owner} '{self.name}'"


@dataclass(frozen=True)
class Model:
    """A Pyomo model, with its variables and constraints listed under the names that results use."""

    pyomo: Any
    variables: list[tuple[Quantity, Any]]
    constraints: list[tuple[Row, Any]]


def build(plant: Plant, extensions: Iterable[Extension] = ()) -> Model:
    model = pyo.ConcreteModel(name=plant.document.name)
    variables = _add_variables(model, plant)
    constraints = _add_balances(model, plant, variables)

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
    for name, node in plant.kpis.items():
        model.kpi[name] = _expression(f"kpis.{name}", node, ChainMap(variables, earlier))
        earlier[name] = model.kpi[name]

    built = Model(model, [(plant.quantities[name], var) for name, var in variables.items()], constraints)
    for extend in extensions:
        extend(model)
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
    keys = defaultdict(list)
    for quantity in plant.quantities.values():
        keys[quantity.kind].append(quantity.key)
    for kind in _KINDS_OF_VARIABLE:
        model.add_component(kind, pyo.Var(keys[kind]))
    variables = {}
    for name, quantity in plant.quantities.items():
        variable = variables[name] = model.component(quantity.kind)[quantity.key]
        variable.bounds = quantity.lower, quantity.upper
        if quantity.value is not None:
            variable.fix(quantity.value, skip_validation=True)
        elif quantity.guess is not None:
            variable.set_value(quantity.guess, skip_validation=True)
    return variables


def _add_balances(model: Any, plant: Plant, variables: dict[str, Any]) -> list[tuple[Row, Any]]:
    document = plant.document
    model.balance, model.state = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
    constraints = []

    def add(component: Any, row: Row, relation: Any) -> None:
        component[row.name, row.detail] = relation
        constraints.append((row, component[row.name, row.detail]))

    ports = {
        stream: Port(
            stream,
            variables[f"{stream}.flow"],
            {c: variables[f"{stream}.fraction[{c}]"] for c in document.components},
            {part: variables[f"{stream}.{part}"] for part in STATE_SI if stream in plant.phases},
        )
        for stream in plant.topology.streams
    }
    complete = document.composition == "complete"
    for name, unit in document.units.items():
        for equation in KINDS[unit.kind]([ports[s] for s in unit.inlets], [ports[s] for s in unit.outlets]):
            # With fractions that sum to one, the total and the other components settle the last.
            implied = complete and equation.name == f"component[{document.components[-1]}]"
            row = Row("unit", name, equation.name, equation.conserves, implied, equation.while_flowing)
            add(model.balance, row, equation.left == equation.right)
    for stream, port in ports.items():
        if complete:
            add(model.state, Row("stream", stream, "closure"), sum(port.fraction.values()) == 1)
        if port.state:
            si = {part: (port.state[part] - to.offset) / to.factor for part, to in plant.from_si.items()}
            enthalpy = water.enthalpy(plant.phases[stream], si["temperature"], si["pressure"])
            add(model.state, Row("stream", stream, "enthalpy"), si["enthalpy"] == enthalpy)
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

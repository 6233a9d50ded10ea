"""The kinds that a document defines for itself, under `kinds`.

Such a kind adds variables, equations and KPIs to a built-in base. Its expressions name streams by the kind's own
names for them, as in `shower.flow`, and the unit's variables without the unit. Unlike a kind in Python, it is written
in the flowsheet's units of measure.
"""

from collections.abc import Mapping
from typing import Any

from ...errors import did_you_mean
from ..document import Kind, Variable
from ..equipment import Equipment, KindFunction
from ..expressions import ON_PYOMO, ExpressionError, Node, Operation, evaluate, names_in, parse_equation, parse_value
from ..ports import ON_DEMAND, Port
from ..registry import UnitKpi
from ..scales import MissingSpecification
from ..variables import Quantity, VariableSetting, owner_of


class DocumentKind:
    """One of a document's kinds, with its expressions parsed. Its method `write_unit` is the kind's function.

    Parameters
    ----------
    given : Kind
        Its entry in the document.
    bases : mapping of str to callable
        The built-in kinds.

    Raises
    ------
    MissingSpecification
        If its base is unknown, or one of its expressions is wrong.
    """

    def __init__(self, given: Kind, bases: Mapping[str, KindFunction]) -> None:
        if given.base is not None and given.base not in bases:
            hint = did_you_mean(given.base, bases) or f" Use one of {', '.join(bases)}, or null."
            raise MissingSpecification(f"its `base` '{given.base}' is not a built-in kind.{hint}")
        self._given = given
        self._base = None if given.base is None else bases[given.base]
        self._equations: dict[str, Operation] = {}
        self._kpis: dict[str, Node] = {}
        try:
            for name, text in given.equations.items():
                self._equations[name] = _parse_equality(text)
            for name, text in given.kpis.items():
                self._kpis[name] = parse_value(text)
        except ExpressionError as error:
            raise MissingSpecification(f"in '{name}', {error}") from None

    def write_unit(self, unit: Equipment) -> None:
        """Write a unit of this kind: first its base, then the kind's own variables, equations and KPIs."""
        ports = self._match_streams(unit)
        self._announce_names(unit)
        if self._base is not None:
            self._base(unit)
        for name, default in self._given.variables.items():
            _add_variable(unit, name, default or Variable())
        for name, equation in self._equations.items():
            left, right = (_evaluate(side, unit, ports) for side in equation.operands)
            owners = {owner_of(variable) for variable in names_in(equation)}
            named_streams = [port for stream, port in ports.items() if stream in owners]
            unit.equation(name, left, right, while_flowing=named_streams)
        for name, node in self._kpis.items():
            unit.registry.kpis[unit.full_name(name)] = UnitKpi(_evaluate(node, unit, ports), uom=None)

    def _match_streams(self, unit: Equipment) -> dict[str, Port]:
        """Return the unit's streams by the kind's names for them. They are matched by position."""
        given = self._given
        if len(unit.inlets) != len(given.inlets) or len(unit.outlets) != len(given.outlets):
            raise MissingSpecification(
                f"its kind takes the inlets {given.inlets} and the outlets {given.outlets}. List as many."
            )
        return dict(zip(given.inlets + given.outlets, unit.inlets + unit.outlets, strict=True))

    def _announce_names(self, unit: Equipment) -> None:
        """Mark the names in the kind's expressions as wanted, so that the base adds those of its variables."""
        for equation in self._equations.values():
            unit.registry.used_names.update(unit.full_name(name) for name in names_in(equation))
        for node in self._kpis.values():
            unit.registry.reported_names.update(unit.full_name(name) for name in names_in(node))


def _parse_equality(text: str) -> Operation:
    equation = parse_equation(text)
    if equation.operator != "=":
        raise ExpressionError("a kind's equations use `=`. Bound a variable instead.")
    return equation


def _add_variable(unit: Equipment, name: str, default: Variable) -> None:
    """Add one of the kind's variables unless the base has it, and register what the kind says about it."""
    registry = unit.registry
    full_name = unit.full_name(name)
    if full_name not in registry.quantities:
        registry.declare(Quantity(full_name, kind="unit", key=full_name, family="", uom=default.uom or None))
        unit.register_setting(name)
    is_set_in_unit = any(setting.name == full_name for setting in registry.settings)
    if is_set_in_unit or full_name in registry.document.variables:
        # The kind's value is only a default, but its bounds and its guess stay.
        default = Variable(**default.model_dump(exclude_unset=True, exclude={"value", "sigma", "tolerance"}))
    # It goes first, so that what the user says about this unit overrides it.
    registry.settings.insert(0, VariableSetting(unit.keys.place(name), full_name, default))


def _evaluate(node: Node, unit: Equipment, ports: Mapping[str, Port]) -> Any:
    """Return one of the kind's expressions in the variables of this unit and its streams."""
    values = {name: _resolve_name(name, unit, ports) for name in names_in(node)}
    return evaluate(node, values, ON_PYOMO)


def _resolve_name(name: str, unit: Equipment, ports: Mapping[str, Port]) -> Any:
    """Return the variable or the earlier KPI that a name stands for, in the flowsheet's unit of measure."""
    stream, _, part = name.partition(".")
    if stream in ports:
        full_name = f"{ports[stream].name}.{part}"
        if part in (*ON_DEMAND, "temperature", "enthalpy"):
            ports[stream].variable(part)  # adds it, or says what the stream lacks
    else:
        full_name = unit.full_name(name)
    if full_name in unit.registry.quantities:
        return unit.registry.variable(full_name)
    if full_name in unit.registry.kpis:
        return unit.registry.kpis[full_name].expression
    raise MissingSpecification(
        f"its kind uses '{name}', which is neither a variable of its streams nor among its `variables`."
    )

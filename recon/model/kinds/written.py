"""Kinds that a document defines for itself, in the flowsheet's own units of measure."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ...errors import did_you_mean
from ...properties.smooth import apply
from .. import document
from ..equipment import Equipment, Kind
from ..expressions import FUNCTIONS, ExpressionError, Node, evaluate, names_in, parse_equation, parse_value
from ..ports import ON_DEMAND, Port
from ..scales import MissingSpecification
from ..variables import Quantity

_FUNCTIONS = {name: partial(apply, name) for name in FUNCTIONS}


class WrittenKind:
    def __init__(self, given: document.Kind, bases: Mapping[str, Kind]) -> None:
        if given.base is not None and given.base not in bases:
            hint = did_you_mean(given.base, bases) or f" Use one of {', '.join(bases)}, or null."
            raise MissingSpecification(f"its `base` '{given.base}' is not a built-in kind.{hint}")
        self._given, self._base = given, None if given.base is None else bases[given.base]
        self._sides: dict[str, tuple[Node, ...]] = {}
        self._kpis: dict[str, Node] = {}
        try:
            for name, text in given.equations.items():
                if (equation := parse_equation(text)).operator != "=":
                    raise ExpressionError("a kind's equations use `=`. Bound a variable instead.")
                self._sides[name] = equation.operands
            for name, text in given.kpis.items():
                self._kpis[name] = parse_value(text)
        except ExpressionError as error:
            raise MissingSpecification(f"in '{name}', {error}") from None

    def __call__(self, unit: Equipment) -> None:
        given, ledger = self._given, unit.ledger
        if (len(unit.inlets), len(unit.outlets)) != (len(given.inlets), len(given.outlets)):
            raise MissingSpecification(
                f"its kind takes the inlets {given.inlets} and the outlets {given.outlets}. List as many."
            )
        ports = dict(zip(given.inlets + given.outlets, unit.inlets + unit.outlets, strict=True))
        ledger.used.update(
            unit.full_name(n) for sides in self._sides.values() for side in sides for n in names_in(side)
        )
        ledger.reported.update(unit.full_name(n) for node in self._kpis.values() for n in names_in(node))
        if self._base:
            self._base(unit)
        for name, default in given.variables.items():
            full, setting = unit.full_name(name), default or document.Variable()
            if full not in ledger.quantities:
                ledger.declare(Quantity(full, "unit", full, "", setting.uom or None))
                unit.read_setting(name)
            if any(other == full for _, other, _ in ledger.settings) or full in ledger.document.variables:
                kept = setting.model_dump(exclude_unset=True, exclude={"value", "sigma", "tolerance"})
                setting = document.Variable(**kept)  # the kind's value is only a default
            ledger.settings.insert(0, (f"units.{unit.name}.{name}", full, setting))

        def value(node: Node) -> Any:
            return evaluate(node, {name: _resolve(unit, ports, name) for name in names_in(node)}, _FUNCTIONS)

        for name, sides in self._sides.items():
            named = {n.partition("[")[0].rpartition(".")[0] for side in sides for n in names_in(side)}
            unit.equation(name, value(sides[0]), value(sides[1]), [ports[p] for p in ports if p in named])
        for name, node in self._kpis.items():
            ledger.kpis[unit.full_name(name)] = value(node), None


def _resolve(unit: Equipment, ports: Mapping[str, Port], name: str) -> Any:
    ledger, (stream, _, part) = unit.ledger, name.partition(".")
    full = f"{ports[stream].name}.{part}" if stream in ports else unit.full_name(name)
    if stream in ports and part in (*ON_DEMAND, "temperature", "enthalpy"):
        ports[stream].variable(part)
    if full in ledger.quantities:
        return ledger[full]
    if full in ledger.kpis:
        return ledger.kpis[full][0]
    raise MissingSpecification(
        f"its kind uses '{name}', which is neither a variable of its streams nor among its `variables`."
    )

"""Copies someone's own Pyomo or IDAES model into a document, as variables and equations.

The model is left as it was, and the copy is plain data: it saves, and it reaches workers that have no IDAES.
"""

import copy
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.core.base.units_container import units
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.relational_expr import EqualityExpression
from pyomo.dae import ContinuousSet

from ..errors import InputError, listing
from ..uom import UomError, measure
from .components import require_only_constraints
from .document import LARGEST
from .expressions import FUNCTIONS, MAX_DEPTH
from .fluids import WITHOUT_EXTERNAL

_BINARY = {numeric_expr.ProductExpression: "*", numeric_expr.DivisionExpression: "/", numeric_expr.PowExpression: "**"}
_LONGEST = 20_000  # characters of a subexpression, before it gets a variable of its own
_WRITTEN_NAME = re.compile(r"`[^`]+`|(?<![\w.])[^\W\d]\w*(?:\.\w+|\[[^\]]+\])*")


class _Text(NamedTuple):
    text: str
    depth: int = 0


class Imported:
    def __init__(self, model: Any, document: dict[str, Any]) -> None:
        if not isinstance(model, pyo.Block | pyo.base.block.BlockData) or not model.is_constructed():
            raise InputError("from_pyomo takes a ConcreteModel or one of its blocks. Build the model first.")
        if any(time.local_name in ("time", "_time", "t") for time in model.component_objects(ContinuousSet)):
            raise InputError("The model is dynamic, and recon reconciles steady states. Build it with dynamic=False.")
        require_only_constraints(model)
        self._model = model
        self._variables, self._equations = document.setdefault("variables", {}), document.setdefault("equations", {})
        self._written: dict[int, tuple[Any, _Text]] = {}  # holds each node, so that its id stays its own
        self._copied: set[str] = set()
        self._external: set[str] = set()
        self._copy_constraints()

    def writing_to(self, document: dict[str, Any]) -> "Imported":
        """The same model, for a copy of its document."""
        other = copy.copy(self)
        vars(other).update(_variables=document["variables"], _equations=document["equations"])
        vars(other).update(_written=dict(self._written), _copied=set(self._copied))
        return other

    def free(self, free: Iterable[Any]) -> None:
        for item in [free] if isinstance(free, str) or hasattr(free, "ctype") else free:
            found: Any = self._find(item) if isinstance(item, str) else item
            if getattr(found, "ctype", None) is not pyo.Var and not hasattr(found, "fixed"):
                raise InputError(f"free: '{item}' is not a variable of the model. Give its full name, or the variable.")
            for variable in found.values() if found.is_indexed() else [found]:
                self._free(variable)

    def attach(self, expression: Any, frees: bool) -> Any:
        """An expression of the model, or text that names its parts in any way that Pyomo can, as recon's text."""
        count = len(self._variables)
        if isinstance(expression, str) and (whole := self._find(expression)) is None:
            text = _WRITTEN_NAME.sub(self._rename, expression)
        else:
            node = whole if isinstance(expression, str) else expression
            text = self._write_whole(node)
            if frees and hasattr(node, "fixed"):
                self._free(node)
        if len(self._variables) > count:  # IDAES builds a property, with its constraint, when it is first named
            self._copy_constraints()
        self._require_no_external()
        return text.strip("`") if re.fullmatch("`[^`]+`", text) and frees else text

    def _find(self, name: str) -> Any:
        try:
            return self._model.find_component(name.strip("`")) if name.strip("`") else None
        except Exception:  # Pyomo's parser of names raises many kinds
            return None

    def _rename(self, name: re.Match[str]) -> str:
        found = None if name[0] in FUNCTIONS else self._find(name[0])
        return name[0] if found is None else self._write_whole(found)

    def _write_whole(self, node: Any) -> str:
        if getattr(node, "is_indexed", bool)() or not getattr(node, "is_numeric_type", bool)():
            raise InputError(f"'{node}' is not a single variable or expression. Name one, with its index, such as [0].")
        written = self._write(node, str(getattr(node, "name", "the expression")))
        # A variable of its own keeps the unit of measure, so that a sensor's `uom` converts.
        if written.depth and node.is_named_expression_type() and node.parent_block() is not None:
            return self._stand_in(node.name, node, written).text
        return written.text

    def _free(self, variable: Any) -> None:
        entry = self._variables[self._write(variable, "free").text.strip("`")]
        if "value" in entry:
            entry["guess"] = entry.pop("value")

    def _copy_constraints(self) -> None:
        for constraint in self._model.component_data_objects(pyo.Constraint, active=True):
            if (name := constraint.name) in self._copied:
                continue
            self._copied.add(name)
            try:
                if isinstance(constraint.expr, EqualityExpression):
                    relations = {"=": tuple(constraint.expr.args)}
                else:
                    low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
                    relations = {"=": (body, high)} if constraint.equality else {">=": (body, low), "<=": (body, high)}
                for sign, sides in relations.items():
                    if sides[1] is not None:
                        text = f" {sign} ".join(self._write(side, name).text for side in sides)
                        if "`" in text:
                            self._equations[f"{name} (upper)" if name in self._equations else name] = text
            except RecursionError:
                raise InputError(f"{name}: it is nested too deeply. Name its parts as variables.") from None
        self._require_no_external()

    def _require_no_external(self) -> None:
        if self._external:
            names, self._external = sorted(self._external), set()
            raise InputError(
                f"The model calls the compiled external function{'s' * (len(names) > 1)} {listing(names)}, which recon "
                f"cannot differentiate. {WITHOUT_EXTERNAL}"
            )

    def _write(self, node: Any, place: str) -> _Text:
        if not getattr(node, "is_potentially_variable", bool)():
            number = _value(node)
            if number is None:
                raise InputError(f"{place}: '{node}' has no finite value. Give it one.")
            return _Text(repr(number) if number >= 0 else f"({number!r})")
        if id(node) not in self._written:
            written = self._declare(node) if node.is_variable_type() else self._operation(node, place)
            if written.depth > MAX_DEPTH // 3 or len(written.text) > _LONGEST:
                written = self._stand_in(f"part {len(self._variables)} of {place}"[:200], node, written)
            self._written[id(node)] = node, written
        return self._written[id(node)][1]

    def _operation(self, node: Any, place: str) -> _Text:
        if node.is_named_expression_type():
            return self._write(node.expr, place)
        if isinstance(node, numeric_expr.ExternalFunctionExpression):
            self._external.add(str(getattr(node._fcn, "_function", None) or node.getname()))  # noqa: SLF001
            return _Text("1.0")
        symbol = next((symbol for kind, symbol in _BINARY.items() if isinstance(node, kind)), None)
        if isinstance(node, numeric_expr.SumExpression):
            symbol = " + "
        elif not symbol and not isinstance(node, numeric_expr.NegationExpression) and node.getname() not in FUNCTIONS:
            raise InputError(f"{place}: '{node.getname()}' is not a smooth function that recon knows. Use others.")
        parts = [self._write(argument, place) for argument in node.args] or [_Text("0.0")]
        depth = 1 + max(part.depth for part in parts)
        if symbol:
            return _Text(f"({symbol.join(part.text for part in parts)})", depth)
        negated = isinstance(node, numeric_expr.NegationExpression)
        return _Text(f"(-{parts[0].text})" if negated else f"{node.getname()}({parts[0].text})", depth)

    def _declare(self, variable: Any) -> _Text:
        name, number = variable.name, _value(variable)
        if not variable.fixed and not variable.is_continuous():
            raise InputError(f"Variable '{name}' is not continuous. Fix it, or make it real.")
        if variable.fixed and number is None:
            raise InputError(f"Variable '{name}' is fixed without a value. Give it one.")
        lower, upper = (None if end is None or abs(end) >= LARGEST else float(end) for end in variable.bounds)
        if variable.fixed and number is not None:  # Pyomo lets a fixed value lie outside the bounds
            lower, upper = (None if end is None else pick(end, number) for end, pick in ((lower, min), (upper, max)))
        entry = {"value" if variable.fixed else "guess": number, "lower": lower, "upper": upper, "uom": _uom(variable)}
        self._variables.setdefault(name, {key: item for key, item in entry.items() if item is not None})
        return _Text(f"`{name}`")

    def _stand_in(self, name: str, node: Any, written: _Text) -> _Text:
        entry = {"guess": _value(node), "uom": _uom(node)}
        self._variables.setdefault(name, {key: item for key, item in entry.items() if item is not None})
        self._equations[name] = f"`{name}` = {written.text}"
        return _Text(f"`{name}`")


def _value(node: Any) -> float | None:
    try:
        number = float(node.value if hasattr(node, "fixed") else pyo.value(node, exception=False))
    except (TypeError, ValueError, ArithmeticError):
        return None
    return number if math.isfinite(number) and abs(number) <= LARGEST else None


def _uom(node: Any) -> str | None:
    try:
        found = node.get_units() if node.is_variable_type() else units.get_units(node)
        if found is None:
            return None
        text = "fraction" if str(found) == "dimensionless" else str(found)
        measure(text)
    except (UomError, pyo.base.units_container.UnitsError):
        return None
    return text

"""Copies someone's own Pyomo or IDAES model into a document, as variables and equations.

Each active constraint is written out as text in recon's grammar, with every name in backticks and every operation in
parentheses. A variable is declared when the text first names it. A part that is too deep or too long becomes a variable
of its own, with an equation that defines it.

The model is left as it was, and the copy is plain data: it can be saved, and it reaches workers that have no IDAES.
"""

import copy
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import pyomo.core as pyo
from pyomo.core.base.units_container import units
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.relational_expr import EqualityExpression
from pyomo.dae import ContinuousSet

from ..errors import InputError, listing
from ..uom import UomError, parse_uom
from .document import LARGEST, MAX_NAME_LENGTH
from .expressions import FUNCTIONS, MAX_DEPTH
from .unsupported import EXTERNAL_FUNCTION_REMEDY, require_only_constraints

# The operations that are written between their operands.
_INFIX_SYMBOLS = {
    numeric_expr.SumExpression: " + ",
    numeric_expr.ProductExpression: "*",
    numeric_expr.DivisionExpression: "/",
    numeric_expr.PowExpression: "**",
}
# One operation may take two of the parser's levels of nesting, and the user's own text may stand around it.
_MAX_PART_DEPTH = MAX_DEPTH // 3
# In characters. A part that Pyomo shares is written out at each use, so without a limit text could grow exponentially.
_MAX_PART_LENGTH = 20_000

# A continuous set of one of these names is time. Any other may be a length, along which a steady state varies.
_TIME_SET_NAMES = ("time", "_time", "t")
# A name in the user's text: in backticks, or a word with any .parts and [indices].
_NAME_IN_TEXT = re.compile(r"`[^`]+`|(?<![\w.])[^\W\d]\w*(?:\.\w+|\[[^\]]+\])*")


class _ExpressionText(NamedTuple):
    text: str
    depth: int = 0  # the levels of operations in it


class _WrittenNode(NamedTuple):
    node: Any  # it is kept, so that no other object gets its id
    written: _ExpressionText


class _Relation(NamedTuple):
    left: Any
    sign: str
    right: Any


class ImportedModel:
    """A Pyomo model, and the document that it is copied into.

    Making one copies the model's constraints. It stays with the flowsheet, so that sensors and KPIs can name the
    model's variables and expressions later.

    Parameters
    ----------
    model : pyomo Block
        A steady-state ConcreteModel, or one of its blocks.
    document : dict
        The flowsheet as plain data. Its `variables` and `equations` are changed in place, now and by the methods.

    Raises
    ------
    InputError
        If the model has something that recon cannot solve.
    """

    def __init__(self, model: Any, document: dict[str, Any]) -> None:
        _require_steady_model(model)
        require_only_constraints(model)
        self._model = model
        self._variables = document.setdefault("variables", {})
        self._equations = document.setdefault("equations", {})
        self._written: dict[int, _WrittenNode] = {}  # by the id of Pyomo's node
        self._copied_constraints: set[str] = set()
        self._external_functions: set[str] = set()  # collected, so that one error names them all
        self._copy_new_constraints()

    def copy_for(self, document: dict[str, Any]) -> Self:
        """Return the same model for a copy of its document, so that the two flowsheets can change apart."""
        other = copy.copy(self)
        vars(other).update(
            _variables=document["variables"],
            _equations=document["equations"],
            _written=dict(self._written),
            _copied_constraints=set(self._copied_constraints),
        )
        return other

    def free(self, free: Iterable[Any]) -> None:
        """Have some fixed variables estimated. Their values become guesses.

        Parameters
        ----------
        free : iterable, str or Pyomo variable
            One or several of the model's variables, or their names. An indexed one stands for all its members.

        Raises
        ------
        InputError
            If one is not a variable of the model.
        """
        is_single = isinstance(free, str) or hasattr(free, "ctype")
        items = [free] if is_single else free
        for item in items:
            component: Any = self._find_component(item) if isinstance(item, str) else item
            if getattr(component, "ctype", None) is not pyo.Var and not _is_single_variable(component):
                raise InputError(f"free: '{item}' is not a variable of the model. Give its full name, or the variable.")
            members = component.values() if component.is_indexed() else [component]
            for variable in members:
                self._free_variable(variable)

    def expression_text(self, expression: Any, frees: bool) -> str:
        """Write an expression of the model as recon's text, and copy whatever it needs into the document.

        Parameters
        ----------
        expression : str, Pyomo variable or Pyomo expression
            Text may name the model's parts in any way that Pyomo can, and may also name the flowsheet's own.
        frees : bool
            Whether it is what a sensor measures. A fixed variable is then estimated, if it is the whole expression.

        Returns
        -------
        str
            The text for the document.

        Raises
        ------
        InputError
            If it is not a single value, or has something that recon cannot solve.
        """
        variables_before = len(self._variables)
        is_text = isinstance(expression, str)
        node = self._find_component(expression) if is_text else expression
        if is_text and node is None:
            text = _NAME_IN_TEXT.sub(self._translate_name, expression)
        else:
            text = self._write_single_value(node)
            if frees and _is_single_variable(node):
                self._free_variable(node)
        if len(self._variables) > variables_before:
            # IDAES builds a property, with its constraint, when it is first named.
            self._copy_new_constraints()
        self._require_no_external_functions()
        if frees and re.fullmatch("`[^`]+`", text):
            return text.strip("`")  # a sensor's single name needs no backticks
        return text

    def _find_component(self, name: str) -> Any:
        """Return the model's component of that name, or None."""
        name = name.strip("`")
        if not name:
            return None
        try:
            return self._model.find_component(name)
        except Exception:  # Pyomo's parser of names raises many kinds
            return None

    def _translate_name(self, match: re.Match[str]) -> str:
        """Return the text for one name in the user's text. A name that the model lacks stays as it is."""
        name = match[0]
        if name in FUNCTIONS:
            return name
        component = self._find_component(name)
        return name if component is None else self._write_single_value(component)

    def _write_single_value(self, node: Any) -> str:
        """Write a variable or an expression that the user has named."""
        if _node_says(node, "is_indexed") or not _node_says(node, "is_numeric_type"):
            raise InputError(f"'{node}' is not a single variable or expression. Name one, with its index, such as [0].")
        written = self._write(node, place=str(getattr(node, "name", "the expression")))
        if written.depth > 0 and node.is_named_expression_type() and node.parent_block() is not None:
            # A variable of its own keeps the unit of measure, so that a sensor's `uom` converts.
            written = self._define_variable(node.name, node, written)
        return written.text

    def _free_variable(self, variable: Any) -> None:
        name = self._write(variable, place="free").text.strip("`")
        entry = self._variables[name]
        if "value" in entry:
            entry["guess"] = entry.pop("value")

    def _copy_new_constraints(self) -> None:
        for constraint in self._model.component_data_objects(pyo.Constraint, active=True):
            name = constraint.name
            if name in self._copied_constraints:
                continue
            self._copied_constraints.add(name)
            try:
                for relation in _relations_of(constraint):
                    self._copy_relation(name, relation)
            except RecursionError:
                raise InputError(f"{name}: it is nested too deeply. Name its parts as variables.") from None
        self._require_no_external_functions()

    def _copy_relation(self, name: str, relation: _Relation) -> None:
        left = self._write(relation.left, place=name)
        right = self._write(relation.right, place=name)
        text = f"{left.text} {relation.sign} {right.text}"
        if "`" not in text:  # it has no variables
            return
        if name in self._equations:  # this is the second half of a range
            name = f"{name} (upper)"
        self._equations[name] = text

    def _require_no_external_functions(self) -> None:
        if not self._external_functions:
            return
        names = sorted(self._external_functions)
        self._external_functions = set()
        noun = "functions" if len(names) > 1 else "function"
        raise InputError(
            f"The model calls the compiled external {noun} {listing(names)}, which recon cannot differentiate. "
            + EXTERNAL_FUNCTION_REMEDY
        )

    def _write(self, node: Any, place: str) -> _ExpressionText:
        """Write any node of a Pyomo expression. `place` names what it is part of, for messages."""
        if not _node_says(node, "is_potentially_variable"):
            return _write_constant(node, place)
        if id(node) in self._written:
            return self._written[id(node)].written
        written = self._declare_variable(node) if node.is_variable_type() else self._write_operation(node, place)
        if written.depth > _MAX_PART_DEPTH or len(written.text) > _MAX_PART_LENGTH:
            name = f"part {len(self._variables)} of {place}"
            written = self._define_variable(name[:MAX_NAME_LENGTH], node, written)
        self._written[id(node)] = _WrittenNode(node, written)
        return written

    def _write_operation(self, node: Any, place: str) -> _ExpressionText:
        if node.is_named_expression_type():
            return self._write(node.expr, place)
        if isinstance(node, numeric_expr.ExternalFunctionExpression):
            name_in_library = getattr(node._fcn, "_function", None)  # noqa: SLF001
            self._external_functions.add(str(name_in_library or node.getname()))
            return _ExpressionText("1.0")  # any text will do, since an error follows

        symbol = _infix_symbol(node)
        is_negation = isinstance(node, numeric_expr.NegationExpression)
        if symbol is None and not is_negation and node.getname() not in FUNCTIONS:
            raise InputError(f"{place}: '{node.getname()}' is not a smooth function that recon knows. Use others.")
        operands = [self._write(argument, place) for argument in node.args]
        if not operands:  # an empty sum
            operands = [_ExpressionText("0.0")]
        if symbol is not None:
            text = f"({symbol.join(operand.text for operand in operands)})"
        elif is_negation:
            text = f"(-{operands[0].text})"
        else:
            text = f"{node.getname()}({operands[0].text})"
        return _ExpressionText(text, depth=1 + max(operand.depth for operand in operands))

    def _declare_variable(self, variable: Any) -> _ExpressionText:
        """Add one of the model's variables to the document, unless it is there, and return its name as text."""
        name = variable.name
        value = _finite_value(variable)
        lower, upper = (_finite_bound(bound) for bound in variable.bounds)
        if variable.fixed:
            if value is None:
                raise InputError(f"Variable '{name}' is fixed without a value. Give it one.")
            # Pyomo lets a fixed value lie outside the bounds, and recon does not.
            if lower is not None:
                lower = min(lower, value)
            if upper is not None:
                upper = max(upper, value)
            self._add_entry(name, value=value, lower=lower, upper=upper, uom=_uom_text(variable))
        elif variable.is_continuous():
            self._add_entry(name, guess=value, lower=lower, upper=upper, uom=_uom_text(variable))
        else:
            raise InputError(f"Variable '{name}' is not continuous. Fix it, or make it real.")
        return _ExpressionText(f"`{name}`")

    def _define_variable(self, name: str, node: Any, written: _ExpressionText) -> _ExpressionText:
        """Add a variable that equals an expression, and return its name as text."""
        self._add_entry(name, guess=_finite_value(node), uom=_uom_text(node))
        self._equations[name] = f"`{name}` = {written.text}"
        return _ExpressionText(f"`{name}`")

    def _add_entry(self, name: str, **keys: float | str | None) -> None:
        """Add an entry to the document's `variables` without the keys that are None, unless it has one already."""
        self._variables.setdefault(name, {key: value for key, value in keys.items() if value is not None})


def _require_steady_model(model: Any) -> None:
    if not isinstance(model, pyo.Block | pyo.base.block.BlockData) or not model.is_constructed():
        raise InputError("from_pyomo takes a ConcreteModel or one of its blocks. Build the model first.")
    for continuous_set in model.component_objects(ContinuousSet):
        if continuous_set.local_name in _TIME_SET_NAMES:
            raise InputError("The model is dynamic, and recon reconciles steady states. Build it with dynamic=False.")


def _relations_of(constraint: Any) -> list[_Relation]:
    """Return a constraint as one equation, or as an inequality for each bound that it has."""
    if isinstance(constraint.expr, EqualityExpression):
        left, right = constraint.expr.args
        relations = [_Relation(left, "=", right)]
    else:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        if constraint.equality:
            relations = [_Relation(body, "=", upper)]
        else:
            relations = [_Relation(body, ">=", lower), _Relation(body, "<=", upper)]
    return [relation for relation in relations if relation.right is not None]


def _node_says(node: Any, question: str) -> bool:
    """Call one of Pyomo's methods such as `is_indexed`. For a plain number, which lacks it, the answer is no."""
    method = getattr(node, question, None)
    return method is not None and bool(method())


def _is_single_variable(node: Any) -> bool:
    return hasattr(node, "fixed")


def _infix_symbol(node: Any) -> str | None:
    for node_type, symbol in _INFIX_SYMBOLS.items():
        if isinstance(node, node_type):
            return symbol
    return None


def _write_constant(node: Any, place: str) -> _ExpressionText:
    """Write a number, a parameter, or an expression of those, as its present value."""
    value = _finite_value(node)
    if value is None:
        raise InputError(f"{place}: '{node}' has no finite value. Give it one.")
    return _ExpressionText(repr(value) if value >= 0 else f"({value!r})")


def _finite_value(node: Any) -> float | None:
    """Return a node's present value, or None if it has none that a document can hold."""
    try:
        value = float(node.value if _is_single_variable(node) else pyo.value(node, exception=False))
    except (TypeError, ValueError, ArithmeticError):
        return None
    return value if math.isfinite(value) and abs(value) <= LARGEST else None


def _finite_bound(bound: Any) -> float | None:
    if bound is None or abs(bound) >= LARGEST:
        return None
    return float(bound)


def _uom_text(node: Any) -> str | None:
    """Return a node's Pyomo units as a unit of measure, or None if it has none that recon can read."""
    try:
        pyomo_units = node.get_units() if node.is_variable_type() else units.get_units(node)
        if pyomo_units is None:
            return None
        text = str(pyomo_units)
        if text == "dimensionless":
            text = "fraction"
        parse_uom(text)
    except (UomError, pyo.base.units_container.UnitsError):
        return None
    return text

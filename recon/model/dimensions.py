"""The unit of measure of an expression, from those of its variables."""

import math
from typing import NamedTuple

import numpy as np

from ..uom import Conversion, Measure, UomError, conversion, convert, measure
from .expressions import FUNCTIONS, ON_ARRAYS, Node, Operation, evaluate, names_in
from .variables import Quantity

_OF_PURE_NUMBERS = set(FUNCTIONS) - {"abs", "sqrt"}


class _Dimension(NamedTuple):
    measure: Measure
    constant: float = 1.0  # that multiplies the whole


def sensor_conversion(
    uom: str | None, measures: Node, quantities: dict[str, Quantity], atmosphere: float
) -> Conversion | None:
    """From a sensor's readings to what it measures. None if that has no known unit of measure."""
    if not uom:
        return None
    own = measure(uom)
    if isinstance(measures, str):
        target = quantities[measures].uom
        return None if target is None else convert(uom, target, atmosphere)
    dimension = _dimension(measures, quantities)
    if dimension is None:
        return None
    step = conversion(own, dimension.measure, difference=True)
    if step is None and _is_empirical(measures):
        return None
    if step is None:
        raise UomError(
            f"'{uom}' does not convert to what it measures ({dimension.measure.si or 'a pure number'}). "
            "Correct it, or remove it if the expression's own constants do the conversion."
        )
    left = step.factor * abs(dimension.constant)
    if not math.isclose(step.factor, 1) and not math.isclose(abs(dimension.constant), 1) and 0.8 < left < 1.25:
        if math.isclose(left, 1, rel_tol=0.01):
            return Conversion()  # as in 100*fraction, read in %
        raise UomError(f"the constants in `measures` seem to convert to '{uom}' already. Remove them, or the `uom`.")
    return Conversion(step.factor, _offset(uom, measures, quantities, atmosphere))


def _is_empirical(node: Node) -> bool:
    """As a vapour pressure's formula is, whose constants give it any unit."""
    return isinstance(node, Operation) and (node.operator in _OF_PURE_NUMBERS or any(map(_is_empirical, node.operands)))


def _offset(uom: str, node: Operation | float, quantities: dict[str, Quantity], atmosphere: float) -> float:
    """Between two zeros, as of degC and K. A mean of temperatures has it, and a difference does not."""
    own, offsets = measure(uom), {}
    for name in names_in(node):
        if found := conversion(own, measure(quantities[name].uom or ""), atmosphere=atmosphere):
            offsets[name] = found.offset
    if not any(offsets.values()):
        return 0.0
    # At several points, since some may put a negative number under a logarithm.
    names = list(dict.fromkeys(names_in(node)))
    point = dict(zip(names, 10 + np.random.default_rng(0).random((len(names), 32)), strict=True))
    shifted = point | {name: point[name] + offset for name, offset in offsets.items()}
    with np.errstate(all="ignore"):
        shifts = evaluate(node, shifted, ON_ARRAYS) - evaluate(node, point, ON_ARRAYS)
    shift = float(next(iter(shifts[np.isfinite(shifts)]), np.nan))
    terms = node.operands if isinstance(node, Operation) and node.operator == "+" else ()
    if math.isclose(sum(term for term in terms if isinstance(term, float)), -shift, rel_tol=0.02):
        return 0.0  # as in temperature - 273.15, read in degC
    if abs(shift) < 1e-6 * max(map(abs, offsets.values())):
        return 0.0
    if any(math.isclose(shift, offset, rel_tol=1e-9) for offset in offsets.values()):
        return shift
    raise UomError(
        f"'{uom}' counts from another zero than the flowsheet does, and what it measures is neither a mean nor a "
        "difference. Remove it, and write the conversion into `measures`."
    )


def _dimension(node: Node, quantities: dict[str, Quantity]) -> _Dimension | None:
    if isinstance(node, float):
        return _Dimension(measure(""), node)
    if isinstance(node, str):
        uom = quantities[node].uom
        return None if uom is None else _Dimension(measure(uom))
    if node.operator in _OF_PURE_NUMBERS:
        return _Dimension(measure(""))
    parts = [part for operand in node.operands if (part := _dimension(operand, quantities))]
    if len(parts) < len(node.operands):
        return None
    if node.operator == "+":
        return _sum([part for part, term in zip(parts, node.operands, strict=True) if not isinstance(term, float)])
    if node.operator in ("negate", "abs"):
        return parts[0]
    if node.operator in ("*", "/"):
        return _product(parts[0], parts[1], exponent=1.0 if node.operator == "*" else -1.0)
    exponent = 0.5 if node.operator == "sqrt" else node.operands[-1] if node.operator == "**" else None
    if isinstance(exponent, float) and abs(exponent) < 10:
        return _Dimension(_power(parts[0].measure, exponent))
    return None


def _sum(parts: list[_Dimension]) -> _Dimension:
    first = parts[0]
    for part in parts[1:]:
        same = conversion(part.measure, first.measure, difference=True)
        if same is None or abs(same.factor - 1.0) > 1e-9:
            raise UomError("it adds quantities in different units of measure. Give them one, or remove `uom`.")
    return first if all(part.constant == first.constant for part in parts) else _Dimension(first.measure)


def _product(left: _Dimension, right: _Dimension, *, exponent: float) -> _Dimension:
    other = _power(right.measure, exponent)
    product = Measure(Conversion(left.measure.to_si.factor * other.to_si.factor), left.measure.si * other.si)
    return _Dimension(
        product, left.constant * right.constant if exponent > 0 else left.constant / (right.constant or 1)
    )


def _power(base: Measure, exponent: float) -> Measure:
    return Measure(Conversion(base.to_si.factor**exponent), base.si**exponent)

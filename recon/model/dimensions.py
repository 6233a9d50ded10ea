"""The unit of measure of an expression, from those of its variables."""

from typing import NamedTuple

from ..uom import Conversion, Measure, UomError, conversion, convert, measure
from .expressions import Node, Operation
from .variables import Quantity


class _Dimension(NamedTuple):
    measure: Measure
    # The sum of the coefficients: 1 for a mean of temperatures, 0 for a difference. It decides on offsets.
    weight: float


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
    found = conversion(own, dimension.measure, abs(dimension.weight - 1.0) > 0.01, atmosphere)
    if found is None:
        raise UomError(
            f"'{uom}' does not convert to what it measures ({dimension.measure.si or 'a pure number'}). "
            "Correct it, or remove it if the expression's own constants do the conversion."
        )
    return found


def _dimension(node: Node, quantities: dict[str, Quantity]) -> _Dimension | None:
    if isinstance(node, float):
        return _Dimension(measure(""), 0.0)
    if isinstance(node, str):
        uom = quantities[node].uom
        return None if uom is None else _Dimension(measure(uom), 1.0)
    parts = [part for operand in node.operands if (part := _dimension(operand, quantities))]
    if len(parts) < len(node.operands):
        return None
    if node.operator == "+":
        return _sum([part for part, term in zip(parts, node.operands, strict=True) if not isinstance(term, float)])
    if node.operator == "negate":
        return _Dimension(parts[0].measure, -parts[0].weight)
    if node.operator in ("*", "/"):
        return _product(node, *parts)
    exponent = 0.5 if node.operator == "sqrt" else node.operands[-1] if node.operator == "**" else None
    if isinstance(exponent, float) and abs(exponent) < 10:
        return _Dimension(_power(parts[0].measure, exponent), 0.0)
    return None


def _sum(parts: list[_Dimension]) -> _Dimension:
    first = parts[0].measure
    for part in parts[1:]:
        same = conversion(part.measure, first, difference=True)
        if same is None or abs(same.factor - 1.0) > 1e-9:
            raise UomError("it adds quantities in different units of measure. Give them one, or remove `uom`.")
    return _Dimension(first, sum(part.weight for part in parts))


def _product(node: Operation, left: _Dimension, right: _Dimension) -> _Dimension:
    first, second = node.operands
    exponent = 1.0 if node.operator == "*" else -1.0
    if isinstance(second, float):
        return _Dimension(left.measure, left.weight * second**exponent)
    if isinstance(first, float) and node.operator == "*":
        return _Dimension(right.measure, first * right.weight)
    other = _power(right.measure, exponent)
    factor = left.measure.to_si.factor * other.to_si.factor
    return _Dimension(Measure(Conversion(factor), left.measure.si * other.si), 0.0)


def _power(base: Measure, exponent: float) -> Measure:
    return Measure(Conversion(base.to_si.factor**exponent), base.si**exponent)

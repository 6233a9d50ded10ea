"""Writes a fitted model as text, in the grammar of a flowsheet's equations.

Predictions evaluate this same text, so they cannot differ from the flowsheet's.
"""

import re
from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..model.expressions import ON_ARRAYS, evaluate, parse_value

# The products of pairs grow with the square of the inputs. This many give 66, and more would swamp the search.
_MAX_INPUTS_FOR_PRODUCTS = 12
# An input gets a logarithm and an inverse only if its highest value over its lowest lies between these two.
# Over a narrower range, they differ from a line and a square by nothing that data could show.
_SMALLEST_RATIO_FOR_LOG = 1.5
_LARGEST_RATIO_FOR_LOG = 1e4  # over a wider one, the input comes too near zero, where both are infinite
# The middle of a range is rounded to this many decimal places after the first digit of the range's width. Any point
# near the middle serves, and a short one is easier to read.
_CENTRE_DIGITS = 2
_COEFFICIENT_FORMAT = ".10g"  # enough digits that rounding does not show, even where terms nearly cancel

# A name such as `feed.flow` or `feed.fraction[ash]`, which a formula can hold without backticks.
_PLAIN_NAME = re.compile(r"(?!(and|or|not)$)[^\W\d]\w*(\.\w+)*(\[[^\]]+\])?")


class InputRange(NamedTuple):
    """The lowest and the highest value of an input in the data."""

    low: float
    high: float

    @property
    def width(self) -> float:
        """The distance between the two ends."""
        return self.high - self.low


InputRanges = Mapping[str, InputRange]  # by input


def quote_name(name: str) -> str:
    """Return a name as a formula holds it: in backticks, unless it is plain."""
    return name if _PLAIN_NAME.fullmatch(name) else f"`{name}`"


def linear_terms(ranges: InputRanges) -> list[str]:
    """Return a term for each input: the input minus the middle of its range."""
    terms = []
    for name, input_range in ranges.items():
        middle = _rounded_middle(input_range)
        operator = "+" if middle < 0 else "-"
        terms.append(f"({quote_name(name)} {operator} {abs(middle)!r})")
    return terms


def basis_terms(ranges: InputRanges) -> list[str]:
    """Return the candidate terms of a nonlinear fit.

    Parameters
    ----------
    ranges : dict of InputRange
        By input.

    Returns
    -------
    list of str
        The linear terms, their squares, and their products in pairs. Then follow the logarithm and the inverse of each
        input that has a wide range and stays well above zero.
    """
    linear = linear_terms(ranges)
    terms = linear + [f"{term}**2" for term in linear]
    if len(linear) <= _MAX_INPUTS_FOR_PRODUCTS:
        terms += [f"{first}*{second}" for first, second in combinations(linear, 2)]
    for name, (low, high) in ranges.items():
        if low > 0 and _SMALLEST_RATIO_FOR_LOG < high / low < _LARGEST_RATIO_FOR_LOG:
            terms.append(f"log({quote_name(name)})")
            terms.append(f"(1/{quote_name(name)})")
    return terms


def linear_combination(terms: list[str], coefficients: Floats) -> str:
    """Write a constant plus a multiple of each term.

    Parameters
    ----------
    terms : list of str
        The terms' formulas.
    coefficients : ndarray of shape (1 + terms,)
        The constant comes first.

    Returns
    -------
    str
        The formula. It leaves out each term whose coefficient is 0.
    """
    formula = f"{coefficients[0]:{_COEFFICIENT_FORMAT}}"
    for term, coefficient in zip(terms, coefficients[1:], strict=True):
        if coefficient:
            operator = "-" if coefficient < 0 else "+"
            formula += f" {operator} {abs(coefficient):{_COEFFICIENT_FORMAT}}*{term}"
    return formula


def extrapolation_formula(ranges: InputRanges) -> str:
    """Write how far the inputs lie outside their ranges, in widths of those, summed over the inputs."""
    distances = []
    for name, input_range in ranges.items():
        quoted = quote_name(name)
        # Inside the range, the distances to its two ends add up to its width. Outside, they exceed it by twice the
        # distance to the nearer end.
        to_both_ends = f"abs({quoted} - {input_range.low!r}) + abs({quoted} - {input_range.high!r})"
        distances.append(f"({to_both_ends} - {input_range.width!r})/{2 * input_range.width!r}")
    return " + ".join(distances)


@np.errstate(all="ignore")
def evaluate_formula(formula: str, inputs: Mapping[str, Floats]) -> Floats:
    """Evaluate a formula at some points.

    Parameters
    ----------
    formula : str
        It may name any of the inputs.
    inputs : dict of ndarray of shape (points,)
        The values, by input.

    Returns
    -------
    ndarray of shape (points,)
        NaN where any input is NaN, even one that the formula does not name.
    """
    zero_or_nan = 0 * sum(inputs.values())  # adding it also turns a constant into an array
    values: Floats = evaluate(parse_value(formula), inputs, ON_ARRAYS) + zero_or_nan
    return values


def _rounded_middle(input_range: InputRange) -> float:
    middle = (input_range.low + input_range.high) / 2
    magnitude = int(np.floor(np.log10(input_range.width)))
    return round(float(middle), _CENTRE_DIGITS - magnitude)

"""The text of a fitted model. Predictions evaluate this same text, so they cannot differ from the flowsheet's."""

import re
from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..model.expressions import ON_ARRAYS, evaluate, parse_value

Ranges = Mapping[str, tuple[float, float]]
_MOST_CROSSED = 12  # inputs


class Bounds(NamedTuple):
    """The fit is made on a scale without ends, a logit or a logarithm, so that no prediction can leave these."""

    lower: float | None = None
    upper: float | None = None

    def opened(self, values: Floats, sigmas: Floats) -> tuple[Floats, Floats]:
        """Values and their sigmas on that scale. A value on a bound is taken as half a sigma inside it."""
        margin = np.maximum(sigmas / 2, 1e-4 * np.ptp(values))
        if self.lower is not None and self.upper is not None:
            margin = np.minimum(margin, (self.upper - self.lower) / 4)
        opened, slope = np.zeros(len(values)), np.zeros(len(values))
        for bound, sign in ((self.lower, 1), (self.upper, -1)):
            if bound is not None:
                room = sign * (values - bound)
                room = np.where(room > np.where(sigmas > 0, margin, 0), room, margin)
                opened, slope = opened + sign * np.log(room), slope + 1 / room
        return (opened, sigmas * slope) if slope.any() else (values, sigmas)

    def closed(self, text: str) -> str:
        """The way back."""
        start = f"{self.lower!r} + " if self.lower else ""
        if self.lower is not None and self.upper is not None:
            return f"{start}{self.upper - self.lower!r}/(1 + exp(-({text})))"
        if self.lower is not None:
            return f"{start}exp({text})"
        return text if self.upper is None else f"{self.upper!r} - exp(-({text}))"


def quoted(name: str) -> str:
    return name if re.fullmatch(r"(?!(and|or|not)$)[^\W\d]\w*(\.\w+)*(\[[^\]]+\])?", name) else f"`{name}`"


def linear_terms(ranges: Ranges) -> list[str]:
    """Each input less the middle of its range."""
    middles = {name: _short((low + high) / 2, high - low) for name, (low, high) in ranges.items()}
    return [f"({quoted(name)} {'+' if middle < 0 else '-'} {abs(middle)!r})" for name, middle in middles.items()]


def basis_terms(ranges: Ranges) -> list[str]:
    """Also their squares and products; and for an input that stays well above zero, its logarithm and inverse."""
    linear = linear_terms(ranges)
    # Over a narrow range these two differ from a line and a square by nothing that data could show.
    wide = [quoted(name) for name, (low, high) in ranges.items() if low > 0 and 1.5 < high / low < 1e4]
    crossed = [f"{a}*{b}" for a, b in combinations(linear, 2)] if len(linear) <= _MOST_CROSSED else []
    return [
        *linear,
        *(f"{term}**2" for term in linear),
        *crossed,
        *(f.format(n) for n in wide for f in ("log({})", "(1/{})")),
    ]


def summed(terms: list[str], coefficients: Floats) -> str:
    pairs = zip(terms, coefficients[1:], strict=True)
    return f"{coefficients[0]:.10g}" + "".join(f" {'-' if c < 0 else '+'} {abs(c):.10g}*{t}" for t, c in pairs if c)


def beyond(ranges: Ranges) -> str:
    """How far the inputs lie outside their ranges, in widths of those; 0 inside."""
    parts = (
        f"(abs({quoted(name)} - {low!r}) + abs({quoted(name)} - {high!r}) - {high - low!r})/{2 * (high - low)!r}"
        for name, (low, high) in ranges.items()
    )
    return " + ".join(parts)


@np.errstate(all="ignore")
def value_of(text: str, inputs: Mapping[str, Floats]) -> Any:
    return evaluate(parse_value(text), inputs, ON_ARRAYS) + 0 * sum(inputs.values())


def _short(value: float, width: float) -> float:
    return round(float(value), 2 - int(np.floor(np.log10(width))))

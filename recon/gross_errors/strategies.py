"""The ways to look for faults, by the names that users choose them with."""

from collections.abc import Sequence

from ..solve.solution import Solution
from .bayes import average
from .serial import eliminate
from .span_diagnosis import Case, Verdict
from .subset import best_subset


def diagnose(cases: Sequence[Case], solutions: Solution, strategy: str) -> list[Verdict]:
    """Serial elimination always goes first: it finds a point near the truth for the others to work from."""
    verdicts = eliminate(cases, solutions)
    if strategy == "serial":
        return verdicts
    return list(map(best_subset if strategy == "subset" else average, cases, verdicts))

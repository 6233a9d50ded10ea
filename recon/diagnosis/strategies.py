"""The ways to look for faults, by the names that users choose them with."""

from collections.abc import Sequence

from ..solve.assessment import Assessment
from .bayes import average
from .case import Case, Verdict
from .serial import eliminate
from .subset import best_subset


def diagnose(cases: Sequence[Case], solutions: Assessment, strategy: str) -> list[Verdict]:
    """Serial elimination always goes first: it finds a point near the truth for the others to work from."""
    verdicts = eliminate(cases, solutions)
    if strategy == "serial":
        return verdicts
    return list(map(best_subset if strategy == "subset" else average, cases, verdicts))

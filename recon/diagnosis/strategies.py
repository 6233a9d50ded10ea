"""The ways to look for faults, by the names that users choose them with."""

from ..solve.assessment import Assessment
from .bayes import average
from .case import Case, Verdict
from .serial import eliminate
from .subset import best_subset


def diagnose(case: Case, solution: Assessment, strategy: str) -> Verdict:
    """Serial elimination always goes first: it finds a point near the truth for the others to work from."""
    verdict = eliminate(case, solution)
    if strategy == "subset":
        return best_subset(case, verdict)
    return average(case, verdict) if strategy == "bayes" else verdict

"""The best explanations by several faults at once, each checked by a full solve within the bounds."""

import numpy as np

from ..solve.solver import LARGE_PLANT
from .evidence import IMPLAUSIBLE
from .neighbourhoods import neighbourhoods
from .set_search import best_sets
from .span_diagnosis import Alternative, Case, Verdict

_TRIED, _TRIED_IF_LARGE, _REPORTED = 12, 5, 5
_NEGLIGIBLE = 1e-3  # weight


def best_subset(case: Case, serial: Verdict) -> Verdict:
    places = neighbourhoods(case, serial)
    count = _TRIED_IF_LARGE if case.problem.size > LARGE_PLANT else _TRIED
    ranked = [best_sets(place.suspicions, count) for place in places]
    # The best everywhere, then the runners-up of one neighbourhood at a time.
    best = [sets[0] for sets in ranked]
    choices = [best] + [[*best[:at], other, *best[at + 1 :]] for at, sets in enumerate(ranked) for other in sets[1:]]
    choices = sorted(choices, key=lambda choice: -round(sum(part.evidence for part in choice), 9))[:count]
    sets = [
        tuple(
            fault
            for place, part in zip(places, choice, strict=True)
            for fault in place.faults[list(part.faults)].tolist()
        )
        for choice in choices
    ]
    solutions = case.solver.solve(case.granting(*sets), case.method)
    plausible = ~case.stops_a_flow(solutions)
    # The search's evidence, with the real objective in place of the linear one.
    evidence = np.array([sum(part.evidence - part.fall / 2 for part in choice) for choice in choices])
    evidence = np.where(solutions.solved, evidence - solutions.objective / 2 - IMPLAUSIBLE * ~plausible, -np.inf)
    if not solutions.solved.any():
        return serial
    weights = np.exp(evidence - np.logaddexp.reduce(evidence))
    order = np.argsort(-evidence.round(5), kind="stable").tolist()

    verdict = Verdict(case.original, serial.solution)
    for place, part in zip(places, choices[order[0]], strict=True):
        granted, undecided = place.accuse(part.faults)
        verdict.removed += granted
        verdict.undecided += undecided
    verdict.data = case.granting(verdict.faults)
    same = set(verdict.faults) == set(sets[order[0]])
    verdict.solution = solutions[order[:1]] if same else case.solve_granting(verdict.faults)
    # One that is ruled out is shown too if only the bounds ruled it out, since other tools will offer it.
    shown = [at for at in order if weights[at] > _NEGLIGIBLE or (solutions.solved[at] and not plausible[at])]
    verdict.alternatives = [
        Alternative(sets[at], solutions[[at]], float(weights[at]), bool(plausible[at])) for at in shown[:_REPORTED]
    ]
    return verdict if verdict.solution.solved[0] else serial

"""A probability for every fault, and values and sigmas averaged over all the explanations."""

import numpy as np
from scipy import special

from ..arrays import Floats
from .evidence import AVERAGING, PARALLEL, log_bayes_factor
from .neighbourhoods import Neighbourhood, neighbourhoods
from .posterior import sample
from .set_search import best_sets
from .span_diagnosis import Case, FaultCandidate, Verdict

_LIKELY = 0.6  # a wrong accusation costs more than an open question


def average(case: Case, serial: Verdict) -> Verdict:
    # Far from any suspect, a fault's odds hardly depend on which explanation holds.
    score, variance = case.scores(serial.solution)
    factor = np.nan_to_num(log_bayes_factor(score**2 / variance, variance, AVERAGING))
    probability = special.expit(factor + case.faults.log_odds)
    verdict = Verdict(case.original, serial.solution, probability=probability)
    sizes, doubt = np.zeros(len(score)), np.zeros(serial.solution.sigma.shape[1])
    for place in neighbourhoods(case, serial):
        # The sampler changes one fault at a time, so it would be slow to leave a wrong set that serial had found.
        start = np.array(best_sets(place.suspicions, 1)[0].faults, np.int64) if len(place.found) > 1 else place.found
        posterior = sample(place.suspicions, start)
        probability[place.faults], sizes[place.faults] = posterior.probability, posterior.bias
        doubt += ((posterior.covariance @ place.moves) * place.moves).sum(axis=0)
        granted, undecided = _likely_faults(place, posterior.probability)
        verdict.removed += granted
        verdict.undecided += undecided

    if set(verdict.faults) != set(serial.faults):
        verdict.solution = case.solve_granting(verdict.faults)
    verdict.data = case.granting(verdict.faults)
    verdict.averaged = case.solver.solve(case.faults.corrected(case.original, sizes * case.steps), case.method)
    verdict.averaged.sigma = np.sqrt(verdict.averaged.sigma**2 + np.maximum(doubt, 0.0))
    probability[: case.faults.sensor_count][~case.original.present[0]] = np.nan
    return verdict if verdict.solution.solved[0] and verdict.averaged.solved[0] else serial


def _likely_faults(place: Neighbourhood, probability: Floats) -> tuple[list[FaultCandidate], list[FaultCandidate]]:
    """Grants a fault that is likely, counting those that no test can tell from it as one.

    Where only a wider group of look-alikes is likely, the group is reported and nothing is granted.
    """
    chosen: list[int] = []
    doubtful: list[FaultCandidate] = []
    left = probability.copy()
    for fault in np.argsort(-probability.round(9), kind="stable").tolist():
        if left[fault] < 0.15 or not (weighed := place.weigh(fault, np.array(chosen, np.int64))):
            continue
        accusation, correlation, rivals = weighed
        if left[correlation > PARALLEL].sum() > _LIKELY:
            chosen.append(fault)
            left[correlation > PARALLEL] = 0.0
        elif left[fault] + left[rivals].sum() > 0.75:
            doubtful.append(accusation)
            left[rivals] = 0.0
    granted, undecided = place.accuse(chosen)
    return granted, undecided + doubtful

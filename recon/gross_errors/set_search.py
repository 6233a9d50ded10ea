"""A beam search for the sets of faults that best explain the scores of a linear fault model.

Level k of the search holds the best sets of k faults. Each is a set of level k - 1 with one fault added. A set's
*evidence* is the sum of its faults' margins of proof, each given the faults before it.

For each set, the search keeps the scores s and variances v that are left once the set is assumed, and the columns L
of a Cholesky factor of the covariance C that belong to its faults. Adding the fault j then takes

    l = (C[j] - L L[j]ᵀ) / sqrt(v[j]),    s - l s[j] / sqrt(v[j]),    v - l²,

and l becomes the next column of L. No set needs a whole covariance matrix of its own.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices
from .evidence import NEGLIGIBLE_VARIANCE_SHARE, margin_of_proof
from .linear_model import LinearFaultModel

# The sets that one level keeps. It exceeds the faults of a small plant, so that the first level can hold them all.
_BEAM_WIDTH = 80
# The search ends after this many levels in a row without a better set. Two faults can hide each other, so it has to
# go on through one such level.
_MAX_LEVELS_WITHOUT_GAIN = 2
# A set that is this many log odds behind the best is dropped. Its odds are about 160,000 times worse.
_HOPELESS_LOG_ODDS = 12.0
# Evidence is rounded to this many decimals before it is sorted, so that rounding errors do not order equal sets.
EVIDENCE_DECIMALS = 9


class FaultSet(NamedTuple):
    """A set of faults, and how well it explains the scores."""

    faults: tuple[int, ...]  # positions in the model, in ascending order
    evidence: float  # log odds against no fault at all
    fall: float  # in the objective, when the set is assumed


class _Level(NamedTuple):
    """The sets of one size, best first, and what each leaves to explain."""

    sets: list[FaultSet]
    score: Floats  # (sets, faults)
    variance: Floats  # (sets, faults); NaN for a fault that the set leaves untestable
    factors: Floats  # (sets, faults in a set, faults): the columns of the Cholesky factor


class _Extension(NamedTuple):
    """A way to make a set of the next level."""

    parent: int  # the position of a set in the present level
    fault: int  # the fault to add to it
    fault_set: FaultSet  # the result


def find_best_sets(model: LinearFaultModel, count: int) -> list[FaultSet]:
    """Find the sets of faults with the best evidence.

    Parameters
    ----------
    model : LinearFaultModel
        The scores to explain. Its limits on the sizes are not used.
    count : int
        The most sets to return.

    Returns
    -------
    list of FaultSet
        At least one, best first. The empty set takes part too. A set that only adds needless faults to a better one
        is left out.
    """
    ranked = sorted(_search(model), key=lambda fault_set: -round(fault_set.evidence, EVIDENCE_DECIMALS))
    best: list[FaultSet] = []
    for fault_set in ranked:
        if len(best) == count:
            break
        members = set(fault_set.faults)
        only_adds_faults = any(better.faults and set(better.faults) < members for better in best)
        if not only_adds_faults:
            best.append(fault_set)
    return best


def _search(model: LinearFaultModel) -> list[FaultSet]:
    """Return the sets of all levels."""
    no_fault = FaultSet(faults=(), evidence=0.0, fall=0.0)
    level = _Level(
        sets=[no_fault],
        score=model.score[None],
        variance=_nan_if_untestable(model, np.diag(model.covariance)[None]),
        factors=np.zeros((1, 0, len(model.score))),
    )
    all_sets = [no_fault]
    levels_without_gain = 0
    while levels_without_gain < _MAX_LEVELS_WITHOUT_GAIN:
        best_evidence = max(fault_set.evidence for fault_set in all_sets)
        extensions = _best_extensions(model, level, best_evidence)
        if not extensions:
            break
        level = _next_level(model, level, extensions)
        all_sets += level.sets
        if level.sets[0].evidence > best_evidence:
            levels_without_gain = 0
        else:
            levels_without_gain += 1
    return all_sets


def _best_extensions(model: LinearFaultModel, level: _Level, best_evidence: float) -> list[_Extension]:
    """Return the best distinct sets that add one fault to a set of the level, best first."""
    squared_test = level.score**2 / level.variance
    margin = margin_of_proof(squared_test, level.variance, model.log_odds)
    parent_evidence = np.array([parent.evidence for parent in level.sets])
    evidence = np.nan_to_num(margin, nan=-np.inf) + parent_evidence[:, None]  # (sets, faults)
    least_evidence = min(best_evidence, evidence.max()) - _HOPELESS_LOG_ODDS

    extensions: dict[tuple[int, ...], _Extension] = {}
    for position in np.argsort(-evidence.round(EVIDENCE_DECIMALS), axis=None, kind="stable").tolist():
        parent, fault = divmod(position, len(model.score))
        is_testable = squared_test[parent, fault] >= 0
        if len(extensions) == _BEAM_WIDTH or evidence[parent, fault] < least_evidence or not is_testable:
            break
        parent_set = level.sets[parent]
        faults = tuple(sorted((*parent_set.faults, fault)))
        if faults not in extensions:  # else the same faults came in a better order
            fall = parent_set.fall + float(squared_test[parent, fault])
            fault_set = FaultSet(faults, float(evidence[parent, fault]), fall)
            extensions[faults] = _Extension(parent, fault, fault_set)
    return list(extensions.values())


def _next_level(model: LinearFaultModel, level: _Level, extensions: list[_Extension]) -> _Level:
    """Take one step of the Cholesky factorisation for each extension."""
    parents: Indices = np.array([extension.parent for extension in extensions])
    faults: Indices = np.array([extension.fault for extension in extensions])
    pivot = np.sqrt(level.variance[parents, faults])[:, None]
    explained = np.einsum("bnk,bn->bk", level.factors[parents], level.factors[parents, :, faults])
    column = (model.covariance[faults] - explained) / pivot
    return _Level(
        sets=[extension.fault_set for extension in extensions],
        score=level.score[parents] - column * level.score[parents, faults][:, None] / pivot,
        variance=_nan_if_untestable(model, level.variance[parents] - column**2),
        factors=np.concatenate([level.factors[parents], column[:, None]], axis=1),
    )


def _nan_if_untestable(model: LinearFaultModel, variance: Floats) -> Floats:
    """Replace each variance of which only rounding is left by NaN."""
    return np.where(variance > NEGLIGIBLE_VARIANCE_SHARE * np.diag(model.covariance), variance, np.nan)

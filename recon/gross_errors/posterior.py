"""The probability of each fault, averaged over all sets of faults, by Gibbs sampling.

A set is held in slots, each empty or holding one fault with one prior width. A step redraws a slot from
every possibility at once, so the chain hops freely between faults that look alike, and summing the odds
of each draw, not its outcome, gives such faults exactly equal shares.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices
from ..linalg.jit import kernel
from .evidence import AVERAGING, IMPLAUSIBLE
from .set_search import LinearFaultModel

_SWEEPS, _WARM_UP, _SPARE_SLOTS = 150, 10, 6


class Posterior(NamedTuple):
    probability: Floats
    bias: Floats  # the mean over all explanations, those without this fault included
    covariance: Floats


def sample(suspicions: LinearFaultModel, start: Indices) -> Posterior:
    """Seeded, so the same data always give the same answer. `start` is a likely set."""
    count, variance = len(suspicions.score), np.diag(suspicions.covariance)
    widths = AVERAGING.widths_for(np.abs(suspicions.score) / np.where(variance > 0, variance, 1.0)) ** 2
    slots = np.concatenate([start, np.full(min(_SPARE_SLOTS, count - len(start)), -1)]).astype(np.int64)
    spread = np.where(slots >= 0, widths[slots, -1], 0.0)
    draws = np.random.default_rng(0).random((_WARM_UP + _SWEEPS, len(slots)))
    probability, bias = np.zeros(count), np.zeros(count)
    sets, spreads = np.empty((_SWEEPS, len(slots)), np.int64), np.empty((_SWEEPS, len(slots)))
    evidence = [np.ascontiguousarray(part) for part in suspicions]
    _sweep(
        evidence[0], evidence[1], evidence[2], evidence[3], evidence[4], widths, AVERAGING.log_weights, draws, slots,
        spread, probability, bias, sets, spreads,
    )  # fmt: skip
    return Posterior(np.minimum(probability / _SWEEPS, 1.0), bias / _SWEEPS, _covariance(suspicions, sets, spreads))


def _covariance(suspicions: LinearFaultModel, sets: Indices, spreads: Floats) -> Floats:
    """Of the biases, between the sampled sets and within each."""
    used, count = sets >= 0, len(suspicions.score)
    both = used[:, :, None] & used[:, None, :]
    precision = suspicions.covariance[sets[:, :, None], sets[:, None, :]] * both
    prior = np.where(used, 1.0 / np.where(used, spreads, 1.0), 1.0)
    prior += 1e-12 * np.diagonal(precision, axis1=1, axis2=2)  # two huge faults may be parallel
    within = np.linalg.inv(precision + prior[:, :, None] * np.eye(sets.shape[1])) * both
    means = np.einsum("sij,sj->si", within, suspicions.score[sets])
    # A fault of which the data show no sign does not widen a sigma: that is what `detectable_bias` is for.
    shown = np.minimum(1.0, np.abs(means) / np.sqrt(np.where(used, np.diagonal(within, axis1=1, axis2=2), 1.0)))
    second = within * shown[:, :, None] * shown[:, None, :] + means[:, :, None] * means[:, None, :]
    total, mean = np.zeros((count, count)), np.zeros(count)
    np.add.at(total, (sets[:, :, None], sets[:, None, :]), second / len(sets))
    np.add.at(mean, sets, means / len(sets))
    return total - np.outer(mean, mean)


@kernel
def _log_below(z: float) -> float:
    return 0.0 if z > 4.0 else math.log(math.erfc(min(-z, 25.0) / math.sqrt(2.0)) / 2)


@kernel
def _allowed(size: float, sharpness: float, low: float, high: float) -> float:
    """The log share of a bias's distribution that keeps the true value within its bounds."""
    within = _log_below((min(size - low, high - size) + 3.0) * sharpness)  # 3 for the reading's own noise
    if high * sharpness < 6.0:
        return within
    # The reading is well clear of the lower bound, so a truth right at it is implausible too.
    return within + max(_log_below((high - size) * sharpness - 3.0), -IMPLAUSIBLE)


@kernel
def _sweep(
    score: Floats,
    covariance: Floats,
    log_odds: Floats,
    low: Floats,
    high: Floats,
    widths: Floats,
    log_weights: Floats,
    draws: Floats,
    slots: Indices,
    spread: Floats,
    probability: Floats,
    bias: Floats,
    sets: Indices,
    spreads: Floats,
) -> None:
    count, kinds = widths.shape
    left, variance, factors = np.empty(count), np.empty(count), np.empty((len(slots), count))
    odds, size = np.empty((count, kinds)), np.empty((count, kinds))
    fresh, total = False, 1.0  # `fresh`: the odds are those of an empty slot beside the present set
    for sweep in range(len(draws)):
        kept = sweep - (len(draws) - len(sets))
        for slot in range(len(slots)):
            if slots[slot] >= 0 or not fresh:
                slots[slot] = -1
                for k in range(count):
                    left[k], variance[k] = score[k], covariance[k, k]
                others = 0
                for other in range(len(slots)):
                    fault = slots[other]
                    if fault < 0:
                        continue
                    root = math.sqrt(max(variance[fault], 1e-12 * covariance[fault, fault]) + 1.0 / spread[other])
                    explained = left[fault] / root
                    for k in range(count):
                        column = covariance[fault, k]
                        for earlier in range(others):
                            column -= factors[earlier, fault] * factors[earlier, k]
                        factors[others, k] = column / root
                        left[k] -= column / root * explained
                        variance[k] -= (column / root) ** 2
                    others += 1
                peak = 0.0
                for k in range(count):
                    for kind in range(kinds):
                        precision = max(variance[k], 1e-12 * covariance[k, k]) + 1.0 / widths[k, kind]
                        size[k, kind] = left[k] / precision
                        odds[k, kind] = log_odds[k] + log_weights[kind] + left[k] * size[k, kind] / 2
                        odds[k, kind] -= math.log(precision * widths[k, kind] * (len(slots) - others) ** 2) / 2
                        odds[k, kind] += _allowed(size[k, kind], math.sqrt(precision), low[k], high[k])
                for other in range(len(slots)):
                    for kind in range(kinds if slots[other] >= 0 else 0):
                        odds[slots[other], kind] = -np.inf
                for k in range(count):
                    for kind in range(kinds):
                        peak = max(peak, odds[k, kind])
                total = math.exp(-peak)
                for k in range(count):
                    for kind in range(kinds):
                        odds[k, kind] = math.exp(odds[k, kind] - peak)
                        total += odds[k, kind]
            remaining = draws[sweep, slot]
            for k in range(count):
                for kind in range(kinds):
                    chance = odds[k, kind] / total
                    if 0.0 <= remaining < chance:
                        slots[slot], spread[slot] = k, widths[k, kind]
                    remaining -= chance
                    if kept >= 0:
                        probability[k] += chance
                        bias[k] += chance * size[k, kind]
            fresh = slots[slot] < 0
        for slot in range(len(slots) if kept >= 0 else 0):
            sets[kept, slot], spreads[kept, slot] = slots[slot], spread[slot]

"""Faults too small for any one span to prove, found by how their tests persist.

A sound meter may hold a constant error within its tolerance, so many spans of a small test prove nothing. What
counts is a test that steps up and stays there, or one that is significant in the typical span.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Flags, Floats, Indices
from ...significance import normal_limit
from ..evidence import TIE
from .shapes import FEWEST_SPANS, MIN_RUN

_LEVEL, _RISE = 2.0, 1.5  # sigmas: where a step has to end, and how far it has to climb
_FALSE_ALARMS = 1e-3  # of steps, in a whole record
_LEAST_SCATTER = 0.2  # sigmas
_ALIKE = 0.8  # of the leader's squared shift


class Shift(NamedTuple):
    fault: int
    rivals: list[int]
    spans: Indices  # in which it shows


def find_shifts(scores: Floats, settled: Flags, alpha: float) -> list[Shift]:
    """`scores` are signed tests, by span in time order and by fault. A `settled` one disturbs no other's."""
    checked = np.flatnonzero(np.isfinite(scores).sum(axis=0) >= FEWEST_SPANS)
    found = []
    for fault in checked.tolist():
        known = np.flatnonzero(np.isfinite(scores[:, fault]))
        if (onset := _onset(scores[known, fault].astype(float), len(checked), alpha)) is not None:
            found.append((fault, known[:onset], known[onset:][: _length(scores[known[onset:], fault])]))

    shifts: list[Shift] = []
    for fault, before, after in sorted(found, key=lambda each: -round(_evidence(scores[:, each[0]], *each[1:]), 6)):
        own = scores[after, fault]
        louder = (~settled[after, s.fault] & (np.abs(scores[after, s.fault]) > np.abs(own)) for s in shifts)
        if any(fault in shift.rivals for shift in shifts) or any(spans.mean() > 0.5 for spans in louder):
            continue
        squares = (_mean(scores[after]) - np.nan_to_num(_mean(scores[before]))) ** 2
        noise = np.var(own) * (1 / len(after) + 1 / len(before)) if len(before) else 1.0
        rivals = squares >= min(_ALIKE * squares[fault], squares[fault] - TIE * noise)
        rivals &= (np.isfinite(scores[after]).mean(axis=0) > 0.8) & (np.arange(len(squares)) != fault)
        rivals &= (settled[after] == settled[after, fault, None]).mean(axis=0) > 0.8
        shifts.append(Shift(fault, np.flatnonzero(rivals).tolist(), after[own * np.sign(own.mean()) > 1.0]))
    return shifts


def _onset(scores: Floats, faults: int, alpha: float) -> int | None:
    """Where a lasting step begins, 0 if the test is significant throughout, or None."""
    count = len(scores)
    early = np.arange(MIN_RUN, count - MIN_RUN + 1)
    if len(early):
        sums = np.cumsum(scores)
        before, after = sums[early - 1] / early, (sums[-1] - sums[early - 1]) / (count - early)
        between = (after - before) ** 2 * early * (count - early) / count
        at = int(between.argmax())
        scatter = max((count * scores.var() - between[at]) / (count - 2), _LEAST_SCATTER**2)
        chance = 2 * special.stdtr(count - 2, -np.sqrt(between[at] / scatter)) * len(early) * faults
        lasts = np.median(scores[early[at] :]) * np.sign(after[at])
        if chance < _FALSE_ALARMS and lasts > max(_LEVEL, abs(before[at]) + _RISE):
            return int(early[at])
    return 0 if abs(np.median(scores)) > normal_limit(faults, alpha) else None


def _length(scores: Floats) -> int:
    """Up to where they fall back for good."""
    level = np.median(scores)
    return int(np.cumsum((scores - level / 2) * level).argmax()) + 1


def _evidence(scores: Floats, before: Indices, after: Indices) -> float:
    return float(len(after) * (scores[after].mean() - (scores[before].mean() if len(before) else 0.0)) ** 2)


def _mean(scores: Floats) -> Floats:
    means: Floats = np.nansum(scores, axis=0) / np.isfinite(scores).sum(axis=0)
    return means

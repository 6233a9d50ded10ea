"""Faults too small for any one span to prove, found by how their tests persist.

A sound meter may hold a constant error within its tolerance, so many spans of a small test prove nothing. What
counts is a test that steps up and stays there, or one that is significant in the typical span.

For a fault's signed tests z₁ … zₙ in time order, a step after k spans takes this sum of squares out of them:

    B(k) = (mean after - mean before)² · k (n - k) / n

At the best k, t = sqrt(B / s²) is Student's t with n - 2 degrees of freedom, where s² is the variance that is left.
Its p-value is multiplied by the number of onsets and of faults that were tried (Bonferroni). Without such a step,
the median test itself has to pass Šidák's limit.

A real fault moves its neighbours' tests too. So shifts are taken strongest first, and one that an earlier one
accounts for is dropped.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Flags, Floats, Indices
from ...significance import normal_limit
from ..evidence import OBJECTIVE_TIE
from .patterns import MIN_SPANS, MIN_SPANS_AFTER_ONSET

_FALSE_ALARM_RATE = 1e-3  # of steps, in a whole record
# Both in sigmas. A significant step may still be too small to matter, if the spans scatter little.
_MIN_TEST_AFTER_STEP = 2.0
_MIN_STEP = 1.5
_MIN_SCATTER = 0.2  # sigmas; tests that hardly move would make any step significant
_VISIBLE_TEST = 1.0  # a span with a smaller one is not counted as showing the fault
_EQUIVALENT_SHARE = 0.8  # of a fault's squared shift, which another's must reach to explain the data as well
_AGREEING_SHARE = 0.8  # the share in which an equivalent fault must be checked, and flagged or not as the fault is
_MAJORITY = 0.5
_TIE_DECIMALS = 6  # rounding must not choose among equal shifts


class Shift(NamedTuple):
    """A fault that the spans show together."""

    fault: int
    equivalent_faults: list[int]
    spans: Indices  # those in which it shows, as positions in time order


class _ShiftCandidate(NamedTuple):
    """A fault whose test is high for a while. The spans are those that check it, as positions in time order."""

    fault: int
    before: Indices  # none, if it was there from the start
    during: Indices


def find_shifts(tests: Floats, flagged: Flags, alpha: float) -> list[Shift]:
    """Find the faults whose tests step up and stay there, or are significant throughout.

    Parameters
    ----------
    tests : ndarray of shape (spans, faults)
        Signed measurement tests, in time order. They are NaN where nothing checks a fault.
    flagged : ndarray of bool, of shape (spans, faults)
        Where a span has flagged a fault by itself. There, that fault does not disturb the others' tests.
    alpha : float
        The false-alarm rate for a median test.

    Returns
    -------
    list of Shift
        The strongest first.
    """
    candidates = _find_candidates(tests, alpha)
    candidates.sort(key=lambda candidate: -round(_strength(tests, candidate), _TIE_DECIMALS))
    shifts: list[Shift] = []
    for candidate in candidates:
        if any(_accounts_for(shift, candidate, tests, flagged) for shift in shifts):
            continue
        fault_tests = tests[candidate.during, candidate.fault]
        visible = fault_tests * np.sign(fault_tests.mean()) > _VISIBLE_TEST
        equivalents = _equivalent_faults(candidate, tests, flagged)
        shifts.append(Shift(candidate.fault, equivalents, candidate.during[visible]))
    return shifts


def _find_candidates(tests: Floats, alpha: float) -> list[_ShiftCandidate]:
    checked_faults = np.flatnonzero(np.isfinite(tests).sum(axis=0) >= MIN_SPANS)
    candidates = []
    for fault in checked_faults.tolist():
        spans = np.flatnonzero(np.isfinite(tests[:, fault]))
        onset = _find_onset(tests[spans, fault].astype(float), len(checked_faults), alpha)
        if onset is not None:
            from_onset = spans[onset:]
            duration = _duration(tests[from_onset, fault])
            candidates.append(_ShiftCandidate(fault, before=spans[:onset], during=from_onset[:duration]))
    return candidates


def _find_onset(tests: Floats, fault_count: int, alpha: float) -> int | None:
    """Return where a lasting step in one fault's tests begins, 0 if they are significant throughout, or None."""
    step = _find_step(tests, fault_count)
    if step is not None:
        return step
    if abs(np.median(tests)) > normal_limit(fault_count, alpha):
        return 0
    return None


def _find_step(tests: Floats, fault_count: int) -> int | None:
    """Return the number of spans before the best step, if that step is significant and large enough."""
    count = len(tests)
    onsets = np.arange(MIN_SPANS_AFTER_ONSET, count - MIN_SPANS_AFTER_ONSET + 1)
    if not len(onsets):
        return None
    sums = np.cumsum(tests)
    mean_before = sums[onsets - 1] / onsets
    mean_after = (sums[-1] - sums[onsets - 1]) / (count - onsets)
    explained = (mean_after - mean_before) ** 2 * onsets * (count - onsets) / count
    best = int(explained.argmax())

    variance = max((count * tests.var() - explained[best]) / (count - 2), _MIN_SCATTER**2)
    student_t = np.sqrt(explained[best] / variance)
    p_value = 2 * special.stdtr(count - 2, -student_t) * len(onsets) * fault_count
    # The median, so that a few wild spans do not pass for a lasting step.
    lasting_test = np.median(tests[onsets[best] :]) * np.sign(mean_after[best])
    least_test = max(_MIN_TEST_AFTER_STEP, abs(mean_before[best]) + _MIN_STEP)
    if p_value < _FALSE_ALARM_RATE and lasting_test > least_test:
        return int(onsets[best])
    return None


def _duration(tests: Floats) -> int:
    """Return the number of spans until the tests fall below half their median for good, by a cumulative sum."""
    median = np.median(tests)
    return int(np.cumsum((tests - median / 2) * median).argmax()) + 1


def _strength(tests: Floats, candidate: _ShiftCandidate) -> float:
    """Return the chi-square of a candidate's shift."""
    fault_tests = tests[:, candidate.fault]
    baseline = fault_tests[candidate.before].mean() if len(candidate.before) else 0.0
    return float(len(candidate.during) * (fault_tests[candidate.during].mean() - baseline) ** 2)


def _accounts_for(shift: Shift, candidate: _ShiftCandidate, tests: Floats, flagged: Flags) -> bool:
    """Whether a stronger shift is equivalent to a candidate, or disturbs its test in most of its spans."""
    if candidate.fault in shift.equivalent_faults:
        return True
    spans = candidate.during
    is_larger = np.abs(tests[spans, shift.fault]) > np.abs(tests[spans, candidate.fault])
    disturbs = is_larger & ~flagged[spans, shift.fault]
    return bool(disturbs.mean() > _MAJORITY)


def _equivalent_faults(candidate: _ShiftCandidate, tests: Floats, flagged: Flags) -> list[int]:
    """Return the other faults whose tests shift about as much, in the same spans."""
    fault, before, during = candidate
    squared_shifts = (_mean_by_fault(tests[during]) - np.nan_to_num(_mean_by_fault(tests[before]))) ** 2
    shift_variance = np.var(tests[during, fault]) * (1 / len(during) + 1 / len(before)) if len(before) else 1.0
    least = min(_EQUIVALENT_SHARE * squared_shifts[fault], squared_shifts[fault] - OBJECTIVE_TIE * shift_variance)

    equivalent = squared_shifts >= least
    equivalent &= np.isfinite(tests[during]).mean(axis=0) > _AGREEING_SHARE
    equivalent &= (flagged[during] == flagged[during, fault, None]).mean(axis=0) > _AGREEING_SHARE
    equivalent[fault] = False
    faults: list[int] = np.flatnonzero(equivalent).tolist()
    return faults


def _mean_by_fault(tests: Floats) -> Floats:
    """Like `nanmean` over the spans, but without its warning for a fault that none checks."""
    means: Floats = np.nansum(tests, axis=0) / np.isfinite(tests).sum(axis=0)
    return means

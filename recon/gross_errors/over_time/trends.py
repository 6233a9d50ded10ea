"""How one fault goes from span to span: its pattern, and when it began and ended.

Every span that checks a sensor says what its bias would be, flagged or not. `patterns` fits that series and finds
its onset. This module adds the end: after the last span that flags the fault, the sensor has recovered if the
weighted mean bias is small beside the usual one, and the pattern fits better without those spans.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats, Indices
from ...records import Records
from .patterns import MIN_SPANS, BiasPattern, BiasSeries, fit_pattern

MIN_FLAGS = 3  # spans that flag a fault, before a pattern is named; one or two may be wild readings
RECOVERED_SHARE = 1 / 4  # of its usual bias, under which a sensor counts as sound again
_ABSENT_SHARE = 1 / 3  # of the pattern's bias, under which the fault is absent from a span
_CLEAR_SIGMAS = 5.0  # a bias of this size shows beyond doubt whether the fault is there
_INTERMITTENT_SHARE = 0.1  # of a fault's spans that contradict its pattern, from which it comes and goes
_GOOD_MISFIT = 3.0  # chi-square per span; it would be 1 if the sigmas were all that scatters
_DECISIVE_LEAD = 25.0  # chi-square by which one sensor's pattern has to beat another's: five sigmas
_MAX_PARAMETERS = 2  # of a pattern; the variance of a fitted value is about this many times that of the mean


class TimeOrder(NamedTuple):
    """When each span was. Both arrays have the shape (spans,)."""

    order: Indices  # the spans, earliest first
    hours: Floats  # each span's start, counted from the first


class SizeBySpan(NamedTuple):
    """The bias or leak that would explain each span. Both have the shape (spans,), and are NaN without a check."""

    size: Floats
    sigma: Floats


@dataclass
class BiasTrend:
    """A sensor's bias from its onset to its end. The arrays are in time order, and in the sensor's units."""

    spans: Indices  # (spans of the fault,)
    bias: Floats  # (spans of the fault,), by the pattern
    sigma: float  # of that bias
    true: Floats  # (spans of the fault,): the reading less the bias
    pattern: BiasPattern  # here its `misfit` is per span
    began: bool  # within the record
    ended: bool  # within the record

    @property
    def fits(self) -> bool:
        """Whether the pattern is good enough to be acted on without a person."""
        return self.pattern.kind != "erratic" and self.pattern.misfit <= _GOOD_MISFIT

    def rules_out(self, other: "BiasTrend") -> bool:
        """Whether this fault fits every span, and an equivalent one leaves far more unexplained."""
        lead = self.pattern.explained - other.pattern.explained
        return self.fits and lead > max(_DECISIVE_LEAD, self.pattern.misfit * len(self.spans))


def time_order(records: Records) -> TimeOrder:
    """Put spans in time order. Unless all have a start, they are taken as they were given, an hour apart."""
    if not all(records.start):
        return TimeOrder(np.arange(len(records)), np.arange(len(records), dtype=float))
    times = pd.to_datetime(pd.Index(records.start), utc=True, format="ISO8601", errors="coerce")
    hours = np.nan_to_num(((times - times.min()) / pd.Timedelta(hours=1)).to_numpy())
    return TimeOrder(np.argsort(hours, kind="stable"), hours)


def fault_sizes(records: Records, fault: int) -> SizeBySpan:
    """Return one fault's size in each span. Faults are numbered as in `RecordNames.faults`."""
    leak = fault - records.bias.shape[1]
    if leak >= 0:
        return SizeBySpan(records.leak[:, leak].astype(float), records.leak_sigma[:, leak].astype(float))
    return SizeBySpan(records.bias[:, fault].astype(float), records.bias_sigma[:, fault].astype(float))


def find_trend(records: Records, fault: int, times: TimeOrder, flagging_spans: list[int]) -> BiasTrend | None:
    """Fit one fault's pattern, onset and end.

    Parameters
    ----------
    records : Records
        All the spans.
    fault : int
        Its place in `RecordNames.faults`.
    times : TimeOrder
        When the spans were.
    flagging_spans : list of int
        The spans that flag this fault.

    Returns
    -------
    BiasTrend or None
        None if too few spans check the fault, or flag it.
    """
    bias, sigma = (array[times.order] for array in fault_sizes(records, fault))
    if fault < records.bias.shape[1]:
        reading = records.measured[times.order, fault]
        adjusted_share = (records.reading_sigma[times.order, fault] / sigma) ** 2
    else:  # a leak has no reading, and a level of 1 leaves it the patterns in time
        reading = np.ones(len(bias))
        adjusted_share = 0 * sigma
    adjustment = bias * adjusted_share  # what least squares takes off the reading, with the sensor trusted
    checked = np.isfinite(adjustment)
    flagged = np.isin(times.order, flagging_spans)
    if checked.sum() < MIN_SPANS or (checked & flagged).sum() < MIN_FLAGS:
        return None
    level = reading - np.where(checked, adjustment, np.median(adjustment[checked]))
    series = BiasSeries(bias=bias, sigma=sigma, reading=reading, level=level, time=times.hours[times.order])

    fitted = np.flatnonzero(checked)
    pattern = fit_pattern(series.take(fitted))
    end = int(np.flatnonzero(flagged)[-1]) + 1
    ended = False
    usual_bias = float(np.median(np.abs(bias[checked & flagged])))
    if _has_recovered(series.take(fitted[fitted >= end]), usual_bias):
        pattern_until_end = fit_pattern(series.take(fitted[fitted < end]))
        if pattern_until_end.explained > pattern.explained:
            pattern = pattern_until_end
            fitted = fitted[fitted < end]
            ended = True
    if _is_intermittent(series.take(fitted), pattern, flagged[fitted]):
        pattern = pattern._replace(kind="erratic")

    first = fitted[pattern.onset] if pattern.onset else 0
    during = slice(first, end if ended else None)
    pattern_bias = pattern.bias_at(series.level[during], series.time[during])
    misfit_per_span = pattern.misfit / len(fitted)
    total_weight = (sigma[fitted[pattern.onset :]] ** -2.0).sum()
    return BiasTrend(
        spans=times.order[during],
        bias=pattern_bias,
        sigma=float(np.sqrt(_MAX_PARAMETERS * max(1.0, misfit_per_span) / total_weight)),
        true=reading[during] - pattern_bias,
        pattern=pattern._replace(misfit=misfit_per_span),
        began=pattern.onset > 0,
        ended=ended,
    )


def _has_recovered(after: BiasSeries, usual_bias: float) -> bool:
    """Whether the spans after the last flag could show the fault, and do not."""
    weights = after.sigma**-2.0
    would_show = len(after.bias) >= MIN_SPANS or usual_bias * np.sqrt(weights.sum()) > _CLEAR_SIGMAS
    return bool(would_show and abs(np.average(after.bias, weights=weights)) < usual_bias * RECOVERED_SHARE)


def _is_intermittent(series: BiasSeries, pattern: BiasPattern, flagged: Flags) -> bool:
    """Whether the fault is clearly absent after its onset, or clearly there before it, in too many spans."""
    expected = np.abs(pattern.bias_at(series.level, series.time))
    observed = np.abs(series.bias)
    clear_size = _CLEAR_SIGMAS * series.sigma
    after_onset = np.arange(len(observed)) >= pattern.onset
    absent = after_onset & (expected > clear_size) & (observed < expected * _ABSENT_SHARE)
    early = ~after_onset & flagged & (observed > clear_size)
    return bool((absent | early).sum() >= max(MIN_FLAGS, _INTERMITTENT_SHARE * after_onset.sum()))

"""What kind of fault a sensor's bias over many spans looks like: offset, gain, load curve or drift.

Span i gives an estimate bᵢ of the bias with the weight wᵢ = 1/σᵢ². The bias is zero before an onset k, and from
there on it follows one of

    offset   b = a                  gain    b = g·level
    load     b = a + g·level        drift   b = a + r·(time - origin)

Each is fitted by weighted least squares, for every onset at once, from sums over the spans i ≥ k. A fit `explains`
the fall in chi-square from Σ wᵢ bᵢ², which is the chi-square of no fault, and leaves the rest as its `misfit`.

A richer pattern, or a later onset, is taken only if it gains enough chi-square. That margin grows with the misfit
per span, since real plants scatter more than their instruments do.
"""

from typing import Literal, NamedTuple

import numpy as np

from ...arrays import Floats

MIN_SPANS = 5  # in a series, to fit two parameters and an onset and still see a misfit
MIN_SPANS_AFTER_ONSET = 3  # or one wild span at the end would pass for a step

_PARAMETER_MARGIN = 11.0  # chi-square that one more parameter must gain: about its 0.1% point, 10.8
_ONSET_MARGIN = 16.0  # the same for an onset; it is larger, because the best of many onsets is taken
# A span's mean scatters less than its meters' sigmas, which are mostly constant errors. Those can mimic a load curve,
# but not a ramp in time. So a drift is judged against the scatter that is seen, down to this chi-square per span.
_MIN_MISFIT_FOR_DRIFT = 0.1
_CLEAR_DRIFT = 2.0  # sigmas from end to end; a sound meter may wander by less
_LOAD_RANGE = 2.0  # sigmas by which the load must scatter, so that its changes are not just noise
_MIN_LOAD_CORRELATION = 0.4  # with the bias; a weaker one comes by chance in a few dozen spans
_ROUNDING = 1e-12  # a regressor's variation, as a share of its square, below which it is constant
_DRIFT_PARAMETERS = 3  # onset, offset and rate

PatternKind = Literal["offset", "gain", "load", "drift", "erratic"]


class BiasSeries(NamedTuple):
    """One sensor's supposed bias in time order. Each array has the shape (spans,), and is in the sensor's units."""

    bias: Floats  # what it would be off by, if it were the one at fault
    sigma: Floats  # of that
    reading: Floats
    level: Floats  # the value with this sensor trusted; unlike the reading, its noise is independent of the bias's
    time: Floats  # in hours

    def take(self, spans: np.ndarray | slice) -> "BiasSeries":
        """Return the series in some of its spans."""
        return BiasSeries(*(array[spans] for array in self))


class BiasPattern(NamedTuple):
    """From span `onset` on, the bias is `offset + gain*level + rate*(time - origin)`."""

    kind: PatternKind
    onset: int  # a position in the series that was fitted
    offset: float
    gain: float
    rate: float  # per hour
    origin: float  # in hours
    misfit: float  # the chi-square that it leaves
    explained: float  # the chi-square that it takes away
    gain_possible: bool = False  # the level varied too little to tell a gain from this offset

    def bias_at(self, level: Floats, time: Floats) -> Floats:
        """Return the bias by this pattern at each level and time, whatever the onset."""
        return self.offset + self.gain * level + self.rate * (time - self.origin)


def fit_pattern(series: BiasSeries) -> BiasPattern:
    """Find the simplest pattern that a series does not clearly reject.

    Parameters
    ----------
    series : BiasSeries
        Without NaN.

    Returns
    -------
    BiasPattern
        Its kind is "erratic" if even the best one leaves much unexplained.
    """
    fits = _FitsByOnset(series)
    offset = fits.offset()
    gain = fits.gain()
    load = fits.load()
    drift = fits.drift()

    # `level` holds part of the bias, so any bias that varies would seem to follow it.
    if not _load_varies(series.take(slice(gain.onset, None))):
        gain = offset
    if not _follows_load(series.take(slice(load.onset, None))):
        load = offset

    span_count = len(series.bias)
    least_misfit = min(fit.misfit for fit in (offset, gain, load, drift))
    margin = _PARAMETER_MARGIN * max(1.0, least_misfit / max(span_count - 2, 1))
    if gain.misfit < offset.misfit - margin:
        chosen = gain
    else:
        chosen = offset._replace(gain_possible=gain.misfit < offset.misfit + margin)
    best_line = min(load, drift, key=lambda fit: fit.misfit)
    if best_line.misfit < min(offset.misfit, gain.misfit) - margin:
        chosen = best_line
    if _is_clear_drift(series, drift, other_misfit=min(offset.misfit, gain.misfit, load.misfit)):
        chosen = drift

    misfit_beyond_noise = chosen.misfit - span_count
    if misfit_beyond_noise > chosen.explained / 2:
        return chosen._replace(kind="erratic")
    return chosen


class _Line(NamedTuple):
    """A straight line for each onset. Each array has the shape (onsets,)."""

    explained: Floats
    intercept: Floats
    slope: Floats


class _FitsByOnset:
    """Fits each pattern to one series from every possible onset, and keeps the best onset."""

    def __init__(self, series: BiasSeries) -> None:
        self._series = series
        self._weights = series.sigma**-2.0
        self._span_count = len(series.bias)
        self._onset_count = max(1, self._span_count - MIN_SPANS_AFTER_ONSET + 1)
        self._chi2_of_no_fault = float(self._weights @ series.bias**2)
        self._weight_sums = self._sums_from_onset(np.ones(self._span_count))
        self._mean_bias = self._sums_from_onset(series.bias) / self._weight_sums

    def offset(self) -> BiasPattern:
        return self._at_best_onset("offset", self._mean_bias**2 * self._weight_sums, offset=self._mean_bias)

    def gain(self) -> BiasPattern:
        cross_sums = self._sums_from_onset(self._series.bias, self._series.level)
        gain = cross_sums / self._sums_from_onset(self._series.level, self._series.level)
        return self._at_best_onset("gain", gain * cross_sums, gain=gain)

    def load(self) -> BiasPattern:
        line = self._line(self._series.level)
        return self._at_best_onset("load", line.explained, offset=line.intercept, gain=line.slope)

    def drift(self) -> BiasPattern:
        origin = self._series.time[0]
        line = self._line(self._series.time - origin)
        return self._at_best_onset("drift", line.explained, offset=line.intercept, rate=line.slope, origin=origin)

    def _sums_from_onset(self, *factors: Floats) -> Floats:
        """Return the weighted sum of a product, from each onset to the end, with the shape (onsets,)."""
        terms = self._weights * np.prod(factors, axis=0)
        sums: Floats = np.cumsum(terms[::-1])[::-1]
        return sums[: self._onset_count]

    def _line(self, regressor: Floats) -> _Line:
        centred = regressor - regressor.mean()  # or the sums of squares would cancel to rounding
        sums = self._sums_from_onset(centred)
        variation = self._sums_from_onset(centred, centred) - sums**2 / self._weight_sums
        covariation = self._sums_from_onset(centred, self._series.bias) - sums * self._mean_bias
        varies = variation > _ROUNDING * self._sums_from_onset(regressor, regressor)
        slope = np.where(varies, covariation / variation, 0.0)
        mean_regressor = sums / self._weight_sums + regressor.mean()
        return _Line(
            explained=self._mean_bias**2 * self._weight_sums + slope**2 * variation,
            intercept=self._mean_bias - slope * mean_regressor,
            slope=slope,
        )

    def _at_best_onset(
        self,
        kind: PatternKind,
        explained: Floats,
        *,
        offset: Floats | float = 0.0,
        gain: Floats | float = 0.0,
        rate: Floats | float = 0.0,
        origin: float = 0.0,
    ) -> BiasPattern:
        """Choose among fits that are given by onset. The first span is the onset unless a later is clearly better."""
        explained = np.nan_to_num(explained, posinf=0.0)
        onset = int(explained.argmax())
        least_misfit_per_span = _MIN_MISFIT_FOR_DRIFT if kind == "drift" else 1.0
        misfit_per_span = max(least_misfit_per_span, (self._chi2_of_no_fault - explained[onset]) / self._span_count)
        if not explained[onset] - explained[0] > _ONSET_MARGIN * misfit_per_span:
            onset = 0

        def at_onset(values: Floats | float) -> float:
            return float(np.nan_to_num(np.broadcast_to(values, explained.shape)[onset]))

        return BiasPattern(
            kind=kind,
            onset=onset,
            offset=at_onset(offset),
            gain=at_onset(gain),
            rate=at_onset(rate),
            origin=at_onset(origin),
            misfit=at_onset(max(self._chi2_of_no_fault - explained[onset], 0.0)),
            explained=at_onset(explained),
        )


def _is_clear_drift(series: BiasSeries, drift: BiasPattern, other_misfit: float) -> bool:
    """Whether a drift is large, and beats the other patterns by the standard of the scatter that it leaves."""
    climb = abs(drift.rate) * (series.time[-1] - series.time[drift.onset]) / np.median(series.sigma)
    misfit_per_span = drift.misfit / max(len(series.bias) - _DRIFT_PARAMETERS, 1)
    margin = _PARAMETER_MARGIN * max(_MIN_MISFIT_FOR_DRIFT, misfit_per_span)
    return bool(climb > _CLEAR_DRIFT and other_misfit - drift.misfit > margin)


def _load_varies(series: BiasSeries) -> bool:
    """Whether the value that the other sensors give varies beyond their noise."""
    by_other_sensors = series.reading - series.bias
    return bool(np.std(by_other_sensors) > _LOAD_RANGE * np.median(series.sigma))


def _follows_load(series: BiasSeries) -> bool:
    """Whether the bias goes alike with the reading and with what the other sensors give, as under a real load."""
    with_reading = np.nan_to_num(np.corrcoef(series.bias, series.reading)[0, 1])
    with_others = np.nan_to_num(np.corrcoef(series.bias, series.reading - series.bias)[0, 1])
    same_sign = with_reading * with_others > 0
    both_strong = min(abs(with_reading), abs(with_others)) > _MIN_LOAD_CORRELATION
    return bool(same_sign and both_strong) and _load_varies(series)

"""What kind of fault a sensor's bias over many spans looks like: offset, gain, load curve or drift."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats

FEWEST_SPANS = 5
_CLEARLY_BETTER = 11.0  # chi-square for one more parameter: 0.1%
_ONSET = 16.0  # more, because the best of many onsets is taken
MIN_RUN = 3  # spans after an onset
_LEAST_NOISE, _PLAIN_DRIFT = 0.1, 2.0  # chi-square per span; sigmas from end to end


class BiasShape(NamedTuple):
    """From span `onset` on, the bias is `offset + gain*level + rate*(time - origin)`."""

    kind: str  # offset, gain, load, drift or erratic
    onset: int
    offset: float
    gain: float
    rate: float
    origin: float
    misfit: float  # chi-square
    explained: float  # chi-square
    gain_possible: bool = False  # the level varied too little to tell a gain from this offset

    def at(self, level: Floats, time: Floats) -> Floats:
        return self.offset + self.gain * level + self.rate * (time - self.origin)


def fit_pattern(bias: Floats, sigma: Floats, reading: Floats, level: Floats, time: Floats) -> BiasShape:
    """The simplest pattern that the series, in time order, does not clearly reject."""
    weight, count = sigma**-2.0, len(bias)
    total, onsets = float(weight @ bias**2), slice(0, max(1, count - MIN_RUN + 1))

    def tails(*factors: Floats) -> Floats:
        """The weighted sum from each possible onset to the end."""
        sums: Floats = np.cumsum((weight * np.prod(factors, axis=0))[::-1])[::-1][onsets]
        return sums

    def best(kind: str, explained: Floats, offset: Floats, gain: Floats, rate: Floats, origin: Floats) -> BiasShape:
        explained = np.nan_to_num(explained, posinf=0.0)
        at = int(explained.argmax())
        noise = max(_LEAST_NOISE if kind == "drift" else 1.0, (total - explained[at]) / count)
        at = at if explained[at] - explained[0] > _ONSET * noise else 0
        numbers = np.nan_to_num(
            [offset[at], gain[at], rate[at], origin[at], max(total - explained[at], 0.0), explained[at]]
        )
        return BiasShape(kind, at, *numbers.tolist())

    def line(regressor: Floats) -> tuple[Floats, Floats, Floats]:
        centred = regressor - regressor.mean()
        sums = tails(centred)
        scatter = tails(centred, centred) - sums**2 / ones
        slope = np.where(
            scatter > 1e-12 * tails(regressor, regressor), (tails(centred, bias) - sums * mean) / scatter, 0.0
        )
        return mean**2 * ones + slope**2 * scatter, mean - slope * (sums / ones + regressor.mean()), slope

    ones = tails(np.ones(count))
    mean, gain, zero = tails(bias) / ones, tails(bias, level) / tails(level, level), np.zeros(len(ones))
    elapsed = time - time[0]
    (by_load, at_no_load, per_load), (by_time, at_first, per_time) = line(level), line(elapsed)
    offset = best("offset", mean**2 * ones, mean, zero, zero, zero)
    scaled = best("gain", gain * tails(bias, level), zero, gain, zero, zero)
    curved = best("load", by_load, at_no_load, per_load, zero, zero)
    drift = best("drift", by_time, at_first, zero, per_time, zero + time[0])

    # `level` holds part of the bias, so any bias that varies would seem to follow it.
    scaled = scaled if _load_varies(*(a[scaled.onset :] for a in (reading, bias, sigma))) else offset
    curved = curved if _follows_load(*(a[curved.onset :] for a in (reading, bias, sigma))) else offset

    # Real plants scatter more than their instruments do, which must not pass for a pattern.
    noise = max(1.0, min(fit.misfit for fit in (offset, scaled, curved, drift)) / max(count - 2, 1))
    margin = _CLEARLY_BETTER * noise
    chosen = (
        scaled
        if scaled.misfit < offset.misfit - margin
        else offset._replace(gain_possible=scaled.misfit < offset.misfit + margin)
    )
    richer = min(curved, drift, key=lambda fit: fit.misfit)
    if richer.misfit < min(offset.misfit, scaled.misfit) - margin:
        chosen = richer
    # Means scatter less than their meters' sigmas. Constant errors can mimic a load curve, but not a ramp in time.
    climb = abs(drift.rate) * (time[-1] - time[drift.onset]) / np.median(sigma)
    lead = min(offset.misfit, scaled.misfit, curved.misfit) - drift.misfit
    if climb > _PLAIN_DRIFT and lead > _CLEARLY_BETTER * max(_LEAST_NOISE, drift.misfit / max(count - 3, 1)):
        chosen = drift
    return chosen._replace(kind="erratic") if chosen.misfit - count > chosen.explained / 2 else chosen


def _load_varies(reading: Floats, bias: Floats, sigma: Floats) -> bool:
    """By the other sensors' word, beyond their noise."""
    return bool(np.std(reading - bias) > 2 * np.median(sigma))


def _follows_load(reading: Floats, bias: Floats, sigma: Floats) -> bool:
    """A real load shows alike in the reading and in what the other sensors make of it."""
    by_reading, by_others = (np.nan_to_num(np.corrcoef(bias, load)[0, 1]) for load in (reading, reading - bias))
    alike = by_reading * by_others > 0 and min(abs(by_reading), abs(by_others)) > 0.4
    return bool(alike) and _load_varies(reading, bias, sigma)

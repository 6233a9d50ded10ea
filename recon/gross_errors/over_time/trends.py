"""How one fault goes from span to span: its pattern, and when it began and ended."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...arrays import Floats, Indices
from ...records import Records
from .shapes import FEWEST_SPANS, BiasShape, fit_pattern

FEWEST_BLAMES = 3  # spans, before a pattern is named
_DECISIVE = 25.0  # chi-square by which one sensor's pattern has to beat another's
_GOOD_FIT = 3.0  # chi-square per span
_PLAIN = 5.0  # sigmas at which a single span shows whether the fault is there


@dataclass
class BiasTrend:
    """A sensor's supposed bias from span to span, in time order and in its own units."""

    spans: Indices  # those from its onset to its end
    bias: Floats  # by the pattern
    sigma: float  # of that
    true: Floats  # the reading less the bias
    pattern: BiasShape
    began: bool  # within the record
    ended: bool

    @property
    def fits(self) -> bool:
        """Well enough to be acted on without a person."""
        return self.pattern.kind != "erratic" and self.pattern.misfit <= _GOOD_FIT


def timeline(records: Records) -> tuple[Indices, Floats]:
    """The spans in time order, and each one's hour. Without times, they are taken as given, one apart."""
    if not all(records.start):
        return np.arange(len(records)), np.arange(len(records), dtype=float)
    times = pd.to_datetime(pd.Index(records.start), utc=True, format="ISO8601", errors="coerce")
    hours = np.nan_to_num(((times - times.min()) / pd.Timedelta(hours=1)).to_numpy())
    return np.argsort(hours, kind="stable"), hours


def sizes_of(records: Records, fault: int) -> tuple[Floats, Floats]:
    """By span, the bias or leak that would explain the data, and its sigma."""
    if (unit := fault - records.bias.shape[1]) >= 0:
        return records.leak[:, unit].astype(float), records.leak_sigma[:, unit].astype(float)
    return records.bias[:, fault].astype(float), records.bias_sigma[:, fault].astype(float)


def course_of(records: Records, fault: int, order: Indices, hours: Floats, blamed: list[int]) -> BiasTrend | None:
    bias, sigma = (array[order] for array in sizes_of(records, fault))
    if fault < records.bias.shape[1]:
        measured, trust = records.measured[order, fault], (records.reading_sigma[order, fault] / sigma) ** 2
    else:
        measured, trust = np.ones(len(order)), 0 * sigma
    known, is_blamed, hours = np.isfinite(bias * trust), np.isin(order, blamed), hours[order]
    if known.sum() < FEWEST_SPANS or (known & is_blamed).sum() < FEWEST_BLAMES:
        return None
    # The value with this sensor trusted: unlike the reading, its noise is independent of the bias's.
    level = measured - np.where(known, bias * trust, np.median((bias * trust)[known]))

    def fit(spans: Indices) -> BiasShape:
        return fit_pattern(bias[spans], sigma[spans], measured[spans], level[spans], hours[spans])

    used, end = np.flatnonzero(known), int(np.flatnonzero(is_blamed)[-1]) + 1
    pattern, after, usual = fit(used), used[used >= end], float(np.median(np.abs(bias[known & is_blamed])))
    weights, ended = sigma[after] ** -2.0, False
    enough = len(after) >= FEWEST_SPANS or usual * np.sqrt(weights.sum()) > _PLAIN
    recovered = enough and abs(np.average(bias[after], weights=weights)) < usual / 4
    if recovered and (part := fit(used[used < end])).explained > pattern.explained:
        pattern, used, ended = part, used[used < end], True

    expected, active = pattern.at(level[used], hours[used]), np.arange(len(used)) >= pattern.onset
    absent = active & (np.abs(expected) > _PLAIN * sigma[used]) & (np.abs(bias[used]) < np.abs(expected) / 3)
    earlier = ~active & is_blamed[used] & (np.abs(bias[used]) > _PLAIN * sigma[used])
    if (absent | earlier).sum() >= max(FEWEST_BLAMES, 0.1 * active.sum()):  # it comes and goes
        pattern = pattern._replace(kind="erratic")

    during = slice(used[pattern.onset] if pattern.onset else 0, end if ended else None)
    fitted, misfit = pattern.at(level[during], hours[during]), pattern.misfit / len(used)
    doubt = float(np.sqrt(2 * max(1.0, misfit) / (sigma[used[active]] ** -2.0).sum()))
    return BiasTrend(
        order[during],
        fitted,
        doubt,
        measured[during] - fitted,
        pattern._replace(misfit=misfit),
        pattern.onset > 0,
        ended,
    )


def beats(course: BiasTrend | None, other: BiasTrend | None) -> bool:
    """Whether one sensor's fault fits every span, and another's leaves far more unexplained."""
    if course is None or other is None or not course.fits:
        return False
    lead = course.pattern.explained - other.pattern.explained
    return lead > max(_DECISIVE, course.pattern.misfit * len(course.spans))

"""Turns readings into a value per step, and weighs a window of those values (de Menezes et al. 2020)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats

OUTLYING = 7.0  # sd from the window's median
FEWEST_TO_JUDGE = 5
NORMAL_MAD = 1.4826


class Limits(NamedTuple):
    """By tag. Durations are microseconds, and may be infinite."""

    hold: Floats
    frozen_after: Floats
    low: Floats
    high: Floats


class Sampled(NamedTuple):
    values: Floats  # NaN where a tag is set aside
    fresh: Flags  # it is not merely held
    reasons: dict[str, Flags]


@dataclass
class Latest:
    """Each tag's last reading."""

    value: Floats  # NaN if its quality was bad
    time: Floats
    resting: Floats  # its last good value
    changed: Floats  # when that last changed

    def sample(self, readings: Iterable[tuple[int, int, float]], start: int, end: int, limits: Limits) -> Sampled:
        """Takes a step's (column, time, value), in order of time. A late one counts only if none is newer."""
        total, count = np.zeros((2, len(self.value)))
        fresh = np.zeros(len(self.value), bool)
        for at, time, value in readings:
            if time < self.time[at] or (time == self.time[at] and value == self.value[at]):
                continue
            self.value[at], self.time[at] = value, time
            if not math.isnan(value) and limits.low[at] <= value <= limits.high[at]:
                fresh[at] = True
                if value != self.resting[at]:
                    self.resting[at], self.changed[at] = value, time
                if time >= start:
                    total[at] += value
                    count[at] += 1
        values = np.where(count > 0, total / np.maximum(count, 1), self.value)
        never = np.isinf(self.time)
        reasons = {
            "missing": never,
            "stale": ~never & (start - self.time > limits.hold),
            "bad_quality": ~never & np.isnan(values),
            "out_of_range": (values < limits.low) | (values > limits.high),
            # A meter on a stream that stands still rightly stays at zero.
            "frozen": (end - self.changed > limits.frozen_after) & (values != 0) & np.isfinite(self.changed),
        }
        aside = np.zeros(len(values), bool)
        for reason, flags in reasons.items():
            reasons[reason] = flags & ~aside
            aside |= flags
        return Sampled(np.where(aside, np.nan, values), fresh & ~aside, reasons)


class Weighed(NamedTuple):
    weights: Floats  # like the window; 0 where it has no value
    outlying: Flags  # likewise
    jumped: Flags  # by tag: it stayed away too long for an outlier
    centre: Floats


def weigh(window: Floats, sigma_share: Floats, sigma_absolute: Floats) -> Weighed:
    """An outlier's variance is raised until it is one sd off. Three in a row are the process, and keep their weight.

    The sd is at least half the sensor's sigma, since a quiet or coarse signal has none of its own.
    """
    present, centre = ~np.isnan(window), median(window)
    distance = np.abs(window - centre)
    sd = np.fmax(NORMAL_MAD * median(distance), np.hypot(sigma_share * centre, sigma_absolute) / 2)
    outlying = (distance > OUTLYING * sd) & (present.sum(axis=0) >= FEWEST_TO_JUDGE)
    jumped = (outlying[2:] & outlying[1:-1] & outlying[:-2]).any(axis=0)
    weights = np.where(outlying & ~jumped, (sd / np.where(outlying, distance, 1.0)) ** 2, present)
    return Weighed(weights, outlying, jumped, centre)


def median(table: Floats) -> Floats:
    """Of each column, without its NaNs. NumPy's own warns, and is ten times slower on so small a table."""
    ordered, count = np.sort(table, axis=0), (~np.isnan(table)).sum(axis=0)
    columns = np.arange(table.shape[1])
    middle: Floats = (ordered[np.maximum(count - 1, 0) // 2, columns] + ordered[count // 2, columns]) / 2
    return middle

"""Times that are written as numbers: spreadsheet day numbers, and counts of seconds or less since 1970.

The ranges of these scales do not overlap, so the size of the numbers tells which one a column uses.
"""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recon.arrays import Flags, Floats

from ..grid import Cells
from ..spelling.numbers import parse_numbers
from .instants import DAY, MILLISECOND, SECOND, Microseconds

# A date, and perhaps a time of day, in digits alone: "20240301", "202403010830" or "20240301083015".
COMPACT_TIMESTAMP = (
    r"^((?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9])"  # group 1: the date
    r"((?:[0-2][0-9][0-5][0-9](?:[0-5][0-9])?)?)$"  # group 2: the time of day
)

DAY_NUMBER_OF_1970 = 25_569  # Spreadsheets count days from 30 December 1899.
_SECONDS_PER_DAY = DAY // SECOND
_MILLISECONDS_PER_SECOND = SECOND // MILLISECOND


class TimeScale(NamedTuple):
    """What a numeric time may count."""

    name: str  # for the note
    lowest: float
    limit: float  # the numbers stay below it
    tick: float  # how many microseconds a count of 1 is

    def contains(self, numbers: Floats) -> Flags:
        """Return which numbers lie in the range of this scale."""
        return (numbers >= self.lowest) & (numbers < self.limit)


# Each range starts in 1979, so that small numbers are not taken for times. It ends in 2099 for days, and else in 2065.
DAY_NUMBERS = TimeScale("spreadsheet day numbers", lowest=29_000, limit=73_000, tick=DAY)
_SCALES = (
    DAY_NUMBERS,
    TimeScale("seconds since 1970", lowest=3e8, limit=3e9, tick=1e6),
    TimeScale("milliseconds since 1970", lowest=3e11, limit=3e12, tick=1e3),
    TimeScale("microseconds since 1970", lowest=3e14, limit=3e15, tick=1),
    TimeScale("nanoseconds since 1970", lowest=3e17, limit=3e18, tick=1e-3),
)


def to_numbers(text: pa.Array) -> Floats:
    """Return time cells as numbers, with NaN for the rest. Either mark is decimal, since times are never grouped."""
    with_points = pc.replace_substring(text, ",", ".")
    return parse_numbers(Cells(with_points), ".").values


def as_numeric_times(cells: list[str]) -> Floats | None:
    """Return the cells as numbers if all could be times of one scale, or all compact dates. Otherwise return None."""
    numbers = to_numbers(pa.array(cells, pa.string()))
    are_compact = all(re.match(COMPACT_TIMESTAMP, cell) for cell in cells)
    if are_compact or any(scale.contains(numbers).all() for scale in _SCALES):
        return numbers
    return None


def find_scale(numbers: Floats) -> TimeScale | None:
    """Return the scale whose range holds most of the numbers, or None if no range holds any."""
    best = max(_SCALES, key=lambda scale: scale.contains(numbers).sum())
    return best if best.contains(numbers).any() else None


def scale_to_microseconds(numbers: Floats, scale: TimeScale) -> Microseconds:
    """Return numbers that lie in the range of a scale as microseconds since 1970."""
    if scale is not DAY_NUMBERS:
        return np.round(numbers * scale.tick).astype(np.int64)

    # Day numbers are usually written with too few digits for whole seconds to come out exactly. So they are rounded
    # to seconds, unless that would make different times equal.
    seconds = (numbers - DAY_NUMBER_OF_1970) * _SECONDS_PER_DAY
    whole_seconds = np.round(seconds)
    if len(np.unique(whole_seconds)) == len(np.unique(seconds)):
        return whole_seconds.astype(np.int64) * SECOND
    return np.round(seconds * _MILLISECONDS_PER_SECOND).astype(np.int64) * MILLISECOND

"""Prepares times and values for Plotly, and cuts long series down without losing a spike.

A history may have millions of readings, and a chart is only about a thousand pixels wide. Keeping every n-th reading
would lose spikes, and averaging would flatten them. So a long series is split into B buckets, and the lowest and the
highest value of each are kept. The line through those 2B points covers about the same pixels as the whole series.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from ..arrays import Floats

# Milliseconds since 1970, by the plant's own clock.
ClockTimes = npt.NDArray[np.int64]
# One trace of a figure, or some of its keys, in Plotly's own JSON.
Trace = dict[str, Any]

# B. With two points each, this is about one point for each pixel of a chart on a wide screen.
BUCKETS = 700


def to_clock_times(times: Iterable[Any]) -> ClockTimes:
    """Return times as the plant's clocks showed them, in milliseconds, since Plotly knows no time zones."""
    index = pd.DatetimeIndex(times)  # type: ignore[arg-type]
    return index.tz_localize(None).to_numpy().astype("datetime64[ms]").astype(np.int64)


def to_date_strings(times: npt.ArrayLike) -> list[str]:
    """Return clock times as ISO text, since Plotly would shift numbers by the browser's time zone."""
    moments = np.asarray(times).astype(np.int64).astype("datetime64[ms]")
    texts: list[str] = np.datetime_as_string(moments, unit="ms").tolist()
    return [text.removesuffix(".000") for text in texts]


def to_float32(values: npt.ArrayLike) -> npt.NDArray[np.float32]:
    """Return values in single precision, which is enough for a chart and takes half as many digits in JSON."""
    return np.ascontiguousarray(values, np.float32)


def min_max_envelope(times: ClockTimes, values: Floats, buckets: int = BUCKETS) -> Trace:
    """Return the points of a line: all of them if they are few, or else the lowest and highest in each bucket of time.

    Parameters
    ----------
    times : ndarray of shape (readings,)
        Clock times. They need not be in order.
    values : ndarray of shape (readings,)
        NaN where there is no value.
    buckets : int, default 700
        The number of equal stretches of time.

    Returns
    -------
    dict
        The coordinates of a trace: `x` and `y`, or for evenly spaced points `x0`, `dx` and `y`. A bucket without
        values gives NaN, which Plotly draws as a gap.
    """
    if len(times) <= 2 * buckets:
        return {"x": to_date_strings(times), "y": to_float32(values)}
    known = np.isfinite(values)
    times = times[known]
    values = values[known]
    if not len(times):
        return {"x": [], "y": []}
    if (np.diff(times) < 0).any():  # the clocks went back
        order = np.argsort(times, kind="stable")
        times = times[order]
        values = values[order]

    bucket_width = (times[-1] - times[0] + 1) / buckets
    bucket_of_value = ((times - times[0]) / bucket_width).astype(np.int64)
    firsts = np.flatnonzero(np.diff(bucket_of_value, prepend=-1))  # (buckets with values,)
    lasts = np.append(firsts[1:], len(values)) - 1
    lowest = np.minimum.reduceat(values, firsts)
    highest = np.maximum.reduceat(values, firsts)

    # Each pair goes the way that its bucket does, so that a ramp is drawn as a ramp and not as a saw.
    rising = values[lasts] >= values[firsts]
    earlier = np.where(rising, lowest, highest)
    later = np.where(rising, highest, lowest)
    pairs = np.full((buckets, 2), np.nan, np.float32)
    pairs[bucket_of_value[firsts]] = np.column_stack([earlier, later])

    spacing = bucket_width / 2  # each point is in the middle of its half of the bucket
    (first_time,) = to_date_strings([times[0] + spacing / 2])
    return {"x0": first_time, "dx": float(spacing), "y": pairs.ravel()}


def extreme_positions(values: Floats, buckets: int = BUCKETS) -> npt.NDArray[np.intp]:
    """Choose the values to draw: all known ones if they are few, or else the lowest and highest in each bucket.

    Parameters
    ----------
    values : ndarray of shape (points,)
        NaN for those that must not be chosen.
    buckets : int, default 700
        The number of buckets, each with about the same number of known values.

    Returns
    -------
    ndarray of shape (chosen,)
        Positions in `values`, in rising order. There are at most two for each bucket.
    """
    known = np.flatnonzero(np.isfinite(values))
    if len(known) <= 2 * buckets:
        return known
    chosen = []
    for bucket in np.array_split(known, buckets):
        chosen.append(bucket[np.argmin(values[bucket])])
        chosen.append(bucket[np.argmax(values[bucket])])
    return np.unique(chosen)

"""Estimates and removes the delays between tags.

Two tags are compared by their changes, since levels correlate at every lag. To rise above the noise, a change is taken
over m rows and then averaged over m rows:

    c[t] = the moving mean of (x[t + m] - x[t]),   with m an eighth of the longest lag that is sought

The delay is the lag at which the correlation of the two tags' c is largest in size. It may be a negative correlation.
"""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np
import pandas as pd
from pydantic import Field

from ..arrays import Floats
from ..schema import Schema, validate
from .durations import Delay, Duration, GivenDuration, usual_window
from .signals import correlogram
from .synchronisation import as_history
from .tables import require_tags, step_of, table_by_tag, tag_values

# By default, delays of up to this many windows are sought.
MAX_LAG_WINDOWS = 2
# A record must be this many times as long as a lag, or too few rows overlap and chance peaks appear.
ROWS_PER_LAG = 4
# The longest lag over m. A larger m hides more noise, but blurs the peak.
MAX_LAG_PER_SMOOTHING_ROW = 8


class Lags(Schema):
    """How the delays between tags are found and removed."""

    estimate: bool = Field(default=False, description="Estimate the delay of each tag that `delays` leaves out.")
    delays: dict[str, Delay] = Field(default_factory=dict, description="By tag: how late it shows a change.")
    sections: dict[str, list[str]] = Field(
        default_factory=dict, description="Tags by section, upstream first. A section's first tag is its reference."
    )
    longest: Duration | None = Field(default=None, description="The longest delay that is sought.")
    min_correlation: float = Field(default=0.4, gt=0, le=1, description="Under this, a tag is left where it is.")


class LagsKeywords(TypedDict, total=False):
    """The keys of `Lags`, as keyword arguments."""

    estimate: bool
    delays: Mapping[str, GivenDuration]
    sections: Mapping[str, Sequence[str]]
    longest: GivenDuration | None
    min_correlation: float


class CorrelationPeak(NamedTuple):
    """Where the changes of two tags agree best."""

    lag: int  # the rows by which the second tag is late
    correlation: float


class _TagDelay(NamedTuple):
    """A row of the table that `estimate_lags` returns."""

    reference: str
    correlation: float
    delay: timedelta


def estimate_lags(frame: pd.DataFrame, **options: Unpack[LagsKeywords]) -> pd.DataFrame:
    """Estimate how late each tag shows a change, by cross-correlating the tags' changes.

    A tag is compared with its section's reference, and that with the reference of the section before.

    Parameters
    ----------
    frame : DataFrame
        A column for each tag, on a regular grid of times.
    **options
        The keys of a study's `lags` section.

        sections : dict, optional
            Lists of tags by section, upstream first. A section's first tag is its reference. Default: all tags are
            one section.
        delays : dict, optional
            By tag, a delay that is known. It is used in place of the estimate.
        longest : str or timedelta, optional
            The longest delay that is sought. Default: two usual windows, which is 2 hours for one-minute data.
        min_correlation : float, default 0.4
            With a weaker correlation than this, or a peak at `longest`, a tag gets its reference's delay.
        estimate : bool, default False
            Only `prepare` uses it. This function always estimates.

    Returns
    -------
    DataFrame
        Indexed by `tag`, with the columns `reference` (the tag that it was compared with), `correlation` (of their
        changes) and `delay` (behind the very first tag).

    Raises
    ------
    InputError
        If the table is not on a regular grid, or an option is wrong.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from recon.history import estimate_lags
    >>> load = np.random.default_rng(0).normal(size=1007).cumsum()
    >>> times = pd.date_range("2024-05-01", periods=1000, freq="min")
    >>> frame = pd.DataFrame({"feed": load[7:], "product": load[:-7]}, times)
    >>> estimate_lags(frame).loc["product", "delay"]
    Timedelta('0 days 00:07:00')
    """
    lags = validate(Lags, options)
    step = step_of(frame)
    frame = as_history(frame).frame
    sections = [tags for tags in lags.sections.values() if tags] or [list(frame.columns)]
    in_sections = [tag for tags in sections for tag in tags]
    require_tags("lags", [*lags.delays, *in_sections], frame.columns)
    longest = lags.longest or MAX_LAG_WINDOWS * usual_window(step)
    max_lag = usable_max_lag(longest // step, len(frame))

    found: dict[str, _TagDelay] = {}
    upstream_reference = sections[0][0]
    for tags in sections:
        new_tags = [tag for tag in tags if tag not in found]
        for tag in new_tags:
            reference = upstream_reference if tag == tags[0] else tags[0]
            peak = find_correlation_peak(tag_values(frame, reference), tag_values(frame, tag), max_lag)
            delay = found[reference].delay if reference in found else timedelta(0)
            # A peak at the end of the search may only be the flank of one beyond it.
            if abs(peak.correlation) >= lags.min_correlation and abs(peak.lag) < max_lag:
                delay += peak.lag * step
            found[tag] = _TagDelay(reference, peak.correlation, lags.delays.get(tag, delay))
        upstream_reference = tags[0]
    return pd.DataFrame.from_dict(found, "index", columns=list(_TagDelay._fields)).rename_axis("tag")


def correct_lags(frame: pd.DataFrame, delays: "Mapping[str, str | timedelta] | pd.Series[Any]") -> pd.DataFrame:
    """Move each tag earlier by its delay, to the nearest step.

    Parameters
    ----------
    frame : DataFrame
        A column for each tag, on a regular grid of times.
    delays : dict or Series
        By tag, how late it shows a change, as in `{"FI2": "10min"}` or `estimate_lags(frame)["delay"]`. A negative
        delay moves a tag later. Tags that are left out stay where they are.

    Returns
    -------
    DataFrame
        With the same index and columns. The rows that a tag has moved out of are NaN.

    Raises
    ------
    InputError
        If the table is not on a regular grid, a tag is unknown, or a delay is no duration.

    Examples
    --------
    >>> import pandas as pd
    >>> from recon.history import correct_lags
    >>> frame = pd.DataFrame({"FI2": [1, 1, 1, 5]}, pd.date_range("2024-05-01", periods=4, freq="min"))
    >>> correct_lags(frame, {"FI2": "2min"})["FI2"].tolist()
    [1.0, 5.0, nan, nan]
    """
    checked = validate(Lags, {"delays": dict(delays)}).delays
    step = step_of(frame)
    require_tags("delays", checked, frame.columns)

    def corrected(tag: str) -> Floats:
        series = pd.Series(tag_values(frame, tag), frame.index)
        return shift_earlier(series, checked.get(str(tag), timedelta(0)), step)

    return table_by_tag(frame, corrected)


def shift_earlier(series: "pd.Series[float]", delay: timedelta, step: timedelta, fill: float = np.nan) -> Floats:
    """Move a series earlier in time. It goes by times and not by rows, since a grid may skip an outage.

    Parameters
    ----------
    series : Series
        Indexed by the times of a grid.
    delay : timedelta
        How far to move it. It is rounded to whole steps.
    step : timedelta
        The grid's step.
    fill : float, default NaN
        The value of the rows that nothing moves into.

    Returns
    -------
    ndarray of shape (rows,)
    """
    source_times = pd.DatetimeIndex(series.index) + round(delay / step) * step
    return np.asarray(series.reindex(source_times, fill_value=fill), float)


def usable_max_lag(wanted: int, rows: int) -> int:
    """Return the longest lag to seek: the one that is wanted, if a record of so many rows allows it, and at least 1."""
    return max(1, min(wanted, rows // ROWS_PER_LAG))


def find_correlation_peak(leader: Floats, follower: Floats, max_lag: int) -> CorrelationPeak:
    """Find the lag at which two tags' changes agree best.

    Parameters
    ----------
    leader, follower : ndarray of shape (rows,)
        The two tags' readings, with NaN where one is missing.
    max_lag : int
        The longest lag that is sought, in rows, in either direction.

    Returns
    -------
    CorrelationPeak
        A lag and a correlation of 0, if the record is too short or a tag never changes.
    """
    width = max(1, max_lag // MAX_LAG_PER_SMOOTHING_ROW)
    if len(leader) < ROWS_PER_LAG * (width + 1):
        return CorrelationPeak(lag=0, correlation=0.0)
    correlations = correlogram(_smoothed_changes(leader, width), _smoothed_changes(follower, width), max_lag)
    if not correlations.any():
        return CorrelationPeak(lag=0, correlation=0.0)
    best = int(np.abs(correlations).argmax())
    return CorrelationPeak(lag=best - len(correlations) // 2, correlation=float(correlations[best]))


def _smoothed_changes(values: Floats, width: int) -> Floats:
    """Return c, with no change where a reading is missing."""
    from scipy.ndimage import uniform_filter1d

    smoothed: Floats = uniform_filter1d(np.nan_to_num(values[width:] - values[:-width]), width)
    return smoothed

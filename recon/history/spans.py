"""Cuts a history into spans, and summarises each. `span_boundaries` finds where they start and end."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Indices
from ..errors import InputError
from ..progress import Progress
from ..schema import validate
from .denoising import Denoising, denoise_tag
from .durations import HOUR
from .preparation import Prepared, as_gridded
from .reading.history import History
from .runs import RowRanges, sums_over_ranges
from .span_boundaries import find_periods, find_steady_stretches
from .span_options import Spanning, SpanningKeywords, with_min_length
from .steady_state.detection import Steadiness
from .tables import require_tags, step_of, tag_values, times_of, to_microseconds, with_progress

# By default, what a shutdown or a switch leaves of a period is kept if it is this share of the period.
MIN_PERIOD_SHARE = 0.25


@dataclass(eq=False)
class Spans:
    """The spans of a history, with each tag's statistics in them. `make_spans` returns it.

    Every table has a row for each span. Its index is the span's id, which is its start as ISO text. All but `table`
    and `open` have a column for each tag. `len(spans)` is the number of spans.

    Attributes
    ----------
    table : DataFrame
        With these columns.

        - `start`, `end`, `hours`: a steady span ends at its last row, and a period at the start of the next.
        - `steady_share`: the share of its rows that are steady.
        - `trend_error`: the mean squared slope of the denoised key tags, in scatters per hour.

        The last two are NaN if no steadiness was given.
    mean : DataFrame
        The mean by time. NaN if the tag has data for under half of the span.
    scatter : DataFrame
        The sd about that mean.
    samples : DataFrame of int
        The stored samples behind it.
    opening : DataFrame
        The value at `start`.
    closing : DataFrame
        The value at `end`.
    open : DataFrame
        With a column for each temporary stream: 1 if it is open, 0 if it is closed, and NaN if that is not known.
    """

    table: pd.DataFrame
    mean: pd.DataFrame
    scatter: pd.DataFrame
    samples: pd.DataFrame
    opening: pd.DataFrame
    closing: pd.DataFrame
    open: pd.DataFrame
    _options: Spanning

    @property
    def options(self) -> dict[str, Any]:
        """The options that were used.

        Returns
        -------
        dict
            A study's `spans` section, with the defaults filled in. It can be passed to `make_spans` again.
        """
        return self._options.model_dump(mode="json")

    def __len__(self) -> int:
        return len(self.table)

    def to_list(self, gauges: Iterable[str] = ()) -> list[dict[str, Any]]:
        """Return the spans as `Flowsheet.reconcile` and `POST /reconcile` take them.

        No sigmas are given, so each mean keeps its sensor's own.

        Parameters
        ----------
        gauges : iterable of str, optional
            The tags of tanks' gauges. Their readings are dicts of `value`, `opening` and `closing`.

        Returns
        -------
        list of dict
            For each span its `id`, `start`, `end`, `readings` by tag, and `open` by temporary stream. A missing reading
            is None, and a stream whose state is not known is left out.

        Raises
        ------
        InputError
            If a gauge is not one of the tags.
        """
        gauges = list(gauges)
        require_tags("gauges", gauges, self.mean.columns)
        tags = list(self.mean.columns)
        streams = list(self.open.columns)
        rows = zip(
            self.table.index,
            self.table["start"],
            self.table["end"],
            _with_none_for_nan(self.mean),
            _with_none_for_nan(self.open),
            strict=True,
        )
        spans: list[dict[str, Any]] = []
        for name, start, end, means, states in rows:
            is_open = {stream: bool(state) for stream, state in zip(streams, states, strict=True) if state is not None}
            spans.append(
                {
                    "id": name,
                    "start": start.isoformat(),
                    "end": end.isoformat(),
                    "readings": dict(zip(tags, means, strict=True)),
                    "open": is_open,
                }
            )
        for tag in gauges:
            openings = _with_none_for_nan(self.opening[tag])
            closings = _with_none_for_nan(self.closing[tag])
            for span, opening, closing in zip(spans, openings, closings, strict=True):
                span["readings"][tag] = {"value": span["readings"][tag], "opening": opening, "closing": closing}
        return spans

    def lengths(self) -> dict[str, float | None]:
        """Summarise the lengths of the spans.

        Returns
        -------
        dict
            Their `count`, and in hours their `total`, `mean`, `sd`, `shortest`, `median` and `longest`. A figure is
            None if there are too few spans for it.
        """
        hours = self.table["hours"]
        figures = {
            "total": hours.sum(),
            "mean": hours.mean(),
            "sd": hours.std(),
            "shortest": hours.min(),
            "median": hours.median(),
            "longest": hours.max(),
        }
        summary: dict[str, float | None] = {"count": len(hours)}
        for name, figure in figures.items():
            summary[name] = None if pd.isna(figure) else float(figure)
        return summary


def _with_none_for_nan(table: "pd.DataFrame | pd.Series[float]") -> list[Any]:
    """Return a table's rows, or a column's cells, as plain lists that JSON can hold."""
    cells = table.to_numpy(float)
    plain = cells.astype(object)
    plain[np.isnan(cells)] = None
    return list(plain.tolist())


class _SpanMoments(NamedTuple):
    """Of one signal in each span, over the rows that have data."""

    mean: Floats  # (spans,)
    sd: Floats  # (spans,)
    rows: Floats  # (spans,) how many those are


class _TagStatistics(NamedTuple):
    """The tables of `Spans` that are by tag, and the trend error."""

    mean: Floats  # (tags, spans), as are the next four
    scatter: Floats
    samples: Floats
    opening: Floats
    closing: Floats
    trend_error: Floats  # (spans,)


def make_spans(
    data: History | pd.DataFrame | Prepared,
    steadiness: Steadiness | None = None,
    *,
    open: pd.DataFrame | None = None,
    denoise: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    **options: Unpack[SpanningKeywords],
) -> Spans:
    """Cut a history into its steady stretches, or into fixed periods, and take each tag's mean in them.

    A steady stretch is also cut where a key tag has crept by four scatters, or loses its data.

    Parameters
    ----------
    data : Prepared, History or DataFrame
        The result of `prepare`. A History is first prepared with the defaults. A DataFrame must be on a regular grid.
    steadiness : Steadiness, optional
        The result of `detect` on the same data. It is needed unless there is a `period`.
    open : DataFrame, optional
        With the same times, and a column for each temporary stream: 1, 0, or NaN if its state is not known. A span is
        cut wherever a column changes.
    denoise : dict, optional
        `wavelet`, `level` and `levels`, as for `denoise`. They are used for the trend error only.
    progress : callable, optional
        Called as `progress(stage, done, total)` after each tag.
    **options
        The keys of a study's `spans` section.

        min_length : str or timedelta, optional
            Shorter spans are dropped. Default: the window or a quarter of the period, and at most half of
            `max_length`.
        max_length : str or timedelta, optional
            Longer steady spans are cut into equal parts. Default: no limit.
        period : str or timedelta, optional
            Fixed periods by the wall clock, whether they are steady or not: `"hourly"`, `"shift"`, `"daily"` or a
            duration.
        period_start : str or timedelta, default "0s"
            When the day's first period starts, as in `"6h"`.

    Returns
    -------
    Spans
        There may be none.

    Raises
    ------
    InputError
        If there is neither `steadiness` nor `period`, if the arguments have different times, or if an option is wrong.

    Examples
    --------
    A simulated flow ramps from 100 to 130 between 04:00 and 06:00.

    >>> import numpy as np, pandas as pd
    >>> from recon.history import detect, make_spans, prepare
    >>> flow = np.random.default_rng(0).normal(np.interp(range(600), [240, 360], [100, 130]), 1.0)
    >>> frame = pd.DataFrame({"FI1": flow}, pd.date_range("2024-05-01", periods=600, freq="min"))
    >>> prepared = prepare(frame)
    >>> spans = make_spans(prepared, detect(prepared))
    >>> spans.mean["FI1"].round().tolist()
    [100.0, 130.0]
    >>> make_spans(prepared, period="2h").mean["FI1"].round().tolist()
    [100.0, 100.0, 115.0, 130.0, 130.0]
    """
    spanning = validate(Spanning, options)
    denoising = validate(Denoising, denoise or {}, "denoise")
    data = as_gridded(data)
    frame = data.frame if isinstance(data, Prepared) else data
    step = data.step if isinstance(data, Prepared) else step_of(data)
    times = times_of(frame)
    states = pd.DataFrame(index=frame.index) if open is None else open.astype(float)
    require_tags("denoise.levels", denoising.levels, frame.columns)
    _require_same_times(times, states, steadiness)

    if steadiness:
        states = _with_gaps_bridged(states, steadiness.steady.to_numpy())
    cuts = _rows_where_states_change(states)
    if spanning.period:
        spanning = with_min_length(spanning, MIN_PERIOD_SHARE * spanning.period, step)
        ranges = find_periods(data, step, cuts, spanning)
        beyond_last_row = step  # a period lasts until the next begins
    elif steadiness:
        spanning = with_min_length(spanning, steadiness._options.window or step, step)
        ranges = find_steady_stretches(frame, step, steadiness, cuts, spanning)
        beyond_last_row = timedelta(0)  # nothing is known to be steady after it
    else:
        raise InputError("Give the result of `detect`, or a `period`.")

    starts = times[ranges.starts]
    ends = times[ranges.stops - 1] + beyond_last_row
    ids = pd.Index([time.isoformat() for time in starts], name="span", dtype=str)
    closing_rows = _closing_rows(times, ranges, ends)
    by_tag = _tag_statistics(data, step, ranges, closing_rows, steadiness, denoising, progress)
    table = {
        "start": starts,
        "end": ends,
        "hours": (ends - starts) / HOUR,
        "steady_share": _steady_shares(steadiness, ranges),
        "trend_error": by_tag.trend_error,
    }
    return Spans(
        table=pd.DataFrame(table, ids),
        mean=pd.DataFrame(by_tag.mean.T, ids, frame.columns),
        scatter=pd.DataFrame(by_tag.scatter.T, ids, frame.columns),
        samples=pd.DataFrame(by_tag.samples.T, ids, frame.columns).astype(int),
        opening=pd.DataFrame(by_tag.opening.T, ids, frame.columns),
        closing=pd.DataFrame(by_tag.closing.T, ids, frame.columns),
        open=states.iloc[ranges.starts].set_axis(ids),
        _options=spanning,
    )


def _require_same_times(times: pd.DatetimeIndex, states: pd.DataFrame, steadiness: Steadiness | None) -> None:
    """Check that the arguments of `make_spans` belong together, whatever the resolutions of their times."""
    if not isinstance(steadiness, Steadiness | None):
        raise InputError("Give the result of `detect`, or a `period` by keyword.")
    others = [pd.DatetimeIndex(states.index)]
    if steadiness:
        others.append(pd.DatetimeIndex(steadiness.steady.index))
    if not all(np.array_equal(to_microseconds(times), to_microseconds(other)) for other in others):
        raise InputError("The table, its steadiness and `open` must have the same times. Derive them from one table.")


def _with_gaps_bridged(states: pd.DataFrame, steady: Flags) -> pd.DataFrame:
    """Keep each stream's state through a gap in its switch, if the plant held steady and no reading says otherwise."""
    if not states.isna().any(axis=None):
        return states
    stretches = states.groupby(np.where(steady, np.cumsum(~steady), np.nan))
    previous = stretches.ffill()
    following = stretches.bfill()
    # At an end of a stretch there is a reading on one side only, and that decides.
    before = previous.fillna(following)
    after = following.fillna(previous)
    return states.fillna(before.where(before == after))


def _rows_where_states_change(states: pd.DataFrame) -> Flags:
    """Mark the rows in which a stream opens or closes, or its state becomes known or unknown."""
    codes = states.fillna(-1).to_numpy()
    return np.append(False, np.diff(codes, axis=0).any(axis=1))


def _closing_rows(times: pd.DatetimeIndex, ranges: RowRanges, ends: pd.DatetimeIndex) -> Indices:
    """Return the row at each span's end. For a period that is the next one's first row, if the grid has it."""
    next_rows = np.minimum(ranges.stops, len(times) - 1)
    return np.where(times[next_rows] == ends, next_rows, ranges.stops - 1)


def _steady_shares(steadiness: Steadiness | None, ranges: RowRanges) -> Floats | float:
    if steadiness is None:
        return np.nan
    return sums_over_ranges(steadiness.steady.to_numpy(), ranges) / ranges.lengths


def _tag_statistics(
    data: pd.DataFrame | Prepared,
    step: timedelta,
    ranges: RowRanges,
    closing_rows: Indices,
    steadiness: Steadiness | None,
    denoising: Denoising,
    progress: Progress | None,
) -> _TagStatistics:
    """Summarise every tag in every span."""
    frame = data.frame if isinstance(data, Prepared) else data
    span_count = len(ranges.starts)
    shape = (frame.shape[1], span_count)
    statistics = _TagStatistics(
        mean=np.full(shape, np.nan),
        scatter=np.full(shape, np.nan),
        samples=np.full(shape, np.nan),
        opening=np.full(shape, np.nan),
        closing=np.full(shape, np.nan),
        trend_error=np.full(span_count, np.nan),
    )
    if not span_count:
        return statistics

    trend_total = np.zeros(span_count)
    trend_count = np.zeros(span_count)  # the key tags that have a slope in each span
    for position, tag in enumerate(with_progress("Making spans", frame.columns, progress)):
        values = tag_values(frame, tag)
        stored = data.samples[tag].to_numpy() if isinstance(data, Prepared) else ~np.isnan(values)
        moments = _moments(values, ranges)
        has_enough = 2 * moments.rows >= ranges.lengths
        statistics.mean[position] = np.where(has_enough, moments.mean, np.nan)
        statistics.scatter[position] = np.where(has_enough, moments.sd, np.nan)
        statistics.samples[position] = sums_over_ranges(stored, ranges)
        statistics.opening[position] = values[ranges.starts]
        statistics.closing[position] = values[closing_rows]

        normal_scatter = steadiness.tags["scatter"].get(tag, 0.0) if steadiness else 0.0
        if normal_scatter > 0:
            squared_slopes = _mean_squared_slopes(denoise_tag(values, tag, denoising), normal_scatter, step, ranges)
            trend_total += np.nan_to_num(squared_slopes)
            trend_count += ~np.isnan(squared_slopes)
    return statistics._replace(trend_error=trend_total / np.where(trend_count > 0, trend_count, np.nan))


def _mean_squared_slopes(trend: Floats, scatter: float, step: timedelta, ranges: RowRanges) -> Floats:
    """Return the mean squared slope of a denoised tag in each span, in scatters per hour."""
    slopes = np.diff(trend, append=np.nan) / scatter * (HOUR / step)
    # The slope from a span's last row leads out of it. It is only used if the span has no other.
    inner = RowRanges(ranges.starts, np.maximum(ranges.stops - 1, ranges.starts + 1))
    return _moments(slopes**2, inner).mean


def _moments(values: Floats, ranges: RowRanges) -> _SpanMoments:
    """Compute a signal's mean, sd and number of rows with data in each span."""
    known = ~np.isnan(values)
    count = sums_over_ranges(known, ranges)
    mean = sums_over_ranges(np.where(known, values, 0.0), ranges) / np.where(count > 0, count, np.nan)
    # Each row gets the mean of the last span that started, so that squares are summed about it without losing digits.
    rows_until_next_start = np.diff(ranges.starts, prepend=0, append=len(values))
    mean_by_row = np.repeat(np.append(0.0, mean), rows_until_next_start)
    squares = sums_over_ranges(np.where(known, values - mean_by_row, 0.0) ** 2, ranges)
    sd = np.sqrt(squares / np.where(count > 1, count - 1, np.nan))
    return _SpanMoments(mean=mean, sd=sd, rows=count)

"""Cuts a history into spans, and summarises each."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from ..arrays import Flags, Floats, Indices, any_per_span
from ..errors import InputError
from ..progress import Progress
from ..schema import Schema, validate
from .denoising import Denoising, denoised
from .detection import Steadiness
from .noise import white_noise
from .preparation import Prepared, regular
from .reading.history import History
from .timing import Duration, Margin, column, micros, require_tags, runs, spell, step_of, times_of, tracked

_HOUR = timedelta(hours=1)
_NEW_LEVEL = 4.0  # scatters between the means of a span's two parts


class Spanning(Schema):
    min_length: Margin | None = Field(
        default=None, description="Shorter spans are dropped. Default: the window, or a quarter of the period."
    )
    max_length: Duration | None = Field(default=None, description="Longer spans are cut into equal parts.")
    period: Duration | None = Field(
        default=None, description="Fixed periods instead of steady states: hourly, shift, daily, or a duration."
    )
    period_start: Margin = Field(default=timedelta(0), description="When the day's first period starts, as in 6h.")


@dataclass(eq=False)
class Spans:
    """Every table has a row per span, by id. All but `table` and `open` have a column per tag."""

    table: pd.DataFrame
    """`start`, `end`, `hours`, `steady_share` and `trend_error`."""
    mean: pd.DataFrame
    """By time. NaN if the tag has data for under half of the span."""
    scatter: pd.DataFrame
    samples: pd.DataFrame
    opening: pd.DataFrame
    """The value at `start`."""
    closing: pd.DataFrame
    """The value at `end`."""
    open: pd.DataFrame
    """By temporary stream: 1, 0, or NaN if unknown."""
    _options: Spanning

    @property
    def options(self) -> dict[str, Any]:
        """With the defaults filled in."""
        return self._options.model_dump(mode="json")

    def __len__(self) -> int:
        return len(self.table)

    def to_list(self, gauges: Iterable[str] = ()) -> list[dict[str, Any]]:
        """As `POST /reconcile` and `Flowsheet.reconcile` take them. Each mean keeps its sensor's own sigma.

        Tanks' `gauges` also get their `opening` and `closing` values.
        """
        require_tags("gauges", gauges := list(gauges), self.mean.columns)
        tags, streams = list(self.mean.columns), list(self.open.columns)
        listed: list[dict[str, Any]] = [
            {
                "id": name,
                "start": start.isoformat(),
                "end": end.isoformat(),
                "readings": {tag: None if mean != mean else mean for tag, mean in zip(tags, means, strict=True)},
                "open": {stream: bool(state) for stream, state in zip(streams, states, strict=True) if state == state},
            }
            for name, start, end, means, states in zip(
                self.table.index, self.table["start"], self.table["end"], self.mean.to_numpy().tolist(),
                self.open.to_numpy().tolist(), strict=True,
            )
        ]  # fmt: skip
        for tag in gauges:
            for span, *ends in zip(listed, self.opening[tag].tolist(), self.closing[tag].tolist(), strict=True):
                opening, closing = (None if level != level else level for level in ends)
                span["readings"][tag] = {"value": span["readings"][tag], "opening": opening, "closing": closing}
        return listed

    def lengths(self) -> dict[str, float | None]:
        """Summary statistics of the lengths, in hours."""
        hours = self.table["hours"]
        found = {"total": hours.sum(), "mean": hours.mean(), "sd": hours.std(), "shortest": hours.min()}
        found |= {"median": hours.median(), "longest": hours.max()}
        return {"count": len(hours)} | {key: None if pd.isna(value) else float(value) for key, value in found.items()}


def make_spans(
    data: History | pd.DataFrame | Prepared,
    steadiness: Steadiness | None = None,
    *,
    open: pd.DataFrame | None = None,
    denoise: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Spans:
    """The steady stretches, or fixed periods, cut wherever a column of `open` (1, 0 or NaN by row) changes.

    `options`: `min_length`, `max_length`, `period` and `period_start`. `denoise` is a study's section of that name.
    """
    chosen, denoising, data = validate(Spanning, options), validate(Denoising, denoise or {}, "denoise"), regular(data)
    frame, step = (data.frame, data.step) if isinstance(data, Prepared) else (data, step_of(data))
    times, states = times_of(frame), pd.DataFrame(index=frame.index) if open is None else open.astype(float)
    require_tags("denoise.levels", denoising.levels, frame.columns)
    if not isinstance(steadiness, Steadiness | None):
        raise InputError("Give the result of `detect`, or a `period` by keyword.")
    others = (pd.DatetimeIndex(states.index), pd.DatetimeIndex(steadiness.steady.index) if steadiness else times)
    if not all(np.array_equal(micros(times), micros(other)) for other in others):  # whatever their resolutions
        raise InputError("The table, its steadiness and `open` must have the same times. Derive them from one table.")
    if steadiness:
        states = _bridged(states, steadiness.steady.to_numpy())
    cuts = np.append(False, np.diff(states.fillna(-1).to_numpy(), axis=0).any(axis=1))
    if chosen.period:
        chosen = _checked(chosen, chosen.period / 4, step)
        starts, stops = _periods(data, times, step, cuts, chosen)
    elif steadiness:
        chosen = _checked(chosen, steadiness._options.window or step, step)
        starts, stops = _steady_stretches(frame, step, steadiness, cuts, chosen)
    else:
        raise InputError("Give the result of `detect`, or a `period`.")

    # A period lasts until the next begins. A steady span claims nothing beyond its last row.
    ends = times[stops - 1] + (step if chosen.period else timedelta(0))
    last = np.where(times[np.minimum(stops, len(times) - 1)] == ends, np.minimum(stops, len(times) - 1), stops - 1)
    ids, lengths = pd.Index([time.isoformat() for time in times[starts]], name="span", dtype=str), stops - starts
    tables = np.full((5, frame.shape[1], len(ids)), np.nan)
    trend, trending = np.zeros((2, len(ids)))
    for at, tag in enumerate(tracked("Making spans", frame.columns if len(ids) else (), progress)):
        values = column(frame, tag)
        stored = data.samples[tag].to_numpy() if isinstance(data, Prepared) else ~np.isnan(values)
        mean, scatter, count = _moments(values, starts, stops)
        enough = np.where(2 * count >= lengths, 1.0, np.nan)
        tables[:, at] = mean * enough, scatter * enough, _sums(stored, starts, stops), values[starts], values[last]
        if steadiness and (normal := steadiness.tags["scatter"].get(tag, 0.0)) > 0:
            slope = np.diff(denoised(values, tag, denoising), append=np.nan) / normal * (_HOUR / step)
            squared = _moments(slope**2, starts, np.maximum(stops - 1, starts + 1))[0]
            trend += np.nan_to_num(squared)
            trending += ~np.isnan(squared)
    table = {
        "start": times[starts],
        "end": ends,
        "hours": (ends - times[starts]) / _HOUR,
        "steady_share": _sums(steadiness.steady.to_numpy(), starts, stops) / lengths if steadiness else np.nan,
        "trend_error": trend / np.where(trending > 0, trending, np.nan),
    }
    means, scatters, samples, opening, closing = (pd.DataFrame(part.T, ids, frame.columns) for part in tables)
    state = states.iloc[starts].set_axis(ids)
    return Spans(pd.DataFrame(table, ids), means, scatters, samples.astype(int), opening, closing, state, chosen)


def _bridged(states: pd.DataFrame, steady: Flags) -> pd.DataFrame:
    """A stream keeps its state through a gap in its switch, if the plant held steady and no reading says otherwise."""
    if not states.isna().any(axis=None):
        return states
    stretches = states.groupby(np.where(steady, np.cumsum(~steady), np.nan))
    before, after = stretches.ffill(), stretches.bfill()
    before, after = before.fillna(after), after.fillna(before)
    return states.fillna(before.where(before == after))


def _checked(options: Spanning, least: timedelta, step: timedelta) -> Spanning:
    for name, length in (("period", options.period), ("max_length", options.max_length)):
        if length and length < step:
            raise InputError(f"{name}: {spell(length)} is shorter than the step of {spell(step)}. Lengthen it.")
        if length and options.min_length and options.min_length > length:
            raise InputError(f"min_length: {spell(options.min_length)} is longer than `{name}`. Shorten it.")
    if options.min_length is None:
        return options.model_copy(update={"min_length": min(least, (options.max_length or 2 * least) / 2)})
    return options


def _pieces(flags: Flags, cuts: Flags) -> tuple[Indices, Indices]:
    starts, stops = runs(flags)
    inner = np.flatnonzero(cuts & flags & np.append(False, flags[:-1]))
    return np.sort(np.append(starts, inner)), np.sort(np.append(stops, inner))


def _periods(
    data: pd.DataFrame | Prepared, times: pd.DatetimeIndex, step: timedelta, cuts: Flags, options: Spanning
) -> tuple[Indices, Indices]:
    """By the clock on the wall, so that a shift keeps its hours when clocks change."""
    period = options.period or step
    clock = micros(times.tz_localize(None) - options.period_start) - 4 * 86400_000_000  # weeks start on Monday
    number = clock // (period // timedelta(microseconds=1))
    turned = (np.diff(number) != 0) | ((np.diff(clock) <= 0) & (period <= _HOUR))
    if isinstance(data, Prepared):
        running, recorded = ~data.shutdown.to_numpy(), data.recorded.to_numpy()
    else:
        running, recorded = np.ones(len(data), bool), any_per_span(data.notna().to_numpy())
    starts, stops = _pieces(running, cuts | np.append(False, turned))
    rows = _sums(recorded, starts, stops)
    kept = (rows >= (options.min_length or step) / step) & (2 * rows >= stops - starts)
    return starts[kept], stops[kept]


def _steady_stretches(
    frame: pd.DataFrame, step: timedelta, steadiness: Steadiness, cuts: Flags, options: Spanning
) -> tuple[Indices, Indices]:
    least = max(2, int(np.ceil((options.min_length or step) / step)) + 1)
    part = max(least, round((steadiness._options.window or step) / step))
    keys = [(column(frame, str(tag)), scatter) for tag, scatter in steadiness.tags["scatter"].items() if scatter > 0]
    found: list[tuple[int, int]] = []
    for start, stop in zip(*_pieces(steadiness.steady.to_numpy(), cuts), strict=True):
        for first, last in _at_one_level(keys, start, stop, part) if stop - start >= least else ():
            count = -(-(last - first) // (options.max_length // step + 1)) if options.max_length else 1
            found += pairwise(np.linspace(first, last, min(count, (last - first) // least) + 1).round().astype(int))
    starts, stops = np.array(sorted(found), np.int64).reshape(-1, 2).T
    return starts, stops


def _at_one_level(keys: list[tuple[Floats, float]], start: int, stop: int, least: int) -> Iterator[tuple[int, int]]:
    """Splits a stretch where a key tag has crept to a new level or lost its data, so that no mean hides either."""
    waiting = [(start, stop)]
    while waiting:
        start, stop = waiting.pop()
        strongest, cut = 0.0, 0
        for values, scatter in keys if stop - start >= 2 * least else ():
            strength, at = _change_in(values[start:stop], scatter, least)
            strongest, cut = max((strongest, cut), (strength, at))
        if strongest:
            waiting += [(start, start + cut), (start + cut, stop)]
        else:
            yield start, stop


def _change_in(values: Floats, scatter: float, least: int) -> tuple[float, int]:
    """The strength and row of the clearest change that leaves `least` rows on each side; 0 if there is none."""
    missing = np.isnan(values)
    if missing.any():
        starts, stops = runs(missing)
        edges = np.append(starts[stops - starts >= least], stops[stops - starts >= least])
        if len(edges := edges[(edges >= least) & (edges <= len(values) - least)]):
            return np.inf, int(edges[np.abs(edges - len(values) / 2).argmin()])
        if missing.all():
            return 0.0, 0
    before = np.arange(least, len(values) - least + 1)
    excess = np.cumsum(np.nan_to_num(values - np.nanmean(values)))[before - 1] / scatter
    weight = before * (len(values) - before) / len(values)
    best = int((excess**2 / weight).argmax())
    shift = abs(excess[best]) / weight[best]
    if shift <= _NEW_LEVEL or shift * scatter <= _NEW_LEVEL * white_noise(values):  # it may be louder here than usual
        return 0.0, 0
    return excess[best] ** 2 / weight[best], int(before[best])


def _sums(values: Any, starts: Indices, stops: Indices) -> Floats:
    bounds = np.column_stack([starts, stops]).ravel()
    return np.add.reduceat(np.append(values, 0.0), bounds)[::2] if len(bounds) else np.empty(0)


def _moments(values: Floats, starts: Indices, stops: Indices) -> tuple[Floats, Floats, Floats]:
    """Each span's mean, sd and number of rows with data."""
    known = ~np.isnan(values)
    count = _sums(known, starts, stops)
    mean = _sums(np.where(known, values, 0.0), starts, stops) / np.where(count > 0, count, np.nan)
    own_mean = np.repeat(np.append(0.0, mean), np.diff(starts, prepend=0, append=len(values)))
    squares = _sums(np.where(known, values - own_mean, 0.0) ** 2, starts, stops)
    return mean, np.sqrt(squares / np.where(count > 1, count - 1, np.nan)), count

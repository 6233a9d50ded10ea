"""Puts tags that were sampled at any times on one regular grid, averaging by time and not by sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from ..arrays import Flags, Floats, Indices
from ..errors import InputError
from ..progress import Progress
from ..schema import Schema, validate
from .reading.frames import NO_DATE, with_plain_labels
from .reading.history import History
from .reading.reader import read
from .timing import (
    Duration,
    Margin,
    column,
    micros,
    require_table,
    require_tags,
    round_duration,
    spell,
    times_of,
    tracked,
)

_LONGEST_SILENCE = 8 * 3600e6  # historians that store on change still write about once a shift
_LONGEST_DRAWN_OUTAGE = 2000  # steps; the grid skips the rest of a longer one
_NEIGHBOURS = 21  # intervals, for the local logging rate
_LARGEST = 1e20


class Synchronisation(Schema):
    step: Duration | None = Field(default=None, description="The grid's step. Default: the tags' usual interval.")
    max_gap: Margin | None = Field(default=None, description="The longest gap that is bridged.")
    interpolation: dict[str, Literal["step", "linear"]] = Field(
        default_factory=dict, description="By tag. Default: what the file says, else step."
    )


@dataclass(eq=False)
class Synchronised:
    frame: pd.DataFrame
    """Each row is the mean from its time to the next row's."""
    samples: pd.DataFrame
    """How many stored samples fall in each cell."""
    step: timedelta
    rejected: dict[str, int]
    out_of_range: dict[str, int]


def synchronise(history: History | pd.DataFrame, **options: Any) -> pd.DataFrame:
    """The history on a regular grid, each row the mean by time until the next. Rows may be in any order.

    `options`: `step`, `max_gap` and `interpolation`.
    """
    return on_grid(as_history(history), validate(Synchronisation, options), {}).frame


def on_grid(
    history: History,
    options: Synchronisation,
    ranges: Mapping[str, tuple[float, float]],
    progress: Progress | None = None,
) -> Synchronised:
    """A bad sample, or one outside its tag's range, ends the hold of the one before."""
    frame = history.frame
    require_tags("synchronise.interpolation", options.interpolation, frame.columns)
    if options.step and not isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.set_axis(pd.date_range(NO_DATE, periods=len(frame), freq=options.step))
    index = times_of(frame)
    if index.hasnans:
        raise InputError(f"Row {index.isna().argmax() + 1} has no time. Give it one, or leave it out.")
    order = slice(None) if index.is_monotonic_increasing else np.argsort(micros(index), kind="stable")
    times = micros(index)[order]
    step = options.step or _usual_step(frame, times, order)
    if index.tz and _follows_the_wall_clock(index, step):
        index = index.tz_localize(None)
        times = micros(index)[order]
    while (cells := _grid(times, step, options.max_gap, frame.shape[1])) is None:
        if options.step:
            raise InputError(f"step: {spell(step)} makes too many rows out of these {len(frame):,}. Lengthen it.")
        step = round_duration(2 * step)
    size = step // timedelta(microseconds=1)
    outage = _outage(times, size, options.max_gap)

    means, counts = np.empty((frame.shape[1], len(cells))), np.empty((frame.shape[1], len(cells)), np.uint16)
    out_of_range = {}
    for at, tag in enumerate(tracked("Synchronising", frame.columns, progress)):
        values, (low, high) = column(frame, tag)[order], ranges.get(tag, (-np.inf, np.inf))
        outside = (values < low) | (values > high) | (np.abs(values) >= _LARGEST)
        out_of_range[tag] = int(outside.sum())
        stored = ~np.isnan(values) | (history.bad[tag].to_numpy()[order] if tag in history.bad else False)
        own, values = _distinct(times[stored], np.where(outside, np.nan, values)[stored])
        cell = np.searchsorted(cells, own, "right") - 1
        counts[at] = np.minimum(np.bincount(cell[~np.isnan(values)], minlength=len(cells)), 65535)
        kind = options.interpolation.get(tag) or history.interpolation.get(tag)
        reach = _reach(own, values, times, size, outage, options.max_gap)
        if (own == cells[cell]).all() and (reach == size).all():
            means[at] = np.nan
            means[at, cell] = values
        else:
            means[at] = _time_weighted(own, values, reach, cells, size, kind == "linear")
    means[:, :-1][:, np.diff(cells) > size] = np.nan
    grid = pd.DatetimeIndex(cells.astype("datetime64[us]"), name="time", freq=step if len(cells) == 1 else None)  # type: ignore[arg-type]
    grid = grid.tz_localize("UTC").tz_convert(index.tz) if index.tz else grid
    table, samples = (pd.DataFrame(array.T, grid, frame.columns, copy=False) for array in (means, counts))
    rejected = {tag: sum(history.rejected.get(tag, {}).values()) for tag in frame.columns}
    return Synchronised(table, samples, step, rejected, out_of_range)


def as_history(data: History | pd.DataFrame) -> History:
    """A DataFrame of numbers alone is taken as it stands. Any other is read as a file would be."""
    if not isinstance(data, History):
        data = data.to_frame() if isinstance(data, pd.Series) else data
        if not isinstance(data, pd.DataFrame):
            raise InputError("Give the history as a DataFrame indexed by time, or as recon.read(path).")
        frame = with_plain_labels(data)
        if frame.columns.has_duplicates:
            raise InputError(f"Two columns are named '{frame.columns[frame.columns.duplicated()][0]}'. Keep one.")
        plain = frame.index.dtype.kind in "iufM" and all(dtype.kind in "biuf" for dtype in frame.dtypes)
        nothing = pd.DataFrame(index=frame.index)
        data = History(frame, nothing, nothing) if plain else read(frame)
    require_table(data.frame)
    return data


def is_switch(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _usual_step(frame: pd.DataFrame, times: Indices, order: slice | Indices) -> timedelta:
    intervals: list[int] = []
    switches: list[int] = []
    for tag in frame.columns:
        values = column(frame, tag)[order]
        gaps = np.diff(times[~np.isnan(values)])
        if len(gaps := gaps[gaps > 0]):
            (switches if is_switch(values) else intervals).append(int(np.quantile(gaps, 0.4, method="lower")))
    if not (intervals or switches):
        return timedelta(minutes=1)
    usual = int(np.quantile(np.array(intervals or switches), 0.25, method="lower"))
    step = timedelta(microseconds=usual)
    return step if usual >= 1000 and np.mean(np.diff(times) % usual == 0) > 0.9 else round_duration(step)


def _follows_the_wall_clock(times: pd.DatetimeIndex, step: timedelta) -> bool:
    """Whether rows come at the same hours, winter and summer. An even grid in UTC would blend each with the next."""
    size = step // timedelta(microseconds=1)
    return step > timedelta(hours=1) and bool(
        np.ptp(micros(times) % size) > np.ptp(micros(times.tz_localize(None)) % size) == 0
    )


def _outage(times: Indices, size: int, max_gap: timedelta | None) -> float:
    """How long all tags may be silent together before the historian is taken to have been down."""
    if max_gap is not None:
        return max_gap.total_seconds() * 1e6 + size
    gaps = np.diff(times)
    return 10.0 * max(size, int(np.quantile(gaps, 0.95, method="lower")) if len(gaps) else 0)


def _grid(times: Indices, step: timedelta, max_gap: timedelta | None, tags: int) -> Indices | None:
    """The start of each cell, or None if there would be far more cells than readings."""
    size = step // timedelta(microseconds=1)
    # The grid keeps the samples' own phase if they have one, so that readings pass through unchanged.
    phases, votes = np.unique(times % size, return_counts=True)
    phase = int(phases[votes.argmax()]) if votes.max() > len(times) / 2 else 0
    number = (times - phase) // size
    drawn = max(_LONGEST_DRAWN_OUTAGE, int(_outage(times, size, max_gap) / size) + 2)
    breaks = np.flatnonzero(np.diff(number) > drawn)
    first, last = number[np.append(0, breaks + 1)], np.append(number[breaks] + drawn, number[-1])
    if (last - first + 1).sum() > max(min(2_000_000, 50_000_000 // tags), 3 * len(times)):
        return None
    numbers: Indices = np.concatenate([np.arange(start, stop + 1) for start, stop in zip(first, last, strict=True)])
    return numbers * size + phase


def _distinct(times: Indices, values: Floats) -> tuple[Indices, Floats]:
    """Samples at one time become their mean."""
    if (np.diff(times) > 0).all():
        return times, values
    means = pd.Series(values).groupby(times).mean()
    return np.asarray(means.index), np.asarray(means)


def _reach(
    own: Indices, values: Floats, times: Indices, size: int, outage: float, max_gap: timedelta | None
) -> Indices:
    """For how long each sample stands: until the next, unless that is so far off that data were lost."""
    from scipy.ndimage import median_filter

    gaps = np.diff(own, append=times[-1] + size)
    if len(own) < 2:
        return gaps if len(own) and is_switch(values) else np.minimum(gaps, size)
    usual, long = (int(q) for q in np.quantile(gaps[:-1], [0.4, 0.9], method="lower"))
    every_row = len(own) > 0.5 * len(times)
    if is_switch(values) and not every_row:
        return gaps  # a valve may rightly be silent for months
    on_change = long > 1.5 * usual and _has_deadband(values, gaps)
    local = median_filter(gaps.astype(float), _NEIGHBOURS, mode="mirror") if long < gaps.max() else gaps
    slowed = (local > 4 * long) & (gaps <= 1.5 * local)  # the logging rate was lowered for a while
    if usual == size and (every_row or long == size) and not (on_change or slowed.any() or (gaps % size).any()):
        return np.minimum(gaps, size)  # its blanks are gaps, for imputation to judge
    limit = max(4 * max(long, size), _LONGEST_SILENCE * on_change)
    lost: Flags = gaps > (limit if max_gap is None else max(outage, 1.5 * usual))
    if max_gap is None:
        silent = times[:-1][np.diff(times) > max(outage, 4 * long)]
        lost[np.searchsorted(own, silent[silent >= own[0]], "right") - 1] = True
    return np.where(lost & ~slowed, np.minimum(gaps, usual), gaps)


def _has_deadband(values: Floats, gaps: Indices) -> bool:
    """Whether small changes go unstored, except when the historian writes because it is due."""
    changes = np.abs(np.diff(values))[gaps[:-1] < 0.9 * np.quantile(gaps[:-1], 0.99, method="lower")]
    changes = changes[~np.isnan(changes)]
    return len(changes) >= 10 and bool(np.quantile(changes, 0.03) > 0.25 * np.median(changes))


def _time_weighted(own: Indices, values: Floats, reach: Indices, cells: Indices, size: int, linear: bool) -> Floats:
    """The mean of the signal in each cell of which it covers a fair part."""
    if not len(own):
        return np.full(len(cells), np.nan)
    edges = np.sort(np.concatenate([own, own + reach, cells, cells + size]), kind="stable")
    start, width = edges[:-1], np.diff(edges)
    sample, cell = (np.searchsorted(marks, start, "right") - 1 for marks in (own, cells))
    height = values[sample]
    if linear:
        slope = np.append(np.where(reach[:-1] == np.diff(own), np.diff(values) / np.diff(own), 0.0), 0.0)
        height = height + np.nan_to_num(slope)[sample] * (start + width / 2 - own[sample])
    known = (sample >= 0) & (start < (own + reach)[sample]) & (start < cells[cell] + size) & ~np.isnan(height)
    time = np.bincount(cell[known], width[known], len(cells))
    area = np.bincount(cell[known], (width * height)[known], len(cells))
    return np.where(time >= 0.25 * size, area / np.maximum(time, 1), np.nan)

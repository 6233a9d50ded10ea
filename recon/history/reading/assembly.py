"""Putting the series of all tags on one index."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from recon.errors import InputError, listing

from .grid import Integers
from .history import History
from .series import Series
from .times import Times

MOST_CELLS = 500_000_000


def on_file_rows(series: Iterable[Series], most: int, rows: Integers, times: Times | None, notes: list[str]) -> History:
    """A wide table keeps its rows as they are, since each may be a span."""
    index: pd.Index = pd.RangeIndex(len(rows))
    if times:
        index = Times(times.micros[rows], times.zone).as_index()
        _note_repeats(index, notes)
        if not index.is_monotonic_increasing:
            notes.append("The rows are not in time order.")
    return _history(((one, slice(None)) for one in series), most, index, notes)


def on_one_row(series: list[Series], notes: list[str]) -> History:
    """A list of tags and values without times is one set of readings."""
    if repeated := [one.tag.name for one in series if len(one.rows) > 1]:
        raise InputError(
            f"There are several values for {listing(repeated)}, but no times to tell them apart. "
            "Name the time column with --time-column, or lay the table out with a column per tag."
        )
    return _history(((one, slice(None)) for one in series), len(series), pd.RangeIndex(1), notes)


def on_union_of_times(series: list[Series], times: list[Times], notes: list[str]) -> History:
    """Every time that any tag has, in order. A tag's differing samples at one time get a row each."""
    own = [times[one.block].micros[one.rows] for one in series]
    union = np.unique(np.concatenate(own)) if own else np.empty(0, np.int64)
    depth = np.ones(len(union), dtype=np.int64)
    slots = [np.searchsorted(union, micros) for micros in own]
    turns = [_turns(one, slot) for one, slot in zip(series, slots, strict=True)]
    for slot, turn in zip(slots, turns, strict=True):
        np.maximum.at(depth, slot, turn + 1)
    if depth.sum() * len(series) > MOST_CELLS:
        raise InputError(
            f"{len(series)} tags at {depth.sum():,} different times make more than {MOST_CELLS:,} cells. "
            "Export fewer tags or a shorter period, or have the historian sample them at common times."
        )
    starts = np.cumsum(depth) - depth
    index = Times(np.repeat(union, depth), times[0].zone).as_index()
    _note_repeats(index, notes)
    placed = ((one, starts[slot] + turn) for one, slot, turn in zip(series, slots, turns, strict=True))
    return _history(placed, len(series), index, notes)


def _turns(series: Series, slots: Integers) -> Integers:
    """For each sample, how many different ones the tag had before it at the same time."""
    order = np.arange(len(slots))
    if np.sign(np.diff(slots)).sum() < 0:
        order = order[::-1]
    order = order[np.argsort(slots[order], kind="stable")]
    samples = series.samples
    values = samples.values if samples.text is None else np.array(samples.text, dtype=object)
    changes = np.ones(len(slots), dtype=bool)
    changes[1:] = np.diff(pd.factorize(values[order])[0]) != 0
    count = np.cumsum(changes)
    turns = np.empty(len(slots), dtype=np.int64)
    turns[order] = count - count[np.searchsorted(slots[order], slots[order])]
    return turns


def _note_repeats(index: pd.DatetimeIndex, notes: list[str]) -> None:
    if len(repeats := index[index.duplicated()]):
        hint = "" if index.tz else " If clocks went back then, give --timezone."
        notes.append(f"Rows that repeat an earlier time are kept: {len(repeats)}, the first at {repeats[0]}.{hint}")


def _history(
    placed: Iterable[tuple[Series, Integers | slice]], most: int, index: pd.Index, notes: list[str]
) -> History:
    # Pages of these arrays are claimed only as they are filled, while the parsed columns are let go.
    values = np.empty((most, len(index)))
    bad = np.zeros((most, len(index)), dtype=bool)
    numeric: dict[str, int] = {}
    text: dict[str, np.ndarray] = {}
    history = History(pd.DataFrame(), pd.DataFrame(), pd.DataFrame(), notes=notes)
    for (tag, _, _, samples), at in placed:
        column = len(numeric)
        values[column], bad[column] = np.nan, False
        values[column, at], bad[column, at] = samples.values, samples.bad
        words = None
        if samples.text is not None:
            words = np.full(len(index), None, dtype=object)
            words[at] = samples.text
        if tag.name in numeric or tag.name in text:
            if words is None and tag.name in numeric:
                same = np.array_equal(values[numeric[tag.name]], values[column], equal_nan=True)
            else:
                same = words is not None and tag.name in text and np.array_equal(text[tag.name], words)
            if not same:
                raise InputError(f"Two columns are named '{tag.name}' and differ. Rename or delete one.")
            notes.append(f"'{tag.name}' is in the file twice with the same values, and is read once.")
            continue
        history.headings[tag.name] = tag.heading
        if not tag.heading:
            notes.append(f"A column without a heading is named '{tag.name}'.")
        if words is not None:
            text[tag.name] = words
            continue
        numeric[tag.name] = column
        if tag.uom:
            history.uom[tag.name] = tag.uom
        if tag.interpolation:
            history.interpolation[tag.name] = tag.interpolation
        if samples.rejected:
            history.rejected[tag.name] = dict(samples.rejected)
    if not numeric:
        raise InputError(
            f"No column holds readings{f': there is only text in {listing(text)}' if text else ''}. "
            "Check --separator and --header-line, and that no cell has a unit after its number."
        )
    history.frame, history.bad = (
        pd.DataFrame(array[: len(numeric)].T, index=index, columns=list(numeric), copy=False) for array in (values, bad)
    )
    history.text = pd.DataFrame(text, index=index)
    return history

"""Several histories as one: other tags side by side, and the same tags one period after another.

The joined history has every time that any of them has. Each tag takes its unit, and the times take their zone, from
the first history that has them.

Two histories may have one tag for the same period. That is fine if both are exports of one instrument, and wrong if
two instruments share a name. At a common time, the readings must therefore agree. Where the times differ, the joined
series switches from one history to the other and back, and one history must not lie above the other at nearly every
switch.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from recon.arrays import Flags, Floats, Indices, Objects
from recon.errors import InputError, listing

from ...uom import UomError, conversion_between
from .body.samples import OTHER_TEXT
from .grid import MAX_HISTORY_CELLS
from .history import History

_ROUNDING_TOLERANCE = 1e-4  # Relative. Two exports may round one reading differently.

_MAX_SWITCHES_WITHOUT_OVERLAP = 2  # A history that only fills a gap in another is switched to once, and back once.

# Two histories are of different instruments if there are so many switches, and the mean sign of their steps is above
# this in size. It is 0.8 if 9 steps in 10 go the same way, and near 0 for noise.
_MIN_SWITCHES_TO_JUDGE = 20
_ONE_SIDED_MEAN_SIGN = 0.8

_OVERLAP_REMEDY = "Cut the overlap from one of them, or rename the tag if these are two instruments."


class NamedHistory(NamedTuple):
    """A history, and what messages call it."""

    name: str
    history: History


class _PlacedHistory(NamedTuple):
    """A history, and where its rows are in the joined one."""

    name: str
    history: History
    rows: Indices  # (its rows,)


class _Alignment(NamedTuple):
    """The times of the joined history, and each history's place among them."""

    times: pd.DatetimeIndex
    parts: list[_PlacedHistory]


def join_histories(histories: list[NamedHistory]) -> History:
    """Join histories by time.

    Parameters
    ----------
    histories : list of NamedHistory
        They are not changed. Where they say different things about a tag, the earlier one holds.

    Returns
    -------
    History
        In time order. Its notes are those of each history after its name, and then those of the join.

    Raises
    ------
    InputError
        If a history has no times, only some have a zone, a tag's units do not convert, its readings disagree, or
        the result would be too large.
    """
    times, parts = _align_times(histories)
    tags = list(dict.fromkeys(tag for part in parts for tag in part.history.frame.columns))
    if len(tags) * len(times) > MAX_HISTORY_CELLS:
        raise InputError(
            f"Together the histories make more than {MAX_HISTORY_CELLS:,} cells. Give fewer tags or periods."
        )
    joined = _join_descriptions(parts)
    text = _join_text(parts, len(times))

    values = np.full((len(tags), len(times)), np.nan)
    bad = np.zeros((len(tags), len(times)), bool)
    for number, tag in enumerate(tags):
        parts_with_tag = [part for part in parts if tag in part.history.frame]
        values[number] = _join_readings(tag, parts_with_tag, times, joined)
        for part in parts_with_tag:
            if tag in part.history.bad:
                bad[number, part.rows] |= part.history.bad[tag].to_numpy()
        # A tag may have only words in one history. These are bad samples, as words among numbers are in one file.
        if tag in text:
            is_word = pd.notna(text.pop(tag))
            bad[number] |= is_word
            joined.rejected.setdefault(tag, {})[OTHER_TEXT] = int(is_word.sum())
    bad &= np.isnan(values)  # a good sample goes before a bad one

    joined.frame = pd.DataFrame(values.T, index=times, columns=tags, copy=False)
    joined.bad = pd.DataFrame(bad.T, index=times, columns=tags, copy=False)
    joined.text = pd.DataFrame(text, index=times)
    return joined


def _align_times(histories: list[NamedHistory]) -> _Alignment:
    """Return the union of all times. A time that a history has twice is there twice."""
    row_keys = []
    zones = {}
    for name, history in histories:
        index = history.frame.index
        if not isinstance(index, pd.DatetimeIndex):
            raise InputError(f"{name}: it has no times, so it cannot be joined to the others. Give --time-column.")
        zones[name] = index.tz
        instants = pd.Series(index.to_numpy("datetime64[us]"))  # in UTC if there is a zone
        repeat_numbers = instants.groupby(instants).cumcount()
        row_keys.append(pd.MultiIndex.from_arrays([instants, repeat_numbers]))

    with_zone = [name for name, zone in zones.items() if zone is not None]
    without_zone = [name for name, zone in zones.items() if zone is None]
    if with_zone and without_zone:
        raise InputError(
            f"The times of {listing(with_zone)} have a zone, and those of {listing(without_zone)} do not. "
            "Give --timezone for the latter."
        )

    union = row_keys[0].append(row_keys[1:]).unique().sort_values()
    times = pd.DatetimeIndex(union.get_level_values(0), name="time")
    if with_zone:
        times = times.tz_localize("UTC").tz_convert(zones[with_zone[0]])
    parts = []
    for (name, history), keys in zip(histories, row_keys, strict=True):
        parts.append(_PlacedHistory(name, history, rows=union.get_indexer(keys)))
    return _Alignment(times, parts)


def _join_descriptions(parts: list[_PlacedHistory]) -> History:
    """Return a history that has the notes, headings, interpolation and counts of bad samples, but no tables yet."""
    joined = History(frame=pd.DataFrame(), bad=pd.DataFrame(), text=pd.DataFrame())
    for part in parts:
        joined.notes += [f"{part.name}: {note}" for note in part.history.notes]
    for part in reversed(parts):  # so that the first overwrites the others
        joined.headings |= part.history.headings
        joined.interpolation |= part.history.interpolation
        for tag, reasons in part.history.rejected.items():
            joined.rejected[tag] = dict(Counter(joined.rejected.get(tag)) + Counter(reasons))
    return joined


def _join_text(parts: list[_PlacedHistory], row_count: int) -> dict[str, Objects]:
    """Return each text column on the joined times, with None where no history has a cell."""
    text: dict[str, Objects] = {}
    for part in reversed(parts):  # so that the first overwrites the others
        for label, cells in part.history.text.items():
            column = text.setdefault(str(label), np.full(row_count, None))
            is_given = cells.notna().to_numpy()
            column[part.rows[is_given]] = cells[is_given]
    return text


def _join_readings(tag: str, parts: list[_PlacedHistory], times: pd.DatetimeIndex, joined: History) -> Floats:
    """Return a tag's readings on the joined times. Its unit and any notes are added to `joined`."""
    # A history in which the tag has no readings has no say on its unit.
    parts = [part for part in parts if part.history.frame[tag].notna().any()] or parts[:1]
    uom = parts[0].history.uom.get(tag)
    if uom:
        joined.uom[tag] = uom

    values = np.full(len(times), np.nan)
    part_of_value = np.zeros(len(times), int)
    for number, part in enumerate(parts):
        readings = np.full(len(times), np.nan)
        readings[part.rows] = _convert_readings(tag, part, parts[0], joined.notes)
        disagrees = np.abs(readings - values) > _ROUNDING_TOLERANCE * np.abs(values)  # False where either is NaN
        if disagrees.any():
            row = int(np.argmax(disagrees))
            earlier_name = parts[part_of_value[row]].name
            raise InputError(
                f"{tag} at {times[row]} is {values[row]:.6g} in {earlier_name}, but "
                f"{readings[row]:.6g} in {part.name}. {_OVERLAP_REMEDY}"
            )

        is_added = np.isnan(values) & ~np.isnan(readings)
        values[is_added] = readings[is_added]
        part_of_value[is_added] = number

        steps = _find_steps_at_switches(values, is_added)
        if len(steps) > _MAX_SWITCHES_WITHOUT_OVERLAP:
            earlier_names = listing(earlier.name for earlier in parts[:number])
            overlap = f"{part.name} and {earlier_names} have {tag} for the same period, at different times"
            if _are_one_sided(steps, values):
                raise InputError(f"{overlap}, and differ by about {abs(np.median(steps)):.3g}. {_OVERLAP_REMEDY}")
            joined.notes.append(f"{overlap}. All of these samples are used.")
    return values


def _find_steps_at_switches(values: Floats, is_added: Flags) -> Floats:
    """Return how far the added reading is above the other, wherever an added and an earlier one are neighbours."""
    has_value = ~np.isnan(values)
    switches = np.diff(is_added[has_value].astype(int))  # 1 to an added reading, -1 from one, and else 0
    steps: Floats = (np.diff(values[has_value]) * switches)[switches != 0]
    return steps


def _are_one_sided(steps: Floats, values: Floats) -> bool:
    """Return whether there are many steps, and nearly all go the same way. One within rounding goes neither way."""
    if len(steps) < _MIN_SWITCHES_TO_JUDGE:
        return False
    rounding = _ROUNDING_TOLERANCE * np.nanmedian(np.abs(values))
    signs = np.where(np.abs(steps) > rounding, np.sign(steps), 0)
    return bool(abs(np.mean(signs)) > _ONE_SIDED_MEAN_SIGN)


def _convert_readings(tag: str, part: _PlacedHistory, first: _PlacedHistory, notes: list[str]) -> Floats:
    """Return one history's readings of a tag, in the unit that the tag has in the first history."""
    readings: Floats = part.history.frame[tag].to_numpy(float)
    uom = part.history.uom.get(tag, "")
    first_uom = first.history.uom.get(tag, "")
    if uom == first_uom:
        return readings

    in_first = f"in {first_uom or 'no stated unit'} in {first.name}"
    in_part = f"in {uom or 'no stated unit'} in {part.name}"
    difference = f"{tag} is {in_first}, but {in_part}"
    if not uom or not first_uom:
        raise InputError(f"{difference}. State it in both, as in the heading '{tag} ({uom or first_uom})'.")
    try:
        converted: Floats = conversion_between(uom, first_uom).apply(readings)
    except UomError as error:
        raise InputError(f"{difference}: {error}") from None
    notes.append(f"{difference}, from which it was converted.")
    return converted

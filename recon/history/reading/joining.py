"""Several histories as one: other tags side by side, and the same tags one period after another."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recon.errors import InputError, listing
from recon.uom import UomError, convert

from .assembly import MOST_CELLS
from .grid import Flags, Floats, Integers
from .history import History

_SAME = 1e-4  # relative; two exports may round one reading differently
_FEWEST_TURNS, _ONE_SIDED = 20, 0.8


class _Part(NamedTuple):
    name: str
    history: History
    rows: Integers  # in the whole


def joined(histories: list[tuple[str, History]]) -> History:
    """Of histories with their names. Each tag takes the unit, and the times take the zone, of the first."""
    index, parts = _on_common_times(histories)
    tags = list(dict.fromkeys(tag for part in parts for tag in part.history.frame.columns))
    if len(tags) * len(index) > MOST_CELLS:
        raise InputError(f"Together the histories make more than {MOST_CELLS:,} cells. Give fewer tags or periods.")
    values, bad = np.full((len(tags), len(index)), np.nan), np.zeros((len(tags), len(index)), bool)
    whole = History(pd.DataFrame(), pd.DataFrame(), pd.DataFrame())
    text: dict[str, Any] = {}
    for name, history, rows in reversed(parts):  # so that the first has the last word
        whole.notes[:0] = [f"{name}: {note}" for note in history.notes]
        whole.headings |= history.headings
        whole.interpolation |= history.interpolation
        for tag, reasons in history.rejected.items():
            whole.rejected[tag] = dict(Counter(whole.rejected.get(tag)) + Counter(reasons))
        for label, cells in history.text.items():
            given = cells.notna().to_numpy()
            text.setdefault(str(label), np.full(len(index), None))[rows[given]] = cells[given]
    for at, tag in enumerate(tags):
        holders = [part for part in parts if tag in part.history.frame]
        _fill(values[at], tag, holders, index, whole)
        for part in (part for part in holders if tag in part.history.bad):
            bad[at, part.rows] |= part.history.bad[tag].to_numpy()
        if tag in text:  # as words among numbers are in one file
            bad[at] |= (words := pd.notna(text.pop(tag)))
            whole.rejected.setdefault(tag, {})["other text"] = int(words.sum())
    bad &= np.isnan(values)
    whole.frame, whole.bad = (pd.DataFrame(array.T, index, tags, copy=False) for array in (values, bad))
    whole.text = pd.DataFrame(text, index)
    return whole


def _on_common_times(histories: list[tuple[str, History]]) -> tuple[pd.DatetimeIndex, list[_Part]]:
    keys, zones = [], {}
    for name, history in histories:
        if not isinstance(times := history.frame.index, pd.DatetimeIndex):
            raise InputError(f"{name}: it has no times, so it cannot be joined to the others. Give --time-column.")
        zones[name] = times.tz
        micros = pd.Series(times.to_numpy("datetime64[us]"))
        keys.append(pd.MultiIndex.from_arrays([micros, micros.groupby(micros).cumcount()]))  # a time may repeat
    if 0 < len(local := [name for name, zone in zones.items() if zone is None]) < len(zones):
        raise InputError(
            f"The times of {listing(name for name in zones if name not in local)} have a zone, and those of "
            f"{listing(local)} do not. Give --timezone for the latter."
        )
    union = keys[0].append(keys[1:]).unique().sort_values()
    index = pd.DatetimeIndex(union.get_level_values(0), name="time")
    if zone := next(iter(zones.values())):
        index = index.tz_localize("UTC").tz_convert(zone)
    return index, [_Part(*named, union.get_indexer(key)) for named, key in zip(histories, keys, strict=True)]


def _fill(values: Floats, tag: str, holders: list[_Part], index: pd.DatetimeIndex, whole: History) -> None:
    holders = [part for part in holders if part.history.frame[tag].notna().any()] or holders[:1]
    if uom := holders[0].history.uom.get(tag):
        whole.uom[tag] = uom
    source = np.zeros(len(values), int)
    for number, part in enumerate(holders):
        own = np.full(len(values), np.nan)
        own[part.rows] = _converted(tag, part, holders[0], whole.notes)
        known, new = ~np.isnan(values), ~np.isnan(own) & np.isnan(values)
        remedy = "Cut the overlap from one of them, or rename the tag if these are two instruments."
        for row in np.flatnonzero(np.abs(own - values) > _SAME * np.abs(values))[:1]:
            raise InputError(
                f"{tag} at {index[row]} is {values[row]:.6g} in {holders[source[row]].name}, but {own[row]:.6g} in "
                f"{part.name}. {remedy}"
            )
        values[new], source[new] = own[new], number
        if len(excess := _excess_at_turns(values[known | new], new[known | new])) > 2:
            both = f"{part.name} and {listing(other.name for other in holders[:number])}"
            overlap = f"{both} have {tag} for the same period, at different times"
            one_sided = abs(np.mean(np.sign(excess) * (np.abs(excess) > _SAME * np.nanmedian(np.abs(values)))))
            if len(excess) >= _FEWEST_TURNS and one_sided > _ONE_SIDED:
                raise InputError(f"{overlap}, and differ by about {abs(np.median(excess)):.3g}. {remedy}")
            whole.notes.append(f"{overlap}. All of these samples are used.")


def _excess_at_turns(values: Floats, new: Flags) -> Floats:
    """Wherever a new sample and an earlier one are neighbours in time, how far the new one is above."""
    turns = np.diff(new.astype(int))
    excess: Floats = (np.diff(values) * turns)[turns != 0]
    return excess


def _converted(tag: str, part: _Part, first: _Part, notes: list[str]) -> Floats:
    values: Floats = part.history.frame[tag].to_numpy(float)
    own, wanted = part.history.uom.get(tag, ""), first.history.uom.get(tag, "")
    if own == wanted:
        return values
    units = f"{tag} is in {wanted or 'no stated unit'} in {first.name}, but in {own or 'no stated unit'} in {part.name}"
    if not (own and wanted):
        raise InputError(f"{units}. State it in both, as in the heading '{tag} ({own or wanted})'.")
    try:
        converted: Floats = convert(own, wanted)(values)
    except UomError as error:
        raise InputError(f"{units}: {error}") from None
    notes.append(f"{units}, from which it was converted.")
    return converted

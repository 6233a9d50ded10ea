"""Durations, regular grids and runs of rows: what every step has in common."""

import re
from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainSerializer, PlainValidator

from ..arrays import Flags, Floats, Indices
from ..errors import InputError, did_you_mean, listing
from ..progress import Progress

"""Called with a stage's name, the parts done and the parts in all."""

FEWEST_IN_WINDOW = 5
_UNITS = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 0.001}
_SPELLINGS = _UNITS | {
    **dict.fromkeys(("w", "week", "weeks"), 604800.0),
    **dict.fromkeys(("day", "days"), 86400.0),
    **dict.fromkeys(("hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("m", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("sec", "secs", "second", "seconds"), 1.0),
}
_NAMED = {"hourly": "1h", "shift": "8h", "daily": "1d", "0": "0s"}
_PART = r"(\d+(?:\.\d+)?|\.\d+) ?([a-z]+) ?"
_ROUND_SECONDS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 2700, 3600, 5400])
_ROUND_SECONDS = np.append(_ROUND_SECONDS, 3600 * np.array([2, 3, 4, 6, 8, 12, 24]))


def _duration(given: object) -> timedelta:
    seconds = given.total_seconds() if isinstance(given, timedelta) else None
    text = str(given).strip().lower()[:60]
    text = _NAMED.get(text, text)
    if iso := re.fullmatch(r"p([\d.]+[wd])?(?:t(.+))?", text):
        text = "".join(iso.groups(""))
    if seconds is None and re.fullmatch(f"-?(?:{_PART})+", text):
        seconds = sum(float(number) * _SPELLINGS.get(unit, np.nan) for number, unit in re.findall(_PART, text))
        seconds *= -1 if text.startswith("-") else 1
    if seconds is None or not abs(seconds) <= 3660 * 86400:
        raise ValueError(f"expected a duration with its unit, such as 30s, 90min, 2h or 1d; found {given!r:.40}.")
    return timedelta(seconds=seconds)


def _at_least(least: timedelta) -> PlainValidator:
    def check(given: object) -> timedelta:
        if (duration := _duration(given)) < least:
            raise ValueError(f"expected a duration of at least {spell(least)}; found {given!r:.40}.")
        return duration

    return PlainValidator(check, json_schema_input_type=str)


def spell(duration: timedelta) -> str:
    """Exactly, in the largest unit that divides it."""
    for unit, seconds in _UNITS.items():
        if duration and not duration % timedelta(seconds=seconds):
            return f"{duration // timedelta(seconds=seconds)}{unit}"
    return f"{duration.total_seconds():f}s" if duration else "0s"


def roughly(duration: timedelta) -> str:
    seconds = duration.total_seconds()
    unit = next((unit for unit, size in _UNITS.items() if abs(seconds) >= 2 * size), "s")
    return f"{round(seconds / _UNITS[unit], 1):g} {unit}"


_SPELT = PlainSerializer(spell, return_type=str, when_used="json")
Duration = Annotated[timedelta, _at_least(timedelta(milliseconds=1)), _SPELT]
Margin = Annotated[timedelta, _at_least(timedelta(0)), _SPELT]
Delay = Annotated[timedelta, PlainValidator(_duration, json_schema_input_type=str), _SPELT]


def round_duration(duration: timedelta) -> timedelta:
    """The nearest duration that a person would have chosen."""
    seconds = max(duration.total_seconds(), 0.001)
    if not 1 <= seconds <= 86400:
        return timedelta(seconds=float(f"{seconds:.1g}")) if seconds < 1 else timedelta(days=round(seconds / 86400))
    return timedelta(seconds=int(_ROUND_SECONDS[np.abs(np.log(_ROUND_SECONDS / seconds)).argmin()]))


def usual_window(step: timedelta) -> timedelta:
    """An hour for one-minute data. Plants that are logged faster tend to settle faster, but not in proportion."""
    return max(round_duration(timedelta(hours=(step / timedelta(minutes=1)) ** 0.5)), 6 * step)


def require_table(frame: object) -> None:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"Give a DataFrame with a column per tag, as from `synchronise`, not a {type(frame).__name__}."
        )
    if frame.empty:
        raise InputError("The history holds no readings. Give at least one tag and one time.")


def times_of(frame: pd.DataFrame) -> pd.DatetimeIndex:
    require_table(frame)
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise InputError(
            "The history has no times. Name their column with --time-column, or give the time between rows, "
            "as in --step 3min. A DataFrame needs times as its index; recon.read gives that."
        )
    return frame.index


def micros(times: pd.DatetimeIndex) -> Indices:
    return times.as_unit("us").to_numpy("datetime64[us]").view(np.int64)


def step_of(frame: pd.DataFrame) -> timedelta:
    """The step of a regular grid. It may skip the inside of an outage, after a row without readings."""
    times = times_of(frame)
    if len(steps := np.diff(micros(times))) == 0:
        return (times[0] + times.freq - times[0]).to_pytimedelta() if times.freq else timedelta(minutes=1)
    if (step := steps.min()) > 0 and not pd.notna(frame.iloc[np.flatnonzero(steps != step)]).to_numpy().any():
        return timedelta(microseconds=int(step))
    raise InputError("The times are not evenly spaced and in order. Pass the table through `synchronise` first.")


def runs(flags: Flags) -> tuple[Indices, Indices]:
    """Where each run of True starts, and where it stops (exclusive)."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def covered(starts: Indices, stops: Indices, length: int) -> Flags:
    """The rows inside any of these ranges, which may overlap."""
    opened, closed = (np.bincount(np.clip(at, 0, length), minlength=length + 1) for at in (starts, stops))
    return np.cumsum(opened - closed)[:length] > 0


def column(frame: pd.DataFrame, tag: str) -> Floats:
    try:
        values: Floats = frame[tag].to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"'{tag}' holds more than numbers. Pass the table through `synchronise` first.") from None
    if values.ndim > 1:
        raise InputError(f"Two columns are named '{tag}'. Keep one.")
    return np.where(infinite, np.nan, values) if (infinite := np.isinf(values)).any() else values


def by_tag(frame: pd.DataFrame, function: Callable[[str], Any], kind: type = float) -> pd.DataFrame:
    """A table like `frame`, filled a tag at a time so that a long history is never held twice."""
    table: Any = np.empty(frame.shape[::-1], kind)
    for at, tag in enumerate(frame.columns):
        table[at] = function(tag)
    return pd.DataFrame(table.T, frame.index, frame.columns, copy=False)


def require_tags(place: str, named: Iterable[str], tags: Iterable[str]) -> None:
    known = dict.fromkeys(map(str, tags))
    problems = [
        f"{place}: the history has no readings of '{tag[:80]}'."
        + (did_you_mean(tag, known) or f" Its tags are {listing(known)}.")
        for tag in [tag for tag in dict.fromkeys(named) if tag not in known][:20]
    ]
    if problems:
        raise InputError(*problems)


def tracked(stage: str, tags: Iterable[str], progress: Progress | None) -> Iterator[str]:
    names = list(tags)
    for done, tag in enumerate(names, 1):
        yield tag
        if progress:
            progress(stage, done, len(names))

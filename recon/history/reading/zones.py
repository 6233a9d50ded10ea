"""Time zones, and the hours that local clocks skip and repeat."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from recon.errors import InputError, did_you_mean

from .dates import DAY
from .grid import Flags, Integers

NO_TIME = np.iinfo(np.int64).min

# Hours from UTC. CST, IST, BST and the like are left out: each names several zones.
_ABBREVIATIONS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "aest": 10,
    "aedt": 11,
}  # fmt: skip


def offset_minutes(text: str) -> int | None:
    """Minutes from UTC for 'Z', '+01:00', 'UTC-5', 'CEST' and the like."""
    text = text.strip().lower()
    if text in _ABBREVIATIONS:
        return 60 * _ABBREVIATIONS[text]
    found = re.fullmatch(r"(?:utc|gmt)? ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", text)
    return int(f"{found[1]}1") * (60 * int(found[2]) + int(found[3] or 0)) if found else None


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def zone_named(name: str) -> tzinfo:
    if name.strip().lower() in ("utc", "z"):
        return UTC
    if known := _zone_names().get(name.strip().lower()):
        return ZoneInfo(known)
    if (minutes := offset_minutes(name)) is not None:
        return timezone(timedelta(minutes=minutes))
    raise InputError(
        f"'{name}' is not a time zone; --timezone takes a name such as Europe/Oslo, UTC, or +01:00."
        + did_you_mean(name, _zone_names().values())
    )


def zone_in_heading(heading: str) -> str | None:
    """The zone that a heading such as 'Time (UTC+1)' or 'Date CET/CEST' names."""
    heading = heading.lower()
    for name in re.findall(r"[a-z]+(?:/[a-z_]+)+", heading):
        if name in _zone_names():
            return _zone_names()[name]
    if re.search(r"\bcet\W{1,3}cest\b", heading):
        return "CET"
    found = re.search(r"(?<![a-z])(?:utc|gmt)(?: ?[-+][\d:]+)?(?![a-z])", heading)
    return found[0] if found and offset_minutes(found[0]) is not None else None


def to_utc(local: Integers, zone: tzinfo, series: Integers, lines: Integers, repeated_hour: str | None) -> Integers:
    """UTC for local times in file order. `series` says which rows share a tag."""
    index = pd.DatetimeIndex(local.view("M8[us]"))
    one, other = (
        index.tz_localize(zone, ambiguous=np.full(len(index), summer), nonexistent="NaT")
        .tz_convert(None)
        .to_numpy("M8[us]")
        .view(np.int64)
        for summer in (True, False)
    )
    for row in np.flatnonzero(one == NO_TIME)[:1].tolist():
        raise InputError(
            f"Line {lines[row]}: {index[row]} does not exist in {zone}, where clocks skip that hour. "
            "If the historian keeps one offset all year, give that instead, as in --timezone +01:00."
        )
    first, second = np.minimum(one, other), np.maximum(one, other)
    repeated = first != second
    utc, undecided = first.copy(), repeated.copy()
    # The whole file may be in time order, or only each tag's rows.
    groups = [np.arange(len(local))] if repeated.any() else []
    if groups and series.any():
        groups += [np.flatnonzero(series == tag) for tag in np.unique(series[repeated])]
    for rows in groups:
        if np.sign(np.diff(local[rows])).sum() < 0:
            rows = rows[::-1]
        for day in np.unique(local[rows[undecided[rows]]] // DAY):
            places = np.flatnonzero(repeated[rows] & (local[rows] // DAY == day))
            night = rows[places]
            together = places[-1] - places[0] == len(places) - 1
            later = _second_pass(local[night], series[night]) if together else None
            if later is not None:
                utc[night[later]] = second[night[later]]
                undecided[night] = False
    if undecided.any() and repeated_hour is None:
        row = int(np.argmax(undecided))
        raise InputError(
            f"Line {lines[row]}: {index[row]} came twice in {zone}, and the order of the rows does not tell "
            "which is meant. Give --repeated-hour first, second or drop."
        )
    if repeated_hour != "first":
        utc[undecided] = second[undecided] if repeated_hour == "second" else NO_TIME
    return utc


def _second_pass(local: Integers, series: Integers) -> Flags | None:
    """Which of one night's repeated times come after the clock went back, if it did so exactly once."""
    steps = np.diff(local)
    back = np.flatnonzero(steps < 0)
    if len(np.unique(series)) > 1:
        # Rows grouped by tag also step back, where one tag ends and the next begins.
        if np.count_nonzero(np.diff(series)) < len(np.unique(series)):
            return None
    elif not len(back) and len(local) == 2:
        back = np.flatnonzero(steps == 0)  # hourly rows: the same time twice
    return np.arange(len(local)) > back[0] if len(back) == 1 else None
